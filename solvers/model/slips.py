"""Formulas that mean what they do in NumPy, which is seldom what their author meant."""

from collections.abc import Sequence

from saddled.solvers.model.items import Item
from saddled.solvers.spec.syntax import Tree, spelt


def column_beside_vector(parts: Sequence[Tree], items: Sequence[Item]) -> str | None:
    """As when a target is a table of one column. `x[:, None]` is taken to be meant."""
    for part, item in zip(parts, items, strict=True):
        is_column = part.kind == "name" and item.shape[1:] == (1,) and item.shape[0] > 1
        if is_column and any(other.shape == item.shape[:1] and not other.as_matrix for other in items):
            n = item.shape[0]
            return f"a column beside a vector makes a {n} by {n} matrix. For {n} entries, write vec({part.text})."
    return None


def axis_for_a_number(call: Tree, items: Sequence[Item]) -> str | None:
    if call.text in ("max", "min") and call.marks == ("", "") and len(items[0].shape) == 1:
        arguments = ", ".join(map(spelt, call.parts))
        return f"the second argument is an axis. To compare each entry with it, write {call.text}imum({arguments})."
    return None
