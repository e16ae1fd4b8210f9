"""Runs a method for strongly convex-concave problems on any convex-concave one, and guards it against divergence.

A side without a modulus gets a quadratic around the current point. Each stage solves that problem to an accuracy
relative to how far it has moved, and the next is centred on its answer: an inexact proximal point method (Rockafellar
1976), whose limit solves the original problem. The weights shrink for as long as the stages converge slowly.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import TypeAlias

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Vec, norm
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes.base import Step, Steps, Task

Method: TypeAlias = Callable[[Oracles, Vec, Vec, int], Iterator[Step | None]]
"""From a start and the number of failed attempts, the endless steps of a method, in the caller's order.

Each step's estimate is r_x²/(2μ_x) + r_y²/(2μ_y) for the residuals r. A first attempt allows every adaptive rule, the
second keeps to the constants, and each further one makes them safer.
"""

NEGLIGIBLE = 1e-10
"""A modulus this small beside the Lipschitz constants is treated as none."""
MOST_FAILURES = 40
BLOWN_UP = 1e10
"""An estimate this many times the first ones shows divergence."""
PRINTED = 30
"""The papers' constants can take this many times the steps of the tuned ones."""
STAGE_ACCURACY = 0.1
"""A stage ends when its estimate is this share of its weighted, squared move."""
SLOW_STAGE = 0.4
"""The weights halve after a stage that leaves more than this share of the residual."""
ASSUMPTIONS = "S is convex in x, with Lipschitz gradients outside the proxes. A side with no modulus is regularised."
FIRST_WEIGHT = 0.1
"""Of the first stage, as a share of the constants; squared if only one side needs it. Such a stage is quick."""
UNBOUNDED = 10
"""Times as many steps, if there is neither a modulus nor a bound on the curvature, which grows along the way."""


def refusal(task: Task) -> str | None:
    if all(coupling.term.everywhere for coupling in task.oracles.saddle.weighted_terms):
        return None
    return "needs Lipschitz gradients, which an entropy in `weighted_terms` does not have"


def first_weights(o: Oracles, mu_x: float, mu_y: float) -> tuple[float, float]:
    """The regularisation of the first stage: 0 on a side that needs none."""
    L_x, L_y, L_xy = o.x.L + o.L_xx, o.y.L + o.L_yy, o.L_xy
    flat_x, flat_y = mu_x <= NEGLIGIBLE * L_x, mu_y <= NEGLIGIBLE * L_y
    if not (flat_x or flat_y) and mu_x * mu_y <= NEGLIGIBLE * L_xy * L_xy:
        flat_x, flat_y = mu_x <= mu_y, mu_y < mu_x
    if flat_x and flat_y:
        fallback, share = max(L_x, L_y) or 1.0, FIRST_WEIGHT
        return share * (L_xy + share * L_x or fallback), share * (L_xy + share * L_y or fallback)
    if flat_x:
        return FIRST_WEIGHT**2 * (L_x + L_xy * L_xy / (mu_y + L_y) or mu_y), 0.0
    if flat_y:
        return 0.0, FIRST_WEIGHT**2 * (L_y + L_xy * L_xy / (mu_x + L_x) or mu_x)
    return 0.0, 0.0


def predicted(task: Task, rate: Callable[[float, float], Cost], moduli: tuple[float, float] | None = None) -> Cost:
    """The whole run. `rate` gives, for two moduli, a method's cost for each factor e of the gap."""
    o = task.oracles
    if o.saddle.curved and not o.transcript and not (o.x.mu and o.y.mu):  # measuring its constants would tell little
        each = cost.vector_ops(25) + o.gradients_cost + o.x.prox_cost + o.y.prox_cost
        return UNBOUNDED * counts.accelerated(counts.TYPICAL_CONDITION**2, task.digits) * each
    weight_x, weight_y = first_weights(o, *(moduli or (o.x.mu, o.y.mu)))
    if not (weight_x or weight_y):
        return cost.vector_ops(600) + counts.folds(task.digits) * rate(o.x.mu, o.y.mu)
    folds, shrink = counts.regularised(o.x.dim + o.y.dim, task.digits, both_sides=bool(weight_x and weight_y))
    folds *= UNBOUNDED if any(map(o.constants.is_local, ("L_f", "L_h", "L_xx"))) else 1
    return cost.vector_ops(2000) + folds * rate(o.x.mu + weight_x / shrink, o.y.mu + weight_y / shrink)


@dataclass
class Guard:
    """Restarts a method from its best point, with safer steps, whenever it blows up or stops making progress."""

    task: Task
    method: Method
    failures: int = 0

    def steps(self, o: Oracles, x: Vec, y: Vec) -> Steps:
        while self.failures < MOST_FAILURES:
            x, y = yield from self._attempt(o, x, y)
            self.failures += 1
            self.task.note(
                "The steps stopped converging, so they were shortened and the run resumed from its best point."
            )

    def _attempt(self, o: Oracles, x: Vec, y: Vec) -> Generator[Step | None, None, tuple[Vec, Vec]]:
        ceiling, record, count, count_at_record, patience = (
            0.0,
            inf,
            0,
            0,
            _patience(o) * (PRINTED if self.task.paper_variant else 1),
        )
        for step in self.method(o, x, y, self.failures):
            if step is not None and step.estimate is not None:
                count += 1
                if count <= 3:
                    ceiling = max(ceiling, BLOWN_UP * (step.estimate + self.task.target))
                if not isfinite(step.estimate) or step.estimate > ceiling or count > 2 * count_at_record + patience:
                    break
                if step.estimate < 0.5 * record:
                    record, count_at_record = step.estimate, count
                    x, y = (step.x, step.y) if count > 3 else (x, y)
            yield step
        return x, y


def _patience(o: Oracles) -> float:
    """More steps than any of the methods needs to halve its estimate."""
    mu_x, mu_y = max(o.x.mu, TINY), max(o.y.mu, TINY)
    spread = (1 + (o.x.L + o.L_xx) / mu_x) * (1 + (o.y.L + o.L_yy) / mu_y)
    return 100 + 10 * sqrt(spread + (o.L_xy / mu_x) * (o.L_xy / mu_y))


def run(task: Task, method: Method, moduli: tuple[float, float] | None = None) -> Steps:
    """`moduli` are those that the method can use, if it knows better ones than the oracles'."""
    o, x, y, guard = task.oracles, task.x, task.y, Guard(task, method)
    weight_x, weight_y = first_weights(o, *(moduli or (o.x.mu, o.y.mu)))
    if not (weight_x or weight_y):
        yield from guard.steps(o, x, y)
        return
    sides = " and ".join(name for name, weight in (("x", weight_x), ("y", weight_y)) if weight)
    task.note(f"Regularised in {sides}, in stages that are each centred on the last answer.")
    if task.paper_variant:
        task.note("The papers' fixed regularisation ε/R² needs the unknown R, and is too ill conditioned to finish.")
    before = inf
    while True:
        for step in guard.steps(o.regularised(weight_x, x, weight_y, y), x, y):
            if step is None or step.estimate is None:
                yield step
                continue
            moved_x, moved_y = norm(step.x - x) if weight_x else 0.0, norm(step.y - y) if weight_y else 0.0
            length = weight_x * moved_x * moved_x + weight_y * moved_y * moved_y
            if step.estimate <= STAGE_ACCURACY * length:
                x, y = step.x, step.y
                break
            yield Step(step.x, step.y)
        else:
            return
        yield Step(x, y, 0.0)
        if not length:
            return
        residual = sqrt((sqrt(weight_x * weight_y) or weight_x + weight_y) * length)
        balance = _balance(sqrt(weight_x) * moved_x, sqrt(weight_y) * moved_y) if weight_x and weight_y else 1.0
        one_rests = weight_x and weight_y and not (moved_x and moved_y)
        shrink = 0.5 if residual > SLOW_STAGE * before and not one_rests else 1.0
        weight_x, weight_y, before = shrink * balance * weight_x, shrink * weight_y / balance, residual


def _balance(length_x: float, length_y: float) -> float:
    """The factor on x's weight, and the divisor of y's, that brings the two sides' weighted moves closer."""
    return min(max(sqrt(length_y / length_x), 0.5), 2.0) if length_x else 2.0
