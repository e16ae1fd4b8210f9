"""What a sheet's own XML says of its cells. calamine reads an error, or a formula without a value, as an empty cell."""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, iterparse

from saddled.app.files.numbers import UNCOMPUTED, is_missing

MOST_MARKED = 10**6
_REFERENCE = re.compile(r"([A-Z]{1,3})([0-9]{1,7})")


@dataclass
class Declared:
    numbers: int = 0
    """How many cells hold a number."""
    failed: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row and column from 0: the error, as a spreadsheet shows it."""

    def fail(self, row: int, column: int, shown: str) -> None:
        if len(self.failed) == MOST_MARKED:
            raise ValueError(f"more than {MOST_MARKED:,} of its cells are errors, or formulas without a value")
        self.failed[row, column] = shown if shown.startswith("#") and is_missing(shown) else "#ERROR!"


def reader_for(names: list[str]) -> Callable[[zipfile.ZipFile, str], Declared] | None:
    """None for the binary formats, xls and xlsb."""
    return _ods if "content.xml" in names else _xlsx if _workbook_part(names) else None


def cell_name(row: int, column: int) -> str:
    """As in B3, from a row and a column that count from 1."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


def _elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, Element]]:
    """Each as it closes. Parts are found whatever their case, as spreadsheets find them."""
    spelt = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    with archive.open(spelt[part.lower()]) as member:
        for _, element in iterparse(member):
            yield _local(element.tag), element


def _workbook_part(names: list[str]) -> str | None:
    return next((name.replace("\\", "/") for name in names if name.lower().endswith("workbook.xml")), None)


def _xlsx(archive: zipfile.ZipFile, sheet: str) -> Declared:
    folder, book = posixpath.split(_workbook_part(archive.namelist()) or "")
    about = [(tag, _attributes(element)) for tag, element in _elements(archive, posixpath.join(folder, book))]
    link = {each["name"]: each["id"] for tag, each in about if tag == "sheet"}[sheet]
    links = _elements(archive, posixpath.join(folder, "_rels", f"{book}.rels"))
    target = {element.get("Id"): element.get("Target", "") for _, element in links}[link]

    found, row, formulas = Declared(), -1, dict[tuple[int, int], str]()
    for tag, element in _elements(archive, posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")):
        if tag != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            row, column = _place(cell.get("r", ""), row, column + 1)
            kind, parts = cell.get("t", "n"), {_local(part.tag): part.text or "" for part in cell}
            if kind == "e":
                found.fail(row, column, parts.get("v", ""))
            elif "f" in parts and not parts.get("v") and not (kind == "str" and "v" in parts) and "is" not in parts:
                found.fail(row, column, UNCOMPUTED)
            elif "f" in parts:
                formulas[row, column] = parts.get("v", "")
            found.numbers += kind == "n" and bool(parts.get("v"))
        element.clear()
    # XlsxWriter, and pandas with it, stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    is_stale = any(tag == "calcPr" and each.get("fullCalcOnLoad") in ("1", "true") for tag, each in about)
    for place in formulas if is_stale and set(formulas.values()) == {"0"} else ():
        found.fail(*place, UNCOMPUTED)
    return found


def _place(reference: str, row: int, column: int) -> tuple[int, int]:
    """A cell without a reference follows the one before it."""
    if not (parts := _REFERENCE.fullmatch(reference)):
        return row, column
    return int(parts[2]) - 1, sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(parts[1]))) - 1


def _ods(archive: zipfile.ZipFile, sheet: str) -> Declared:
    found, row = Declared(), 0
    for tag, element in _elements(archive, "content.xml"):
        if tag == "table":
            if _attributes(element).get("name") == sheet:
                return found
            found, row = Declared(), 0
        elif tag == "table-row":
            height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
            for cell in element:
                about = _attributes(cell)
                width = int(about.get("number-columns-repeated", 1))
                if shown := _ods_failure(cell, about):
                    for i in range(height * width):
                        found.fail(row + i // width, column + i % width, shown)
                elif "value" in about and about.get("value-type") != "string":
                    found.numbers += height * width
                column += width
            row += height
            element.clear()
    raise KeyError(sheet)


def _ods_failure(cell: Element, about: dict[str, str]) -> str | None:
    """Some programs store an error as the number 0, and only show it."""
    if "formula" not in about and "error" not in about.values():
        return None
    paragraphs = [part for part in cell if _local(part.tag) == "p"]
    shown = "".join(text for part in paragraphs for text in part.itertext()).strip()
    kinds = {value for key, value in cell.items() if _local(key) == "value-type"}
    if "error" in kinds or re.fullmatch(r"#(N/A|NV|[\w/]+[!?])|(Err|Fehler) ?: ?\d+", shown):
        return shown or "#ERROR!"
    return None if paragraphs or any(key.endswith("value") for key in about) else UNCOMPUTED
