"""Solving in this process."""

from pathlib import Path

from app.cli.solve_command.request_file import MEMORY, RequestFile
from app.cli.solve_command.terminal import live_progress, stop_on_interrupt
from app.files import read_matrix
from solvers import ProblemError, estimate_memory, parse_request, solve
from solvers.result import Result
from solvers.spec import uploads


def solve_here(file: RequestFile) -> Result:
    file.replace_files(_read)
    request = parse_request(file.document)
    for pointer in uploads(request.statement):
        raise ProblemError.at(pointer, "an uploaded matrix is kept by a service; pass --url, or name its file instead")
    needed = estimate_memory(request.statement)
    if needed > MEMORY:
        detail = f"it needs about {needed / 2**30:,.1f} GiB of memory, but this machine has {MEMORY / 2**30:,.1f} GiB"
        raise ProblemError.at("/problem", detail)
    with stop_on_interrupt() as interrupted, live_progress("setting up") as show:
        return solve(request.statement, request.options, on_progress=show, should_stop=interrupted)


def _read(path: Path) -> tuple[object, list[str]]:
    found = read_matrix(path, max_bytes=MEMORY)
    return found.matrix, found.warnings
