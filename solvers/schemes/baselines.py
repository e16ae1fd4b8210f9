"""Gradient descent-ascent and its optimistic form (Popov 1980; Malitsky and Tam 2020): what papers compare with.

Both take one gradient of each part a step, and set the step from the last difference of gradients. With both moduli
positive, those are the metric.
"""

from collections.abc import Generator
from functools import partial
from math import inf, sqrt

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, least, norm
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.iterations.averaging import averaged
from saddled.solvers.schemes.iterations.extragradient import Pair
from saddled.solvers.schemes.smooth import stages

FIRST_MOVE = 0.01
"""The first step only measures, and moves by this share of the start's size."""
GROWTH = 1.2
"""The most that a step exceeds the one before."""
OPTIMISTIC_SHARE = 0.45
"""Of the move over the slopes' change. Convergence needs less than 1/2."""
ROTATING = 1e-2
"""Descent-ascent spirals outward unless the slopes change along the move. Below this cosine it averages instead."""


def _steps(task: Task, *, optimistic: bool) -> Generator[Step | None, None, Pair]:
    """The last iterates. Descent-ascent returns when they cannot be expected to converge."""
    o, point = task.oracles, (task.x, task.y)
    strong = o.x.mu > 0 and o.y.mu > 0
    metric = (o.x.mu, o.y.mu) if strong else (1.0, 1.0)
    in_prox = least(o.x.simple.curvature), least(o.y.simple.curvature)

    def length(pair: Pair, power: int) -> float:
        return sqrt(sum(weight**power * float(z @ z) for weight, z in zip(metric, pair, strict=True)))

    def less(a: Pair, b: Pair, factor: float = 1.0) -> Pair:
        return a[0] - factor * b[0], a[1] - factor * b[1]

    def residual(i: int) -> Vec:
        return np.asarray(ahead_slopes[i] - along[i] - metric[i] / step * move[i])

    slopes = along = o.slope_x(*point), o.slope_y(*point)
    size = max(length(point, 1), sqrt(min(metric)))
    step, growth = FIRST_MOVE * size / (length(slopes, -1) or size), 1 / FIRST_MOVE
    noise = 2 * sqrt(o.x.gradient_error**2 / metric[0] + o.y.gradient_error**2 / metric[1])
    while 0 < step < inf:
        charge(cost.vector_ops(20, o.x.dim) + cost.vector_ops(20, o.y.dim))
        ahead = o.x.prox(point[0], along[0], metric[0] / step), o.y.prox(point[1], along[1], metric[1] / step)
        ahead_slopes = o.slope_x(*ahead), o.slope_y(*ahead)
        move, change = less(ahead, point), less(ahead_slopes, slopes)
        left, moved, changed = length((residual(0), residual(1)), -1), length(move, 1), length(change, -1)
        yield Step(*ahead, left * left / 2 if strong else left * max(length(ahead, 1), 1.0))
        safe = inf if moved else step
        if changed > noise + 4 * EPS * length(slopes, -1) and moved:
            rise = sum(float(change[i] @ move[i]) + in_prox[i] * norm(move[i]) ** 2 for i in range(2))
            if not (optimistic or strong) and rise < ROTATING * moved * changed:
                break
            safe = OPTIMISTIC_SHARE * moved / changed if optimistic else max(rise, strong * moved**2) / changed**2
        elif noise:
            safe = step
        last, step, growth = step, min(growth * step, safe, 1e100), GROWTH
        point, slopes = ahead, ahead_slopes
        along = less(slopes, change, -last / step) if optimistic else slopes
    return point


def run(task: Task, *, optimistic: bool) -> Steps:
    o, point = task.oracles, (task.x, task.y)
    o.enter("steps")
    if not o.kinked:
        point = yield from _steps(task, optimistic=optimistic)
    task.note("The iterates themselves need not converge, so the steps shrink and their average is taken.")
    yield from averaged(o, point, "last" if optimistic else "none")


def _cost(task: Task, *, optimistic: bool) -> Cost:
    o, condition = task.oracles, bounds.block_condition(task.oracles)
    each = cost.vector_ops(20, o.x.dim + o.y.dim) + o.gradients_cost + o.x.prox_cost + o.y.prox_cost
    if o.kinked or (condition is None and not optimistic):
        return counts.averaged(task.options.tolerance) * each
    if optimistic:
        return 1.2 * counts.extragradient(condition, o.x.dim + o.y.dim, task.digits, bilinear=o.saddle.bilinear) * each
    return counts.descent_ascent(condition or 1.0, task.digits) * each


OPTIMISTIC = Scheme(
    name="optimistic",
    summary="Optimistic gradient descent-ascent, with a step that follows the gradients: a baseline.",
    assumptions="S is convex in x. No constant is needed.",
    complexity="O(L/μ · ln(1/ε)) calls of every oracle with both moduli positive, one of each a step.",
    run=partial(run, optimistic=True),
    cost=partial(_cost, optimistic=True),
    refusal=stages.refusal,
    baseline=True,
    reserve=False,
    takes_oracles=True,
    bounds=lambda task: bounds.mirror_prox(task.oracles, task.digits, task.target),
)
DESCENT_ASCENT = Scheme(
    name="descent_ascent",
    summary="Simultaneous proximal gradient descent-ascent, averaged where the iterates would circle: a baseline.",
    assumptions="S is convex in x. No constant is needed.",
    complexity="O(L²/μ² · ln(1/ε)) calls of every oracle with both moduli positive; otherwise O(1/ε²).",
    run=partial(run, optimistic=False),
    cost=partial(_cost, optimistic=False),
    refusal=stages.refusal,
    baseline=True,
    reserve=False,
    takes_oracles=True,
    bounds=lambda task: bounds.descent_ascent(task.oracles, task.digits),
)
SCHEMES = (OPTIMISTIC, DESCENT_ASCENT)
