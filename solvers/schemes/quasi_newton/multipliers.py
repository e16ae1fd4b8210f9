"""The augmented Lagrangian method, with semismooth Newton steps (Rockafellar 1976; Zhao, Sun and Toh 2010).

A proximal term on the inner player makes the outer function smooth. It is minimised, the term moves to the new
response, and its weight falls. Only the coordinates that are not at a bound enter the Hessian.
"""

from functools import partial

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, largest, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.schemes.iterations.quasi_newton import InverseHessian, descent_step, face_at
from saddled.solvers.schemes.quasi_newton import curvature
from saddled.solvers.schemes.quasi_newton.descent import evaluation_cost
from saddled.solvers.schemes.quasi_newton.outer import diagonal, evaluate, is_curved, obstacle
from saddled.solvers.schemes.structure import regret

INEXACT = 0.01
"""A stage ends when Newton's step promises less than this share of the proximal term."""
EASY_STEPS, HARD_STEPS = 3, 12
"""A stage that took no more than the first lets the weight fall fast; one that took the second leaves it as it is."""
FAST_FALL, SLOW_FALL = 6.0, 2.5
FIRST_MOVE = 3.0
"""The first stage may move the response by this many times what is typical of its domain."""
FLOOR = 1e-9
"""Of the typical curvature. It keeps Newton's step finite where too few coordinates of the response move."""
LIGHTEST = 1e-12
"""Of the first weight. Beyond it the response is all rounding."""
NEWTON_STEPS, FEW_STEPS, STAGED_STEPS = 0.6, 1.5, 2.5
"""For each unit of ln(1/tolerance): without a proximal term; with one, on a few coordinates; on many."""
WITHOUT_RIDGE = 10
"""Times as many, if the outer side has bounds or no modulus."""
TALL = 10
"""With this many more coordinates, those of a linear response are mostly at their bounds."""
MOVING = 0.1
"""The share that is not, on average over a run."""
MOST_SPECIAL = 500
"""Coordinates of the outer player, up to which a factorisation costs no more than the Python around it."""


def view_of(task: Task) -> Oracles | None:
    views = [view for view in (task.oracles, task.oracles.swapped()) if obstacle(view, regularised=True) is None]
    usable = [view for view in views if view.x.dim <= curvature.LARGEST and curvature.is_exact(view)]
    return min(usable, key=lambda view: view.x.dim, default=None)


def refusal(task: Task) -> str | None:
    needs = f"needs one side in a box, of at most {curvature.LARGEST} coordinates, and the other in boxes and simplices"
    return None if view_of(task) else needs


def speciality(task: Task) -> str | None:
    saddle, view = task.oracles.saddle, view_of(task)
    if view is None or view.x.dim > MOST_SPECIAL:
        return None
    if view.y.dim < (TALL if saddle.bilinear else 1) * view.x.dim:  # a few losses are better met by an interior path
        return None
    easy = view.x.simple.is_free_quadratic and view.x.mu > 0 and view.y.simple.bounded and not is_curved(view.y)
    return "A few coordinates with a ridge face the worst mix of many losses" if easy else None


def predicted_cost(task: Task) -> Cost:
    view = view_of(task)
    assert view is not None
    few = view.y.dim < view.x.dim
    steps = task.digits * (NEWTON_STEPS if is_curved(view.y) else FEW_STEPS if few else STAGED_STEPS)
    steps *= 1 if view.x.mu > 0 and view.x.simple.is_free_quadratic else WITHOUT_RIDGE
    factor = curvature.factor_cost(view) * (MOVING if view.saddle.bilinear and view.y.dim >= TALL * view.x.dim else 1.0)
    return steps * (1.5 * evaluation_cost(view) + factor + cost.vector_ops(100, view.x.dim))


def _first_weight(inner: Player, y: Vec, slope: Vec) -> float:
    lower, upper = inner.simple.hull
    widths = (upper - lower)[np.isfinite(upper - lower)]
    reach = norm(y) if inner.simple.blocks else norm(widths) if 2 * widths.size > y.size else max(norm(y), y.size**0.5)
    return (norm(slope - inner.simple.terms.pull) or 1.0) / (FIRST_MOVE * (reach or 1.0))


def run(task: Task) -> Steps:
    view = view_of(task)
    assert view is not None
    task.note(f"augmented_lagrangian takes its Newton steps in {view.x.name}.")
    view.enter("newton")
    (x, y), outer = task.start(view), view.x
    weight = first = 0.0 if is_curved(view.y) else _first_weight(view.y, y, view.slope_y(x, y))
    reuse = 1 + int(curvature.factor_cost(view) / evaluation_cost(view) / 2)
    while True:
        smoothed, centre, steps = view.regularised(0.0, x, weight, y), y, 0
        at = evaluate(smoothed, x, y)
        typical = diagonal(smoothed, at)
        inverse = InverseHessian(reuse, typical)
        while True:
            face = face_at(outer.simple.terms, at)
            x, y = at.point, at.response
            if steps % reuse == 0:
                inverse.rebase(curvature.factor(smoothed, at, face.free, FLOOR * typical))
            promised = -float(face.slope @ inverse.direction(face.slope)) / 2
            for_x = (
                float(face.slope @ face.slope) / (2 * outer.mu)
                if outer.mu
                else float(np.abs(face.slope) @ (np.abs(x) + largest(x)))
            )
            for_y = regret(view.y, y, view.slope_y(x, y)) if weight else 0.0
            yield Step(x, y, for_x + for_y, sharp=True).seen_from(view)
            settled = promised <= INEXACT * weight * norm(y - centre) ** 2 / 2
            if settled and for_y > min(for_x, task.target) / 2 and weight:
                break
            lower = yield from descent_step(partial(evaluate, smoothed), inverse, at, face)
            if lower is None or steps > 50 * HARD_STEPS:
                if not (weight > LIGHTEST * first and steps):
                    return
                break
            at, steps = lower, steps + 1
        weight = max(
            weight / (FAST_FALL if steps <= EASY_STEPS else SLOW_FALL if steps < HARD_STEPS else 1.0), LIGHTEST * first
        )
