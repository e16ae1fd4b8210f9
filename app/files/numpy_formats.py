"""NumPy's .npy and .npz, and the .npz of scipy.sparse.save_npz. Headers are judged first; nothing is unpickled."""

import lzma
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy
from numpy.typing import NDArray

from saddled.app.files.canonical import BLOCK, Matrix
from saddled.app.files.errors import FileError, check_shape, check_size, quote
from saddled.app.files.labels import TableLabels
from saddled.app.files.selection import TableSelection, only_part
from saddled.app.files.table import Table

NPY_MAGIC = npy.MAGIC_PREFIX
LABELLED = {"values.npy", "index.npy", "columns.npy"}
"""The members of a table, under the names that pandas has for them."""


def read_npy(file: IO[bytes], max_bytes: int, warnings: list[str]) -> NDArray[np.float64]:
    shape, by_columns, dtype = _header(file)
    _check_real(dtype)
    if len(shape) == 1:
        warnings.append(f"the array has one axis; it was read as a column of {shape[0]} rows")
        shape = (shape[0], 1)
    if len(shape) != 2:
        raise FileError(f"the array has {len(shape)} axes, but a matrix has 2")
    check_shape(shape[0], shape[1], max_bytes)
    matrix = np.empty(shape)
    target = matrix.T if by_columns else matrix
    height, width = max(1, BLOCK // target.shape[1]), BLOCK
    for row in range(0, target.shape[0], height):
        for column in range(0, target.shape[1], width):
            block = target[row : row + height, column : column + width]
            raw = file.read(block.size * dtype.itemsize)
            if len(raw) < block.size * dtype.itemsize:
                raise FileError(f"the file is cut short: it declares {shape[0]} by {shape[1]} entries")
            with np.errstate(over="ignore", invalid="ignore"):  # what is not finite is refused later, with its place
                block[...] = np.frombuffer(raw, dtype).reshape(block.shape)
    if file.read(1):
        warnings.append("skipped what follows the first array in the file")
    return matrix


def read_npz(file: IO[bytes], max_bytes: int, warnings: list[str], array: str | None) -> Matrix:
    with _opened(file, max_bytes) as archive:
        names = archive.namelist()
        if array is not None or not {"format.npy", "shape.npy", "data.npy"} <= set(names):
            name = only_part([name.removesuffix(".npy") for name in names], array, "array")
            with archive.open(f"{name}.npy") as member:
                return read_npy(member, max_bytes, warnings)
        _check_members(archive)
        file.seek(0)
        return _load_sparse(file, max_bytes)


def read_labelled_npz(file: IO[bytes], max_bytes: int, selection: TableSelection) -> Table | None:
    """None unless the archive holds `values`, and texts for them in `index` or `columns`."""
    with _opened(file, max_bytes) as archive:
        if not {"values.npy"} < set(archive.namelist()) <= LABELLED:
            return None
        with archive.open("values.npy") as member:
            matrix = read_npy(member, max_bytes, [])
        rows, headers = (_texts(archive, *each) for each in zip(("index", "columns"), matrix.shape, strict=True))
    if selection.by_header:
        columns = selection.among(headers, range(len(headers)))
        matrix, headers = matrix[:, columns], [headers[column] for column in columns]
    return Table(matrix, TableLabels(headers, rows))


def _texts(archive: zipfile.ZipFile, name: str, count: int) -> list[str]:
    if f"{name}.npy" not in archive.namelist():
        return []
    with archive.open(f"{name}.npy") as member:
        shape, _, dtype = _header(member)
        labels = np.frombuffer(member.read(), dtype) if dtype.kind in "Uiu" else ()
    if shape != (count,) or len(labels) != count:
        raise FileError(f"{name!r} in the .npz must hold {count:,} texts or integers, to label 'values'")
    return [str(label).encode(errors="replace").decode() for label in labels]


@contextmanager
def _opened(file: IO[bytes], max_bytes: int) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(file) as archive:
            if not archive.namelist() or not all(name.endswith(".npy") for name in archive.namelist()):
                raise FileError("the file is a zip archive but not an .npz; unpack it, or use gzip")
            check_size("the unpacked file", sum(member.file_size for member in archive.infolist()), max_bytes)
            yield archive
    except FileError:
        raise
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError) as error:
        raise FileError(f"the .npz is damaged or cut short: {quote(str(error), 200)}") from None


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        major, _ = npy.read_magic(file)
        shape, by_columns, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, IndexError, RecursionError, tokenize.TokenError):
        raise FileError("the .npy header is damaged or cut short") from None
    if dtype.hasobject:
        raise FileError("the array holds Python objects, which are never unpickled; save it with dtype float")
    return tuple(map(int, shape)), by_columns, dtype


def _check_real(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise FileError(f"the array's type is {quote(str(dtype), 80)}, but a matrix must hold real numbers")


def _check_members(archive: zipfile.ZipFile) -> None:
    """NumPy allocates what a header declares, and SciPy truncates indices that are not integers."""
    for info in archive.infolist():
        with archive.open(info) as member:
            shape, _, dtype = _header(member)
        if not 0 <= math.prod(shape) * max(dtype.itemsize, 1) <= info.file_size:
            raise FileError(f"{quote(info.filename)} in the .npz is cut short")
        if info.filename == "data.npy":
            _check_real(dtype)
        elif info.filename not in ("format.npy", "_is_array.npy") and dtype.kind not in "iu":
            raise FileError(f"{quote(info.filename)} in the .npz must hold integers")


def _load_sparse(file: IO[bytes], max_bytes: int) -> Matrix:
    try:
        matrix = sp.load_npz(file)
        if matrix.ndim != 2:
            raise ValueError(f"it has {matrix.ndim} axes")
        if hasattr(matrix, "check_format"):  # SciPy's compiled code trusts indices, and loading does not check them
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():  # check_format leaves this out when the last pointer is 0
                raise ValueError("indptr must not decrease")
    except (ValueError, TypeError, KeyError, AttributeError, IndexError, ArithmeticError, NotImplementedError) as error:
        raise FileError(f"the .npz is not a valid sparse matrix: {quote(str(error), 200)}") from None
    check_shape(matrix.shape[0], matrix.shape[1], max_bytes, stored=matrix.data.size)
    matrix.data = matrix.data.astype(np.float64, copy=False)  # before duplicates are added, which could overflow
    return matrix
