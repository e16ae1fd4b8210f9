"""CSV, TSV and space-separated text, read a row at a time. Rows and columns are named as a spreadsheet shows them."""

import re
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from saddled.app.files.decimal_mark import find_decimal_mark
from saddled.app.files.dialect import SPACES, find_delimiter, is_comment, without_end_comment
from saddled.app.files.errors import FileError, check_size, quote
from saddled.app.files.labels import RowLabels, TableLabels, TwoWords, counts_days
from saddled.app.files.layout import Layout, TableRow, find_layout, make_row
from saddled.app.files.numbers import Mark, is_number, is_truth, is_value, parse, parse_plain, reading
from saddled.app.files.selection import TableSelection, position
from saddled.app.files.text import Text

EMPTY = re.compile(r'(?:[\s,;|+:]|""|-{3,}|={3,}|(?<=:)-+|-+(?=:))*+')  # or a ruled line
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|итого|всего):?", re.IGNORECASE)
SAMPLE_ROWS = 100
SAMPLE_CHARACTERS = 2**20
LINES_OF_A_CELL = 10
_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_NEITHER_DIGITS_NOR_ENDS = bytes(set(range(256)) - set(b"0123456789\n"))


@dataclass(frozen=True)
class Table:
    matrix: NDArray[np.float64]
    labels: TableLabels


@dataclass
class Skipped:
    """The rows of one kind that were left out."""

    kind: str
    count: int = 0
    first: list[int] = field(default_factory=list)
    last: int = -1

    def add(self, number: int) -> None:
        self.count, self.last = self.count + 1, number
        if len(self.first) < 5:
            self.first.append(number)

    def __str__(self) -> str:
        plural, more = "s" * (self.count > 1), ", …" * (self.count > len(self.first))
        return f"skipped {self.count} {self.kind}{plural} (row{plural} {', '.join(map(str, self.first))}{more})"


class Lines:
    """The numbered lines that are neither empty nor comments. It counts the others, and shows each to `on_skip`."""

    def __init__(self, text: Text, on_skip: Callable[[int, str], None] = lambda number, line: None) -> None:
        self._text, self._on_skip = text, on_skip
        self.empty, self.comments = Skipped("empty row"), Skipped("comment")

    def __iter__(self) -> Iterator[tuple[int, str]]:
        lines = self._text.lines()
        for number, line in lines:
            if EMPTY.fullmatch(line):
                self.empty.add(number)
                self._on_skip(number, line)
            elif is_comment(line):
                self.comments.add(number)
                self._on_skip(number, line)
            else:
                kept = without_end_comment(_with_continuation(number, line, lines) if '"' in line else line)
                if len(kept) < len(line):
                    self.comments.add(number)
                yield number, kept


def _with_continuation(number: int, line: str, following: Iterator[tuple[int, str]]) -> str:
    """A quoted label may have line breaks in it."""
    for _ in range(LINES_OF_A_CELL):
        if line.count('"') % 2 == 0 or not re.search(r'(^|[\s,;|])"(?:[^"]|"")*+$', line):
            return line
        line += " " + next(following, (0, ""))[1]
    raise FileError(f"row {number} opens a quote that is never closed")


def read_table(
    text: Text,
    max_bytes: int,
    warnings: list[str],
    selection: TableSelection,
    *,
    delimiter: str | None = None,
    mark: Mark | None = None,
) -> Table:
    """The delimiter and the decimal mark are found from the text, unless they are given."""
    sample = _sample(Lines(text))
    delimiter = delimiter or find_delimiter([line for _, line in sample])
    first_rows = [make_row(number, line, delimiter) for number, line in sample]
    layout = find_layout(first_rows, delimiter, warnings)
    headers = _headers(first_rows, layout) or _commented_headers(text, layout, delimiter)
    columns = selection.among(headers, layout.numbers)
    named = {position(name, headers, "column") for name in (*selection.columns, *selection.without)}
    if selection.by_header:  # what was used by name is no news
        known = [" as a header: ", *(f"skipped column {column + 1} as " for column in named)]
        warnings[:] = [warning for warning in warnings if not any(each in warning for each in known)]
    worded = {column: TwoWords() for column in columns if _is_worded(first_rows, layout, column)}
    text_columns = [] if selection.columns else [column for column in layout.text if column not in named]
    beside = [*range(layout.start if layout.labelled else 0), *layout.text]
    row_labels = RowLabels(beside)
    _check_room(text, 8 * len(columns), max_bytes)
    body = ((number, line) for number, line in Lines(text) if number >= layout.first_row)
    mark = mark or find_decimal_mark(body, first_rows, delimiter, layout, warnings)

    lines, notes = Lines(text, partial(_check_is_no_row, layout, delimiter)), Skipped("closing note")
    numbers = array("d")  # grows in place, so the matrix is never held twice
    last: TableRow | None = None
    note: TableRow | None = None
    unsummed: FileError | None = None  # an empty cell is a fault, unless its row turns out to be the closing totals
    for number, line in lines:
        if number < layout.first_row:
            continue
        row = make_row(number, line, delimiter)
        if last and _is_note(row, layout, set_apart=max(lines.empty.last, notes.last) > last.number):
            note = note or row
            notes.add(number)
            continue
        if note:
            raise FileError(f"row {note.number} is text amid the numbers: {quote(note.line.strip())}")
        if unsummed:
            raise unsummed
        try:
            numbers.fromlist(_values(row, layout, columns, mark, worded, text_columns))
        except FileError as error:
            totals = [reading(row.cell(column), mark) for column in columns]
            if not _is_total(row, layout) or any(
                row.cell(c) and t is None for c, t in zip(columns, totals, strict=True)
            ):
                raise
            numbers.fromlist([np.nan if total is None else total for total in totals])
            unsummed = error
        row_labels.add(row.cells)
        check_size("the table", 8 * len(numbers), max_bytes)
        last = row

    warnings.extend(str(skipped) for skipped in (lines.comments, lines.empty, notes) if skipped.count)
    matrix = np.frombuffer(numbers).reshape(-1, len(columns))
    if last and len(matrix) > 1 and _is_total(last, layout):
        summed = ~np.isnan(matrix[-1])
        if np.allclose(matrix[:-1].sum(axis=0)[summed], matrix[-1, summed], rtol=1e-3, atol=0):
            warnings.append(f"skipped row {last.number} as the totals of the columns")
            matrix, unsummed = matrix[:-1], None
        else:
            warnings.append(
                f"row {last.number} is labelled as a total but is not the columns' sum; it was read as data"
            )
    if unsummed:
        raise unsummed
    if not headers:
        return Table(matrix, TableLabels(row_labels=row_labels.chosen(len(matrix))))
    names = [headers[column] for column in columns]
    warnings.extend(
        f"column {column + 1} is headed {quote(headers[column])} but holds numbers, as a spreadsheet counts days; "
        "it was read as data. If it only labels the rows, leave it out with `without`"
        for column, values in zip(columns, matrix.T, strict=True)
        if column not in named and counts_days(headers[column], values)
    )
    classes = _classes(matrix, names, [worded.get(column) for column in columns], warnings)
    left_out = [headers[column] for column in beside if column not in named and headers[column]]
    return Table(matrix, TableLabels(names, row_labels.chosen(len(matrix)), left_out, classes))


def _is_total(row: TableRow, layout: Layout) -> bool:
    return any(TOTAL.fullmatch(row.cell(column)) for column in range(layout.start))


def _is_worded(rows: Sequence[TableRow], layout: Layout, column: int) -> bool:
    if column >= layout.start and column not in layout.text:
        return False
    cells = (row.cell(column) for row in rows if row.number >= layout.first_row)
    return not any(is_number(cell) or is_truth(cell) for cell in cells)


def _classes(
    matrix: NDArray[np.float64], names: Sequence[str], worded: Sequence[TwoWords | None], warnings: list[str]
) -> dict[str, list[str]]:
    """The words of each column that has some. Their signs in the matrix are put in that order."""
    classes = {}
    for name, found, column in zip(names, worded, matrix.T, strict=True):
        if found is None:
            continue
        if len(found.words) < 2:
            raise FileError(f"the column {quote(name)} has only the word {quote(found.words[0])}; classes need two")
        column *= found.sign
        classes[name] = low, high = found.words
        warnings.append(f"in the column {quote(name)}, {quote(low)} was read as -1 and {quote(high)} as +1")
    return classes


def _check_room(text: Text, row_bytes: int, max_bytes: int) -> None:
    """Refuse a table that is plainly too large by counting its rows, which is far quicker than reading them."""
    if 4 * text.size <= max_bytes:  # a cell takes at least two bytes in the file, and eight in the matrix
        return
    rows = -SAMPLE_ROWS  # room for titles and notes
    for _, block in text.blocks():
        joined = "\n".join(block)
        if any(mark in joined for mark in "#%/`"):
            joined = "\n".join(line for line in block if not is_comment(line))
        rows += (joined.encode() + b"\n").translate(_AS_ZEROS, _NEITHER_DIGITS_NOR_ENDS).count(b"0\n")
        check_size("the table", rows * row_bytes, max_bytes)


def _headers(rows: Sequence[TableRow], layout: Layout) -> list[str]:
    """A header for each cell of a row of data: those of the highest row above the data that has one for each number."""
    for row in rows:
        if row.number < layout.first_row and row.end <= layout.end:
            missing = layout.end - row.end if row.end == len(row.cells) else 0  # R writes none above the row labels
            headers = [""] * missing + [row.cell(column) for column in range(layout.end - missing)]
            if all(headers[layout.start : layout.stop]):
                return headers
    return []


def _commented_headers(text: Text, layout: Layout, delimiter: str) -> list[str]:
    """Those of a line above the data that begins like a comment: NumPy's "# a,b", or a column named "% fat"."""
    above = [line for _, line in islice(text.lines(), max(layout.first_row - 2, 0), layout.first_row - 1)]
    if delimiter == SPACES or not above or not is_comment(above[0]):
        return []
    cells = [cell.strip() for cell in make_row(0, re.sub(r"^\s*#\s*(?!\s*of )", "", above[0]), delimiter).cells]
    return cells if len(cells) == layout.end > 1 and all(cells) and not any(map(is_value, cells)) else []


def _check_is_no_row(layout: Layout, delimiter: str, number: int, line: str) -> None:
    """Refuse to skip what may be data: a missing value as pandas writes it, or a label such as "% share" or "#1"."""
    if line == '""' and layout.end == 1 and number >= layout.first_row - 1:
        raise FileError(f"row {number}, column 1: the cell is empty; write 0 if it is zero")
    if layout.labelled and line.count('"') % 2 == 0:
        row = make_row(number, line, delimiter)
        if row.end == layout.end and all(is_number(row.cell(column)) for column in layout.numbers):
            raise FileError(
                f"row {number}, column 1: {quote(row.cell(0))} may be a label or begin a comment; "
                "let the label begin with a letter, or delete the row"
            )


def _sample(lines: Lines) -> list[tuple[int, str]]:
    sample, characters = [], 0
    for number, line in lines:
        sample.append((number, line))
        characters += len(line)
        if len(sample) == SAMPLE_ROWS or (characters > SAMPLE_CHARACTERS and len(sample) >= 5):
            break
    if not sample:
        raise FileError("the file has only empty rows and comments")
    return sample


def _is_note(row: TableRow, layout: Layout, *, set_apart: bool) -> bool:
    """Whether it is a line of words below the table that could not be a row whose numbers are missing or mistyped."""
    if row.end == layout.end and not set_apart:
        return False
    if any(is_value(cell) or is_truth(cell) for cell in row.cells):
        return False
    return set_apart or not layout.labelled


def _values(
    row: TableRow,
    layout: Layout,
    columns: Sequence[int],
    mark: Mark,
    worded: Mapping[int, TwoWords],
    text_columns: Sequence[int],
) -> list[float]:
    if len(row.cells) < layout.stop or row.end > layout.end:
        count = len(row.cells) if len(row.cells) < layout.stop else row.end
        raise FileError(
            f"row {row.number}, column {min(count, layout.end) + 1}: the row has {count} cell{'s' * (count > 1)}, "
            f"but row {layout.first_row} has {layout.end}"
        )
    for column in text_columns:
        if is_number(row.cell(column)):
            raise FileError(f"row {row.number}, column {column + 1}: a number stands in a column of text")
    if layout.start and not layout.labelled and any(cell.strip() for cell in row.cells[: layout.start]):
        raise FileError(f"row {layout.first_row}, column {layout.start}: the cell is empty, unlike in row {row.number}")
    cells = row.cells[layout.start : layout.stop] if isinstance(columns, range) else list(map(row.cell, columns))
    values = None if worded else parse_plain(cells, mark)
    if values is None:
        values = []
        for column, cell in zip(columns, cells, strict=True):
            try:
                values.append(worded[column].code(cell) if column in worded else parse(cell, mark))
            except ValueError as error:
                raise FileError(f"row {row.number}, column {column + 1}: {error}") from None
    return values
