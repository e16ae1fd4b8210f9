"""The inner problem by accelerated proximal gradients, with sliding where G and h are both curved."""

from collections.abc import Callable, Sequence
from math import inf

from saddled.solvers.numerics.arrays import EPS, Vec, least, norm
from saddled.solvers.schemes.cutting.inner.objective import Objective
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.accelerated import Accelerated, Exact, Explicit, ProxModel
from saddled.solvers.schemes.iterations.printed import meta_algorithm
from saddled.solvers.schemes.iterations.smoothness import Backtracking, Safeguarded

SLACK = 0.2
"""What the lower of two levels may leave, as a share of its step."""
PRINTED_PERIOD = 32.0
"""Algorithm 5 restarts after √(32 H/μ) steps."""


class FirstOrder:
    def __init__(
        self, objective: Objective, parts: Sequence[tuple[Callable[[Vec], Vec], float]], budget: int, *, printed: bool
    ) -> None:
        """`parts` are gradients with their constants. The one with the least is linearised outermost."""
        self.objective, self.budget, player = objective, budget, objective.player
        below: Accelerated | Exact = Exact(objective.prox, least(player.simple.curvature))
        project = player.project if player.must_be_feasible else None
        for depth, (gradient, L) in reversed(list(enumerate(sorted(parts, key=lambda part: part[1])))):
            mu = below.mu if depth else player.mu
            if printed:
                below = meta_algorithm(
                    Explicit(gradient, Backtracking(2 * L, 2 * L, error=player.gradient_error), project),
                    below,
                    mu,
                    PRINTED_PERIOD,
                )
            else:
                below = Accelerated(
                    Explicit(gradient, Safeguarded(L, error=player.gradient_error), project), below, mu, SLACK
                )
            self.top = below

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        """The error is proved only once the residual has fallen by as much as should have brought it low enough."""
        objective, steps, wanted = self.objective, 0, inf
        error = objective.error(objective.gain(y))
        for answer in self.top.steps(ProxModel(y), y) if accuracy < inf and error != 0 else ():
            if answer is not None:
                steps, rounding = steps + 1, 2 * EPS * self.top.part.smoothness.value * norm(answer.point)
                last = steps >= self.budget or not answer.residual > rounding + 2 * objective.player.gradient_error
                if last or steps == 1 or answer.residual <= wanted:
                    y, error = answer.point, objective.error(objective.gain(answer.point))
                    if last or not error > accuracy:
                        break
                    wanted = answer.residual * min(0.5, (accuracy / error) ** (0.5 if objective.player.mu else 1.0))
            yield None
        return y, error
