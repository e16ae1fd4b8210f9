"""Matrix Market: coordinate and array; real, integer and pattern; general, symmetric and skew-symmetric.

SciPy's reader is not used: it stops at the first character it does not know, so it reads 1,5 as 1.
"""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from saddled.app.files.canonical import Matrix
from saddled.app.files.errors import FileError, check_shape, quote
from saddled.app.files.numbers import parse, parse_plain
from saddled.app.files.text import Text

BANNER = re.compile(r"%\s?MatrixMarket\b", re.IGNORECASE)
COMMENT = re.compile(r"[%#].*")
FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class Header:
    sparse: bool
    mirror: int
    """The factor between an entry and its mirror image, or 0 if the file lists both."""
    shape: tuple[int, int]
    entries: int
    numbers_per_entry: int
    last_line: int


def is_matrix_market(text: Text) -> bool:
    """Whether the banner stands before the first line of numbers."""
    for _, line in text.lines():
        if BANNER.search(line):
            return True
        if re.match(r"[\s\"]*[-+.\d]", line):
            break
    return False


def read_matrix_market(text: Text, max_bytes: int, warnings: list[str]) -> Matrix:
    header = _header(text.lines(), max_bytes)
    numbers, wanted = array("d"), header.entries * header.numbers_per_entry
    for first, lines in text.blocks():
        skip = max(0, header.last_line + 1 - first)
        numbers.fromlist(_numbers(lines[skip:], first + skip, header))
        if len(numbers) > wanted:
            raise FileError(f"the file has more than the {header.entries} entries that its header declares")
    if len(numbers) < wanted:
        found = len(numbers) // header.numbers_per_entry
        raise FileError(f"the file has {found} entries, but its header declares {header.entries}")
    entries = np.frombuffer(numbers).reshape(-1, header.numbers_per_entry)
    return _sparse(entries, header, warnings) if header.sparse else _dense(entries[:, 0], header)


def _header(lines: Iterator[tuple[int, str]], max_bytes: int) -> Header:
    number, banner = next((number, line) for number, line in lines if BANNER.search(line))
    words = BANNER.split(banner)[1].lower().split()
    if "complex" in words:
        raise FileError(f"line {number}: the matrix is complex, but it must hold real numbers")
    if len(words) < 4:
        raise FileError(f"line {number}: the banner must read like %%MatrixMarket matrix coordinate real general")
    for word, choices in zip(words, (("matrix",), ("coordinate", "array"), FIELDS, MIRROR_SIGNS), strict=False):
        if word not in choices:
            raise FileError(f"line {number}: the banner has {quote(word)} in place of {' or '.join(choices)}")
    sparse, pattern, mirror = words[1] == "coordinate", words[2] == "pattern", MIRROR_SIGNS[words[3]]
    if pattern and not sparse:
        raise FileError(f"line {number}: a pattern matrix must be in coordinate format")

    number, sizes = next(((number, cells) for number, line in lines if (cells := _cells(line))), (number + 1, []))
    if len(sizes) != 2 + sparse or not all(re.fullmatch(r"[0-9]{1,18}", size) for size in sizes):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise FileError(f"line {number}: expected the numbers of {expected}, found {quote(' '.join(sizes))}")
    rows, columns = int(sizes[0]), int(sizes[1])
    if mirror and rows != columns:
        raise FileError(f"line {number}: a {words[3]} matrix must be square, not {rows} by {columns}")
    if sparse:
        check_shape(rows, columns, max_bytes, stored=int(sizes[2]) * (2 if mirror else 1))
        return Header(sparse, mirror, (rows, columns), int(sizes[2]), 2 if pattern else 3, number)
    check_shape(rows, columns, max_bytes)
    return Header(sparse, mirror, (rows, columns), rows * (rows + mirror) // 2 if mirror else rows * columns, 1, number)


def _cells(line: str) -> list[str]:
    return COMMENT.sub("", line).split()


def _numbers(lines: list[str], first: int, header: Header) -> list[float]:
    """The numbers of a run of lines: all at once if nothing is unusual, or else line by line."""
    width = header.numbers_per_entry
    if not header.sparse:
        values = parse_plain(lines, ".")
    elif set(map(len, split := list(map(str.split, lines)))) == {width}:
        values = parse_plain(list(chain.from_iterable(split)), ".")
    else:
        values = None
    if values is not None and (not header.sparse or _within(np.reshape(values, (-1, width))[:, :2], header.shape)):
        return values
    return [value for number, line in enumerate(lines, first) for value in _entry(_cells(line), number, header)]


def _within(places: NDArray[np.float64], shape: tuple[int, int]) -> bool:
    return bool(((places >= 1) & (places <= shape) & (places % 1 == 0)).all())


def _entry(cells: list[str], number: int, header: Header) -> list[float]:
    if cells and len(cells) != header.numbers_per_entry:
        raise FileError(f"line {number} has {len(cells)} fields, but an entry has {header.numbers_per_entry}")
    values = []
    for field, cell in enumerate(cells):
        try:
            if "," in cell:
                raise ValueError(f"{quote(cell)} has a comma; Matrix Market numbers have a decimal point only")
            value = parse(cell, ".")
            if header.sparse and field < 2 and not (value.is_integer() and 1 <= value <= header.shape[field]):
                raise ValueError(f"{quote(cell)} is not a {('row', 'column')[field]} from 1 to {header.shape[field]}")
        except ValueError as error:
            raise FileError(f"line {number}, field {field + 1}: {error}") from None
        values.append(value)
    return values


def _dense(values: NDArray[np.float64], header: Header) -> NDArray[np.float64]:
    """Values run down the columns; with a symmetry, down the lower triangle only."""
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    matrix, start = np.zeros(header.shape), 0
    for column in range(header.shape[1]):
        top = column + (header.mirror < 0)
        part = values[start : start + header.shape[0] - top]
        matrix[top:, column], matrix[column, top:] = part, header.mirror * part
        start += part.size
    return matrix


def _sparse(entries: NDArray[np.float64], header: Header, warnings: list[str]) -> Matrix:
    places = entries[:, 0].astype(np.int32) - 1, entries[:, 1].astype(np.int32) - 1
    values = entries[:, 2] if header.numbers_per_entry == 3 else np.ones(len(entries))
    matrix = sp.csr_array((values, places), shape=header.shape)
    if matrix.nnz < header.entries:
        warnings.append(f"entries at the same place were added up ({header.entries - matrix.nnz} repeated)")
    if not header.mirror:
        return matrix
    lower, upper = sp.tril(matrix, -1, format="csr"), sp.triu(matrix, 1, format="csr")
    rows, columns = lower.astype(bool).multiply(upper.T.astype(bool)).nonzero()
    if rows.size:
        raise FileError(
            f"row {rows[0] + 1}, column {columns[0] + 1} is listed together with its mirror image; "
            "list one triangle, or write general in the banner"
        )
    if header.mirror < 0 and matrix.diagonal().any():
        warnings.append("the banner says skew-symmetric, but the diagonal is not zero; it was kept as listed")
    return matrix + header.mirror * (lower + upper).T
