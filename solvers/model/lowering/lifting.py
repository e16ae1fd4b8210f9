"""One rule for whatever has no place in the core as it stands: it becomes a new variable and a constraint.

A constraint that is smooth then becomes a multiplier of the other player. Any other is written in its atoms' graphs.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode, total
from saddled.solvers.model.form import Call, Constraint, Coupling, Game, Pair, Part
from saddled.solvers.model.function import Slope
from saddled.solvers.model.lowering.graphs import Graph, InCones
from saddled.solvers.model.lowering.matrices import bare
from saddled.solvers.model.lowering.pieces import KINKED, piece_of
from saddled.solvers.model.lowering.refusal import NoNativeForm, Subject
from saddled.solvers.model.ranges import interval
from saddled.solvers.numerics.arrays import EPS, Vec, compact, largest, least
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator

MAXIMA = ("maximum", "max", "sum_largest")
"""Their graphs are rows that rise with the arguments, so they stay convex where those are curved."""


@dataclass
class DualPoint:
    """Flat multipliers and slopes, on their way back to the constraints and calls that were lifted."""

    point: dict[VariableNode, Vec]
    multipliers: dict[Constraint, Vec]
    slopes: dict[Call, list[Vec]]

    def add_slopes(self, call: Call, slopes: list[Vec]) -> None:
        known = self.slopes.get(call)
        self.slopes[call] = slopes if known is None else [a + b for a, b in zip(known, slopes, strict=True)]


Undo = Callable[[DualPoint], None]
"""A list of them is to be called from its end."""


def lifted(game: Game, refused: Collection[Subject], undo: list[Undo]) -> Game:
    """With the refused calls and constraints lifted, and all others that plainly need it. Adds to `undo`."""
    x, y = (Lifter(part, refused, undo) for part in (game.x, game.y))
    costs = x.placed(game.x.cost), y.placed(game.y.cost)
    pairs = [Pair(x.placed(p.x, bounded=True), y.placed(p.y, bounded=True), p.place) for p in game.pairs]
    couplings = [_coupling(item, *((x, y) if item.weight > 0 else (y, x))) for item in game.couplings]
    for lifter in (x, y):
        lifter.lift_constraints()
    for own, other in ((x, y), (y, x)):
        for constraint in own.smooth:
            expression, price = constraint.expression.flat, other.new(constraint.expression.size, constraint, lower=0.0)
            pairs.append(
                Pair(expression, price.expression, constraint.place)
                if own is x
                else Pair(-price.expression, expression, constraint.place)
            )
            undo.append(_priced(constraint, price))
    parts = [
        Part(side.player, side.variables, cost, side.constraints) for side, cost in zip((x, y), costs, strict=True)
    ]
    return Game(parts[0], parts[1], pairs, couplings, game.constant)


def _priced(constraint: Constraint, price: VariableNode) -> Undo:
    return lambda found: found.multipliers.update({constraint: found.point[price]})


def _coupling(coupling: Coupling, first: "Lifter", second: "Lifter") -> Coupling:
    """A saddle atom is convex-concave only within its domain, which must therefore be bounds or a variable's cone."""
    call, args = coupling.call, []
    for i, (lifter, arg) in enumerate(zip((first, second), call.args, strict=True)):
        if i == call.function.semidefinite and not ((found := bare(arg)) and found[0].symmetric and found[1] > 0):
            arg = lifter.own_variable(call, i, 0)
        elif i in call.function.nonnegative and least(interval(arg)[0]) < 0:
            arg = lifter.own_variable(call, i, 0 if arg.is_affine else -1)
        args.append(lifter.placed(arg, bounded=True))
    if all(new is old for new, old in zip(args, call.args, strict=True)):
        return coupling
    return Coupling(coupling.weight, Call(call.function, args, call.params, call.shape, call.place))


class Lifter:
    """For one player."""

    def __init__(self, part: Part, refused: Collection[Subject], undo: list[Undo]) -> None:
        self.player: Owner = part.player
        self.variables, self.refused, self.undo = list(part.variables), refused, undo
        self.constraints: list[Constraint] = []
        self.smooth: list[Constraint] = []
        """Those that are to have multipliers of the other player."""
        self._waiting, self._own = list(part.constraints), set(part.constraints)
        self._domains: dict[object, list[Constraint]] = defaultdict(list)
        for constraint in part.constraints:
            self._domains[constraint.domain_of or (None if constraint.stated else constraint.place)].append(constraint)
        self._implied: set[Constraint] = set()
        self._placed: dict[Call, Node] = {}
        self._bounds: dict[Call, VariableNode] = {}

    def new(self, size: int, beside: Subject, lower: float | Vec = -np.inf) -> VariableNode:
        self.variables.append(variable := VariableNode("", (size,), self.player, beside.place))
        variable.lower = lower
        return variable

    def placed(self, expression: Affine, *, smooth: bool = False, bounded: bool = False) -> Affine:
        """With only calls that are pieces, and `smooth` ones if asked. `bounded` keeps the signs that are known."""
        terms = {}
        for node, op in expression.terms.items():
            new = self._piece(node) if isinstance(node, Call) else node
            if isinstance(new, Call) and isinstance(node, Call):
                piece = piece_of(new)
                if (
                    piece is None
                    or (node in self.refused and not _needs_inside(node))
                    or (smooth and piece.kind in KINKED)
                ):
                    new = self._bound(new)
                    new.lower = compact(interval(node.expression)[0]) if bounded else new.lower
            terms[new] = op
        same = terms.keys() == expression.terms.keys()
        return expression if same else Affine(expression.shape, terms, expression.constant)

    def _piece(self, call: Call) -> Node:
        """The call, with arguments that are affine unless it is a piece as it is."""
        if call not in self._placed:
            self._placed[call] = call
            if call in self.refused and _needs_inside(call):
                self._placed[call] = self._with_plain_arguments(call)
            elif not all(map(_is_plain, call.args)) and (call in self.refused or piece_of(call) is None):
                self._placed[call] = call if call.function.name in MAXIMA else self._with_plain_arguments(call)
        return self._placed[call]

    def _with_plain_arguments(self, call: Call) -> Call:
        function, args = call.function, list(call.args)
        if function.curvature is None:
            raise NoNativeForm(call.place, "takes an argument that is not affine")
        for i, arg in enumerate(args):
            if i in function.nonnegative and _needs_inside(call) and not arg.is_constant:
                args[i] = self.own_variable(call, i, 0)
            elif i in function.nonnegative and not _is_plain(arg):
                args[i] = self.own_variable(call, i, function.curvature * (1 if function.slope(i) is Slope.UP else -1))
            elif not _is_plain(arg):
                rest = {node: op for node, op in arg.terms.items() if isinstance(node, VariableNode)}
                inner = [
                    self._stand_in(node, op).reshaped(arg.shape) for node, op in arg.terms.items() if node not in rest
                ]
                args[i] = total([Affine(arg.shape, dict(rest.items()), arg.constant), *inner])
        copy = Call(function, args, call.params, call.shape, call.place)
        self.undo.append(lambda found: found.add_slopes(call, found.slopes.pop(copy)) if copy in found.slopes else None)
        return copy

    def own_variable(self, call: Call, i: int, side: int) -> Affine:
        """Within the atom's domain, and above the argument if `side` is 1, below it if −1, and else equal to it."""
        arg, semidefinite = call.args[i], i == call.function.semidefinite
        self.variables.append(variable := VariableNode("", arg.shape, self.player, call.place, semidefinite))
        own = variable.expression
        if semidefinite:
            self._waiting.append(Constraint(-own, "<<", call.place))
            upper = np.triu_indices(arg.shape[0])
            miss = (own - (arg + arg.T) * 0.5)[upper]
        else:
            variable.lower, miss = 0.0, (arg - own) * (side or 1)
        self._waiting.append(Constraint(miss, "<=" if side else "==", call.place, stated=True))
        domains = self._domains[call] + self._domains[call.place]
        self._implied.update(
            c for c in domains if side <= 0 and c.expression.terms.keys() == arg.terms.keys() and c.kind != "=="
        )
        return own

    def _stand_in(self, node: Node, op: Operator) -> Affine:
        """For op · node within an argument, by as few variables as there can be."""
        if not isinstance(node, Call) or node.curvature is None:
            raise NoNativeForm(node.place, "is an extremum that is not a summand of the objective")
        outer, inner = _factored(op)
        if inner is None:
            return self._bound(node).expression.mapped(op, (op.rows,))
        variable = self.new(inner.rows, node)
        miss = (Affine((inner.rows,), {node: inner}) - variable.expression) * node.curvature
        self._waiting.append(Constraint(miss, "<=", node.place, stated=True))
        return variable.expression.mapped(outer, (op.rows,))

    def _bound(self, call: Call) -> VariableNode:
        """A variable above the call, or below it if that is concave."""
        if call not in self._bounds:
            self._bounds[call] = variable = self.new(call.size, call)
            if self._is_smooth(call):
                miss = (call.expression.flat - variable.expression) * (call.curvature or 1)
                self._waiting.append(Constraint(miss, "<=", call.place, stated=True))
            else:
                self._graph(call, variable.expression)
        return self._bounds[call]

    def _is_smooth(self, call: Call) -> bool:
        inner = self._piece(call)
        piece = piece_of(inner) if isinstance(inner, Call) and call not in self.refused else None
        return piece is not None and piece.kind not in KINKED and call.curvature is not None

    def _graph(self, call: Call, bound: Affine) -> Graph:
        inner = self._piece(call)
        assert isinstance(inner, Call)
        if not (inner.function.name in MAXIMA or all(map(_is_plain, inner.args))):
            inner = self._with_plain_arguments(inner)
        graph = Graph(inner, bound)
        self.variables += graph.variables
        self._waiting += graph.constraints
        self._implied.update(c for c in self._domains[call] if _is_plain(c.expression))
        self.undo.append(lambda found: found.add_slopes(inner, graph.slopes(found.multipliers)[1:]))
        return graph

    def lift_constraints(self) -> None:
        """Lifting one may add others. Those of atoms' domains come last, since a graph may imply them."""
        domains = [constraint for constraint in self._waiting if not constraint.stated]
        self._waiting = [constraint for constraint in self._waiting if constraint.stated]
        for listed in (self._waiting, domains, self._waiting):
            for constraint in listed:
                if constraint not in self._implied:
                    self._lift(constraint)
            listed.clear()

    def _lift(self, constraint: Constraint) -> None:
        expression = constraint.expression.flat
        calls = [node for node in expression.terms if not isinstance(node, VariableNode)]
        lone = calls[0] if len(calls) == 1 and isinstance(calls[0], Call) else None
        may_be_set = lone is not None and constraint in self._own and lone not in self.refused and piece_of(lone)
        if not calls or isinstance(constraint, InCones) or (may_be_set and constraint not in self.refused):
            self.constraints.append(constraint)
        elif not (constraint.stated or constraint.domain_of):
            raise NoNativeForm(constraint.place, "has a domain that the variables' bounds do not ensure")
        elif lone is None or self._is_smooth(lone) or not self._as_graph(constraint, lone):
            new = replace(constraint, expression=self.placed(expression, smooth=True), stated=True)
            self.undo.append(
                lambda found: found.multipliers.update(
                    {constraint: found.multipliers[new]} if new in found.multipliers else {}
                )
            )
            (self.constraints if _is_plain(new.expression) else self.smooth).append(new)

    def _as_graph(self, constraint: Constraint, call: Call) -> bool:
        """If it bounds each output of the call, it needs no variable for them."""
        expression = constraint.expression.flat
        op = expression.terms[call]
        if (
            op.rows != op.cols
            or (pick := maps.as_selection(op)) is None
            or not pick.is_diagonal
            or not np.all(pick.weights)
        ):
            return False
        rest = {node: op for node, op in expression.terms.items() if node is not call}
        graph = self._graph(call, Affine(expression.shape, rest, expression.constant) * (-1 / pick.weights))
        self.undo.append(
            lambda found: found.multipliers.update({constraint: -graph.slopes(found.multipliers)[0] / pick.weights})
        )
        return True


def _is_plain(expression: Affine) -> bool:
    return all(isinstance(node, VariableNode) for node in expression.terms)


def _needs_inside(call: Call) -> bool:
    """Whether it is smooth within a domain that no bounds ensure. On a variable of its own it then needs no cone."""
    args = [call.args[i] for i in call.function.nonnegative if not call.args[i].is_constant]
    outside = any(least(interval(arg)[0]) < 0 for arg in args)
    return outside and call.function.layout == "entrywise" and piece_of(call) is not None


def _factored(op: Operator) -> tuple[Operator, Operator | None]:
    """outer · inner, where inner has fewer rows than columns, and no negative entry. Each row of op has one sign."""
    sums = op.mul(np.ones(op.cols))
    if op.cols == 1 or not (used := np.flatnonzero(sums)).size:
        return op, None
    top, probe = int(np.abs(sums).argmax()), 1 + np.random.default_rng(0).random(op.cols)
    row = op.rmul(np.eye(1, op.rows, top)[0] / sums[top])
    if largest(op.mul(probe) - sums * (row @ probe)) <= op.cols * EPS * largest(sums):
        return Operator(sums[:, None]), Operator(row[None, :], is_data=False)
    if used.size >= op.cols:
        return op, None
    signs = maps.Selection(used, op.rows, compact(np.sign(sums[used])))
    return signs.T, maps.compose(signs, op)
