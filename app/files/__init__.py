"""Other programs' files, plain or gzipped, known by their content: matrices, linear programs and games."""

from saddled.app.files.errors import FileError, FileTooLarge
from saddled.app.files.read import ReadMatrix, read_matrix
from saddled.app.files.selection import TableSelection

MatrixFileError, MatrixTooLarge = FileError, FileTooLarge

__all__ = [
    "FileError",
    "FileTooLarge",
    "MatrixFileError",
    "MatrixTooLarge",
    "ReadMatrix",
    "TableSelection",
    "read_matrix",
]
