"""g(x) = max over y of S(x, y), as the oracle of a search, and the way back from its cuts to a candidate answer.

It works on the caller's own problem, so kinks add nothing to the dimension that is searched. Their duals ride along in
the lifted variables, where the certificate looks for them.
"""

from functools import cached_property

import numpy as np

from saddled.solvers.bounds.verdict import Mixture
from saddled.solvers.core.blackbox.terms import WithOracle
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, gather, is_zero
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner, Step
from saddled.solvers.schemes.cutting.inner.choice import InnerProblem
from saddled.solvers.schemes.cutting.inner.objective import Objective, Solver, subgradient
from saddled.solvers.schemes.cutting.inner.supports import Smoothed
from saddled.solvers.schemes.cutting.search import Reply

MOST_STEPS, PRINTED_STEPS, ANCHOR_STEPS = 5000, 1_000_000, 400
"""Of one inner solve, of one with no Hessian to help it, and of one that only sharpens a check."""


def _is_constant(simple: Proximable) -> bool:
    terms = simple.terms
    flat = is_zero(terms.quad) and is_zero(terms.linear) and terms.is_quadratic
    return flat and all(block.is_constraint for block in simple.blocks)


def own_slope(oracles: Oracles, x: Vec, y: Vec) -> Vec:
    """A subgradient of S in x, kinks aside. The terms that a prox would handle count as one gradient of f."""
    simple = oracles.x.simple
    slope = oracles.slope_x(x, y)
    if isinstance(simple, WithOracle):
        slope = slope + gather(x.size, [(simple.oracle.argument.span, simple.slope(x))])
    if _is_constant(simple):
        return slope
    if oracles.x.prox_friendly:
        oracles.x.count_gradient()
    return slope + subgradient(simple, x)


class OuterFunction:
    def __init__(self, inner: InnerProblem, lifting: Lifting, start: Vec) -> None:
        oracles = inner.oracles
        self.oracles, self.y = oracles, start[: oracles.y.dim].copy()
        self.printed = inner.printed
        self.objective, self.solver = inner.solver(PRINTED_STEPS if inner.printed else MOST_STEPS)
        sides = [(lifting.saddle.x.dim, lifting.in_x), (lifting.saddle.y.dim, lifting.in_y)]
        (self._outer_size, self._in_outer), (self.size, self._in_inner) = sides[:: -1 if oracles.is_swapped else 1]
        self._weighted = () if oracles.is_swapped else oracles.saddle.weighted_supports

    def __call__(self, x: Vec, accuracy: float) -> Inner[Reply]:
        o = self.oracles
        residuals = {support: support.residual(x) for support in self._in_inner}
        weights = [(item.rows, item.collect(item.support.values(residuals[item.support]))) for item in self._weighted]
        o.enter("inner")
        self.objective.fix(x, -gather(o.y.dim, weights) if weights else 0.0)
        y, error = yield from self.solver.solve(self.y, accuracy)
        o.enter("cuts")
        self.y, value, slope = y, o.value(x, y), own_slope(o, x, y)
        duals = {support: support.touching(residual) for support, residual in residuals.items()}
        if duals:
            charge(cost.vector_ops(12 * len(duals)))
            if o.x.side.supports and o.x.prox_friendly and _is_constant(o.x.simple):
                o.x.count_gradient()
            duals |= {item.support: item.planes(y, residuals[item.support]) for item in self._weighted}
            value += sum(float(u @ residuals[support]) for support, u in duals.items())
            slope = slope + self._planes(duals)
        witnesses = {}
        if isinstance(self.objective, Smoothed):
            witnesses = self.objective.duals
            value -= sum(float(support.values(support.residual(y)).sum()) for support in o.y.side.supports)
            kinked = self.objective.weighted_values(y)
            value, slope = value - float(kinked @ x), slope - kinked
        point = _lifted(x, self._outer_size, self._in_outer, witnesses)
        return Reply(value, slope, error, point, _lifted(y, self.size, self._in_inner, duals))

    def resume_from(self, response: Vec) -> None:
        """Start the next inner solve here."""
        self.y = response[: self.y.size].copy()

    def _planes(self, duals: dict[SupportTerm, Vec]) -> Vec:
        return gather(self.oracles.x.dim, [(support.span, support.op.rmul(u)) for support, u in duals.items()])

    def candidate(
        self, best: Reply, response: Vec, estimate: float, anchor: Vec | None = None, mixture: Mixture | None = None
    ) -> Step:
        """The best point against a combination of responses. Its own response anchors the bound on its value."""
        o = self.oracles
        curved = response is not best.response and not (o.y.prox_friendly and o.linear_in_y)
        return Step(
            best.point, response, estimate, anchor, best.response if curved else None, mixture=mixture
        ).seen_from(o)

    @cached_property
    def _reverse(self) -> tuple[Objective, Solver] | None:
        problem = InnerProblem(self.oracles.swapped(), with_supports=False, printed=self.printed)
        return problem.solver(ANCHOR_STEPS) if problem.terms or problem.losses or problem.is_general else None

    def anchor(self, best: Reply, response: Vec, reach: Spread, accuracy: float) -> Inner[Vec | None]:
        """The best x against a combination of responses. A tangent of S there bounds as well as the cuts do."""
        if self._reverse is None:
            return None
        o, (objective, solver) = self.oracles, self._reverse
        o.enter("recovery")
        shift = self._planes({support: response[span] for support, span in self._in_inner.items()})
        if isinstance(self.objective, Smoothed):
            shift = shift - self.objective.weighted_values(response[: o.y.dim])
        objective.fix(response[: o.y.dim].copy(), shift)
        objective.reach = reach
        point, _ = yield from solver.solve(best.point[: o.x.dim].copy(), accuracy)
        o.enter("cuts")
        return point if np.isfinite(point).all() else None


def _lifted(z: Vec, size: int, spans: dict[SupportTerm, slice], duals: dict[SupportTerm, Vec]) -> Vec:
    if size == z.size:
        return z
    wide = np.concatenate([z, np.zeros(size - z.size)])
    for support, u in duals.items():
        wide[spans[support]] = u
    return wide
