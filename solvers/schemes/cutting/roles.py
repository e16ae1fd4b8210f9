"""Which player can be the small one that is localised by cuts, and why not."""

from dataclasses import dataclass

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes.base import Task
from saddled.solvers.schemes.cutting.inner.choice import InnerProblem
from saddled.solvers.schemes.cutting.region import Region

LARGEST = 100


@dataclass(frozen=True)
class Roles:
    view: Oracles
    """Of the original problem, with the small variable as x."""
    region: Region
    inner: InnerProblem

    @property
    def shape(self) -> counts.Shape:
        """Of the outer function. A polyhedral one is the maximum of finitely many planes."""
        o = self.view
        if o.y.mu > 0 and not o.saddle.has_supports and not o.kinked:
            return "smooth"
        curved = o.x.mu or o.y.mu or o.x.side.differentiable or o.y.side.differentiable
        return "polyhedral" if o.saddle.bilinear and not curved else "kinked"

    @property
    def call_cost(self) -> Cost:
        """Of one reply, the inner solve aside."""
        o = self.view
        supports = [*o.x.side.supports, *(weighted.support for weighted in o.saddle.weighted_supports)]
        smooth = o.grad_x_cost + o.grad_y_cost + o.x.gradient_cost + cost.vector_ops(45) + cost.vector_ops(10, o.y.dim)
        return sum((cost.vector_ops(20) + 2 * support.op.cost for support in supports), smooth)


def possible_roles(task: Task) -> list[Roles] | str:
    """The ways to lay the problem out, the smaller variable first; or the missing assumption."""
    if __name__ not in task.memory:
        task.memory[__name__] = _find(task)
    found: list[Roles] | str = task.memory[__name__]
    return found


def _find(task: Task) -> list[Roles] | str:
    original = task.lifting.original
    if min(original.x.dim, original.y.dim) > LARGEST:
        return f"needs x or y to have at most {LARGEST} coordinates"
    if any(support.is_constraint for support in (*original.x.supports, *original.y.supports)):
        return "needs domains that are not polyhedra"
    o = task.oracles
    if original is not o.saddle:
        o = Oracles.of(original, o.constants.of(original), o.tally)
    views = sorted((view for view in (o, o.swapped()) if view.x.dim <= LARGEST), key=lambda view: view.x.dim)
    if not (views := [view for view in views if view.x.dim and view.x.simple.elementary]):
        return "needs a small variable whose domain is made of boxes, simplices and balls"
    found = [
        Roles(view, Region(view.x.simple), inner)
        for view in views
        if (inner := InnerProblem(view, printed=task.paper_variant)).is_bounded
    ]
    large, small = views[0].y.name, views[0].x.name
    curved = "concave" if large == "y" else "convex"
    return found or f"needs a best {large} for every {small}: a bounded domain, or S strongly {curved} in {large}"
