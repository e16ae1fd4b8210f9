"""Where object files are kept, and under which names."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

SHARED_SOURCES = ("signature.py", "compiler.py")
"""What every kernel's machine code depends on, beside its own module."""


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("SADDLED_KERNEL_CACHE"):
        yield Path(chosen)
    if os.path.isabs(home := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")):
        yield Path(home, "saddled", "kernels")
    yield Path(tempfile.gettempdir(), f"saddled-kernels-{os.getuid()}")


def _is_private(path: Path) -> bool:
    """Object files are code, so nobody else may be able to put one there."""
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022 and os.access(path, os.W_OK)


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
def processor() -> tuple[str, str]:
    """This machine's processor and its features, as LLVM names them."""
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        return llvm.get_host_cpu_name(), ""


@cache
def fingerprint(module_file: str) -> str:
    import llvmlite

    sources = [Path(module_file), *(Path(__file__).with_name(name) for name in SHARED_SOURCES)]
    parts = [*(path.read_bytes() for path in sources), repr((llvmlite.__version__, processor())).encode()]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


def read(name: str) -> bytes | None:
    """The object code, unless it is missing or damaged: LLVM would end the process over a damaged one."""
    try:
        stored = (place / name).read_bytes() if (place := folder()) else b""
    except OSError:
        return None
    return unsealed(stored)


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
