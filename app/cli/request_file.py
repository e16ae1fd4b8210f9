"""The file that a command is given: a program, a game, or a request in which an array may be another file's name."""

import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from saddled.app.cli.terminal import say
from saddled.app.files import FileError, ReadMatrix, TableSelection, read_matrix
from saddled.app.files.problems import problem_format, read_problem
from saddled.app.json_body import decode_json
from saddled.encoding import MATRIX_FIELDS, pointer_of
from saddled.frames import Labelled
from saddled.local import MEMORY
from saddled.solvers import ProblemError

REFERENCE = '{"format": "file", "path": "data.csv"}, and may have "part", "column" and "without"'

Steps = tuple[str, ...]


def load_request(name: str) -> dict[str, Any]:
    """The request in a file, or on standard input if the name is -, with every file that it names read in."""
    raw = read_bytes(name)
    try:
        if problem_format(io.BytesIO(raw), MEMORY):
            return read_problem(io.BytesIO(raw), MEMORY)
    except FileError as error:
        raise ProblemError.at("", str(error)) from None
    document = decode_json(raw, max_bytes=MEMORY)
    if not isinstance(document, dict):
        raise ProblemError.at("", "the request should be an object with the field 'problem' or 'model'")
    _read_references(document, Path() if name == "-" else Path(name).parent)
    return document


def read_bytes(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise ProblemError.at("", error.strerror or str(error)) from None


def _read_references(document: dict[str, Any], folder: Path) -> None:
    """A file that is named twice is read once, and each of its warnings is said once."""
    matrices: dict[tuple[str, TableSelection], ReadMatrix] = {}
    said: set[str] = set()
    for steps, holder in list(_references(document, ())):
        name, selection = key = _parse(holder[steps[-1]], pointer_of(steps))
        if key not in matrices:
            try:
                if not (folder / name).is_file():
                    raise FileError(f"there is no file at {(folder / name).absolute()}")
                found = read_matrix(folder / name, max_bytes=MEMORY, selection=selection)
            except (FileError, OSError) as error:
                cause = getattr(error, "strerror", None) or error
                raise ProblemError.at(pointer_of(steps), f"{name}: {cause}") from None
            matrices[key] = found
            for warning in (f"warning: {name}: {each}" for each in found.warnings):
                if warning not in said:
                    said.add(warning)
                    say(warning)
        matrix, names = matrices[key].matrix, matrices[key].names
        axes = [names.row_labels or None, names.headers or None]
        if 1 in matrix.shape and (_is_datum(steps) or steps[-1] not in MATRIX_FIELDS):
            axes = axes[:1] if matrix.shape[1] == 1 else axes[1:]
            matrix = np.ravel(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
        holder[steps[-1]] = Labelled(matrix, axes)


def _is_datum(steps: Steps) -> bool:
    return steps[:-1] in (("model", "data"), ("data",))


def _references(node: object, steps: Steps) -> Iterator[tuple[Steps, dict[str, Any]]]:
    """Each place that names a file, with the object that holds it. A bare name stands only for a matrix or a datum."""
    if isinstance(node, dict):
        for field, value in node.items():
            place = (*steps, field)
            bare = isinstance(value, str) and (field in MATRIX_FIELDS or _is_datum(place))
            if bare or (isinstance(value, dict) and value.get("format") == "file"):
                yield place, node
            elif field not in MATRIX_FIELDS:
                yield from _references(value, place)
    elif isinstance(node, list) and node and isinstance(node[0], dict | list):  # vectors are not walked
        for i, item in enumerate(node):
            yield from _references(item, (*steps, str(i)))


def _parse(reference: str | dict[str, Any], pointer: str) -> tuple[str, TableSelection]:
    if isinstance(reference, str):
        return reference, TableSelection()
    path, part = reference.get("path"), reference.get("part")
    columns, without = (
        tuple(given) if isinstance(given := reference.get(field, []), list) else (given,)
        for field in ("column", "without")
    )
    texts = [path, *columns, *without, *([] if part is None else [part])]
    if reference.keys() - {"format", "path", "part", "column", "without"} or not all(isinstance(t, str) for t in texts):
        raise ProblemError.at(pointer, f"a file is named as {REFERENCE}")
    return str(path), TableSelection(part, columns, without)
