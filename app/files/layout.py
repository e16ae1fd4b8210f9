"""Where the numbers of a table stand among its title, header and row labels. Judged from its first rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from saddled.app.files.dialect import SPACES, split
from saddled.app.files.errors import FileError, quote
from saddled.app.files.numbers import is_date, is_missing, is_truth, is_value

MOST_NAMED = 10
INDEX_NAMES = {"#", "id", "index", "idx", "no", "no.", "nr", "nr.", "№", "row", "unnamed: 0"}


@dataclass(frozen=True)
class TableRow:
    number: int
    """As a spreadsheet or an editor counts, from 1."""
    line: str
    cells: list[str]

    @property
    def end(self) -> int:
        """The number of cells up to the last one that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1].strip():
            end -= 1
        return end

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


@dataclass(frozen=True)
class Layout:
    first_row: int
    start: int
    stop: int
    """The numbers fill cells[start:stop] of each row from `first_row` on."""
    end: int
    """cells[stop:end] are columns of text."""
    labelled: bool
    """Whether the cells before `start` hold anything."""
    amid: tuple[int, ...] = ()
    """Columns of text between `start` and `stop`."""

    @property
    def numbers(self) -> Sequence[int]:
        whole = range(self.start, self.stop)
        return [column for column in whole if column not in self.amid] if self.amid else whole

    @property
    def text(self) -> list[int]:
        """The columns of text that follow the row labels."""
        return [*self.amid, *range(self.stop, self.end)]


def make_row(number: int, line: str, delimiter: str) -> TableRow:
    cells = split(line, delimiter)
    if delimiter == SPACES and len(cells) > 2 and cells[0][-1:].isalpha() and not is_value(cells[0]):
        words = next((i for i, cell in enumerate(cells) if is_value(cell)), 0)
        if words > 1:  # a label of several words
            cells = [" ".join(cells[:words]), *cells[words:]]
    return TableRow(number, line, cells)


def find_layout(rows: Sequence[TableRow], delimiter: str, warnings: list[str]) -> Layout:
    """`rows` are the first rows that are neither empty nor comments."""
    rows = _with_truth_as_numbers(rows)
    first = _first_row_of_numbers(rows, delimiter)
    body = [row for row in rows[first:] if _has_values(row)]
    start = min(_first_value(row) for row in body)
    headless = len(body) > 1 and not (first and rows[first - 1].end >= body[0].end - start)
    if len(body) > 1 and body[0] is rows[first] and _numbers_the_columns(body[0], body[1:]):
        first, body = first + 1, body[1:]
        start = _first_value(rows[first - 1])
    elif headless and _may_be_header(body[0], body[1], start):
        if _is_header_of_integers(body[0], body[1:], start):
            first, body = first + 1, body[1:]
        else:
            warnings.append(f"row {body[0].number} counts like column numbers or years, but was read as data")
    header = rows[first - 1] if first else None
    if (header and _is_index(header, body, start)) or (delimiter == SPACES and _numbers_the_labels(body, start)):
        start += 1

    end = max(min(row.end, len(body[0].cells)) for row in body)
    if header and len(header.cells) == len(body[0].cells) and delimiter != SPACES:
        end = max(end, header.end)
    stop, headers = end, rows[max(first - 2, 0) : first]  # a row of units may follow the names
    while stop > start + 1 and _is_text_column(headers, body, stop - 1):
        stop -= 1
    amid = tuple(column for column in range(start, stop - 1) if _is_text_column(headers, body, column))
    labelled = any(row.cell(column) for row in body for column in range(start))

    layout = Layout(rows[first].number, start, stop, end, labelled, amid)
    warnings.extend(_skipped(rows[:first], body[0], layout))
    if header and len(body) > 2 and stop - start > 1 and _counts([row.cell(start) for row in body]):
        warnings.append(f"column {start + 1} counts like row numbers, but was read as data; its header is not blank")
    return layout


def _with_truth_as_numbers(rows: Sequence[TableRow]) -> Sequence[TableRow]:
    """A column of TRUE and FALSE is one of numbers. The header and the two row labels of a cross table are not."""
    counts = Counter(i for row in rows for i, cell in enumerate(row.cells) if is_truth(cell))
    columns = {i for i, count in counts.items() if count > (1 if i else 2)}
    if not columns:
        return rows
    return [
        replace(row, cells=["0.5" if i in columns and is_truth(cell) else cell for i, cell in enumerate(row.cells)])
        for row in rows
    ]


def _skipped(above: Sequence[TableRow], top: TableRow, layout: Layout) -> Iterator[str]:
    for row in above:
        kind = "a header" if row is above[-1] and row.end >= layout.stop - layout.start > 1 else "a title or header"
        yield f"skipped row {row.number} as {kind}: {quote(row.line.strip())}"
    if layout.labelled:
        yield f"skipped {_columns(0, layout.start)} as row labels: {quote(top.cell(layout.start - 1))}, …"
    elif layout.start:
        yield f"skipped {_columns(0, layout.start)} as empty"
    for column in layout.text[:MOST_NAMED]:
        yield f"skipped column {column + 1} as text: {quote(top.cell(column))}, …"
    if layout.text[MOST_NAMED:]:
        yield f"skipped {len(layout.text) - MOST_NAMED} more columns as text"
    if layout.end < len(top.cells):
        yield f"skipped {_columns(layout.end, len(top.cells))} as empty"


def _columns(start: int, stop: int) -> str:
    return f"column {stop}" if stop == start + 1 else f"columns {start + 1} to {stop}"


def _is_text_column(headers: Sequence[TableRow], body: Sequence[TableRow], column: int) -> bool:
    """Whether it holds dates, or words under a header. A few of its cells may be missing."""
    if any(is_value(row.cell(column)) and not is_missing(row.cell(column)) for row in body):
        return False
    filled = [cell for row in body if (cell := row.cell(column))]
    cells = [cell for cell in filled if not is_missing(cell)]
    if 2 * len(cells) <= len(filled):
        return False
    is_headed = any(header.cell(column) for header in headers) and len(body) > 1
    return all(is_date(cell) or (is_headed and not cell[0].isdigit()) for cell in cells)


def _has_values(row: TableRow) -> bool:
    return any(map(is_value, row.cells))


def _first_value(row: TableRow) -> int:
    return next(i for i, cell in enumerate(row.cells) if is_value(cell))


def _first_row_of_numbers(rows: Sequence[TableRow], delimiter: str) -> int:
    """The position of the first row that cannot be a title or a header. A row of data with a slip in it cannot."""
    candidates = [i for i, row in enumerate(rows) if _has_values(row)]
    if not candidates:
        raise FileError(f"found no row of numbers; row {rows[0].number} begins {quote(rows[0].line.strip())}")
    middle = candidates[len(candidates) // 2]
    first = next(i for i in candidates if i == middle or not _is_title(rows[i], rows[i + 1 : middle + 1], delimiter))
    if first >= 2 and rows[first - 1].end <= _first_value(rows[first]) and rows[first - 2].end == rows[first].end:
        return first - 1  # a label under the header, with its numbers missing
    return first


def _is_title(row: TableRow, below: Sequence[TableRow], delimiter: str) -> bool:
    """Whether a row with a number in it is a line like 'Payoffs 2024'. `below` runs down to a typical row of data."""
    typical = below[-1]
    filled = [cell.strip() for cell in row.cells if cell.strip()]
    values = sum(map(is_value, filled))
    other_length = row.end != typical.end
    above_header = any(other.end >= typical.end - 1 > 0 and not _has_values(other) for other in below)
    if is_value(filled[0]):  # as in '2024 payoffs'
        worded = any(cell.isalpha() and not is_value(cell) for cell in filled)
        return worded and values == 1 and (other_length or above_header)
    too_few = values < max(2, typical.end - _first_value(typical))
    if above_header:
        return other_length or too_few
    if any(map(typical.cell, range(_first_value(typical)))):  # rows have labels, so it may be a ragged one
        return delimiter == SPACES and other_length and values < len(filled) - 1
    return too_few and (other_length or (delimiter == SPACES and " " in filled[0]))


def _counts(cells: Sequence[str], origins: Sequence[int] = (0, 1)) -> bool:
    """Whether they read 0, 1, 2, … or 1, 2, 3, …"""
    return any(all(cell.strip() == str(i) for i, cell in enumerate(cells, origin)) for origin in origins)


def _numbers_the_columns(top: TableRow, below: Sequence[TableRow]) -> bool:
    """Whether a row of numbers is a header all the same: its corner is blank above a column of labels."""
    corner = _first_value(top)
    if not corner or any(cell.strip() for cell in top.cells[:corner]):
        return False
    labels = [row.cell(corner - 1) for row in below]
    if all(label and not is_value(label) for label in labels):
        return True
    both_count = _counts(labels) and _counts(top.cells[corner : top.end]) and labels[0] == top.cell(corner)
    return both_count and (len(labels) > 1 or labels[0] == "0")


def _is_index(header: TableRow, body: Sequence[TableRow], column: int) -> bool:
    """Whether a column of numbers holds row labels, as pandas, R and databases write them."""
    top = body[0]
    if top.end - column < 2:
        return False
    if header.end == top.end:
        name = header.cell(column).lower()
        blank_corner = not name and all(header.cell(i) for i in range(column + 1, header.end))
        return blank_corner or (name in INDEX_NAMES and _counts([row.cell(column) for row in body]))
    only_first_is_quoted = top.line.startswith('"') and top.line.count('"') == 2
    return column == 0 and header.end == top.end - 1 and only_first_is_quoted and header.line.startswith('"')


def _numbers_the_labels(body: Sequence[TableRow], column: int) -> bool:
    """Whether the rows begin like 'Row 1', 'Row 2', which spaces have cut in two."""
    if not column or len(body) < 2 or body[0].end - column < 2:
        return False
    return len({row.cell(column - 1) for row in body}) == 1 and _counts([row.cell(column) for row in body])


def _is_years(cells: Sequence[str]) -> bool:
    first = cells[0].strip()
    return re.fullmatch(r"(19|20)[0-9]{2}", first) is not None and _counts(cells, origins=[int(first)])


def _may_be_header(top: TableRow, second: TableRow, start: int) -> bool:
    cells = top.cells[start : top.end]
    from_zero = _counts(cells, origins=[0]) and any("." in cell for cell in second.cells)
    after_corner = start > 0 and len(cells) > 2 and _counts(cells)
    return len(cells) > 1 and (from_zero or after_corner or _is_years(cells))


def _is_header_of_integers(top: TableRow, below: Sequence[TableRow], start: int) -> bool:
    """Whether the top row is years above labelled rows, or the 0, 1, 2, … that pandas writes above floats."""
    if any(row.end != top.end for row in below):
        return False
    if start and top.cell(start - 1) and _is_years(top.cells[start : top.end]):
        return not any(re.fullmatch(r"(19|20)[0-9]{2}", row.cell(start)) for row in below)
    cells = [cell.strip() for row in below for cell in row.cells[start : top.end]]
    as_floats = all("." in cell or "e" in cell for cell in cells)
    return as_floats and any(cell.endswith(".0") or len(cell) > 15 for cell in cells)
