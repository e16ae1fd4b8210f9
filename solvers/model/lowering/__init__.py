"""Lowering: from a model's normal form to the solver's own core, and the way back.

Structure is recognised in the normal form, so it does not depend on how the formulas are spelt.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model.expressions import Affine, VariableNode
from saddled.solvers.model.form import Call, Constraint, Form, Part
from saddled.solvers.model.lowering.costs import Costs
from saddled.solvers.model.lowering.couplings import Couplings
from saddled.solvers.model.lowering.domain import Domain
from saddled.solvers.model.lowering.maxima import Chosen, without_maxima
from saddled.solvers.model.lowering.multipliers import NormalShares
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.numerics.arrays import Vec, gather

__all__ = ["Lowered", "NoNativeForm", "lower"]

SMALL_MATRIX = 16
"""Up to this order Clarabel beats first-order steps on a semidefinite cone; its time grows as the sixth power."""


@dataclass(frozen=True)
class Lowered:
    saddle: Saddle
    x: Domain
    y: Domain
    chosen: Chosen

    def variables(self, x: Vec, y: Vec) -> dict[VariableNode, Vec]:
        """Each in its shape, the locals of extrema too."""
        return self.x.coordinates.values(x) | self.y.coordinates.values(y)

    def point(self, variables: dict[VariableNode, Vec]) -> tuple[Vec, Vec]:
        return self.x.coordinates.vector(variables), self.y.coordinates.vector(variables)

    def multipliers(self, x: Vec, y: Vec, duals: dict[SupportTerm, Vec]) -> dict[Constraint, Vec]:
        """Of the stated constraints, each in the shape of its expression. `duals` are the support terms'."""
        found = {c: values for shares in self.shares(x, y, duals) for c, values in shares.found.items()}
        return {
            c: (found[c] if c in found else np.zeros(c.expression.size)).reshape(c.expression.shape)
            for c in self.stated
        }

    def shares(self, x: Vec, y: Vec, duals: Mapping[SupportTerm, Vec]) -> list[NormalShares]:
        saddle = self.saddle
        return [
            NormalShares(domain, side.simple, z, partial(_slope, saddle, name, x, y, duals), duals)
            for name, domain, side, z in (("x", self.x, saddle.x, x), ("y", self.y, saddle.y, y))
            if domain.stated or domain.linear.places
        ]

    @property
    def unnamed(self) -> list[VariableNode]:
        """The weights of maxima. With them, S may lie within the gap of the caller's objective, and not on it."""
        return [variable for domain in (self.x, self.y) for variable in domain.coordinates.spans if not variable.name]

    @property
    def slow_piece(self) -> str | None:
        """A piece that has a place, but on which an interior-point method for cones is many times faster."""
        for domain in (self.x, self.y) if self.saddle.curved else ():
            small = [item for item in domain.matrices.sets if max(item.block.shape) <= SMALL_MATRIX]
            if not domain.exact_bounds and len(small) == len(domain.matrices.sets):
                return f"{small[0].constraint.place.quoted} is a small set of matrices whose entries have bounds"
        return None

    @property
    def stated(self) -> list[Constraint]:
        return [*self.x.stated, *self.y.stated]


def _slope(saddle: Saddle, name: str, x: Vec, y: Vec, duals: Mapping[SupportTerm, Vec]) -> Vec:
    """The gradient of all that a player minimises outside its simple part, each support term as its duals' plane."""
    side, z, weighted = (saddle.x, x, saddle.weighted_supports) if name == "x" else (saddle.y, y, ())
    pieces = [(term.span, term.gradient(z)) for term in (*side.differentiable, *saddle.sections(name, x, y))]
    supports = (*side.supports, *(item.support for item in weighted))
    pieces += [(support.span, support.op.rmul(duals[support])) for support in supports if support in duals]
    if name == "y":
        pieces += [(k.rows, -k.collect(k.support.values(k.support.residual(x)))) for k in saddle.weighted_supports]
    return gather(z.size, [(slice(0, z.size), saddle.pull(x, y) if name == "x" else -saddle.g(x)), *pieces])


def lower(form: Form) -> Lowered:
    """Raises NoNativeForm if some piece has no place in the core, and ProblemError if a domain is plainly empty."""
    with np.errstate(all="ignore"):
        chosen: Chosen = []
        game = without_maxima(form.game, chosen)
        x, y = (
            Costs(Domain(name, part), from_inside=_is_steep(part, expressions, bool(game.couplings)))
            for name, part, expressions in (
                ("x", game.x, [pair.x for pair in game.pairs]),
                ("y", game.y, [pair.y for pair in game.pairs]),
            )
        )
        x.add(game.x.cost + game.constant)
        y.add(game.y.cost)
        couplings = Couplings(x, y)
        for pair in game.pairs:
            couplings.add_pair(pair)
        for coupling in game.couplings:
            couplings.add_coupling(coupling)
        if couplings.curved and form.nonconvex is not None:
            raise NoNativeForm(form.nonconvex.place, "is not convex, beside a coupling that is curved in both players")
        sides, warnings = (x.finish(), y.finish()), (*x.assembly.warnings, *y.assembly.warnings)
        saddle = Saddle(
            *sides, couplings.couplings, couplings.supports, warnings=warnings, curved=tuple(couplings.curved)
        )
    return Lowered(saddle, x.domain, y.domain, chosen)


def _is_steep(part: Part, factors: list[Affine], in_saddle_atoms: bool) -> bool:
    """Whether a slope may be infinite on the bounds. An entropy's is, but the prox takes that in."""
    calls = [node for expression in (part.cost, *factors) for node in expression.terms if isinstance(node, Call)]
    return in_saddle_atoms or any(call.function.nonnegative and not call.args[-1].is_constant for call in calls)
