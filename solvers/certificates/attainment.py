"""Whether S goes on falling beyond a point that has passed, as a logistic loss does on separable data."""

from solvers.arrays import Vec
from solvers.certificates.position import ROUNDING, Position
from solvers.certificates.verdict import Verdict, Witnesses
from solvers.oracles import Oracles
from solvers.problem.quadratics import is_quadratic
from solvers.terms.links import Bilinear

FAR = 1e3
"""How many lengths of a direction S must go on falling for."""
WARNING = (
    "The infimum is not attained: S keeps falling as x grows, as on separable data with no ridge. The value is near "
    "the infimum, but x is not near any minimiser. Add a squared_norm to f, or bound x."
)


def is_unattained(oracles: Oracles, verdict: Verdict) -> bool:
    """The directions tried are the way that x has come, and the way that Newton steps went on from it."""
    saddle, x, candidate = oracles.saddle, verdict.x, verdict.candidate
    curved = [*(t for t in saddle.x.differentiable if not is_quadratic(t)), *saddle.links]
    if candidate is None or saddle.x.simple.coercive or all(isinstance(item, Bilinear) for item in curved):
        return False

    def value(z: Vec) -> float:
        at = Position(oracles, z, verdict.y, Witnesses())
        return at.value if at.x is z and not at.infeasibility(0.0) > ROUNDING else float("inf")

    noise = ROUNDING * abs(verdict.value)
    for direction in (x - saddle.x.start, *([] if candidate.anchor_x is None else [candidate.anchor_x - x])):
        if (near := value(x + direction)) < verdict.value - noise and value(x + FAR * direction) <= near + FAR * noise:
            return True
    return False
