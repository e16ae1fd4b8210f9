"""LIBSVM and SVMlight text: on each line a sample's label, then its nonzero features as index:value."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from saddled.app.files.errors import FileError, check_shape, check_size, quote
from saddled.app.files.numbers import is_date, parse, parse_plain
from saddled.app.files.text import Text

LABELS = "labels"
"""The name under which the labels are picked, as a table's column would be."""

SNIFFED_LINES = 20
_OPENING = re.compile(r"\s*[-+−]?[\d.][^\s:;]*\s+(?:qid:\d+\s+)?\d+:[^\s:]+(?:\s+\d+:|\s*$)")
_PAIRS = re.compile(r"(?:[0-9]{1,10}:[^\s:]++\s*+)*+")
_QUERY = re.compile(r"qid:\d+\s*")


def is_libsvm(text: Text) -> bool:
    """A sample may have no features, so the first that has any decides."""
    lines = (line for _, line in islice(_samples(text), SNIFFED_LINES))
    first = next((line for line in lines if len(line.split(maxsplit=1)) > 1), "")
    return _OPENING.match(first) is not None and not is_date(first.split(maxsplit=1)[0])  # as in 2024-01-02 10:30,5


def _samples(text: Text) -> Iterator[tuple[int, str]]:
    for number, line in text.lines():
        if line := line.partition("#")[0].strip():
            yield number, line


def read_libsvm(text: Text, max_bytes: int, warnings: list[str]) -> tuple[sp.csr_array, NDArray[np.float64]]:
    """The features, and the labels as a column."""
    labels, values, indices, ends = array("d"), array("d"), array("q"), array("q", [0])
    for number, line in _samples(text):
        try:
            label, columns, entries = _sample(line)
        except ValueError as error:
            raise FileError(f"line {number}: {error}") from None
        labels.append(label)
        indices.fromlist(columns)
        values.fromlist(entries)
        ends.append(len(values))
        check_size("the matrix", 16 * len(values) + 16 * len(labels), max_bytes)
    found = np.frombuffer(indices, np.int64)
    if found.min() == 0:
        warnings.append("a feature has the index 0, so indices were counted from 0")
    else:
        found -= 1
    shape = len(labels), int(found.max()) + 1
    check_shape(*shape, max_bytes, stored=found.size)
    features = sp.csr_array((np.frombuffer(values), found, np.frombuffer(ends, np.int64)), shape=shape)
    return features, np.frombuffer(labels).reshape(-1, 1)


def _sample(line: str) -> tuple[float, list[int], list[float]]:
    label, pairs = (*line.split(maxsplit=1), "")[:2]
    if "," in label:
        raise ValueError(f"{quote(label)} is several labels, or has a decimal comma; a sample has one plain number")
    if query := _QUERY.match(pairs):
        pairs = pairs[query.end() :]
    if not _PAIRS.fullmatch(pairs):
        wrong = next(pair for pair in pairs.split() if not _PAIRS.fullmatch(pair))
        raise ValueError(f"{quote(wrong)} is not of the form index:value")
    if "," in pairs:
        raise ValueError(f"{quote(next(pair for pair in pairs.split() if ',' in pair))} has a comma; use a point")
    cells = pairs.replace(":", " ").split()
    columns = list(map(int, cells[::2]))
    if len(set(columns)) < len(columns):
        ordered = sorted(columns)
        raise ValueError(f"feature {next(a for a, b in pairwise(ordered) if a == b)} is given twice")
    return parse(label, "."), columns, parse_plain(cells[1::2], ".") or [parse(cell, ".") for cell in cells[1::2]]
