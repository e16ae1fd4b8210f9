"""The room that the service reserves for a result holds it, with its witness."""

import numpy as np
import pytest

from saddled.solvers import parse_request, result_size, solve
from tests.model.test_cases import CASES as MODELS
from tests.solvers.test_cases import CASES, REFUSED

REQUESTS = {name: case["request"] for name, case in CASES.items() if name not in REFUSED and "high/" not in name}
REQUESTS |= {name: case["request"] for name, case in list(MODELS.items())[::3]}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_result_is_no_larger_than_foreseen(name):
    request = parse_request(REQUESTS[name])
    result = solve(request.statement, {"tolerance": 1e-3, "max_oracle_calls": 2000})
    arrays = [result.x, result.y, *result.variables.values(), *(each.values for each in result.multipliers)]
    arrays += [each for key, each in result.evidence.items() if not key.endswith(":low")]
    assert sum(map(np.size, arrays)) <= result_size(request)
