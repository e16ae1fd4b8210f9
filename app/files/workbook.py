"""Excel and OpenDocument workbooks, read by calamine. A sheet is then judged as the same table in text would be."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from saddled.app.files.errors import FileError, check_size, quote
from saddled.app.files.numbers import Mark, is_number, reading
from saddled.app.files.selection import TableSelection, listed, position
from saddled.app.files.sheet_xml import cell_name, reader_for
from saddled.app.files.table import Table, read_table
from saddled.app.files.text import Text
from saddled.app.files.unpack import head_of

OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
CELL_BYTES = 64
"""What a cell takes on its way through Python objects and text."""


def is_workbook(file: IO[bytes]) -> bool:
    head = head_of(file)
    return head.startswith(OLD_EXCEL_MAGIC) or any(
        member.filename in ("[Content_Types].xml", "content.xml") for member in _members(file)
    )


def _members(file: IO[bytes]) -> list[zipfile.ZipInfo]:
    try:
        if not head_of(file).startswith(b"PK"):
            return []
        with zipfile.ZipFile(file) as archive:
            return archive.infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return []
    finally:
        file.seek(0)


def read_workbook(file: IO[bytes], max_bytes: int, warnings: list[str], selection: TableSelection) -> Table:
    check_size("the unpacked workbook", sum(member.file_size for member in _members(file)), max_bytes)
    try:
        sheet = _choose(CalamineWorkbook.from_filelike(file), selection.part, warnings)
        check_size("the sheet", CELL_BYTES * (sheet.total_height + 1) * (sheet.total_width + 1), max_bytes)
        rows = sheet.to_python(skip_empty_area=False)
    except PasswordError:
        raise FileError("the workbook has a password; save it without one") from None
    except (CalamineError, OSError) as error:
        raise FileError(f"the file is not a whole spreadsheet workbook: {quote(str(error), 200)}") from None
    _check_against_the_file(file, sheet, rows, max_bytes)
    mark = _mark_of_text(rows, warnings)
    text = "\n".join("\t".join(_cell(cell, mark) for cell in row) for row in rows)
    try:
        return read_table(Text(io.BytesIO(text.encode())), max_bytes, warnings, selection, delimiter="\t", mark=".")
    except FileError as error:
        if place := re.match(r"row (\d+), column (\d+):", str(error)):
            raise FileError(f"{error} (cell {cell_name(*map(int, place.groups()))} of {quote(sheet.name)})") from None
        raise


def _check_against_the_file(file: IO[bytes], sheet: CalamineSheet, rows: list[list[Any]], max_bytes: int) -> None:
    """Count the sheet's numbers again, and put its errors into the rows, where they are refused if they are needed."""
    file.seek(0)
    if (read := reader_for([member.filename for member in _members(file)])) is None:
        _refuse_gaps(sheet, rows)
        return
    try:
        with zipfile.ZipFile(file) as archive:
            declared = read(archive, sheet.name)
    except (ParseError, LookupError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise FileError(f"the sheet {quote(sheet.name)} cannot be read: {quote(str(error), 200)}") from None
    if (found := sum(not isinstance(cell, str | bool) for row in rows for cell in row)) < declared.numbers:
        raise FileError(f"the sheet {quote(sheet.name)} has {declared.numbers:,} numbers, but {found:,} could be read")
    if declared.failed:
        height = max(len(rows), 1 + max(i for i, _ in declared.failed))
        width = max(len(rows[0]) if rows else 0, 1 + max(j for _, j in declared.failed))
        check_size("the sheet", CELL_BYTES * height * width, max_bytes)
        rows += ([] for _ in range(height - len(rows)))
        for row in rows:
            row += [""] * (width - len(row))
        for (i, j), shown in declared.failed.items():
            rows[i][j] = shown


def _refuse_gaps(sheet: CalamineSheet, rows: Sequence[Sequence[object]]) -> None:
    """In the binary formats an error looks empty. So an empty row among the numbers is refused, as is an empty edge."""
    if not sheet.start or not rows:
        return
    top, left = sheet.start
    numeric = [i for i, row in enumerate(rows) if any(isinstance(cell, int | float) for cell in row)] or [top]
    for i in (top, *range(numeric[0], numeric[-1]), len(rows) - 1):
        if all(cell == "" for cell in rows[i]):
            raise FileError(f"row {i + 1} is empty or holds errors; delete it, or save the workbook as xlsx")
    for j in (left, len(rows[0]) - 1):
        if all(row[j] == "" for row in rows):
            raise FileError(f"column {j + 1} is empty or holds errors; delete it, or save the workbook as xlsx")


def _choose(book: CalamineWorkbook, wanted: str | None, warnings: list[str]) -> CalamineSheet:
    """The sheet that was asked for, or the first that has a number on it."""
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        return book.get_sheet_by_name(names[position(wanted, names, "sheet")])
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height and any(is_number(_cell(cell).strip('"')) for row in sheet.iter_rows() for cell in row):
            if others := [other for other in names if other != name]:
                warnings.append(f"read the sheet {quote(name)}; name another as the part to read: {listed(others)}")
            return sheet
    raise FileError("no sheet of the workbook has a number on it; a formula counts once a spreadsheet has computed it")


def _cell(value: object, mark: Mark = ".") -> str:
    if isinstance(value, int | float):
        return repr(value + 0).removesuffix(".0")  # TRUE is 1
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    text = " ".join(str(value).replace("\0", " ").split())
    if ("," in text or "." in text) and (number := reading(text, ",")) is not None:
        return repr(number) if mark == "," or reading(text, ".") is None else text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _mark_of_text(rows: Sequence[Sequence[object]], warnings: list[str]) -> Mark:
    """A number that is kept as text has no locale, so 1,234 could be meant either way. Other such cells may decide."""
    shown, doubts = set[Mark](), []
    for i, row in enumerate(rows, 1):
        for j, cell in enumerate(row, 1):
            if isinstance(cell, str) and ("," in cell or "." in cell):
                with_point, with_comma = reading(cell, "."), reading(cell, ",")
                if (with_point is None) != (with_comma is None):
                    shown.add("," if with_point is None else ".")
                elif with_point != with_comma:
                    doubts.append((i, j, cell))
    mark: Mark = "," if shown == {","} else "."
    for i, j, cell in doubts[:1]:
        warnings.append(f"row {i}, column {j}: {quote(cell)} is text, and was read as {reading(cell, mark):g}")
    return mark
