"""Many small variables, calls or constraints of one kind, as a loop writes them, become one of each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from string import digits
from typing import TypeVar

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint, Part
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import like
from saddled.solvers.model.presolve.epigraphs import FEWEST_ROWS
from saddled.solvers.model.presolve.rewriting import Rewriter, Step, groups_of, stacked
from saddled.solvers.model.presolve.uses import Uses, is_direct
from saddled.solvers.numerics.arrays import Vec, compact, full, least
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.spec.place import Place

FEWEST = 16
"""Fewer of a kind cost less as they are than gathering them does."""
SMALL = 20_000
"""An expression with more coefficients is worth a product of its own, and may have a structure to keep."""
T = TypeVar("T", bound=Node)
_NO_DIGITS = str.maketrans("", "", digits)


def _place(first: Place, count: int) -> Place:
    return Place.whole(first.pointer, f"{first.short} and {count - 1:,} like it")


def _spans(sizes: Sequence[int]) -> Iterator[slice]:
    first = 0
    for size in sizes:
        yield slice(first, first := first + size)


def _slices(merged: Mapping[T, Sequence[T]]) -> dict[Node, Affine]:
    """Each node as its entries of the merged one."""
    return {
        node: Affine(node.shape, {whole: maps.Selection(maps.Window.run(span.start, node.size), whole.size)})
        for whole, group in merged.items()
        for node, span in zip(group, _spans([node.size for node in group]), strict=True)
    }


def _parted(values: Vec, shapes: Sequence[tuple[int, ...]], sizes: Sequence[int]) -> list[Vec]:
    flat = np.ravel(values)
    return [flat[span].reshape(shape) for shape, span in zip(shapes, _spans(sizes), strict=True)]


def _stored(expression: Affine) -> int:
    return sum(op.stored for op in expression.terms.values())


def gathered_variables(uses: Uses) -> Step | None:
    """Those whose names differ only in their digits are likely to have one role, so they stay together."""

    def kind(v: VariableNode) -> object:
        return None if v.symmetric or v.size > FEWEST else (v.players, v.name.translate(_NO_DIGITS), v.start is None)

    variables = list(uses.variables())
    groups = groups_of(variables, kind, FEWEST)
    grouped = {v for group in groups for v in group}
    rest = [v for v in variables if v not in grouped and kind(v) is not None]
    groups += groups_of(rest, lambda v: (v.players, v.start is None), FEWEST * FEWEST)
    if not (merged := {_variable(group): group for group in groups}):
        return None

    def parted(point: Mapping[VariableNode, Vec]) -> dict[VariableNode, Vec]:
        found = dict(point)
        for whole, group in merged.items():
            if (values := found.pop(whole, None)) is not None:
                found |= zip(group, _parted(values, [v.shape for v in group], [v.size for v in group]), strict=True)
        return found

    def back(hints: ModelHints) -> ModelHints:
        points = {name: parted(getattr(hints, name)) for name in ("variables", "anchors", "responses")}
        return replace(rewriter.back(hints), **points)  # type: ignore[arg-type]

    rewriter = Rewriter(_slices(merged))
    note = f"Presolve gathered {sum(map(len, groups)):,} variables into {len(groups)}."
    return Step(rewriter.form(uses.form, added=list(merged)), note, back, needs_slopes=False)


def _variable(group: list[VariableNode]) -> VariableNode:
    first, (player,), size = group[0], group[0].players, sum(v.size for v in group)
    start = None if first.start is None else np.concatenate([np.ravel(v.initial()) for v in group])
    whole = VariableNode(f"[{first.name}, …, {group[-1].name}]", (size,), player, first.place, start=start)
    whole.lower = compact(np.concatenate([full(v.lower, v.size) for v in group]))
    whole.upper = compact(np.concatenate([full(v.upper, v.size) for v in group]))
    return whole


def gathered_calls(uses: Uses) -> Step | None:
    """Calls of one function on the same nodes, which are used in the same way."""

    def kind(call: Call) -> object:
        layout = call.function.layout
        if call in uses.pinned or call.curvature not in (1, -1) or sum(map(_stored, call.args)) > SMALL:
            return None
        if layout == "whole" or (layout == "grouped" and call.size > 1):
            return None
        named = tuple(frozenset(arg.terms) for arg in call.args)
        length = call.args[0].size if layout == "grouped" else 0
        readers = frozenset(
            (
                getattr(use.holder, "function", type(use.holder)),
                len(use.expression.terms) > 1 and isinstance(use.holder, Constraint),
            )
            for use in uses.of[call]
        )
        return call.function, *call.params.items(), length, named, tuple(map(is_direct, call.args)), readers

    made = [(_call(group), group) for group in groups_of(uses.calls, kind, FEWEST)]
    if not (merged := {whole: group for whole, group in made if not _loses_its_prox(whole)}):
        return None

    def back(hints: ModelHints) -> ModelHints:
        hints = rewriter.back(hints)
        slopes = dict(hints.slopes)
        for whole, group in merged.items():
            if (found := slopes.pop(whole, None)) is not None:
                sizes = [call.args[0].size for call in group]
                columns = [_parted(each, [call.args[0].shape for call in group], sizes) for each in found]
                slopes |= {call: like(found, own) for call, *own in zip(group, *columns, strict=True)}
        return replace(hints, slopes=slopes)

    rewriter = Rewriter(_slices(merged))
    note = f"Presolve gathered {sum(map(len, merged.values())):,} calls into {len(merged)}."
    return Step(rewriter.form(uses.form), note, back, needs_slopes=False)


def _call(group: list[Call]) -> Call:
    first = group[0]
    args = [stacked([call.args[i] for call in group]) for i in range(len(first.args))]
    params, size = dict(first.params), sum(call.size for call in group)
    if first.function.layout == "grouped":
        args, params["axis"] = [args[0].reshaped((size, first.args[0].size))], 1
    return Call(first.function, args, params, (size,), _place(first.place, len(group)))


def _loses_its_prox(whole: Call) -> bool:
    """Norms of groups that are apart have a prox each, but as one call only if they lie side by side."""
    if whole.function.layout != "grouped" or not is_direct(whole.args[0]):
        return False
    (op,) = whole.args[0].terms.values()
    assert isinstance(op, maps.Selection)
    return not op.repeats and op.span is None


def gathered_rows(uses: Uses) -> Step | None:
    return _gathered(uses, lambda part: groups_of(part.constraints, _kind_of_row, FEWEST))


def gathered_definitions(uses: Uses) -> Step | None:
    """Equations that define a variable slice by slice are one equation, by which it can then be removed."""
    groups: list[list[Constraint]] = []
    for variable in uses.variables():
        equations = [use for use in uses.of[variable] if isinstance(use.holder, Constraint) and use.holder.kind == "=="]
        picks = [use.op for use in equations if isinstance(use.op, maps.Selection) and len(use.expression.terms) > 1]
        if 1 < len(picks) == len(equations) and sum(pick.rows for pick in picks) == variable.size >= FEWEST_ROWS:
            group = [use.holder for use in equations if isinstance(use.holder, Constraint)]
            is_new = all(set(group).isdisjoint(other) for other in groups)
            if is_new and np.all(sum(pick.column_squares for pick in picks)):
                groups.append(group)
    return _gathered(uses, lambda part: [group for group in groups if group[0] in part.constraints])


def _gathered(uses: Uses, groups_in: Callable[[Part], list[list[Constraint]]]) -> Step | None:
    form = uses.form
    blocks: dict[Constraint, list[Constraint]] = {}
    parts = []
    for part in uses.parts:
        made = [(_block(group), group) for group in groups_in(part)]
        made = [(block, group) for block, group in made if not _are_scattered_simplices(block)]
        first, gone = {group[0]: block for block, group in made}, {c for _, group in made for c in group[1:]}
        parts.append(replace(part, constraints=[first.get(c, c) for c in part.constraints if c not in gone]))
        blocks |= made
    if not blocks:
        return None
    stated = [constraint for part in parts for constraint in part.constraints if constraint.stated]
    form = replace(form, game=replace(form.game, x=parts[0], y=parts[1]), stated=stated)
    note = f"Presolve gathered {sum(map(len, blocks.values())):,} constraints into {len(blocks)}."
    return Step(form, note, partial(_rows_back, blocks), needs_slopes=False)


def _rows_back(blocks: Mapping[Constraint, list[Constraint]], hints: ModelHints) -> ModelHints:
    multipliers = dict(hints.multipliers)
    for block, group in blocks.items():
        if (values := multipliers.pop(block, None)) is not None:
            shapes, sizes = [c.expression.shape for c in group], [c.expression.size for c in group]
            multipliers |= zip(group, _parted(values, shapes, sizes), strict=True)
    return replace(hints, multipliers=multipliers)


def _kind_of_row(constraint: Constraint) -> object:
    """Bounds stay apart from other rows, and sums of one length, which may be simplices, from those of another."""
    expression = constraint.expression
    if constraint.kind == "<<" or (stored := _stored(expression)) > SMALL:
        return None
    length = stored // expression.size if stored == expression.size or _may_be_simplex(expression) else 0
    return constraint.kind, constraint.stated, constraint.domain_of, frozenset(expression.terms), length


def _may_be_simplex(expression: Affine) -> bool:
    if len(expression.terms) != 1:
        return False
    ((node, op),) = expression.terms.items()
    return isinstance(node, VariableNode) and not op.is_data and least(node.lower) >= 0


def _block(group: list[Constraint]) -> Constraint:
    expression = stacked([constraint.expression for constraint in group])
    return replace(group[0], expression=expression, place=_place(group[0].place, len(group)))


def _are_scattered_simplices(block: Constraint) -> bool:
    """Sums of entries that are apart are a simplex each, but as one constraint only if they lie side by side."""
    ((node, op), *more) = block.expression.terms.items()
    if more or not isinstance(node, VariableNode) or least(node.lower) < 0 or not op.rows < op.stored:
        return False
    values, _, j = maps.nonzeros(op)
    return bool(values.size and np.ptp(np.abs(values)) == 0 and np.unique(j).size == j.size < np.ptp(j) + 1)
