"""Why a file was not read."""


class FileError(ValueError):
    """The file cannot be read without guessing. The message names the place and the cause."""


class FileTooLarge(FileError):
    """The file, or the matrix it declares, expands beyond the limit."""


LARGEST_DIMENSION = 2**31 - 1


def check_size(what: str, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise FileTooLarge(f"{what} needs more than the limit of {max_bytes:,} bytes")


def check_shape(rows: int, columns: int, max_bytes: int, *, stored: int | None = None) -> None:
    """Judge a declared shape before anything is allocated. `stored` counts the entries of a sparse matrix."""
    if rows < 1 or columns < 1:
        raise FileError(f"the shape is {rows} by {columns}, but a matrix needs at least one row and one column")
    if max(rows, columns) > LARGEST_DIMENSION:
        raise FileTooLarge(f"a matrix may have at most {LARGEST_DIMENSION:,} rows or columns")
    if stored is None:
        check_size(f"a dense {rows:,} by {columns:,} matrix", 8 * rows * columns, max_bytes)
    else:
        check_size(f"a sparse matrix of {rows:,} rows and {stored:,} entries", 12 * stored + 4 * rows, max_bytes)


def quote(text: str, most: int = 40) -> str:
    """A piece of the file, short and free of control characters, for a message."""
    return repr(text if len(text) <= most else text[:most] + "…")
