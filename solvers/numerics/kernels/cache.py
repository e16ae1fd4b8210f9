"""Where object files are kept, and under which names."""

import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

SHARED_SOURCES = ("signature.py", "compiler.py")
"""What every kernel's machine code depends on, beside its own module."""
SHIPPED = Path(__file__).with_name("compiled")
"""Filled when the package is built. It is as trusted as the modules beside it."""
LEVEL_3 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
"""The features of x86-64-v3, which processors have had since 2013. Later ones make the kernels no faster."""


def _user() -> int | None:
    """None on Windows, where a user's own folders are private without further ado."""
    return os.getuid() if hasattr(os, "getuid") else None


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("SADDLED_KERNEL_CACHE"):
        yield Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "saddled", "kernels")
    yield Path(tempfile.gettempdir(), "saddled-kernels" if _user() is None else f"saddled-kernels-{_user()}")


def _is_private(path: Path) -> bool:
    """Object files are code, so nobody else may be able to put one there."""
    status, user = path.stat(), _user()
    return (user is None or (status.st_uid == user and not status.st_mode & 0o022)) and os.access(path, os.W_OK)


def folder() -> Path | None:
    """The first folder that can serve. None where nothing can be written; each process then compiles for itself."""
    try:
        for path in _candidates():
            try:
                path.mkdir(mode=0o700, parents=True, exist_ok=True)
                if _is_private(path):
                    return path
            except OSError:
                continue
    except OSError:  # there is no temporary folder either
        pass
    return None


@cache
def processor() -> str:
    """The class of processors that code is made for, as LLVM names it. So an image runs where it was not built."""
    import llvmlite.binding as llvm

    if not llvm.get_process_triple().startswith("x86_64"):
        return "generic"
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on every system
        features = {}
    return "x86-64-v3" if all(features.get(name) for name in LEVEL_3) else "x86-64"


@cache
def fingerprint(module_file: str) -> str:
    sources = [Path(module_file), *(Path(__file__).with_name(name) for name in SHARED_SOURCES)]
    parts = [*(path.read_bytes() for path in sources), repr((sys.platform, platform.machine(), processor())).encode()]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


def read(name: str) -> bytes | None:
    """The object code, unless it is missing or damaged: LLVM would end the process over a damaged one."""
    return _read(SHIPPED, name) or _read(folder(), name)


def _read(place: Path | None, name: str) -> bytes | None:
    try:
        return unsealed((place / name).read_bytes()) if place else None
    except OSError:
        return None


def write(name: str, code: bytes) -> None:
    """Whole or not at all. A full disk costs the next process a compilation, and no more."""
    if (place := folder()) is not None:
        draft = place / f"{name}.{os.getpid()}"
        try:
            draft.write_bytes(sealed(code))
            draft.replace(place / name)
        except OSError:
            draft.unlink(missing_ok=True)


def sealed(code: bytes) -> bytes:
    return hashlib.sha256(code).digest() + code


def unsealed(stored: bytes) -> bytes | None:
    code = stored[hashlib.sha256().digest_size :]
    return code if stored == sealed(code) else None
