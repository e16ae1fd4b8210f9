"""The store's append-only log on disk: which file is being written, and mending a damaged end."""

import logging
import mmap
import os
import re
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from saddled.worker.settings import StartupError

_COMMAND = re.compile(rb"\*([1-9]\d{0,9})\r\n")
_WORD = re.compile(rb"\$(\d{1,12})\r\n")
_REMARK = re.compile(rb"#[^\r\n]*\r\n")
_TRANSACTION_END = b"*1\r\n$4\r\nEXEC\r\n"

log = logging.getLogger(__name__)


def current_file(store: Path) -> Path | None:
    """The part of the log that the server appends to: the last that its manifest lists as incremental."""
    folder = store / "appendonlydir"
    try:
        names = re.findall(r"^file (\S+) .*\btype i\b", (folder / "appendonly.aof.manifest").read_text(), re.MULTILINE)
    except (OSError, UnicodeError):
        return None
    return folder / names[-1] if names and (folder / names[-1]).is_file() else None


@dataclass(frozen=True)
class Damage:
    file: Path
    sound: int
    """The bytes of whole changes before it."""
    is_tail: bool
    """Whether no whole change follows it. Then it is a write that a crash cut short, and that nobody was told of."""


def find_damage(store: Path) -> Damage | None:
    if (file := current_file(store)) is None or not file.stat().st_size:
        return None
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
        place = sound = 0
        in_transaction = False
        while command := _command_at(data, place):
            name, place = command
            in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
            sound = sound if in_transaction else place
        return None if sound == len(data) else Damage(file, sound, data.find(_TRANSACTION_END, place) < 0)


def _command_at(data: mmap.mmap, place: int) -> tuple[bytes, int] | None:
    """Its name and its end, if a whole one begins here."""
    if remark := _REMARK.match(data, place):
        return b"", remark.end()
    if not (command := _COMMAND.match(data, place)):
        return None
    name, place = b"", command.end()
    for _ in range(int(command[1])):
        if not (word := _WORD.match(data, place)):
            return None
        place = word.end() + int(word[1]) + 2
        if data[place - 2 : place] != b"\r\n":
            return None
        name = name or data[word.end() : place - 2].upper()
    return name, place


def set_aside(damage: Damage) -> Path:
    """Move everything from the damage on into a file beside the log's folder, and return that."""
    copy = damage.file.parents[1] / f"{damage.file.name}.damaged-from-{damage.sound}.{time.time_ns()}"
    try:
        with damage.file.open("r+b") as damaged, copy.open("xb") as kept:
            damaged.seek(damage.sound)
            shutil.copyfileobj(damaged, kept)
            kept.flush()
            os.fsync(kept.fileno())
            damaged.truncate(damage.sound)
            os.fsync(damaged.fileno())
    except OSError as error:
        raise StartupError(f"cannot set the damaged end of {damage.file} aside: {error.strerror}") from None
    return copy


def mend_tail(store: Path) -> bool:
    """True if a damaged tail was set aside. Damage further in would cost accepted jobs, so the operator decides."""
    if (damage := find_damage(store)) is None:
        return False
    if not damage.is_tail:
        raise StartupError(
            f"{damage.file} is damaged at byte {damage.sound:,}, and later changes follow; restore a back-up, "
            f"or give those up with: saddled repair {store.parent}"
        )
    log.warning("the damaged tail of the store's log was set aside", extra={"copy": str(set_aside(damage))})
    return True
