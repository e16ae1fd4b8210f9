"""Tables of pandas, and other arrays with labels, as numbers and labels. pandas itself is never imported."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saddled.solvers import ProblemError, Result
from saddled.solvers.spec.labels import MOST_LABELS


@dataclass(frozen=True)
class Labelled:
    values: Any
    """A NumPy array or a sparse one."""
    axes: Sequence[Any]
    """For each axis a list of labels, an index of pandas, or None."""
    exact: bool = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        dense = self.values if isinstance(self.values, np.ndarray) else self.values.toarray()
        return np.array(dense, dtype=dtype, copy=copy)


class Texts(list[str]):
    """Labels as text, with the index of pandas that they were made from."""

    original: Any = None


def is_pandas(node: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(node, pandas.Series | pandas.DataFrame)


def from_pandas(table: Any, pointer: str, *, infinite: bool = False) -> Labelled:
    """Booleans are 0 and 1. Raises ProblemError for a cell that is no number, or no finite one unless `infinite`."""
    kinds = {dtype.kind for dtype in (table.dtypes if table.ndim == 2 else [table.dtype])}
    if kinds <= set("iu") and not table.isna().to_numpy().any():
        values = table.to_numpy(np.int64 if kinds == {"i"} else np.float64)
    elif kinds <= set("iufb"):
        values = table.to_numpy(np.float64, na_value=np.nan)
    else:
        values = numbers_in(table.to_numpy(object), pointer, table.axes)
    if (bad := np.isnan(values) if infinite else ~np.isfinite(values)).any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        cause = "is missing; fill it in or drop its row" if np.isnan(values[index]) else "is infinite"
        raise ProblemError.at(pointer, f"{_cell(index, table.axes)} {cause}")
    return Labelled(values, table.axes, exact=True)


def is_xarray(node: object) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(node, xarray.DataArray) and node.ndim in (1, 2)


def from_rows(rows: Sequence[Any], pointer: str) -> Labelled:
    """A matrix that is given as a list of Series."""
    for i, row in enumerate(rows):
        if not row.index.equals(rows[0].index):
            raise ProblemError.at(f"{pointer}/{i}", "its labels differ from the first row's; make a DataFrame of them")
    values = np.array([from_pandas(row, f"{pointer}/{i}").values for i, row in enumerate(rows)])
    return Labelled(values, [None, rows[0].index], exact=True)


def numbers_in(cells: NDArray[np.object_], pointer: str, axes: Sequence[Any] = ()) -> NDArray[np.float64]:
    """An array of objects as floats. Raises ProblemError with the place of the first that is not a number."""
    odd = {kind for kind in set(map(type, cells.flat)) if not issubclass(kind, Real | Decimal | np.bool_)}
    for index, cell in np.ndenumerate(cells) if odd else ():
        if type(cell) in odd:
            where = _cell(index, axes or [range(size) for size in cells.shape])
            raise ProblemError.at(pointer, f"wanted real numbers, but {where} is {repr(cell)[:60]}")
    return cells.astype(np.float64)


def unmasked(array: "np.ma.MaskedArray[Any, Any]", pointer: str) -> Any:
    if np.ma.is_masked(array):
        index = np.unravel_index(np.ma.getmaskarray(array).argmax(), array.shape)
        where = _cell(index, [range(size) for size in array.shape]) if array.ndim else "the number"
        raise ProblemError.at(pointer, f"{where} is masked; give it a value, as with filled()")
    return array.data


def _cell(index: Sequence[Any], axes: Sequence[Any]) -> str:
    labels = (axis[i : i + 1] for axis, i in zip(axes, index, strict=True))
    named = (f"{side} {texts(label)[0][:60]!r}" for side, label in zip(("row", "column"), labels, strict=False))
    return "the cell in " + ", ".join(named)


def texts(labels: Any) -> list[str]:
    """Dates lose a time of midnight, and whole floats their point, so that equal labels have equal texts."""
    found = Texts(map(_text, labels))
    found.original = labels if hasattr(labels, "equals") else None
    return found


def with_indexes(result: Result, request: Mapping[str, Any]) -> Result:
    """Lets `to_pandas` give back the caller's own indexes, so that its outcome aligns with their data."""
    arrays = (request.get("labels") or {}).values()
    sides = (side for each in arrays if isinstance(each, dict) for side in each.values())
    given = {tuple(side): side for side in sides if isinstance(side, Texts) and side.original is not None}
    for name, labels in result.labels.items() if given else ():
        own = {field: given.get(tuple(side), side) for field, side in labels if side}
        result.labels[name] = labels.model_copy(update=own)
    return result


def _text(label: object) -> str:
    if isinstance(label, str):
        return str(label)
    if isinstance(label, tuple):
        return " / ".join(map(_text, label))
    return str(label).removesuffix(".0" if isinstance(label, float) else " 00:00:00")


def labels_of(found: Mapping[str, Labelled]) -> dict[str, dict[str, Any]]:
    """A request's `labels`. A very long axis is left out, unless another as long has other labels."""
    indexes: dict[int, list[Any]] = {}
    for axis in (axis for each in found.values() for axis in each.axes if axis is not None):
        alike = indexes.setdefault(len(axis), [])
        if len(alike) < 2 and not any(_equal(axis, other) for other in alike):
            alike.append(axis)

    def is_needed(axis: Any) -> bool:
        return axis is not None and (len(axis) <= MOST_LABELS or len(indexes[len(axis)]) > 1)

    labels = {}
    for pointer, each in found.items():
        sides = zip(("rows", "columns"), each.axes, strict=False)
        if given := {side: texts(axis) for side, axis in sides if is_needed(axis)}:
            labels[pointer] = given | ({"exact": True} if each.exact else {})
    return labels


def _equal(one: Any, other: Any) -> bool:
    if hasattr(one, "equals") and hasattr(other, "equals"):
        return bool(one.equals(other))
    return list(one) == list(other)
