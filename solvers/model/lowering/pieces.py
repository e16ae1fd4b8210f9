"""Rewrites an expression as an affine part plus weighted convex functions of affine arguments, each of a known kind."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import xlogy

from saddled.solvers.core.problem.pooling import MANY
from saddled.solvers.core.prox.blocks import Grouping
from saddled.solvers.core.terms import curves, provenance
from saddled.solvers.core.terms.curves import Curve
from saddled.solvers.core.terms.smooth import LogDet, OrderNorm
from saddled.solvers.model import algebra
from saddled.solvers.model.expressions import Affine, VariableNode, total
from saddled.solvers.model.form import Call
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.numerics.arrays import Spread, Vec, compact, least
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.spec.place import Place

Kind = Literal[
    "square",
    "huber",
    "logistic",
    "sigmoid",
    "curve",
    "log",
    "entropy",
    "abs",
    "pos",
    "max",
    "norm",
    "log_sum_exp",
    "whole",
    "quad_form",
    "power of norm",
    "lambda_max",
    "sigma_max",
    "normNuc",
]
KINKED = ("abs", "pos", "max", "norm", "lambda_max", "sigma_max", "normNuc")


@dataclass(frozen=True, eq=False)
class Piece:
    """A convex function, with an output for each entry of its flat argument or for each group of entries.

    So "log" is −ln u, "entropy" is u ln u, and a power between 0 and 1 is negated. The parameter of those two and of a
    "curve" is the class of its `Curve` with that class's first arguments; of a "whole", the class of its smooth term.
    """

    kind: Kind
    argument: Affine
    place: Place
    grouping: Grouping | None = None
    parameter: Any = None
    trace: provenance.Trace = provenance.untraced
    """From the entries of the argument to the calls that it stands for."""
    calls: tuple[Call, ...] = ()

    @property
    def outputs(self) -> int:
        return self.argument.size if self.grouping is None else self.grouping.count

    def only(self, outputs: Vec) -> "Piece":
        if (grouping := self.grouping) is None:
            return self.of_entries(outputs)
        entries = grouping.rows(np.arange(self.argument.size))[outputs]
        return replace(self.of_entries(entries.ravel()), grouping=Grouping(outputs.size, grouping.size))

    def of_entries(self, index: Vec) -> "Piece":
        trace = provenance.picked(self.trace, index, self.argument.size)
        return replace(self, argument=self.argument[index], trace=trace)


@dataclass(frozen=True)
class Expansion:
    """affine + Σ op · piece."""

    affine: Affine
    pieces: list[tuple[Operator, Piece]]


Reading = tuple[Piece, Spread, Affine | None]
"""A call is factor · piece + remainder."""


def expanded(expression: Affine) -> Expansion:
    """Flat."""
    flat, pieces, remainders = expression.flat, [], []
    if all(isinstance(node, VariableNode) for node in flat.terms):
        return Expansion(flat, [])
    for node, op in flat.terms.items():
        if isinstance(node, VariableNode):
            continue
        if not isinstance(node, Call):
            raise NoNativeForm(node.place, "is an extremum that is not a summand of the objective")
        piece, factor, remainder = _read(node)
        pieces.append((maps.compose(op, maps.diagonal(factor, node.size)), piece))
        remainders += [] if remainder is None else [remainder.flat.mapped(op, flat.shape)]
    plain = {node: op for node, op in flat.terms.items() if isinstance(node, VariableNode)}
    return Expansion(total([Affine(flat.shape, dict(plain.items()), flat.constant), *remainders]), pieces)


def joined(weighted: list[tuple[Piece, Vec]]) -> list[tuple[Piece, Vec]]:
    """The same sum, where many entrywise pieces of one kind are one piece of all their arguments."""
    if len(weighted) <= MANY:
        return weighted
    groups, found = defaultdict(list), []
    for piece, weights in weighted:
        ops = list(piece.argument.terms.values())
        of_coordinates = len(ops) == 1 and isinstance(ops[0], maps.Selection)
        groups[id(piece) if piece.grouping else (piece.kind, piece.parameter, of_coordinates)].append((piece, weights))
    for group in groups.values():
        if len(group) <= MANY:
            found += group
        else:
            argument = algebra.joined([piece.argument for piece, _ in group])
            trace = provenance.stacked([(piece.argument.size, piece.trace) for piece, _ in group])
            calls = tuple(call for piece, _ in group for call in piece.calls)
            found.append(
                (
                    replace(group[0][0], argument=argument, trace=trace, calls=calls),
                    np.concatenate([weights for _, weights in group]),
                )
            )
    return found


def piece_of(call: Call) -> Piece | None:
    """None if the call must be lifted."""
    try:
        return _read(call)[0]
    except NoNativeForm:
        return None


def _read(call: Call) -> Reading:
    if (reader := _READERS.get(call.function.name)) is None:
        raise NoNativeForm(call.place, "has no native form")
    piece, factor, remainder = reader(call)
    if piece.kind in KINKED and piece.trace is provenance.untraced:
        piece = replace(piece, trace=provenance.direct(call))
    for part in (piece.argument, remainder):
        if part is not None and not all(isinstance(node, VariableNode) for node in part.terms):
            raise NoNativeForm(call.place, "takes an argument that is not affine")
    return replace(piece, calls=(call,)), factor, remainder


def _sole(argument: Affine, name: str) -> Call | None:
    """The call of this function that the argument is, with nothing done to it."""
    if len(argument.terms) != 1 or np.any(argument.offset):
        return None
    ((node, op),) = argument.terms.items()
    plain = isinstance(op, maps.Selection) and op.is_identity
    return node if plain and isinstance(node, Call) and node.function.name == name else None


def _as(kind: Kind, parameter: str | None = None) -> Callable[[Call], Reading]:
    def read(call: Call) -> Reading:
        found = call.params[parameter] if parameter else None
        return Piece(kind, call.args[0].flat, call.place, parameter=found), 1.0, None

    return read


def _curve(kind: Kind, curve: type[Curve], factor: float = 1.0) -> Callable[[Call], Reading]:
    return lambda call: (Piece(kind, call.args[0].flat, call.place, parameter=(curve,)), factor, None)


def _grouping(call: Call) -> Grouping:
    return Grouping(call.size, call.args[0].size // call.size, call.params["axis"] == 0 and call.size > 1)


def _power(call: Call) -> Reading:
    power, argument, place = call.params.get("p", 2.0), call.args[0], call.place
    if power > 1:
        if (inner := _sole(argument, "norm")) is not None and inner.params["p"] == 2 and power >= 2 and call.size == 1:
            return Piece("power of norm", inner.args[0].flat, place, _grouping(inner), power), 1.0, None
        if (inner := _sole(argument, "maximum")) is not None:
            piece, _, remainder = _maximum(inner)
            if piece.kind == "pos" and remainder is None:
                return Piece("curve", piece.argument, piece.place, parameter=(curves.OneSided, power)), 1.0, None
        if (inner := _sole(argument, "abs")) is not None:
            argument = inner.args[0]
    if power == 2:
        return Piece("square", argument.flat, place), 1.0, None
    return Piece("curve", argument.flat, place, None, (curves.Monomial, power)), -1 if 0 < power < 1 else 1, None


def _maximum(call: Call) -> Reading:
    if len(call.args) > 2:
        grouping = Grouping(call.size, len(call.args), call.size > 1)
        piece = Piece("max", algebra.joined(call.args), call.place, grouping)
        return replace(piece, trace=lambda table: [(call, np.split(table[0], len(call.args)))]), 1.0, None
    order = -1 if call.args[0].is_constant else 1
    first, second = call.args[::order]
    piece = Piece("pos", first.flat, call.place, trace=lambda table: [(call, list(table[::order]))])
    if second.is_constant and not np.any(second.offset):
        return piece, 1.0, None
    return replace(piece, argument=(first - second).flat), 1.0, second


def _max(call: Call) -> Reading:
    argument, grouping = call.args[0].flat, _grouping(call)
    if (inner := _sole(argument, "abs")) is None:
        return Piece("max", argument, call.place, grouping), 1.0, None

    def trace(table: Vec) -> list[provenance.Traced]:
        up, down = np.split(table[0], 2)
        return [(call, [up + down]), (inner, [up - down])]

    both = algebra.joined([inner.args[0], -inner.args[0]])
    piece = Piece("max", both, call.place, replace(grouping, size=2 * grouping.size), trace=trace)
    if not grouping.strided and grouping.count > 1:
        halves = np.arange(both.size).reshape(2, grouping.count, grouping.size)
        piece = piece.of_entries(halves.transpose(1, 0, 2).ravel())
    return piece, 1.0, None


def _norm(call: Call) -> Reading:
    if (order := call.params.get("p", 0.0)) == 2:
        return Piece("norm", call.args[0].flat, call.place, _grouping(call)), 1.0, None
    if call.size > 1:
        raise NoNativeForm(call.place, "takes norms along an axis whose order is not 1, 2 or infinity")
    return _whole("whole", partial(OrderNorm, order), 1.0 if order > 1 else -1.0)(call)


def _log_sum_exp(call: Call) -> Reading:
    return Piece("log_sum_exp", call.args[0].flat, call.place, _grouping(call)), 1.0, None


def _relative_entropy(call: Call) -> Reading:
    first, second = (arg.flat for arg in call.args)
    extra = [second - first] if call.function.name == "kl_div" else []
    if second.is_constant and least(second.offset) > 0:
        linear = [] if np.all(second.offset == 1) else [first * compact(-np.log(second.offset))]
        return (
            Piece("entropy", first, call.place, None, (curves.NegativeEntropy,)),
            1.0,
            total(linear + extra) if linear or extra else None,
        )
    if first.is_constant:
        constant = Affine.of(xlogy(first.array, first.array))
        return (
            Piece("log", second, call.place, None, (curves.NegativeLog,)),
            compact(first.offset),
            total([constant, *extra]),
        )
    raise NoNativeForm(call.place, "needs one argument to be a positive constant for a native form")


def _whole(kind: Kind, term: Any = None, factor: float = 1.0) -> Callable[[Call], Reading]:
    def read(call: Call) -> Reading:
        argument = call.args[0]
        parameter = term or call.params.get("P", argument.shape)
        return Piece(kind, argument.flat, call.place, Grouping(1, argument.size), parameter), factor, None

    return read


_READERS: dict[str, Callable[[Call], Reading]] = {
    "abs": _as("abs"),
    "maximum": _maximum,
    "square": _power,
    "power": _power,
    "exp": _curve("curve", curves.Exp),
    "log": _curve("log", curves.NegativeLog, -1.0),
    "logistic": _as("logistic"),
    "sigmoid": _as("sigmoid"),
    "huber": _as("huber", parameter="M"),
    "rel_entr": _relative_entropy,
    "kl_div": _relative_entropy,
    "max": _max,
    "norm": _norm,
    "concave norm": _norm,
    "geo_mean": _norm,
    "log_sum_exp": _log_sum_exp,
    "quad_form": _whole("quad_form"),
    "log_det": _whole("whole", LogDet, -1.0),
    "lambda_max": _whole("lambda_max"),
    "sigma_max": _whole("sigma_max"),
    "normNuc": _whole("normNuc"),
}
