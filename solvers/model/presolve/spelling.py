"""One spelling for calls that are the same function: the one that has the cheapest place in the core."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from saddled.solvers.model import algebra
from saddled.solvers.model.atoms.entrywise import ABS, LOGISTIC, MAXIMUM, SQUARE
from saddled.solvers.model.atoms.reducing import MAX
from saddled.solvers.model.expressions import Affine, Node
from saddled.solvers.model.form import Call
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import Adjoint, like
from saddled.solvers.model.presolve.rewriting import Rewriter, Step, listed
from saddled.solvers.model.presolve.uses import Uses, is_linear, is_negative_of, sole_call
from saddled.solvers.model.ranges import interval
from saddled.solvers.numerics.arrays import TINY, Vec, compact, least
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator

Slopes = dict[Call, Sequence[Vec]]


@dataclass(frozen=True)
class Respelling:
    replaced: dict[Node, Affine]
    call: Call | None
    """The new one, if one is needed."""
    back: Callable[[Sequence[Vec], Callable[[Call], Vec]], Slopes]
    """From its slopes, and the weight on each replaced call, the slopes of the calls as they were spelt."""
    reading: str = ""
    """For the note, where the new call's name does not say it."""
    renewed: dict[Call, Call] = field(default_factory=dict)
    """Further new calls, each with the replaced one that has the same slopes."""


def respelt(uses: Uses) -> Step | None:
    chosen: list[Respelling] = []
    touched: set[Node] = set(uses.pinned)
    for call in reversed(uses.calls):
        for rule in RULES.get(call.function.name, ()) if call not in touched else ():
            if (found := rule(call, uses)) is not None and touched.isdisjoint(found.replaced):
                chosen.append(found)
                touched.update(found.replaced, *(arg.terms for arg in call.args))
                break
    if not chosen:
        return None
    rewriter = Rewriter({node: value for found in chosen for node, value in found.replaced.items()})
    readings = [
        f"{new.place.quoted} as {found.reading or new.function.name}" if (new := found.call) else found.reading
        for found in chosen
    ]
    note = f"Presolve read {listed(readings)}."
    return Step(rewriter.form(uses.form), note, partial(_back, uses, rewriter, chosen))


def _back(uses: Uses, rewriter: Rewriter, chosen: list[Respelling], hints: ModelHints) -> ModelHints:
    hints = rewriter.back(hints)
    adjoint = Adjoint(uses, hints)
    for found in chosen:
        adjoint.slopes |= {old: adjoint.slopes.pop(new) for new, old in found.renewed.items() if new in adjoint.slopes}
        if (slopes := adjoint.slopes.pop(found.call, None) if found.call else ()) is not None:
            for call, own in found.back(slopes, lambda call: adjoint.gradient(call).reshape(call.shape)).items():
                known = adjoint.slopes.get(call)
                adjoint.slopes[call] = like(known, [a + b for a, b in zip(known, own, strict=True)]) if known else own
    return replace(hints, slopes=adjoint.slopes)


def _absolute(call: Call, _: Uses) -> Respelling | None:
    """maximum(u, −u) is |u|."""
    if len(call.args) != 2 or not is_linear(call.args[0]) or not is_negative_of(*call.args):
        return None
    new = Call(ABS, [call.args[1]], {}, call.shape, call.place)
    return Respelling(
        {call: new.expression}, new, lambda s, weight: {call: [(weight(call) - s[0]) / 2, (weight(call) + s[0]) / 2]}
    )


def _of_a_size(call: Call, _: Uses) -> Respelling | None:
    """|u| is u where that is not negative, as in norm1(pos(v))."""
    (u,) = call.args
    if is_linear(u) or least(interval(u)[0]) < 0:
        return None
    return Respelling({call: u}, None, lambda _, weight: {call: [weight(call)]}, "`abs` of a size as that size")


def _flattened(call: Call, uses: Uses) -> Respelling | None:
    """maximum(maximum(a, b), c) is maximum(a, b, c)."""

    def inner(arg: Affine) -> Call | None:
        found = sole_call(arg)
        alone = found is not None and len(uses.of[found]) == 1 and found not in uses.pinned
        return found if found is not None and alone and found.function is MAXIMUM else None

    def leaves(outer: Call) -> list[Affine]:
        nested = zip(outer.args, map(inner, outer.args), strict=True)
        return [leaf for arg, found in nested for leaf in (leaves(found) if found else [arg])]

    def back(slopes: Sequence[Vec], _: object) -> Slopes:
        found: Slopes = {}
        waiting = iter(slopes)

        def summed(outer: Call) -> Vec:
            found[outer] = [summed(each) if (each := inner(arg)) else next(waiting) for arg in outer.args]
            found[outer] = [np.reshape(slope, outer.shape) for slope in found[outer]]
            return np.asarray(sum(found[outer]))

        summed(call)
        return found

    if len(args := leaves(call)) == len(call.args):
        return None
    new = Call(MAXIMUM, [arg.reshaped(call.shape) for arg in args], {}, call.shape, call.place)
    return Respelling({call: new.expression}, new, back)


def _of_a_list(call: Call, uses: Uses) -> Respelling | None:
    """The maximum of curved numbers is max(hstack(…)), whose weights the other player can choose."""
    if call.size > 1 or all(map(is_linear, call.args)) or not uses.only_in_cost(call):
        return None
    new = Call(MAX, [algebra.joined(call.args)], {"axis": None}, (), call.place)
    return Respelling(
        {call: new.expression}, new, lambda s, _: {call: [np.reshape(entry, call.shape) for entry in s[0]]}
    )


def _other_part(call: Call, uses: Uses) -> Respelling | None:
    """pos(−u) is pos(u) − u, so a quantile loss needs one product."""
    if (own := _positive_part(call, uses)) is None:
        return None
    readers = (use.holder for use in uses.of[next(iter(own.terms))][:MOST_COMPARED])
    for other in (reader for reader in readers if isinstance(reader, Call) and reader.serial < call.serial):
        if (u := _positive_part(other, uses)) is not None and u.shape == own.shape and is_negative_of(u, own):
            break
    else:
        return None

    def back(slopes: Sequence[Vec], weight: Callable[[Call], Vec]) -> Slopes:
        first, second = weight(other), weight(call)
        share = slopes[0] / np.maximum(first + second, TINY)
        return {
            other: like(slopes, [share * first, (1 - share) * first]),
            call: like(slopes, [(1 - share) * second, share * second]),
        }

    new = Call(MAXIMUM, other.args, {}, other.shape, other.place)
    return Respelling({other: new.expression, call: new.expression + own}, new, back)


MOST_COMPARED = 8
"""Uses of a variable among which the other part is looked for."""


def _positive_part(call: Call, uses: Uses) -> Affine | None:
    """u, if the call is a term pos(u) of a cost."""
    if call.function is not MAXIMUM or len(call.args) != 2 or not uses.only_in_cost(call):
        return None
    u, zero = call.args
    return u if zero.is_constant and not np.any(zero.offset) and is_linear(u) else None


def _two_columns(call: Call) -> tuple[Affine, Affine] | None:
    """Of a reduction along an axis of length 2."""
    (table,), axis = call.args, call.params["axis"]
    if axis is None or table.shape[axis] != 2:
        return None
    first, second = (_narrowed(table[:, i] if axis else table[i]) for i in range(2))
    return first, second


def _pairwise(call: Call, _: Uses) -> Respelling | None:
    """max(vstack([a, b]), axis=0) is maximum(a, b)."""
    if (columns := _two_columns(call)) is None:
        return None
    new = Call(MAXIMUM, columns, {}, call.shape, call.place)
    return Respelling({call: new.expression}, new, lambda s, _: {call: [np.stack(s, call.params["axis"])]})


def _logistic(call: Call, _: Uses) -> Respelling | None:
    """log_sum_exp(vstack([u, c]), axis=0) is c + logistic(u − c)."""
    if (columns := _two_columns(call)) is None or not any(column.is_constant for column in columns):
        return None
    order = -1 if columns[0].is_constant else 1
    u, constant = columns[::order]
    new = Call(LOGISTIC, [u - constant], {}, call.shape, call.place)

    def back(slopes: Sequence[Vec], weight: Callable[[Call], Vec]) -> Slopes:
        return {call: like(slopes, [np.stack([slopes[0], weight(call) - slopes[0]][::order], call.params["axis"])])}

    return Respelling({call: new.expression + constant}, new, back)


def _sum_of_squares(call: Call, uses: Uses) -> Respelling | None:
    """norm(u)² is the sum of the squares of u."""
    norm = sole_call(call.args[0])
    if norm is None or norm.function.name != "norm" or norm.params["p"] != 2 or len(uses.of[norm]) > 1:
        return None
    (u,), axis = norm.args, norm.params["axis"]
    if not is_linear(u):
        return None

    def back(slopes: Sequence[Vec], _: object) -> Slopes:
        sizes = np.sqrt(np.sum(np.square(slopes[0]), axis)).reshape(call.shape)
        return {norm: slopes, call: like(slopes, [sizes])}

    new = Call(SQUARE, [u], {}, u.shape, call.place)
    return Respelling({call: new.expression.sum(axis)}, new, back)


def _unshared(call: Call, uses: Uses) -> Respelling | None:
    """A power of a size is smooth. Where that size has other uses, whose kink it is, the power gets a copy of it."""
    inner = sole_call(call.args[0])
    if inner is None or inner.function.name not in ("abs", "maximum", "norm") or len(uses.of[inner]) == 1:
        return None
    copy = Call(inner.function, inner.args, inner.params, inner.shape, inner.place)
    new = Call(call.function, [copy.expression.reshaped(call.shape)], call.params, call.shape, call.place)
    return Respelling(
        {call: new.expression}, copy, lambda slopes, _: {inner: slopes}, "smooth within its power", {new: call}
    )


def _narrowed(expression: Affine) -> Affine:
    """A slice of a stack, without the blocks that it leaves out."""
    terms = {node: found for node, op in expression.terms.items() if (found := _blocks_within(op)) is not None}
    return Affine(expression.shape, terms, compact(expression.constant))


def _blocks_within(op: Operator) -> Operator | None:
    """None if the slice reads nothing."""
    if not (isinstance(op, maps.Composition) and isinstance(op.inner, maps.BlockSum)):
        return op
    if not isinstance(pick := op.outer, maps.Selection) or (span := pick.span) is None:
        return op
    met = [
        (rows, cols, part) for rows, cols, part in op.inner.parts if rows.start < span.stop and rows.stop > span.start
    ]
    if any(rows.start < span.start or rows.stop > span.stop for rows, _, _ in met):
        return op
    parts = [(slice(rows.start - span.start, rows.stop - span.start), cols, part) for rows, cols, part in met]
    return maps.scale(pick.weights, maps.block_sum(op.rows, op.cols, parts)) if parts else None


RULES: dict[str, tuple[Callable[[Call, Uses], Respelling | None], ...]] = {
    "abs": (_of_a_size,),
    "maximum": (_flattened, _absolute, _of_a_list, _other_part),
    "max": (_pairwise,),
    "log_sum_exp": (_logistic,),
    "square": (_sum_of_squares, _unshared),
    "power": (_unshared,),
}
