"""A quasi-Newton method on the outer function, for problems in which one best response has a closed form."""

from math import inf, sqrt

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.couplings import WeightedLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.base import Scheme, Steps, Task
from saddled.solvers.schemes.quasi_newton import multipliers
from saddled.solvers.schemes.quasi_newton.outer import evaluation_cost, is_boxed, is_curved, responds


def obstacle(view: Oracles) -> str | None:
    """Why this view's outer function is not a smooth one over a box, or None if it is."""
    if not view.x.dim:
        return "a variable to descend in"
    if not (responds(view) and is_curved(view.y)):
        return "a side whose best response is a strictly convex prox"
    return None if is_boxed(view.x) else "the outer variable to lie in a box, with no entropy or norm beyond l1"


def _cost(task: Task, view: Oracles) -> Cost:
    outer, terms = view.x, view.x.simple.terms
    condition = (outer.L + view.L_xx + view.L_xy**2 / view.y.mu) / outer.mu if outer.mu and view.y.mu else inf
    bounded = terms.has_lower or terms.has_upper or not terms.is_quadratic
    averaged = outer.samples or any(isinstance(coupling, WeightedLoss) for coupling in view.saddle.couplings)
    pace = (1.0 if bounded else 0.4) * (0.4 if averaged else 1.0)  # a mean of many losses is seldom badly conditioned
    steps = 5 + task.digits * min(0.3 * sqrt(condition), pace * sqrt(outer.dim))
    return cost.vector_ops(1300) + steps * (1.1 * evaluation_cost(view) + cost.vector_ops(55, outer.dim))


def _views(task: Task) -> list[Oracles]:
    """The usable views, the cheaper first."""
    views = [view for view in (task.oracles, task.oracles.swapped()) if obstacle(view) is None]
    return sorted(views, key=lambda view: _cost(task, view)) if len(views) > 1 else views


def refusal(task: Task) -> str | None:
    obstacles = [obstacle(view) for view in (task.oracles, task.oracles.swapped())]
    return None if None in obstacles else f"needs {max(map(str, obstacles))}"


def run(task: Task) -> Steps:
    view = _views(task)[0]
    task.note(f"quasi_newton descends in {view.x.name}; the best {view.y.name} has a closed form.")
    view.enter("descent")
    yield from multipliers.stages(task, view)


SCHEME = Scheme(
    name="quasi_newton",
    summary="Preconditioned limited-memory BFGS on the outer function, with the other side's exact best response.",
    assumptions="S is convex in x. One side is strongly convex and prox-friendly; the other lies in a box.",
    complexity="Linear convergence if the outer function is strongly convex; often tens of calls of each oracle.",
    run=run,
    cost=lambda task: _cost(task, _views(task)[0]),
    refusal=refusal,
)

AUGMENTED_LAGRANGIAN = Scheme(
    name="augmented_lagrangian",
    summary="The method of multipliers, with semismooth Newton or quasi-Newton steps: the general scheme.",
    assumptions="S is convex in x. Once kinks and constraints are lifted, one side's best response is a prox.",
    complexity="Superlinear convergence near a regular solution; often some tens of Hessians.",
    run=multipliers.run,
    cost=multipliers.predicted_cost,
    refusal=multipliers.refusal,
    speciality=multipliers.speciality,
    steady=True,
)
