"""Mirror prox (Nemirovski 2004) in a metric scaled by block, with adaptive steps and restarts.

It needs no constant: a step is halved until the operator changes by little enough along it. With both moduli positive
they are the metric, and the last iterate converges linearly. Otherwise the run restarts from its average whenever that
has the smaller residual, and the ratio of the two blocks' weights follows how far each side has moved.
"""

from collections.abc import Generator
from dataclasses import replace
from math import ceil, inf, sqrt

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import gather, norm
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.balance import Balance
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.averaging import averaged
from saddled.solvers.schemes.iterations.distances import FLOOR, Euclidean, RelativeEntropy, has_simplex
from saddled.solvers.schemes.iterations.extragradient import ACCEPTED, Extragradient, Pair, Trial

LOOK = 16
"""Steps between two looks at the average's residual, which takes a gradient."""
SUFFICIENT, ARTIFICIAL = 0.3, 0.36
"""A restart comes when the residual has fallen to this share, or the round has had this share of all steps."""
EDGE = 0.1
"""A step may take an entry under a weighted entropy down to this share of itself."""


class MirrorProx:
    def __init__(self, task: Task) -> None:
        self.oracles = o = task.oracles
        self.entropies = [coupling for coupling in o.saddle.weighted_terms if not coupling.term.everywhere]
        entropic = [task.options.prox == "entropy" and has_simplex(player) for player in (o.x, o.y)]
        entropic[0] &= not self.entropies
        self.euclidean, self.printed, self.iterations = not any(entropic), task.paper_variant, 0
        self.strong = self.euclidean and o.x.mu > 0 and o.y.mu > 0
        self.weight_x, weight_y = (o.x.mu, o.y.mu) if self.strong and not self.printed else (1.0, 1.0)
        rate = (o.x.L + o.L_xx) / self.weight_x + (o.y.L + o.L_yy) / weight_y + o.L_xy / sqrt(self.weight_x * weight_y)
        rate = bounds.whole_constant(o) / ACCEPTED if self.printed else rate
        x, y = (RelativeEntropy if flag else Euclidean for flag in entropic)
        self.method = Extragradient(
            x(o.x, self.weight_x),
            y(o.y, weight_y),
            lambda x, y: (o.slope_x(x, y), o.slope_y(x, y)),
            1 / rate if 0 < rate < inf else 1.0,
            growth=1.0 if self.printed and self.euclidean else Extragradient.growth,
        )
        if not self.euclidean:
            task.used.add("prox")
            task.note("Steps on simplices are measured by relative entropy.")

    def _stiffen(self, point: Pair) -> None:
        """Entropies under weights have no Lipschitz gradient: they join x's metric, and keep it off their edge."""
        (x, y), player, lower = point, self.oracles.x, np.full(point[0].size, -np.inf)
        pieces = [(k.cols, y[k.row] * k.term.weight / np.maximum(x[k.cols], FLOOR)) for k in self.entropies]
        for coupling in self.entropies:
            lower[coupling.cols] = np.minimum(
                np.maximum(EDGE * x[coupling.cols], FLOOR), player.simple.hull[1][coupling.cols]
            )
        confined = replace(player, simple=player.simple.within(lower, np.inf))
        self.method.x = Euclidean(confined, self.weight_x + 2 * self.method.step * gather(x.size, pieces))

    def _advance(self, point: Pair) -> Inner[tuple[Pair, Trial]]:
        if self.entropies:
            self._stiffen(point)
        trial, self.iterations = (yield from self.method.trial(point)), self.iterations + 1
        return self.method.move(point, trial.slopes), trial

    def _residual(self, point: Pair) -> float:
        """The length of a plain step from the point, per unit of step size."""
        method = self.method
        return method.distance(point, method.move(point, method.slopes(*point))) / method.step

    def _round(self, point: Pair) -> Generator[Step | None, None, Pair]:
        """Steps until a restart is due, and the point to restart from."""
        o, method, mean, mass, count = self.oracles, self.method, point, 0.0, 0
        scheduled = self.printed and self.strong
        first = inf if scheduled else self._residual(point)
        while True:
            point, trial = yield from self._advance(point)
            mass, count, residual = mass + method.step, count + 1, trial.moved / method.step
            share = method.step / mass
            mean = mean[0] + share * (trial.point[0] - mean[0]), mean[1] + share * (trial.point[1] - mean[1])
            yield Step(*(mean if self.printed else point))
            if scheduled and count >= ceil(1 / (method.step * min(o.x.mu, o.y.mu))):
                return mean
            if not scheduled and count % LOOK == 0:
                of_mean = self._residual(mean)
                residual = inf if self.printed else residual
                if min(of_mean, residual) <= SUFFICIENT * first or count >= ARTIFICIAL * self.iterations:
                    return mean if of_mean < residual else point

    def steps(self, point: Pair) -> Steps:
        method, rebalanced = self.method, Balance()
        self.oracles.enter("extragradient")
        point = method.x.start(point[0]), method.y.start(point[1])
        while self.strong and not self.printed:
            point, trial = yield from self._advance(point)
            yield Step(*point, (trial.moved / method.step) ** 2 or None)
        while True:
            origin, point = point, (yield from self._round(point))
            if self.euclidean and not self.printed:
                moves = norm(point[0] - origin[0]), norm(point[1] - origin[1])
                method.x.weight = self.weight_x = rebalanced(self.weight_x, *moves, norm(point[0]), norm(point[1]))
                method.y.weight = 1 / self.weight_x


def run(task: Task) -> Steps:
    if task.oracles.kinked:
        task.oracles.enter("extragradient")
        task.note("A gradient jumps, so the steps shrink as in the universal method, and their average is taken.")
        yield from averaged(task.oracles, (task.x, task.y), "fresh")
    method = MirrorProx(task)
    if task.paper_variant and not method.strong:
        task.note("With a modulus missing, the plain average needs 1/ε steps. It is restarted as its residual falls.")
    yield from method.steps((task.x, task.y))


def _cost(task: Task) -> Cost:
    o = task.oracles
    each = cost.vector_ops(25, o.x.dim + o.y.dim) + 2.3 * (o.gradients_cost + o.x.prox_cost + o.y.prox_cost)
    if o.kinked:
        return counts.averaged(task.options.tolerance) * each
    condition = bounds.block_condition(o)
    return counts.extragradient(condition, o.x.dim + o.y.dim, task.digits, bilinear=o.saddle.bilinear) * each


SCHEME = Scheme(
    name="mirror_prox",
    summary="Extragradient steps of adaptive length, with restarts and a metric scaled by block: the general fallback.",
    assumptions="S is convex in x. No constant is needed.",
    complexity="O(L/μ · ln(1/ε)) calls of every oracle with both moduli positive; otherwise O(L R²/ε).",
    run=run,
    cost=_cost,
    takes_oracles=True,
    paper="Extragradient steps of length 1/L in the plain metric, averaged, and restarted after L/μ steps.",
    bounds=lambda task: bounds.mirror_prox(task.oracles, task.digits, task.target),
)
