"""MATLAB's .mat files of versions 5 to 7, read by SciPy. A variable's size is judged before it is loaded."""

import struct
import warnings as python_warnings
import zlib
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from saddled.app.files.canonical import Matrix
from saddled.app.files.errors import FileError, check_shape, check_size, quote
from saddled.app.files.selection import only_part

NUMERIC = {"double", "single", "logical", "sparse", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_DAMAGE = (zlib.error, struct.error, OSError, ValueError, TypeError, LookupError, ArithmeticError)

HEADER_BYTES = 128
COMPRESSED = 15
NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
"""The format's codes for integers and floats, and for the UTF-8 of a name."""
SPARSE_CLASS, LAST_NUMERIC_CLASS, COMPLEX_FLAG = 5, 15, 0x800


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]


def read_matlab(file: IO[bytes], max_bytes: int, warnings: list[str], variable: str | None) -> Matrix:
    if file.read(10) == b"MATLAB 7.3":
        raise FileError("the file is a MATLAB file of version 7.3, which is HDF5; save it with the flag -v7")
    try:
        with python_warnings.catch_warnings(action="ignore"):
            file.seek(0)
            contents = scipy.io.whosmat(file)
            name = _choose(contents, variable, max_bytes, warnings)
            _check_elements(file, [each[0] for each in contents].index(name), max_bytes)
            file.seek(0)
            return _real(name, scipy.io.loadmat(file, variable_names=[name])[name], max_bytes)
    except FileError:
        raise
    except (scipy.io.matlab.MatReadError, *_DAMAGE) as error:
        raise FileError(f"the MATLAB file is damaged or cut short: {quote(str(error), 200)}") from None


def _choose(
    contents: list[tuple[str, tuple[int, ...], str]], wanted: str | None, max_bytes: int, warnings: list[str]
) -> str:
    variables = {name: (shape, kind) for name, shape, kind in contents if not name.startswith("__")}
    names = [name for name, (_, kind) in variables.items() if wanted is not None or kind in NUMERIC]
    if not names:
        raise FileError("the MATLAB file holds no numeric matrix; save one outside any struct or cell")
    name = only_part(names, wanted, "variable")
    shape, kind = variables[name]
    if kind not in NUMERIC:
        raise FileError(f"{quote(name)} is a {kind}, not a numeric matrix")
    if len(shape) != 2:
        raise FileError(f"{quote(name)} has {len(shape)} axes, but a matrix has 2")
    # SciPy calls a sparse matrix of truth values logical, so that kind is judged once it is loaded.
    check_shape(shape[0], shape[1], max_bytes, stored=0 if kind in ("sparse", "logical") else None)
    if wanted is None and len(variables) > 1:
        warnings.append(f"read {quote(name)}, the only numeric variable")
    return name


def _check_elements(file: IO[bytes], index: int, max_bytes: int) -> None:
    """SciPy looks an element's type up unchecked, so a wrong code in the variable would crash the process."""
    file.seek(HEADER_BYTES - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    for _ in range(index):
        file.seek(tag.unpack(file.read(8))[1], 1)
    kind, size = tag.unpack(file.read(8))
    check_size("the variable", size, max_bytes)
    content = memoryview(file.read(size))
    if kind == COMPRESSED:
        content = memoryview(zlib.decompressobj().decompress(content, max_bytes + 1))
        check_size("the unpacked variable", len(content), max_bytes)
        content = content[8:]
    flags, at = tag.unpack_from(content, 8)[0], 16  # then come the shape, the name and the numbers
    if not SPARSE_CLASS <= flags & 0xFF <= LAST_NUMERIC_CLASS:
        raise ValueError("the variable is not numeric")
    for _ in range(3 + 2 * (flags & 0xFF == SPARSE_CLASS) + bool(flags & COMPLEX_FLAG)):
        kind, size = tag.unpack_from(content, at)
        if kind & 0xFFFF not in NUMBER_TYPES or not (kind >> 16 or at + 8 + size <= len(content)):
            raise ValueError("an element has a wrong type or length")
        at += 8 if kind >> 16 else 8 + size + -size % 8  # a small element holds its bytes in its tag


def _real(name: str, matrix: Any, max_bytes: int) -> Matrix:
    if matrix.dtype.kind not in "biuf":
        raise FileError(f"{quote(name)} is complex, but a matrix must hold real numbers")
    if sp.issparse(matrix) and matrix.format == "csc":  # compiled code trusts indices, and loading does not check them
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("the columns' starts decrease")
    check_shape(matrix.shape[0], matrix.shape[1], max_bytes, stored=matrix.nnz if sp.issparse(matrix) else None)
    return matrix.astype(np.float64, copy=False)
