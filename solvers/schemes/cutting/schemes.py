"""The three schemes whose small variable is the outer one: what each needs, and what it is predicted to cost."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log

from solvers import cost
from solvers.cost import Cost
from solvers.schemes.base import Scheme, Steps, Task
from solvers.schemes.cutting import dichotomy, ellipsoid, vaidya
from solvers.schemes.cutting.layout import Layout, layouts
from solvers.schemes.cutting.outer import OuterLoop
from solvers.schemes.cutting.search import Localiser, Search

Effort = Callable[[Layout, float], tuple[float, Cost]]
"""Given ln(first gap/last gap): the number of replies, and the cost of the scheme's own arithmetic."""
MARGIN = 1.4
"""Runs spread widely around the model, and `auto` prefers these schemes by rule. So they state their upper quartile."""


@dataclass(frozen=True)
class Cutting:
    localiser: Callable[[Search], Localiser]
    effort: Effort
    objection: Callable[[Layout], str | None] = lambda layout: None

    def refusal(self, task: Task) -> str | None:
        found = layouts(task)
        if isinstance(found, str):
            return found
        return self.objection(found[0]) if all(map(self.objection, found)) else None

    def _cost(self, task: Task, layout: Layout) -> Cost:
        digits = task.digits + (0.0 if layout.region.box.finite else 2 + log(layout.region.dim + 1))
        calls, own = self.effort(layout, digits)
        return cost.vector_ops(1600) + own + (calls + 1) * layout.call_cost + layout.inner.solves_cost(calls + 1)

    def _cheapest(self, task: Task) -> tuple[Cost, Layout]:
        found = layouts(task)
        usable = [] if isinstance(found, str) else [layout for layout in found if not self.objection(layout)]
        return min(((self._cost(task, layout), layout) for layout in usable), key=lambda pair: pair[0])

    def predict(self, task: Task) -> Cost:
        return MARGIN * self._cheapest(task)[0]

    def run(self, task: Task) -> Steps:
        return OuterLoop(task, self._cheapest(task)[1], self.localiser).run()


def _ellipsoid_effort(layout: Layout, digits: float) -> tuple[float, Cost]:
    n = layout.region.dim
    cuts = 0.7 * n * n * digits
    calls = (
        0.8 * cuts if layout.is_smooth else min(0.8 * cuts, (0.4 if layout.is_polyhedral else 1 + 0.2 * n) * n * digits)
    )
    return calls, cuts * ellipsoid.cut_cost(n) + digits * cost.vector_ops(65 * (n + 1))


def _vaidya_effort(layout: Layout, digits: float) -> tuple[float, Cost]:
    n = layout.region.dim
    calls, steps = (3.0 * n, 3.5) if layout.is_polyhedral else (0.45 * n * digits, 2.2)
    return calls, calls * steps * vaidya.newton_cost(n) + calls * cost.vector_ops(65 + n)


def _dichotomy_effort(layout: Layout, digits: float) -> tuple[float, Cost]:
    n = layout.region.dim
    calls = 2 * n * (n + 1) if layout.is_polyhedral else (0.35 if layout.is_smooth else 0.2 + 0.2 * n) * n * digits
    return calls, calls * dichotomy.TRY_COST * (2 if layout.is_smooth else 3)


def _not_a_box(layout: Layout) -> str | None:
    region = layout.region
    if layout.view.x.dim > 5:
        return "needs x or y to have at most 5 coordinates, and a best response to each of its values"
    if region.balls or (region.heights.size and region.dim > 2):
        return f"needs the domain of {layout.view.x.name} to be a box, an orthant or a triangle"
    return None


def _scheme(name: str, cutting: Cutting, summary: str, small: str, replies: str) -> Scheme:
    return Scheme(
        name=name,
        summary=summary,
        assumptions=f"S is convex in x. One variable {small}. The other has a bounded domain or S is strongly convex "
        "(concave) in it. Neither domain is a polyhedron.",
        complexity=f"{replies} gradients in the small variable. Each follows one warm-started inner solve: a closed "
        "form, O(ln(1/ε)) bisection steps, or O(√(L/μ) ln(1/ε)) gradients, with G and h each counted by its own L.",
        run=cutting.run,
        cost=cutting.predict,
        reserve=name == "vaidya",
        refusal=cutting.refusal,
    )


ELLIPSOID = _scheme(
    "ellipsoid",
    Cutting(ellipsoid.Ellipsoid, _ellipsoid_effort),
    "The ellipsoid method with deep, inexact cuts on the small variable: many steps, each very cheap.",
    "has n ≤ 100 coordinates",
    "O(n² ln(1/ε))",
)
VAIDYA = _scheme(
    "vaidya",
    Cutting(vaidya.Vaidya, _vaidya_effort),
    "Vaidya's volumetric method with deep, inexact cuts on the small variable: few steps, whatever the conditioning.",
    "has n ≤ 100 coordinates",
    "O(n ln(n/ε))",
)
DICHOTOMY = _scheme(
    "dichotomy",
    Cutting(dichotomy.Dichotomy, _dichotomy_effort, _not_a_box),
    "Halves a box around the small variable, axis by axis, with quasi-Newton steps on each slice.",
    "has n ≤ 5 coordinates, in a box, an orthant or a triangle",
    "O(n ln(1/ε)) slices, which on smooth problems take one or two",
)
