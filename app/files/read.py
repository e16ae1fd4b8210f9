"""Tells a matrix file's format from its first bytes and hands it to that format's reader."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from saddled.app.files.canonical import Matrix, canonical, fingerprint
from saddled.app.files.errors import FileError
from saddled.app.files.labels import TableLabels
from saddled.app.files.libsvm import LABELS, is_libsvm, read_libsvm
from saddled.app.files.matlab import is_matlab, read_matlab
from saddled.app.files.matrix_market import is_matrix_market, read_matrix_market
from saddled.app.files.numpy_formats import NPY_MAGIC, read_labelled_npz, read_npy, read_npz
from saddled.app.files.octave import is_octave, read_octave
from saddled.app.files.selection import EVERYTHING, TableSelection, position
from saddled.app.files.table import Table, read_table
from saddled.app.files.text import Text
from saddled.app.files.unpack import head_of, unpacked
from saddled.app.files.workbook import is_workbook, read_workbook

FOREIGN = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the matrix with numpy.save",
    rb"\x89HDF": "an HDF5 file; save the matrix as .npy",
    rb"PAR1\x15": "a Parquet file; save the table as CSV",
    rb'\s*(\[\s*\[|\{\s*")': "JSON or a printed array; put its rows in the request itself, or save it as CSV",
    rb"Octave-1-[LB]": "in Octave's binary format; save it with -v7, or as text",
    rb"%PDF-": "a PDF document",
    rb"(?s).{257}ustar[ \x00]": "a tar archive; unpack it and send the matrix's own file",
    rb"(?s)(.*\n)?ROWS\s*\n\s*[NLGE]\s": "a program, not a matrix; solve it with saddled solve, or /v1/jobs/from-file",
    rb"\s*(EFG 2|NFG 1) [RD]\b": "a game, not a matrix; solve it with saddled solve, or /v1/jobs/from-file",
}


@dataclass(frozen=True)
class ReadMatrix:
    matrix: Matrix
    """A C-contiguous float64 array, or a CSR array with sorted indices and neither duplicates nor stored zeros."""
    warnings: list[str]
    """What was skipped, and what was read although it looks unintended."""
    id: str
    """A hash of the shape and the numbers, whatever the format."""
    nnz: int
    names: TableLabels = field(default_factory=TableLabels)
    labels: "ReadMatrix | None" = None
    """Of a LIBSVM file, as one column."""

    @property
    def headers(self) -> list[str]:
        """Of the matrix's columns, if it is a table with a header."""
        return self.names.headers


def read_matrix(path: Path, *, max_bytes: int, selection: TableSelection = EVERYTHING) -> ReadMatrix:
    """Read the matrix in a file. Neither the unpacked file nor the matrix in memory may exceed `max_bytes`."""
    with path.open("rb") as packed, unpacked(packed, max_bytes) as file:
        return _read(file, max_bytes, selection, [])


def _read(file: IO[bytes], max_bytes: int, selection: TableSelection, warnings: list[str]) -> ReadMatrix:
    head = head_of(file)
    if is_workbook(file):
        return _of_table(read_workbook(file, max_bytes, warnings, selection), warnings)
    if (
        head.startswith(b"PK\x03\x04")
        and selection.part is None
        and (table := read_labelled_npz(file, max_bytes, selection))
    ):
        return _of_table(table, warnings)
    if is_matlab(head) or head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        _refuse_headers(selection)
        return _of((read_matlab if is_matlab(head) else read_npz)(file, max_bytes, warnings, selection.part), warnings)
    for magic, description in FOREIGN.items():
        if re.match(magic, head):
            raise FileError(f"the file is {description}")
    text = None if head.startswith(NPY_MAGIC) else Text(file)
    if text and is_octave(text):
        _refuse_headers(selection)
        return _of(read_octave(text, max_bytes, warnings, selection.part), warnings)
    if selection.part is not None:
        raise FileError("only workbooks and the files of MATLAB, Octave and NumPy have parts to choose from")
    if text is None:
        _refuse_headers(selection)
        return _of(read_npy(file, max_bytes, warnings), warnings)
    if is_matrix_market(text):
        _refuse_headers(selection)
        return _of(read_matrix_market(text, max_bytes, warnings), warnings)
    if is_libsvm(text):
        for name in (*selection.columns, *selection.without):
            position(name, [LABELS], "column")
        features, labels = read_libsvm(text, max_bytes, warnings)
        return _of(labels, warnings) if selection.columns else _of(features, warnings, labels=_of(labels, []))
    return _of_table(read_table(text, max_bytes, warnings, selection), warnings)


def _refuse_headers(selection: TableSelection) -> None:
    if selection.by_header:
        raise FileError("the file has no headers to pick columns by; tables and workbooks do")


def _of_table(table: Table, warnings: list[str]) -> ReadMatrix:
    return _of(table.matrix, warnings, table.labels)


def _of(
    matrix: Matrix, warnings: list[str], names: TableLabels | None = None, labels: ReadMatrix | None = None
) -> ReadMatrix:
    matrix = canonical(matrix)
    return ReadMatrix(matrix, warnings, *fingerprint(matrix), names or TableLabels(), labels)
