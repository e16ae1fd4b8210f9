"""A request file, in which a matrix may be the name of another file."""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.cli.solve_command.terminal import say
from app.files import MatrixFileError
from app.json_body import decode_json
from solvers import ProblemError

MATRIX_FIELDS = ("matrix", "ub_matrix", "eq_matrix")

MEMORY = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
"""The command's only limit on sizes: this machine's memory."""

Loader = Callable[[Path], tuple[object, list[str]]]
"""Gives what stands in for a matrix file in the request, and the warnings of reading it."""


@dataclass(frozen=True)
class RequestFile:
    document: dict[str, Any]
    folder: Path
    """Where the paths in it start."""

    def replace_files(self, load: Loader) -> None:
        """Put in place of each file's name what `load` makes of it. A file named twice is loaded once."""
        loaded: dict[str, object] = {}
        for pointer, holder, field in list(_file_references(self.document.get("problem"), "/problem")):
            name = _path_of(holder[field], pointer)
            if name not in loaded:
                try:
                    loaded[name], warnings = load(self._existing(name))
                except (MatrixFileError, OSError) as error:
                    raise ProblemError.at(pointer, f"{name}: {getattr(error, 'strerror', None) or error}") from None
                for warning in warnings:
                    say(f"warning: {name}: {warning}")
            holder[field] = loaded[name]

    def _existing(self, name: str) -> Path:
        path = self.folder / name
        if not path.is_file():
            raise MatrixFileError(f"there is no file at {path.absolute()}")
        return path


def load_request(path: Path | None) -> RequestFile:
    """Read a file, or standard input."""
    try:
        raw = sys.stdin.buffer.read() if path is None else path.read_bytes()
    except OSError as error:
        raise ProblemError.at("", error.strerror or str(error)) from None
    document = decode_json(raw, max_bytes=MEMORY)
    if not isinstance(document, dict):
        raise ProblemError.at("", "the request should be an object with the field 'problem'")
    return RequestFile(document, Path() if path is None else path.parent)


def _file_references(node: object, pointer: str) -> Iterator[tuple[str, dict[str, Any], str]]:
    if isinstance(node, dict):
        for field, value in node.items():
            if field not in MATRIX_FIELDS:
                yield from _file_references(value, f"{pointer}/{field}")
            elif isinstance(value, str) or (isinstance(value, dict) and value.get("format") == "file"):
                yield f"{pointer}/{field}", node, field
    elif isinstance(node, list) and node and isinstance(node[0], dict | list):  # vectors are not walked
        for i, item in enumerate(node):
            yield from _file_references(item, f"{pointer}/{i}")


def _path_of(reference: str | dict[str, Any], pointer: str) -> str:
    if isinstance(reference, str):
        return reference
    path = reference.get("path")
    if reference.keys() != {"format", "path"} or not isinstance(path, str):
        raise ProblemError.at(pointer, 'a file is named as {"format": "file", "path": "payoffs.csv"}')
    return path
