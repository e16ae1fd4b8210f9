"""Compile the kernels that neither the package nor the cache has."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from saddled.solvers.numerics.kernels import cache
from saddled.solvers.numerics.kernels.runtime import Build, builds

BACKGROUND_NICENESS = 5


@contextmanager
def _turn(name: str, *, wait: bool) -> Iterator[bool]:
    """Whether this process is the one to work on `name`. Without a folder for locks, every process is."""
    with ExitStack() as held:
        mine = True
        if (place := cache.folder()) is not None:
            try:
                held.enter_context(FileLock(place / f"{name}.lock", timeout=-1 if wait else 0))
            except (OSError, NotImplementedError) as error:  # or the file system has no locks
                mine = not isinstance(error, Timeout)
        yield mine


def _compiled(build: Build) -> bytes:
    with _turn(build.name.rpartition("-")[0], wait=True):
        if (code := cache.read(build.name)) is None:
            from saddled.solvers.numerics.kernels.compiler import object_code

            cache.write(build.name, code := object_code(build))
        return code


def _lift_memory_cap() -> None:
    """A job's cap on memory is not meant for the compiler."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (resource.getrlimit(resource.RLIMIT_DATA)[1],) * 2)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m saddled.solvers.numerics.kernels", description=__doc__)
    parser.add_argument("names", nargs="*", help="how the names of the kernels begin; default all")
    parser.add_argument("--print", action="store_true", help="write the object code to standard output")
    parser.add_argument("--background", action="store_true", help="yield the processor, and end with the parent")
    parser.add_argument("--into", type=Path, metavar="FOLDER", help="put a copy of each object file there")
    parser.add_argument("--share", type=int, nargs=2, default=(0, 1), metavar=("I", "N"), help="every N-th from I on")
    arguments, parent = parser.parse_args(), os.getppid()
    _lift_memory_cap()
    if arguments.background and hasattr(os, "nice"):
        os.nice(BACKGROUND_NICENESS)
    with _turn("all", wait=False) as first:
        if arguments.background and not (first or arguments.names):
            return
        for build in builds()[arguments.share[0] :: arguments.share[1]]:
            if arguments.background and os.getppid() != parent:
                return
            if build.name.startswith(tuple(arguments.names or [""])):
                code = cache.sealed(_compiled(build))
                if arguments.print:
                    sys.stdout.buffer.write(code)
                if arguments.into:
                    (arguments.into / build.name).write_bytes(code)


if __name__ == "__main__":
    main()
