"""A quick run of the differential test against CVXPY."""

import pytest

from tests.referee import formula_fuzz
from tests.referee.formulas.fates import FATES


@pytest.mark.parametrize("index", range(2 * len(FATES)))
def test_a_drawn_model_gets_no_false_claim(index):
    draw, model = formula_fuzz.drawn(0, index)
    for name, sent, options, back in formula_fuzz.trials(model, draw.rng):
        if draw.fate in ("infeasible", "unbounded"):  # some have no proof, and would run to the limit
            outcome, cause, _ = formula_fuzz.tried(draw, model, sent, options | {"time_limit": 0.3}, back)
            assert outcome in ("right", "undecided"), (name, cause)
        else:
            outcome, cause, checked = formula_fuzz.tried(draw, model, sent, options | {"time_limit": 60}, back)
            assert (outcome, checked) in (("right", "independent"), ("unchecked", "independent")), (name, cause)
