"""Writes one player's part of a game as a conic set, on which its cost and its side of the coupling are simple."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model import algebra
from saddled.solvers.model.atoms.entrywise import SQUARE
from saddled.solvers.model.atoms.reducing import QUAD_FORM
from saddled.solvers.model.conic.cones import NONNEGATIVE, ZERO, Cone
from saddled.solvers.model.conic.rows import ConicRows, Coordinates
from saddled.solvers.model.conic.writer import ConeWriter, Entries, Probe, probed
from saddled.solvers.model.expressions import Affine, Node, VariableNode, total
from saddled.solvers.model.form import Call, Constraint, Extremum, Game, Part
from saddled.solvers.model.roots import root
from saddled.solvers.model.site import Findings, Site
from saddled.solvers.model.splitting import split
from saddled.solvers.numerics.arrays import Vec, full
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True, eq=False)
class Probes:
    """Their columns in the rows, the cost and the factor."""

    rows: Coordinates
    cost: Vec
    factor: Coordinates
    spans: dict[Probe, slice]


@dataclass(frozen=True, eq=False)
class Image:
    matrix: Coordinates
    offset: Vec

    def at(self, u: Vec) -> Vec:
        return np.asarray(self.matrix.times(u) + self.offset)


@dataclass(frozen=True, eq=False)
class Dualised:
    """An extremum, as it stands in the rows of the player around it."""

    extremum: Extremum
    player: "Lifted"
    """That of its locals."""
    level: slice
    """The row that bounds it."""
    optimality: slice
    """The rows that make each of the locals' variables optimal."""
    sigma: Image
    """From the outer player's variables, the point of the locals' cones that gives their multipliers."""
    weights: Image
    """From the same, the outer player's side of the products."""


@dataclass(frozen=True, eq=False)
class Lifted:
    """The player minimises cost·u + ½ Σ curvature·u² on the rows. Its side of the coupling is factor·u + shift."""

    rows: ConicRows
    cost: Vec
    curvature: Vec
    factor: Coordinates
    shift: Vec
    columns: dict[VariableNode, Vec]
    """For each entry of a variable its place in u, or -1 if nothing depends on it."""
    spans: dict[Constraint, tuple[Cone, slice]]
    """The rows of each constraint."""
    probes: Probes
    extrema: list[Dualised]

    def values(self, u: Vec, variable: VariableNode, *, direction: bool = False) -> Vec:
        found = np.zeros(variable.size) if direction else variable.initial().ravel()
        if (columns := self.columns.get(variable)) is not None:
            found[columns >= 0] = u[columns[columns >= 0]]
        return found.reshape(variable.shape) + 0.0


def lifted_players(game: Game) -> tuple[Lifted, Lifted]:
    game = _with_products_only(game)
    x, y = _Lifter(game.x), _Lifter(game.y)
    sides = [_through_variable(pair.x, pair.y, x) for pair in game.pairs], [pair.y for pair in game.pairs]
    return x.finish(sides[0], quadratic=True), y.finish(sides[1], quadratic=True)


FILL = 4
"""A pair's two maps are multiplied out unless that gives this many times their entries."""


def _through_variable(own: Affine, other: Affine, lifter: "_Lifter") -> Affine:
    first, second = (sum(op.stored for op in side.terms.values()) for side in (own, other))
    if first * second / own.size <= FILL * (first + second + own.size):
        return own
    named = lifter.new(own.shape)
    lifter.zero(named - own)
    return named


def _with_products_only(game: Game) -> Game:
    """Saddle functions become products, with further variables for the player of their convex argument."""
    if not game.couplings:
        return game
    findings, expanded = Findings(), []
    for coupling in game.couplings:
        call = coupling.call
        assert call.function.as_products is not None
        expanded.append(call.function.as_products(Site(call.place, findings), *probed(call)) * coupling.weight)
    more = split(total(expanded), (game.x.player, [], []), (game.y.player, [], []), None)
    x, y = (
        replace(
            part,
            cost=part.cost + added.cost,
            constraints=part.constraints
            + [c for c in findings.constraints if (game.x.player in c.expression.players) == (part is game.x)],
        )
        for part, added in ((game.x, more.x), (game.y, more.y))
    )
    return Game(x, y, game.pairs + more.pairs, [], game.constant + more.constant)


class _Lifter(ConeWriter):
    """Each node stands for a variable that is bounded by the node's function. Its users are written first, so only
    the entries that they use need a cone.
    """

    def __init__(self, part: Part) -> None:
        super().__init__(part.player)
        self.part = part
        self._waiting: list[tuple[int, Node]] = []
        self._domains: dict[Node, list[Constraint]] = {}
        self._curvatures: list[tuple[Node, Vec]] = []
        self._extrema: list[tuple[Extremum, Lifted, Entries, Entries]] = []

    def met(self, node: Node) -> None:
        if not isinstance(node, VariableNode | Probe):
            heapq.heappush(self._waiting, (-node.serial, node))

    def finish(self, factors: Sequence[Affine], *, quadratic: bool) -> Lifted:
        for constraint in self.part.constraints:
            self._constrain(constraint)
        cost = self.entries(self._without_squares(self.part.cost) if quadratic else self.part.cost)
        factor = self.entries(algebra.joined([self.merged(each) for each in factors]) if factors else Affine((0,), {}))
        while self._waiting:
            self._bound(heapq.heappop(self._waiting)[1])
        whole = self.assembled(
            [cost, factor, *(each for *_, sigma, weights in self._extrema for each in (sigma, weights))]
        )
        (costs, factors_, *images), kept = whole.others, whole.kept
        curvature = np.zeros(costs.shape[1])
        for node, weights in self._curvatures:
            curvature[kept[self.columns(node)]] = weights
        columns = {
            node: kept[self.columns(node)] for node in self.first if isinstance(node, VariableNode) and node.name
        }
        spans = {label: rows for label, rows in self.spans.items() if isinstance(label, Constraint)}
        probes = Probes(whole.probed[0], whole.probed[1].transposed_times(np.ones(1)), whole.probed[2], whole.probes)
        extrema = [
            Dualised(
                extremum,
                inner,
                self.spans[extremum][1],
                self.spans[inner][1] if inner in self.spans else slice(0),
                Image(images[2 * i], sigma.offset),
                Image(images[2 * i + 1], weights.offset),
            )
            for i, (extremum, inner, sigma, weights) in enumerate(self._extrema)
        ]
        return Lifted(
            whole.rows,
            costs.transposed_times(np.ones(1)),
            curvature,
            factors_,
            factor.offset,
            columns,
            spans,
            probes,
            extrema,
        )

    def _constrain(self, constraint: Constraint) -> None:
        if (call := constraint.domain_of) is None:
            self.constrain(constraint)
        else:
            self._domains.setdefault(call, []).append(constraint)
            self.columns(call)

    def _without_squares(self, cost: Affine) -> Affine:
        """Squares in the cost become its quadratic part, which needs no cones."""
        terms = dict(cost.terms)
        for node, weights in cost.coefficients().items():
            if not isinstance(node, Call) or node.function not in (SQUARE, QUAD_FORM) or not weights.any():
                continue
            if node.function is SQUARE:
                residual, weights = probed(node)[0].flat[np.flatnonzero(weights)], weights[weights != 0]
            else:
                residual = algebra.matmul(Affine.of(root(node.params["P"])), probed(node)[0])
            named = self.new(residual.shape)
            self.zero(named - residual)
            self._curvatures.append((next(iter(named.terms)), 2 * full(weights.squeeze(), residual.size)))
            del terms[node]
        return Affine((), terms)

    def _bound(self, node: Node) -> None:
        self.place, used = node.place, np.flatnonzero(self.used[node])
        if used.size < node.size:
            for constraint in self._domains.get(node, ()):
                self.constrain(constraint)
        if not used.size:
            return
        if isinstance(node, Extremum):
            self._dualise(node)
            return
        assert isinstance(node, Call) and node.function.graph is not None
        t, args, params = node.expression, probed(node), dict(node.params)
        if node.function.layout != "whole":
            grouped = node.function.layout == "grouped"
            t, args = t.flat, [algebra.grouped(args[0], params.pop("axis"))] if grouped else [arg.flat for arg in args]
            if used.size < node.size:
                t, args = t[used], [arg[used] for arg in args]
        node.function.graph(self, t, *args, **params)

    def _dualise(self, extremum: Extremum) -> None:
        """The maximum over the locals is the minimum over the multipliers of their rows."""
        game = _with_products_only(extremum.game)
        inner = _Lifter(game.y).finish([pair.y for pair in game.pairs], quadratic=False)
        for constraint in game.x.constraints:
            self._constrain(constraint)
        bound, slopes = game.x.cost + game.constant, Affine.of(inner.cost)
        weights = duals = Affine((0,), {})
        if game.pairs:
            weights = algebra.joined([pair.x for pair in game.pairs])
            bound += algebra.matmul(Affine.of(inner.shift), weights)
            slopes -= weights.mapped(Operator(sp.csr_array(inner.factor.matrix.T)), slopes.shape)
        if inner.rows.offset.size:
            duals = self.new(inner.rows.offset.shape)
            for cone, span in inner.rows.spans():
                if cone != ZERO:
                    self.write(cone, duals[span])
            bound += algebra.matmul(Affine.of(inner.rows.dual.times(inner.rows.offset)), duals)
            slopes -= duals.mapped(Operator(sp.csr_array(inner.rows.matrix.T @ inner.rows.dual.matrix)), slopes.shape)
        if slopes.size:
            self.write(ZERO, slopes, label=inner)
        self.write(NONNEGATIVE, extremum.expression - bound, label=extremum)
        self._extrema.append((extremum, inner, self.entries(duals), self.entries(weights)))
