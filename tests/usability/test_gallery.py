"""The gallery prints the formulas that its code solves. On small data, they have the usual tool's value."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import saddled
from examples.gallery import NAMES, printed, problem

PAGE = (Path(__file__).parents[2] / "docs/gallery.md").read_text("utf-8")
RNG = np.random.default_rng(0)
A, SIGNS, KNOWN = RNG.normal(size=(12, 3)), RNG.choice([-1.0, 1.0], 12), 1.0 * (RNG.random((5, 5)) < 0.5)
SMALL = {
    "blotto": problem("blotto").data(2, 3),
    "jamming": problem("jamming").data(6),
    "worst_samples": {"A": A, "t": SIGNS, "cap": 0.2},
    "adversarial": {"A": A + SIGNS[:, None], "t": SIGNS, "eps": 0.3},
    "lasso": {"A": A, "b": SIGNS, "lam": 0.03},
    "markowitz": {"estimate": np.cov(A.T)},
    "traffic": problem("traffic").data(3, 2, 2),
    "lake": {"P": sp.csr_array(RNG.dirichlet(np.ones(3), 12)), "reward": RNG.random(12), "state": np.arange(12) // 4},
    "inpainting": {"known": KNOWN, "seen": KNOWN * RNG.random((5, 5))},
    "colours": {"cost": RNG.random((5, 5))},
}
RIVALS = {"lasso": "sklearn", "colours": "ot"}
"""What `make gallery` installs, and `make test` does not."""


@pytest.mark.parametrize("name", NAMES)
def test_the_printed_model_is_solved(name):
    entry, data = problem(name), SMALL[name]
    assert f"\n\n{printed(entry.model(**data))}\n" in PAGE
    result = saddled.solve(entry.model(**data))
    assert result.status == "solved"
    pytest.importorskip(RIVALS.get(name, "cvxpy"))
    assert result.value == pytest.approx(entry.usual(**data), rel=10 * getattr(entry, "TOLERANCE", 1e-6), abs=1e-5)
