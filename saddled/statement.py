"""Whatever the caller states a problem as, brought to one form: a request as a dict, with its arrays as they are."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from pydantic import BaseModel

from saddled.bridge import Translation, is_cvxpy_problem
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
    document = plain(what if translation is None else translation.model)
    if not isinstance(document, dict):
        raise TypeError(f"wanted a dict, or a problem of CVXPY or DSP, not {type(what).__name__}")
    if document.keys().isdisjoint(SolveRequest.model_fields):
        is_model = not document.keys().isdisjoint(Model.model_fields.keys() - Problem.model_fields.keys())
        document = {"model" if is_model else "problem": document}
    for name, value in plain(options).items():
        holder = document if name in _OUTSIDE_OPTIONS else document.setdefault("options", {})
        if not isinstance(holder, dict):
            raise ProblemError.at("/options", "should be an object")
        holder[name] = value
    return document, translation


def plain(node: Any, depth: int = 0) -> Any:
    """A copy of the dicts and lists, in which records are dicts and whatever acts as an array is one."""
    if depth > DEEPEST:
        raise ProblemError.at("", "the request is nested too deeply")
    if isinstance(node, BaseModel):
        node = node.model_dump(exclude_unset=True)
    if isinstance(node, Mapping):
        return {key: plain(value, depth + 1) for key, value in node.items()}
    if isinstance(node, list | tuple | range):
        if set(map(type, node)) <= {int, float, str}:
            return list(node)
        items = [plain(item, depth + 1) for item in node]
        return [item.tolist() if isinstance(item, np.ndarray) else item for item in items]
    if sp.issparse(node):
        return plain(node.toarray()) if node.ndim == 1 else node.astype(np.float64) if node.dtype == bool else node
    if hasattr(node, "__array__"):
        array = np.asarray(node)
        return array.item() if not array.ndim else array.astype(np.float64) if array.dtype == bool else array
    return node
