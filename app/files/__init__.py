"""Other programs' files, plain or gzipped, known by their content: matrices, linear programs and games."""

from app.files.errors import FileError, FileTooLarge
from app.files.read import ReadMatrix, read_matrix
from app.files.selection import TableSelection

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
