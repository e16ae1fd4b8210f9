"""Section 3.2 of the paper, Tables 2 to 4: least squares on a ball, under two maxima of linear constraints."""

import numpy as np
import scipy.sparse as sp

from benchmarks.low_dimension.tables import Bench, Problem, markdown
from saddled import solvers
from tests.referee import families

PRINTED = [(400, 10), (400, 20), (1000, 10)]
"""The numbers of variables and of constraints in the paper's tables."""
SIZES = {400: (5.0, 0.005), 1000: (2.0, 0.001)}
"""By the number of variables, the ball's radius and the share of the matrix's entries that are not 0."""
SCHEMES = {
    "triangle": "dichotomy",
    "square": "dichotomy",
    "ellipsoid": "ellipsoid",
    "FGM": "nested_fgm",
    "ellipsoid, m multipliers": "ellipsoid",
    "FGM, m multipliers": "nested_fgm",
}


def instance(n: int, m: int, column: str) -> Problem:
    rng, (radius, density) = np.random.default_rng(0), SIZES[n]
    matrix = sp.random_array((n, n), density=density, random_state=rng) + sp.diags_array(rng.uniform(0, 1.1, n))
    target, rows, offsets = rng.uniform(0, 0.5, n), rng.uniform(0, 0.1, (m, n)), rng.uniform(0, 0.1, m)
    slater = np.full(n, -radius / (2 * n**0.5))
    leg = float(np.sum((matrix @ slater - target) ** 2) / 2 / -(rows @ slater + offsets).max())
    triangle = {"type": "simplex", "total": leg, "at_most": True}
    problem = {
        "x": {"dim": n, "domain": {"type": "ball", "radius": radius}},
        "f": [{"type": "loss", "loss": "squared", "matrix": sp.csr_array(matrix), "target": target, "weight": n}],
    }
    if column.endswith("multipliers"):
        y = {"dim": m, "domain": triangle}
        return problem | {"y": y, "coupling": [families.bilinear(rows)], "h": [families.linear(-offsets)]}
    halves = [[{"type": "max_affine", "matrix": rows[k], "offset": offsets[k]}] for k in np.split(np.arange(m), 2)]
    y = {"dim": 2, "domain": {"type": "box", "lower": 0, "upper": leg} if column == "square" else triangle}
    return problem | {"y": y, "coupling": [{"type": "weighted_terms", "functions": halves}]}


def table(bench: Bench, sizes: list[tuple[int, int]]) -> str:
    """Under `paper`, gradients in the multipliers and data passes to an absolute accuracy."""

    def cell(n: int, m: int, column: str, tolerance: float) -> str:
        options = {"method": SCHEMES[column], "variant": "paper", "tolerance": tolerance, "time_limit": 600}
        result = solvers.solve(instance(n, m, column), options)
        bench.uncertified += result.status != "solved"
        assert result.work is not None
        counts = f"{result.oracle_calls['grad_y_G']:,} / {result.work.data_passes:,.0f}"
        return counts if result.status == "solved" else result.status

    rows = []
    for n, m in sizes:
        value = solvers.solve(instance(n, m, "triangle")).value or 0.0
        rows += [
            [f"{n:,}", m, accuracy, *(cell(n, m, column, accuracy / max(1.0, value)) for column in SCHEMES)]
            for accuracy in (0.5, 0.01)
        ]
    return markdown(["n", "m", "ε", *SCHEMES], rows)
