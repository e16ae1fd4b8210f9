"""Changes to a request, as values by JSON pointer (RFC 6901)."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from saddled.solvers.spec.base import Spec
from saddled.solvers.spec.errors import ProblemError

_POINTER = re.compile(r"(/([^/~]|~[01])*)+")
_INDEX = re.compile(r"0|[1-9][0-9]{0,9}")

LONGEST_POINTER, MOST_STEPS = 1000, 64


def check_pointer(pointer: str, place: str = "") -> None:
    """Raise ProblemError, at `place`, for a pointer that is longer than any into a request."""
    if len(pointer) > LONGEST_POINTER or pointer.count("/") > MOST_STEPS:
        limits = f"at most {LONGEST_POINTER:,} characters and {MOST_STEPS} steps"
        raise ProblemError.at(place, f"the pointer {pointer[:40]!r}… is too long; a pointer has {limits}")


def escaped(step: str) -> str:
    """A name as one step of a pointer."""
    return step.replace("~", "~0").replace("/", "~1")


def patched(document: object, changes: Mapping[str, object]) -> Any:
    """A document, or a record, with each value put where its pointer leads. The outcome is yet to be parsed.

    Only what lies on the way is copied, so arrays and records beside it are shared. Objects that are missing on the
    way are made, and outer changes come before inner ones. Raises ProblemError for a pointer that leads nowhere.
    """
    root = _opened(document)
    if isinstance(root, dict) and isinstance(root.get("labels"), dict):  # labels go with the array that is replaced
        replaced = tuple(f"{pointer}/" for pointer in changes)
        root["labels"] = {at: each for at, each in root["labels"].items() if not f"{at}/".startswith(replaced)}
    copies = {id(root): root}
    for pointer in sorted(changes, key=lambda pointer: pointer.count("/")):
        check_pointer(pointer)
        if not _POINTER.fullmatch(pointer):
            raise ProblemError.at(pointer, "wanted a JSON pointer into the request, such as /options/tolerance")
        steps = [step.replace("~1", "/").replace("~0", "~") for step in pointer.split("/")[1:]]
        node = root
        while True:
            if _is_dense_matrix(node) and _INDEX.fullmatch(steps[0]):
                steps.insert(0, "values")  # the matrix may have been written as a bare list of rows
            key = _key(node, steps.pop(0), pointer)
            if not steps:
                node[key] = changes[pointer]
                break
            child = node[key] if isinstance(node, list) else node.get(key)
            if child is None and _INDEX.fullmatch(steps[0]):
                raise ProblemError.at(pointer, f"the request has no list '{key}' there")
            if id(child) not in copies:
                child = node[key] = {} if child is None else _opened(child)
                copies[id(child)] = child
            node = child
    return root


def _is_dense_matrix(node: object) -> bool:
    kind = node.get("format") if isinstance(node, dict) else None  # a model's datum may have this name too
    return isinstance(kind, str) and kind == "dense"


def _opened(node: Any) -> Any:
    """A copy of the outermost level that can be written to."""
    if isinstance(node, Spec):
        return {name: getattr(node, name) for name in type(node).model_fields if name in node.model_fields_set}
    if hasattr(node, "__array__"):
        array = np.asarray(node)
        absent = np.isinf(array)  # bounds that were given as null
        return (np.where(absent, np.array(None), array) if absent.any() else array).tolist()
    return node.copy() if isinstance(node, dict | list) else node


def _key(node: object, step: str, pointer: str) -> Any:
    if isinstance(node, dict):
        return step
    if not isinstance(node, list):
        raise ProblemError.at(pointer, f"the request has a single value before '{step[:100]}', not a list or an object")
    if not _INDEX.fullmatch(step) or int(step) >= len(node):
        raise ProblemError.at(pointer, f"'{step[:100]}' is no place in a list of {len(node)} entries, counted from 0")
    return int(step)
