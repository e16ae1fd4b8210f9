"""Whatever the caller states a problem as, brought to one form: a request as a dict, with its arrays as they are."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from pydantic import BaseModel

from saddled.bridge import Translation, is_cvxpy_problem
from saddled.encoding import Path, pointer_of
from saddled.frames import Labelled, from_pandas, from_rows, is_pandas, is_xarray, labels_of, numbers_in, unmasked
from saddled.solvers import Model, Problem, ProblemError, SolveRequest

Statement: TypeAlias = Mapping[str, Any] | SolveRequest | Problem | Model | Any
"""A request, a model or a problem, as a dict or a record, or a problem of CVXPY or DSP."""

Document: TypeAlias = dict[str, Any]

DEEPEST = 200
"""Far more levels than a request has. A dict that holds itself has no end."""

_OUTSIDE_OPTIONS = ("name", "priority")


def request_of(what: Statement, **options: Any) -> Document:
    """The request that `solve` would send. For a problem of CVXPY or DSP it shows the model."""
    return stated(what, options)[0]


def stated(what: Statement, options: Mapping[str, Any]) -> tuple[Document, Translation | None]:
    """The request, and the way back to CVXPY's variables if there is one. The caller's own dict is left unchanged."""
    translation = Translation(what) if is_cvxpy_problem(what) else None
    document = what if translation is None else translation.model
    document = document.model_dump(exclude_unset=True) if isinstance(document, BaseModel) else document
    if not isinstance(document, Mapping):
        raise TypeError(f"wanted a dict, or a problem of CVXPY or DSP, not {type(what).__name__}")
    if document.keys().isdisjoint(SolveRequest.model_fields):
        is_model = not document.keys().isdisjoint(Model.model_fields.keys() - Problem.model_fields.keys())
        document = {"model" if is_model else "problem": document}
    found: dict[str, Labelled] = {}
    document = plain(document, (), found)
    if (labels := labels_of(found)) and isinstance(given := document.get("labels", {}), dict):
        document["labels"] = labels | given
    for name, value in plain(options).items():
        holder = document if name in _OUTSIDE_OPTIONS else document.setdefault("options", {})
        if not isinstance(holder, dict):
            raise ProblemError.at("/options", "should be an object")
        holder[name] = value
    return document, translation


def plain(node: Any, at: Path = (), found: dict[str, Labelled] | None = None) -> Any:
    """A copy of the dicts and lists, in which records are dicts, whatever acts as an array is one, and truth is 1.

    `at` is where the node is in its request. Arrays that have labels are put into `found`, by their JSON pointers.
    """
    if len(at) > DEEPEST:
        raise ProblemError.at("", "the request is nested too deeply")
    if isinstance(node, BaseModel):
        node = node.model_dump(exclude_unset=True)
    if isinstance(node, Mapping):
        form = node.get("format") if isinstance(node.get("format"), str) else None
        if form == "dense" and not isinstance(node.get("values"), Mapping):  # its labels are the matrix's own
            return {key: plain(value, at if key == "values" else (*at, key), found) for key, value in node.items()}
        return {key: plain(value, (*at, str(key)), None if form else found) for key, value in node.items()}
    if isinstance(node, list | tuple | range):
        if (kinds := set(map(type, node))) <= {int, float, str}:
            return list(node)
        if kinds <= {int, float, bool, np.bool_}:
            return list(map(float, node))
        if not all(is_pandas(item) and np.ndim(item) == 1 for item in node):
            items = [plain(item, (*at, str(i)), None if is_pandas(item) else found) for i, item in enumerate(node)]
            return [item.tolist() if isinstance(item, np.ndarray) else item for item in items]
        node = from_rows(node, pointer_of(at))
    if isinstance(node, np.ma.MaskedArray):
        node = unmasked(node, pointer_of(at))
    if is_xarray(node):
        node = node.to_pandas()
    if is_pandas(node):
        node = from_pandas(node, pointer_of(at), infinite=at[-1:] in (("lower",), ("upper",)))
    if isinstance(node, Labelled):
        if found is not None:
            found[pointer_of(at)] = node
        node = node.values
    if sp.issparse(node):
        return plain(node.toarray()) if node.ndim == 1 else node.astype(np.float64) if node.dtype == bool else node
    if hasattr(node, "__array__"):
        array = np.asarray(node)
        if array.ndim and array.dtype == object:
            return numbers_in(array, pointer_of(at))
        return array.item() if not array.ndim else array.astype(np.float64) if array.dtype == bool else array
    return node
