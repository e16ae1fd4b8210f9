"""Quasi-Newton steps on the outer function."""

from functools import partial

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.schemes.iterations.quasi_newton import InverseHessian, descent_step, face_at, pair_cost
from saddled.solvers.schemes.quasi_newton import curvature
from saddled.solvers.schemes.quasi_newton.outer import diagonal, evaluate

PATIENCE = 20
"""The fewest steps before a Hessian is factored. They must also have cost as much as that will."""


def descend(task: Task, view: Oracles) -> Steps:
    view.enter("descent")
    outer, at = view.x, evaluate(view, *task.start(view))
    each, per_pair = evaluation_cost(view), pair_cost(outer.dim)
    length = int(np.clip(each / per_pair, 30 if outer.dim < 1000 else 6, 60))
    inverse = InverseHessian(length, diagonal(view, at))
    steps, patience = 0, max(PATIENCE, curvature.factor_cost(view) / (each + length * per_pair))
    while True:
        slope, free, _ = face = face_at(outer.simple.terms, at)
        estimate = float(slope @ slope) / (2 * outer.mu) if outer.mu else float(np.abs(slope) @ (1 + np.abs(at.point)))
        yield Step(at.point, at.response, estimate).seen_from(view)
        if (steps := steps + 1) > patience and free is None:
            inverse.rebase(curvature.factor(view, at))
            steps, patience = 0, 1.2 * patience
        if (lower := (yield from descent_step(partial(evaluate, view), inverse, at, face))) is None:
            return
        at = lower


def evaluation_cost(view: Oracles) -> Cost:
    gradients = view.grad_x_cost + view.grad_y_cost + view.x.gradient_cost
    return gradients + view.y.prox_cost + cost.vector_ops(12) + cost.vector_ops(8, view.x.dim + view.y.dim)
