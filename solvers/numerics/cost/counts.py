"""The counts that the general schemes are predicted to need: the theory's shape, with factors fitted to measured runs.

`python -m benchmarks.planner` shows how far off they are. They choose the first scheme and rank its rivals; the run's
own progress then corrects them. `digits` is ln(first gap/last gap).
"""

from math import log, log2, sqrt
from typing import Literal

Shape = Literal["smooth", "polyhedral", "kinked"]
"""Of the outer function of a cutting scheme."""
TYPICAL_CONDITION = 2e3
"""With no modulus, or on a bounded domain however small the modulus, steps seldom feel a worse one."""
WORST_CONDITION = 1e12
ORACLE_CONDITION = 40.0
"""The same for the caller's oracles, beside constants that are probed along the way and so are no worst case."""
MOST_STEPS = 1e7
"""No run of single steps gets further."""


def ellipsoid(n: int, digits: float, shape: Shape) -> tuple[float, float]:
    """Replies, and cuts. Old replies give many of the cuts where the function has kinks."""
    cuts = 0.7 * n * n * digits
    kinked = (0.4 if shape == "polyhedral" else 1 + 0.2 * n) * n * digits
    return 0.8 * cuts if shape == "smooth" else min(0.8 * cuts, kinked), cuts


def vaidya(n: int, digits: float, shape: Shape) -> tuple[float, float]:
    """Replies, and Newton steps on the barrier. Finitely many planes are soon all known."""
    replies, steps = (3.0 * n, 3.5) if shape == "polyhedral" else (0.45 * n * digits, 2.2)
    return replies, replies * steps


def dichotomy(n: int, digits: float, shape: Shape) -> tuple[float, float]:
    """Replies, and tries on slices."""
    per_digit = 0.35 if shape == "smooth" else 0.2 + 0.2 * n
    replies = 2 * n * (n + 1) if shape == "polyhedral" else per_digit * n * digits
    return replies, replies * (2 if shape == "smooth" else 3)


def warm_cuts(n: int, condition: float) -> float:
    """Of Vaidya's method, to shrink the error tenfold in a box that strong convexity has proved."""
    return (n + 2) * (2.5 + 0.3 * log(1 + condition))


def warm_bisections(condition: float) -> float:
    return min(18.0, 2 + 2 * log2(1 + condition))


def warm_steps(condition: float, *, kinked: bool = False) -> float:
    """Of one accelerated or quasi-Newton solve from the last answer. Kinks add rounds of the method of multipliers."""
    return 20 + 2 * sqrt(condition) if kinked else 1 + sqrt(condition)


def accelerated(condition: float, digits: float) -> float:
    return digits * (1 + 0.65 * sqrt(condition))


def extragradient(condition: float | None, size: int, digits: float, *, bilinear: bool) -> float:
    """With no condition number, what restarts typically achieve."""
    if condition is not None:
        return digits * (1 + 0.5 * condition)
    return digits * (100 + 15 * sqrt(size)) * (1 if bilinear else 3)


def descent_ascent(condition: float, digits: float) -> float:
    return digits * (1 + 0.3 * condition * condition)


def averaged(tolerance: float) -> float:
    """Steps with subgradients."""
    return min(1 / tolerance**2, MOST_STEPS)


def folds(digits: float) -> float:
    """The times that a nested scheme's theory must shrink the gap by e. Restarts gain on the bound."""
    return 0.56 * digits


def regularised(size: int, digits: float, *, both_sides: bool) -> tuple[float, float]:
    """Those times over all stages of regularisation, and the factor by which a typical stage's weights have shrunk.

    With no modulus at all the count depends on the scaling, and the weights must shrink further.
    """
    shrink = 1 + 0.007 * digits**2 * (min(sqrt(size), 25) if both_sides else size**0.25)
    return (9 if both_sides else 3) * digits, shrink
