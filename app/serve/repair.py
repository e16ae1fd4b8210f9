"""`saddled repair`: cut a store's log at its first damage, and keep a copy of what is cut."""

from contextlib import nullcontext
from pathlib import Path

from saddled.app.serve.embedded import held
from saddled.app.serve.log_files import current_file, find_damage, set_aside
from saddled.worker.settings import StartupError


def repair(folder: Path) -> str:
    """Mend a data folder of `saddled serve`, or the folder of a stopped Redis, and say what was done."""
    embedded = (folder / "store").is_dir()
    store = folder / "store" if embedded else folder
    if current_file(store) is None:
        raise StartupError(f"{folder} holds no store's log; name a data folder, or the one that holds appendonlydir")
    with held(folder) if embedded else nullcontext():
        if (damage := find_damage(store)) is None:
            return f"{current_file(store)} is whole; nothing was changed"
        lost = "no whole change" if damage.is_tail else "every change since the damage"
        return f"{damage.file} was cut at byte {damage.sound:,}; the rest, with {lost}, is in {set_aside(damage)}"
