"""Which part of a file is wanted: a sheet or variable, and columns by their headers."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from unicodedata import normalize

from saddled.app.files.errors import FileError, quote

MOST_LISTED = 12


@dataclass(frozen=True)
class TableSelection:
    part: str | None = None
    """A workbook's sheet, a MATLAB file's variable, or an array of an .npz."""
    columns: tuple[str, ...] = ()
    """Only the columns under these headers, in this order."""
    without: tuple[str, ...] = ()
    """Every column but those under these headers."""

    @property
    def by_header(self) -> bool:
        return bool(self.columns or self.without)

    def among(self, headers: Sequence[str], columns: Sequence[int]) -> Sequence[int]:
        """The columns that are wanted, of a table that has its numbers in `columns`."""
        if not self.by_header:
            return columns
        if not headers:
            raise FileError("the table has no row with a header for each column, so none can be picked by name")
        columns = [position(name, headers, "column") for name in self.columns] or columns
        dropped = {position(name, headers, "column") for name in self.without}
        if kept := [column for column in columns if column not in dropped]:
            return kept
        raise FileError("no column of numbers is left")


EVERYTHING = TableSelection()


def position(name: str, names: Sequence[str], kind: str) -> int:
    """Where `name` stands among `names`. Case, outer spaces and how accents are encoded count only if they must."""
    found = [i for i, each in enumerate(names) if each == name]
    found = found or [i for i, each in enumerate(names) if _folded(each) == _folded(name)]
    if len(found) > 1:
        raise FileError(f"the file has {len(found)} {kind}s named {quote(name)}")
    if found:
        return found[0]
    close = get_close_matches(name[:100], [each[:100] for each in names], n=1)
    advice = f"did you mean {quote(close[0])}?" if close else f"it has {listed(names)}"
    raise FileError(f"the file has no {kind} named {quote(name)}; {advice}")


def _folded(name: str) -> str:
    return normalize("NFC", name.strip().casefold())


def only_part(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """The part that was asked for, or the only one there is."""
    if wanted is not None:
        return names[position(wanted, names, kind)]
    if len(names) > 1:
        raise FileError(f"the file holds {len(names)} {kind}s ({listed(names)}); name one as the part to read")
    return names[0]


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quote, names[:MOST_LISTED])) + ", …" * (len(names) > MOST_LISTED)
