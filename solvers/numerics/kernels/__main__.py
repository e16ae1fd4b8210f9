"""Compile the kernels that the cache lacks."""

import argparse
import fcntl
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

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
                lock = held.enter_context((place / f"{name}.lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                mine = not isinstance(error, BlockingIOError)
        yield mine


def _compiled(build: Build) -> bytes:
    with _turn(build.name.rpartition("-")[0], wait=True):
        if (code := cache.read(build.name)) is None:
            from saddled.solvers.numerics.kernels.compiler import object_code

            cache.write(build.name, code := object_code(build))
        return code


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m saddled.solvers.numerics.kernels", description=__doc__)
    parser.add_argument("names", nargs="*", help="how the names of the kernels begin; default all")
    parser.add_argument("--print", action="store_true", help="write the object code to standard output")
    parser.add_argument("--background", action="store_true", help="yield the processor, and end with the parent")
    arguments, parent = parser.parse_args(), os.getppid()
    with suppress(ValueError, OSError):  # a job's cap on memory is not meant for the compiler
        resource.setrlimit(resource.RLIMIT_DATA, (resource.getrlimit(resource.RLIMIT_DATA)[1],) * 2)
    if arguments.background:
        os.nice(BACKGROUND_NICENESS)
    with _turn("all", wait=False) as first:
        if arguments.background and not (first or arguments.names):
            return
        for build in builds():
            if arguments.background and os.getppid() != parent:
                return
            if build.name.startswith(tuple(arguments.names or [""])):
                code = _compiled(build)
                if arguments.print:
                    sys.stdout.buffer.write(cache.sealed(code))


if __name__ == "__main__":
    main()
