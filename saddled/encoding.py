"""A request with arrays as JSON. Large matrices go ahead of it as files, which are smaller and read much faster."""

import io
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.frames import from_pandas, is_pandas, texts
from saddled.solvers import ProblemError
from saddled.solvers.spec.labels import MOST_LABELS

MATRIX_FIELDS = ("matrix", "ub_matrix", "eq_matrix")

LARGEST_INLINE = 20_000
"""Entries. Writing and parsing this many as JSON takes about as long as the start of an upload's reader."""

Path = tuple[str, ...]


def encode(document: Any, upload: Callable[[Any], str], at: Path = ()) -> Any:
    """The document in JSON's own types. `upload` stores a matrix and gives its id; `at` is where the document is."""
    ids: dict[int, str] = {}

    def visit(node: Any, path: Path) -> Any:
        if isinstance(node, dict):
            return {key: visit(value, (*path, str(key))) for key, value in node.items()}
        if isinstance(node, list) and node and isinstance(node[0], dict | list):
            return [visit(item, (*path, str(i))) for i, item in enumerate(node)]
        if not (isinstance(node, np.ndarray) or sp.issparse(node)):
            return node
        if node.dtype.kind not in "iuf":
            raise ProblemError.at(pointer_of(path), f"wanted real numbers, got {node.dtype}")
        if node.size <= LARGEST_INLINE or not _may_be_uploaded(node, path):
            return _inline(node, path)
        if id(node) not in ids:
            try:
                ids[id(node)] = upload(node)
            except ProblemError as error:
                raise ProblemError.at(pointer_of(path), error.faults[0].detail) from None
        return {"format": "upload", "id": ids[id(node)]}

    return visit(document, at)


def _may_be_uploaded(array: Any, path: Path) -> bool:
    """A model takes an upload of one column or row for a vector, so a matrix of that shape must stay inline."""
    if path[-3:-1] == ("model", "data"):
        return bool(array.ndim == 1 or (array.ndim == 2 and min(array.shape) > 1))
    return bool(path and path[-1] in MATRIX_FIELDS and array.ndim == 2)


def _inline(array: Any, path: Path) -> Any:
    if sp.issparse(array):
        csr = array.tocsr()
        parts = {"indptr": csr.indptr, "indices": csr.indices, "values": csr.data}
        return {"format": "csr", "shape": list(csr.shape), **{name: part.tolist() for name, part in parts.items()}}
    no_bound = {"lower": -np.inf, "upper": np.inf}.get(path[-1]) if path and "data" not in path else None
    return (array if no_bound is None else np.where(array == no_bound, np.array(None), array)).tolist()


def pointer_of(path: Path) -> str:
    return "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in path)


def path_of(pointer: str) -> Path:
    return tuple(step.replace("~1", "/").replace("~0", "~") for step in pointer.split("/")[1:])


def as_json(document: Any) -> bytes:
    """NaN and infinity are written out, so that the service can point at them. As null they would mean no bound."""
    try:
        return json.dumps(document, separators=(",", ":")).encode()
    except TypeError as error:
        raise ProblemError.at("", str(error)) from None


def as_file(matrix: Any) -> bytes:
    file = io.BytesIO()
    if is_pandas(matrix):
        table = from_pandas(matrix, "")
        axes = zip(("index", "columns"), table.axes, strict=False)
        labels: dict[str, Any] = {name: np.array(texts(axis)) for name, axis in axes if len(axis) <= MOST_LABELS}
        np.savez(file, values=table.values, **labels)
    elif sp.issparse(matrix):
        sp.save_npz(file, sp.csr_array(matrix), compressed=False)
    else:
        np.save(file, np.asarray(matrix), allow_pickle=False)
    return file.getvalue()
