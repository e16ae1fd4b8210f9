"""The three schemes whose small variable is the outer one: what each needs, and the counts that it is predicted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf, log

import numpy as np

from saddled.solvers.core.blackbox.terms import WithOracle
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import most, norm
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Scheme, Steps, Task
from saddled.solvers.schemes.cutting import dichotomy, ellipsoid, joint, vaidya
from saddled.solvers.schemes.cutting.noise import Noise, NoisyEllipsoid
from saddled.solvers.schemes.cutting.printed import CUT_LEVERAGE, GAMMA, PrintedVaidya, RecursiveDichotomy
from saddled.solvers.schemes.cutting.roles import Roles, possible_roles
from saddled.solvers.schemes.cutting.rounds import OuterLoop
from saddled.solvers.schemes.cutting.search import Localiser, Search
from saddled.solvers.spec.result import Bound

MARGIN = 1.4
"""Runs spread widely around the model, and `auto` prefers these schemes by rule. So they state their upper quartile."""
CENTRAL = 2.0
"""Cuts through the centre are needed this many times as often as deep ones."""
RECOVERY_NOTE = (
    "The large variable is the best convex combination of the inner answers: the paper's stopping rule (3.4) accepts "
    "infeasible points."
)
VAIDYA_NOTE = (
    f"The printed constants barely move the centre, so γ = {GAMMA:g} and a new cut has the leverage {CUT_LEVERAGE:g}. "
    "The first polytope is the domain, as the printed simplex leads outside it."
)


@dataclass(frozen=True)
class Cutting:
    name: str
    localiser: Callable[[Task, Roles | None], Callable[[Search], Localiser]]
    """With no roles, both variables are localised at once."""
    predict: Callable[[int, float, counts.Shape], tuple[float, float]]
    """Its replies, and its own steps."""
    step_cost: Callable[[int], Cost]
    objection: Callable[[Roles], str | None] = lambda roles: None

    def _is_joint(self, task: Task) -> bool:
        """Whether no inner problem is left whose gradient does not jump."""
        found, kinked = possible_roles(task), task.oracles.kinked
        nested = not isinstance(found, str) and any(roles.view.y.name not in kinked for roles in found)
        return bool(kinked) and not nested and self.name != "dichotomy" and joint.applies(task.oracles)

    def refusal(self, task: Task) -> str | None:
        if self._is_joint(task):
            return None
        found = possible_roles(task)
        if isinstance(found, str):
            return found
        return self.objection(found[0]) if all(map(self.objection, found)) else None

    def _cost(self, task: Task, roles: Roles) -> Cost:
        known: dict[tuple[int, counts.Shape], Cost] = task.memory.setdefault(self.name, {})
        if (key := (id(roles), roles.shape)) not in known:
            known[key] = self._modelled(task, roles)
        return known[key]

    def _modelled(self, task: Task, roles: Roles) -> Cost:
        if isinstance(roles.view.x.simple, WithOracle):  # cuts would ask where such a term may be infinite
            return cost.PROHIBITIVE
        digits = task.digits + (0.0 if roles.region.box.finite else 2 + log(roles.region.dim + 1))
        calls, steps = self.predict(roles.region.dim, digits, roles.shape)
        own = steps * self.step_cost(roles.region.dim) + calls * cost.vector_ops(65 + roles.region.dim)
        return cost.vector_ops(1600) + own + (calls + 1) * roles.call_cost + roles.inner.solves_cost(calls + 1)

    def _cheapest(self, task: Task) -> Roles:
        found = possible_roles(task)
        usable = [] if isinstance(found, str) else [roles for roles in found if not self.objection(roles)]
        usable = [roles for roles in usable if roles.view.y.name not in task.oracles.kinked] or usable
        return usable[0] if len(usable) == 1 or task.paper_variant else min(usable, key=partial(self._cost, task))

    def cost(self, task: Task) -> Cost:
        o = task.oracles
        if self._is_joint(task):
            calls, steps = self.predict(o.x.dim + o.y.dim, task.digits, "kinked")
            return CENTRAL * (calls * o.gradients_cost + steps * self.step_cost(o.x.dim + o.y.dim))
        roles = self._cheapest(task)
        return cost.PROHIBITIVE if roles.view.y.name in o.kinked else MARGIN * self._cost(task, roles)

    def run(self, task: Task) -> Steps:
        if self._is_joint(task):
            return joint.run(task, self.localiser(task, None))
        roles = self._cheapest(task)
        if task.paper_variant:
            task.note(RECOVERY_NOTE)
        return OuterLoop(task, roles, _noisy(task, roles, self.localiser(task, roles))).run()

    def bounds(self, task: Task) -> list[Bound]:
        if self._is_joint(task):
            return bounds.joint_cutting(task.oracles, self.name, task.digits)
        roles = self._cheapest(task)
        return bounds.cutting(roles.view, self.name, roles.region.dim, task.digits, printed=task.paper_variant)

    def scheme(self, summary: str, small: str, replies: str, paper: str) -> Scheme:
        return Scheme(
            name=self.name,
            summary=summary,
            assumptions=f"S is convex in x. One variable {small}. The other has a bounded domain or S is strongly "
            "convex (concave) in it. Neither domain is a polyhedron.",
            complexity=f"{replies} gradients in the small variable. Each follows one warm-started inner solve: a "
            "closed form, bisection, accelerated gradients with sliding, or L-BFGS steps that may factor a Hessian.",
            run=self.run,
            cost=self.cost,
            takes_oracles=True,
            refusal=self.refusal,
            reserve=self.name == "vaidya",
            paper=f"{paper} The inner problem is solved by the restarted accelerated meta-algorithm, with no Hessian.",
            bounds=self.bounds,
        )


def _noise(task: Task, roles: Roles) -> float:
    return task.options.noise + roles.view.x.gradient_error


def _noisy(task: Task, roles: Roles, localiser: Callable[[Search], Localiser]) -> Callable[[Search], Localiser]:
    """The same method, allowing for an oracle's stated error and for the noise that the options add."""
    if not (size := _noise(task, roles)):
        return localiser
    task.used |= {"noise", "noise_allowance"}
    mu, added, rng = roles.view.x.mu, task.options.noise, np.random.default_rng(task.options.seed)
    if added:
        task.note(f"Once the domain is boxed, each gradient in {roles.view.x.name} is off by {added:g}, at random.")
    else:
        task.note(f"Each cut allows for the stated error {size:g} of the gradient in {roles.view.x.name}.")

    def allowing(search: Search) -> Localiser:
        uniform = min(size * norm(search.box.sides), size * size / (2 * mu) if mu else inf)
        fixed, method = uniform if task.options.noise_allowance == "uniform" else None, localiser(search)
        Noise(size, fixed, rng if added else None).blur(search, method)
        return method

    return allowing


def _ellipsoid(task: Task, roles: Roles | None) -> Callable[[Search], Localiser]:
    return partial(NoisyEllipsoid if roles and _noise(task, roles) else ellipsoid.Ellipsoid, central=task.paper_variant)


def _vaidya(task: Task, roles: Roles | None) -> Callable[[Search], Localiser]:
    if not task.paper_variant:
        return vaidya.Vaidya
    task.note(VAIDYA_NOTE)
    return PrintedVaidya


def _dichotomy(task: Task, roles: Roles | None) -> Callable[[Search], Localiser]:
    assert roles is not None
    if not task.paper_variant:
        return dichotomy.Dichotomy
    o = roles.view
    smooth = o.y.mu > 0 and not o.x.side.supports and o.x.simple.terms.is_quadratic
    L = o.x.L + most(o.x.simple.terms.quad) + o.L_xx + o.L_xy * o.L_xy / o.y.mu if smooth else inf
    task.note("A slice ends by rule (2.28), as the accuracies (2.26) lie below rounding.")
    if roles.region.dim > 3:
        task.note(
            "Each coordinate multiplies the queries by ten or more. The paper itself prefers vaidya at this size."
        )
    if not smooth:
        task.note("The outer function may have kinks, at which the sign test can drop the minimiser.")
    if roles.region.heights.size:
        task.note("On the hypotenuse the sign is that of the derivative along it. The printed rule is wrong there.")
    return partial(RecursiveDichotomy, L=L or 1.0, noise=_noise(task, roles))


def _not_a_box(roles: Roles) -> str | None:
    region = roles.region
    if roles.view.x.dim > 5:
        return "needs x or y to have at most 5 coordinates, and a best response to each of its values"
    if region.balls or (region.heights.size and region.dim > 2):
        return f"needs the domain of {roles.view.x.name} to be a box, an orthant or a triangle"
    return None


ELLIPSOID = Cutting("ellipsoid", _ellipsoid, counts.ellipsoid, ellipsoid.cut_cost).scheme(
    "The ellipsoid method with deep, inexact cuts on the small variable: many steps, each very cheap.",
    "has n ≤ 100 coordinates",
    "O(n² ln(1/ε))",
    "Algorithm 2: central cuts from δ-subgradients, starting from a ball.",
)
VAIDYA = Cutting("vaidya", _vaidya, counts.vaidya, vaidya.newton_cost).scheme(
    "Vaidya's volumetric method with deep, inexact cuts on the small variable: few steps, whatever the conditioning.",
    "has n ≤ 100 coordinates",
    "O(n ln(n/ε))",
    "Algorithm 3: one shallow cut or one dropped face an iteration, with constants that can finish.",
)
DICHOTOMY = Cutting("dichotomy", _dichotomy, counts.dichotomy, lambda n: dichotomy.TRY_COST, _not_a_box).scheme(
    "Halves a box around the small variable, axis by axis. One BFGS model finds each slice's minimiser, and cuts prove "
    "which half to drop.",
    "has n ≤ 5 coordinates, in a box, an orthant or a triangle",
    "O(n ln(1/ε)) slices, which on smooth problems take one or two",
    "Algorithm 6: each slice is minimised by recursion, and the sign of one derivative picks the half.",
)
