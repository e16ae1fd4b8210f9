"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from saddled.app.files.errors import FileError, FileTooLarge

LONGEST_LINE = 2**25
BLOCK = 2**17

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits and signs are the same in every code page, so taking the wrong one can only garble skipped labels."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("saddled.legacy", _as_windows_1252)


class Text:
    """A seekable file that can be read any number of times, one reading at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._encoding = _encoding(file.read(4096))
        self.size = file.seek(0, io.SEEK_END)

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines without their ends, each with the number of its first line, from 1."""
        self._file.seek(0)
        errors = "saddled.legacy" if self._encoding == "utf-8" else "replace"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._encoding)(errors), translate=True)
        number, rest = 1, ""
        while raw := self._file.read(BLOCK):
            # Files that were joined have byte-order marks in the middle.
            first, *others = decoder.decode(raw).replace("\ufeff", "").split("\n")
            rest += first
            if len(rest) > LONGEST_LINE:
                raise FileTooLarge(f"line {number} is longer than {LONGEST_LINE:,} characters; use .npy instead")
            if others:
                yield number, [rest, *others[:-1]]
                number, rest = number + len(others), others[-1]
        rest = (rest + decoder.decode(b"", final=True)).rstrip("\n\0\x1a")  # DOS programs end a file with Ctrl-Z
        if rest:
            yield number, [rest]

    def lines(self) -> Iterator[tuple[int, str]]:
        for number, block in self.blocks():
            yield from enumerate(block, number)


def _encoding(head: bytes) -> str:
    for mark, name in MARKS.items():
        if head.startswith(mark):
            return name
    if b"\0" not in head:
        return "utf-8"
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = head.decode(name, errors="replace")
        if "\0" not in text and 2 * sum(map(str.isascii, text)) > len(text):
            return name
    if head.strip(b"\0") and not re.search(rb"[\x01-\x08\x0e-\x19]", head):  # fixed-width exports pad text with NULs
        return "utf-8"
    raise FileError("the file is not .npy, .npz, a workbook, a MATLAB file or text, plain or gzipped")
