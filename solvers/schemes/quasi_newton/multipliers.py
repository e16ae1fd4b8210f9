"""The augmented Lagrangian method, with semismooth Newton steps (Rockafellar 1976; Zhao, Sun and Toh 2010).

A proximal term on the inner player makes the outer function smooth. It is minimised, the term moves to the new
response, and its weight falls. Only the coordinates that are not at a bound enter the Hessian.
"""

from math import sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.prox.blocks import Simplices, Sum
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import full, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.schemes.iterations.tilt import Tilt, TiltTimer
from saddled.solvers.schemes.quasi_newton import curvature
from saddled.solvers.schemes.quasi_newton.descent import Descent
from saddled.solvers.schemes.quasi_newton.outer import (
    OuterFunction,
    evaluation_cost,
    is_boxed,
    is_curved,
    is_spectral,
    responds,
)
from saddled.solvers.schemes.quasi_newton.penalties import Penalties

INEXACT = 0.01
"""A stage ends when Newton's step promises less than this share of the proximal term."""
EASY_STEPS, HARD_STEPS = 3, 12
"""A stage that took no more than the first lets the weight fall fast; one that took the second leaves it as it is."""
FAST_FALL, SLOW_FALL = 6.0, 2.5
BEHIND = 20.0
"""So does one whose conjugate gradients, being cut short, leave the outer error this many times the inner."""
PLAIN_STEPS = 10
"""This many steps without a Hessian count as one of Newton's."""
LONGEST_STAGE, IDLE_STAGES = 600, 30
"""The most steps of a stage, and the most stages on end that take none."""
TILT_FROM, TILTED_STEPS = 30.0, 12
"""The tilt comes at this many times the target, and goes after this many steps and half of those before it."""
NEWTON_STEPS, FEW_STEPS, STAGED_STEPS = 0.6, 1.5, 2.5
"""For each unit of ln(1/tolerance): without a proximal term; with one, on a few coordinates; on many."""
GENERAL_STEPS = 4.0
"""The same, if the outer side has bounds, sets or no modulus."""
POLYHEDRAL_STEPS = 12.0
"""And if nothing in it is curved, or it is small and has sets: most steps then only find out what binds."""
THIN = 8
"""Losses curve a player if it has no more than this many coordinates for each."""
STAND_INS = 8
"""Evaluations that do the work of one Newton step on such a player, as measured."""
SPECTRAL_PRODUCTS = 15
"""Evaluations that the conjugate gradients of one step cost as much as, where a decomposition is most of each."""
TALL = 10
"""With this many more coordinates, those of a linear response are mostly at their bounds."""
MOVING = 0.1
"""The share that is not, on average over a run."""
MOST_SPECIAL = 1000
"""Coordinates of the outer player, up to which a factorisation takes about a hundredth of a second."""


def view_of(task: Task) -> Oracles | None:
    views = [view for view in (task.oracles, task.oracles.swapped()) if view.x.dim and responds(view)]
    return min(views, key=lambda view: (not is_boxed(view.x), view.x.dim), default=None)


def refusal(task: Task) -> str | None:
    return None if view_of(task) else "needs a side whose best response is a prox"


def speciality(task: Task) -> str | None:
    saddle, view = task.oracles.saddle, view_of(task)
    if view is None:
        return None
    if is_spectral(view):
        return "A set of matrices has a projection whose derivative is cheap to apply"
    if (
        view.x.dim <= curvature.LARGEST
        and view.y.dim >= TALL * view.x.dim
        and _is_mostly_curved(view)
        and saddle.bilinear
    ):
        return "A few multipliers face many coordinates whose best response has a closed form"
    if view.x.dim > MOST_SPECIAL:
        return None
    if view.y.dim < (TALL if saddle.bilinear else 1) * view.x.dim:  # a few losses are better met by an interior path
        return None
    easy = view.x.simple.is_free_quadratic and view.x.mu > 0 and view.y.simple.bounded and not is_curved(view.y)
    return "A few coordinates with a ridge face the worst mix of many losses" if easy else None


def _is_mostly_curved(view: Oracles) -> bool:
    """Whether the inner player's best response is unique, in all but fewer coordinates than the outer player has."""
    inner = view.y.simple
    return int(np.count_nonzero(full(inner.curvature + inner.terms.entropy, inner.dim) <= 0)) < view.x.dim


def _is_fit(view: Oracles) -> bool:
    """Whether losses of data curve the outer function, or the inner player's own losses do."""
    outer, inner = view.x, view.y
    losses = [term for term in outer.side.differentiable if not (term.is_entrywise and inner.dim)]
    rank = sum(op.rows if (op := term.operator) else outer.dim for term in losses)
    covered = sum(width(term.span) for term in inner.side.differentiable)
    return THIN * rank >= outer.dim or 2 * covered > inner.dim or not view.saddle.bilinear


def _steps_for_each_digit(view: Oracles) -> float:
    outer, inner = view.x, view.y
    if outer.simple.is_free_quadratic and (outer.mu > 0 or is_curved(inner)):
        return NEWTON_STEPS if is_curved(inner) else FEW_STEPS if inner.dim < outer.dim else STAGED_STEPS
    round_sets = any(not isinstance(block, Sum | Simplices) for block in inner.simple.blocks)
    bent = (_is_fit(view) or round_sets or outer.mu > 0) and (is_boxed(outer) or outer.dim > MOST_SPECIAL)
    return GENERAL_STEPS if bent or is_spectral(view) or is_curved(inner) else POLYHEDRAL_STEPS


def predicted_cost(task: Task) -> Cost:
    """Each Newton step costs a factorisation, or the first-order steps that stand in for it if those are cheaper."""
    view = view_of(task)
    assert view is not None
    outer, inner, evaluation, steps = view.x, view.y, evaluation_cost(view), _steps_for_each_digit(view)
    if is_spectral(view):
        direction = SPECTRAL_PRODUCTS * evaluation
    else:
        moving = MOVING if view.saddle.bilinear and inner.dim >= TALL * outer.dim else 1.0
        stand_ins = STAND_INS if steps == GENERAL_STEPS and _is_fit(view) else 10 + sqrt(outer.dim)
        direction = min(curvature.factor_cost(view, moving), stand_ins * evaluation)
    each = 1.5 * evaluation + direction + cost.vector_ops(100, outer.dim)
    return steps * task.digits * each


def run(task: Task) -> Steps:
    view = view_of(task)
    assert view is not None
    task.note(f"augmented_lagrangian takes its Newton steps in {view.x.name}.")
    view.enter("newton")
    yield from stages(task, view)


def _errors(descent: Descent, penalties: Penalties, target: float) -> tuple[float, float]:
    """About what each player could gain. Under a tilt it is above the target until the true slopes all press."""
    function, at = descent.function, descent.at
    for_x, for_y = descent.estimate, float(penalties.errors(at).sum()) if penalties.is_needed else 0.0
    own, other = function.tilts
    if own and (short := own.shortfall(descent.face.slope)) > 1:
        for_x = max(for_x, target * sqrt(short))
    if other and (short := other.shortfall(function.weights * (function.centre - at.response))) > 1:
        for_y = max(for_y, target * sqrt(short))
    return for_x, for_y


def stages(task: Task, view: Oracles) -> Steps:
    u, y = task.start(view)
    function = OuterFunction(view, y)
    penalties = Penalties(function, u, list((task.lifting.in_x if view.is_swapped else task.lifting.in_y).values()))
    descent, idle, count, timer = Descent(function, u), 0, 0, TiltTimer(TILT_FROM)
    while idle < IDLE_STAGES:
        steps, factors = 0, descent.factors
        while True:
            for_x, for_y = _errors(descent, penalties, task.target)
            if timer.is_due(for_x + for_y, task.target, TILTED_STEPS + count // 2):
                at = descent.at
                if descent.tilt(Tilt.of(view.x, at.point, task.target), Tilt.of(view.y, at.response, task.target)):
                    for_x, for_y = _errors(descent, penalties, task.target)
            elif not timer.left and descent.tilt(None, None):
                for_x, for_y = _errors(descent, penalties, task.target)
            at, count = descent.at, count + 1
            yield Step(function.answer(at), at.response, for_x + for_y, sharp=True).seen_from(view)
            may_end = steps and for_y > min(for_x, task.target) / 2
            if may_end and (steps > LONGEST_STAGE or descent.left <= INEXACT * penalties.proximal_term(at)):
                break
            if not (yield from descent.step()):
                if not for_y:
                    return
                break
            steps += 1
        idle = 0 if steps else idle + 1
        newton = descent.factors - factors or steps / (1 if descent.products else PLAIN_STEPS)
        factor = FAST_FALL if newton <= EASY_STEPS else SLOW_FALL if newton < HARD_STEPS else 1.0
        factor = 1.0 if descent.products and for_x > BEHIND * for_y else factor
        descent.restart(at.point, changed=penalties.advance(at, factor))
