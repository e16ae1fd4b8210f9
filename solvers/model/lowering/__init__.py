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
from saddled.solvers.model.form import Call, Constraint, Form, Game
from saddled.solvers.model.lowering.barriers import without_implied_domains
from saddled.solvers.model.lowering.costs import Costs
from saddled.solvers.model.lowering.couplings import Couplings
from saddled.solvers.model.lowering.domain import Domain
from saddled.solvers.model.lowering.lifting import Undo, lifted
from saddled.solvers.model.lowering.maxima import without_maxima
from saddled.solvers.model.lowering.multipliers import NormalShares
from saddled.solvers.model.lowering.refusal import NoNativeForm, Refusals, Subject
from saddled.solvers.numerics.arrays import Spread, Vec, gather

__all__ = ["Lowered", "NoNativeForm", "lower"]

MOST_LIFTINGS = 8
"""Each round lifts all that was refused, so that two or three are usual."""
ASIDE = 0.01
"""Of a unit: how far a start lies from the tip of a norm, unevenly, so that no difference of its entries is 0."""


@dataclass(frozen=True)
class Lowered:
    saddle: Saddle
    x: Domain
    y: Domain
    undo: list[Undo]

    def variables(self, x: Vec, y: Vec) -> dict[VariableNode, Vec]:
        """Each in its shape, the locals of extrema too."""
        return self.x.coordinates.values(x) | self.y.coordinates.values(y)

    def point(self, variables: dict[VariableNode, Vec]) -> tuple[Vec, Vec]:
        return self.x.coordinates.vector(variables), self.y.coordinates.vector(variables)

    def shares(self, x: Vec, y: Vec, duals: Mapping[SupportTerm, Vec]) -> list[NormalShares]:
        saddle = self.saddle
        return [
            NormalShares(domain, side.simple, z, partial(_slope, saddle, name, x, y, duals), duals)
            for name, domain, side, z in (("x", self.x, saddle.x, x), ("y", self.y, saddle.y, y))
            if domain.stated or domain.linear.places
        ]

    @property
    def unnamed(self) -> list[VariableNode]:
        """Those of maxima and of lifting. With them S lies within the gap of the objective, and not on it."""
        return [variable for domain in (self.x, self.y) for variable in domain.coordinates.spans if not variable.name]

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
    undo: list[Undo] = []
    refused: set[Subject] = set()
    with np.errstate(all="ignore"):
        game = without_maxima(form.game, undo)
        for rounds in range(MOST_LIFTINGS):
            try:
                return _placed(form, without_implied_domains(game), undo, is_lifted=rounds > 0)
            except NoNativeForm as refusal:
                hopeless = rounds > 0 and not refusal.subjects - refused
                if hopeless or form.nonconvex is not None:
                    raise
                refused |= refusal.subjects
                game = lifted(game, refused, undo)
    raise NoNativeForm(game.x.variables[-1].place, "is nested too deeply")


def _placed(form: Form, game: Game, undo: list[Undo], *, is_lifted: bool) -> Lowered:
    refusals = Refusals()
    domains = Domain("x", game.x, refusals), Domain("y", game.y, refusals)
    refusals.check()
    factors = [pair.x for pair in game.pairs], [pair.y for pair in game.pairs]
    x, y = (
        Costs(domain, refusals, _start(domain, _calls(part.cost, *expressions), bool(game.couplings)))
        for domain, part, expressions in zip(domains, (game.x, game.y), factors, strict=True)
    )
    x.add(game.x.cost + game.constant)
    y.add(game.y.cost)
    couplings = Couplings(x, y, is_lifted=is_lifted)
    for pair in game.pairs:
        with refusals.noting():
            couplings.add_pair(pair)
    for coupling in game.couplings:
        couplings.add_coupling(coupling)
    refusals.check()
    if couplings.curved and form.nonconvex is not None:
        raise NoNativeForm(form.nonconvex.place, "is not convex, beside a coupling that is curved in both players")
    sides, warnings = (x.finish(), y.finish()), (*x.assembly.warnings, *y.assembly.warnings)
    saddle = Saddle(*sides, couplings.couplings, couplings.supports, warnings=warnings, curved=tuple(couplings.curved))
    return Lowered(saddle, x.domain, y.domain, undo)


def _calls(*expressions: Affine) -> list[Call]:
    return [node for expression in expressions for node in expression.terms if isinstance(node, Call)]


def _start(domain: Domain, calls: list[Call], in_saddle_atoms: bool) -> Spread:
    """Away from where a call has no slope: the bounds for a logarithm or a root, and 0 for a norm that is kept smooth.

    An entropy's slope is infinite on the bounds too, but the prox takes that in.
    """
    limited = [call for call in calls if call.function.nonnegative or call.function.semidefinite is not None]
    norms = [call for call in calls if call.function.name == "norm" and call.params["p"] != 2]
    pointed = any(not np.any(call.args[0].offset) for call in norms)
    if not (pointed or in_saddle_atoms or any(not call.args[-1].is_constant for call in limited)):
        return 0.0
    lower, upper = domain.assembly.lower, domain.assembly.upper
    step = np.minimum((upper - lower) / 2, np.maximum(1.0, np.abs(np.clip(0.0, lower, upper))))
    start = np.where(lower >= 0, lower + step, np.where(upper <= 0, upper - step, 0.0))
    if pointed:
        start += ASIDE * step * np.random.default_rng(0).random(start.size)
    for item in domain.matrices.sets:
        start[item.span] = np.eye(*item.block.shape).ravel() * item.block.symmetric
    return start
