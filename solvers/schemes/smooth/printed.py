"""The nested loops as their papers print them: fixed weights, scheduled restarts, and no loop merged with another."""

from collections.abc import Iterator

from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.schemes.base import Step
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.accelerated import Exact, LoopLevel, SmoothPart
from saddled.solvers.schemes.iterations.extrapolation import Answer, MetaAlgorithm
from saddled.solvers.schemes.iterations.printed import META_SLACK, SimilarTriangles, catalyst, meta_algorithm
from saddled.solvers.schemes.iterations.smoothness import Backtracking, Secant, Smoothness
from saddled.solvers.schemes.smooth.loops import NestedLoops
from saddled.solvers.schemes.smooth.max_function import MaxFunction


class ThreeLoops(NestedLoops):
    """The restarted meta-algorithm in every loop, with Loop 1's gradient from the separate problem of Condition 3."""

    def __post_init__(self) -> None:
        super().__post_init__()
        o, H1 = self.oracles, self.arrangement.H1
        assert isinstance(self.g.smoothness, Backtracking)
        self.g.smoothness.trusted = True
        # With this weight the error of its gradient is a tenth of what (16) allows.
        weight = o.x.mu * (META_SLACK * H1 / (3 * o.L_xy or 1.0)) ** 2
        self.r = MaxFunction(o.swapped(), Smoothness(weight), "loop_1", 0.0, self.g.slack)
        self._equip(self.r, ("loop_1", "loop_1"), own_outside=0 < o.x.L < o.L_xx and self.arrangement.own_outside)

    def _smoothness(self, bound: float, mu: float, fixed: float | None, *, local: bool = True) -> Smoothness:
        value = self._weight(2 * bound, mu, fixed)
        return Backtracking(value, least=value)

    def _level(self, part: SmoothPart, below: LoopLevel, mu: float, induced: float = 0.0) -> LoopLevel:
        return meta_algorithm(part, below, mu)

    def steps(self, x: Vec, y: Vec) -> Iterator[Step | None]:
        momentum, centre = MetaAlgorithm(y, self.oracles.y.mu, self.oracles.y.mu), y
        while True:
            x = yield from self._loop_2(x, centre)
            centre = momentum.advance(centre, self._answer, self.arrangement.H1)

    def _confirmed(self, x: Vec, centre: Vec) -> Inner[bool]:
        """Test (16) for Loop 1. Each failure makes Loop 2 go further before it asks again."""
        g, H1, y = self.g, self.arrangement.H1, self.g.response.point
        self.r.recentre(x)
        stride = norm(y - centre)
        residual = (yield from self.r.gradient(y, stride)) + self.oracles.grad_y(g.x, y) + g.response.subgradient
        self._answer, allowed = Answer(y, norm(residual), residual - H1 * (y - centre)), META_SLACK * H1 * stride
        if self._answer.residual <= allowed:
            return True
        self.share *= min(max(allowed / self._answer.residual, 0.1) ** 2, 0.5)
        return False


class CatalystLoops(NestedLoops):
    """The restarted fast gradient method on each side, and Catalyst around it where there are two smooth parts."""

    def _smoothness(self, bound: float, mu: float, fixed: float | None, *, local: bool = True) -> Smoothness:
        value = self._weight(bound, mu, fixed)
        return Secant(value, value, value, local=local)

    def _level(self, part: SmoothPart, below: LoopLevel, mu: float, induced: float = 0.0) -> LoopLevel:
        if isinstance(below, Exact):
            return SimilarTriangles(part, below, mu, induced=induced)
        return catalyst(part, below, mu)
