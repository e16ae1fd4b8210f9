"""What can be judged of a request before it is solved: its limits, its shapes, and the size of its result."""

import logging
from collections.abc import Iterator, Mapping

from saddled import solvers
from saddled.solvers import Fault, MatrixInfo, Options, ProblemError, SolveRequest
from saddled.solvers.spec.arrays import CooMatrix, CsrMatrix, DenseMatrix
from saddled.solvers.spec.labels import Labels
from saddled.solvers.spec.survey import describe, dimensions, nodes, root
from saddled.worker.settings import MIB, Limits

LONGEST_NAME = 10_000
"""Characters in a name from a file. A game's information set may be named by the whole history of play."""

log = logging.getLogger(__name__)


class OverLimit(ProblemError):
    """The request is beyond one of the service's limits."""


def result_size(
    request: SolveRequest, uploaded: Mapping[str, MatrixInfo], labels: Mapping[str, Labels], limits: Limits
) -> int:
    """The most numbers that the request's result can hold. Raises ProblemError if it cannot be accepted."""
    statement, most = request.statement, limits.max_job_memory_bytes
    if faults := (*_too_wide(request, limits), *_long_names(request)):
        raise OverLimit(faults)
    check_time_limit(request.options, limits)
    solvers.check_source(request)
    try:
        solvers.check(statement, request.options, uploaded)
        solvers.labelling(request, uploaded, labels)
    except (ProblemError, MemoryError):
        raise
    except Exception:  # this check is only an early word; solving has the last
        log.exception("the quick check of a problem failed")
    if (needed := solvers.estimate_memory(statement, uploaded, least=True)) > most:
        sizes = f"about {needed / MIB:,.0f} MiB of memory, and the limit is {most / MIB:,.0f}"
        raise OverLimit([Fault(root(statement), f"solving would need {sizes} MiB (max_job_memory_bytes)")])
    return solvers.result_size(request, uploaded) + sum(len(each.model_dump_json()) // 8 for each in labels.values())


def check_time_limit(options: Options, limits: Limits) -> None:
    """A request that names no time limit gets the shorter of the default and the largest, in the worker."""
    if "time_limit" in options.model_fields_set and options.time_limit > limits.max_time_limit:
        detail = f"the limit is {limits.max_time_limit:g} seconds (max_time_limit)"
        raise OverLimit([Fault("/options/time_limit", detail)])


def check_oracles(request: SolveRequest, *, expected: bool) -> None:
    """Whether a sweep's jobs ask their caller is settled by the first, since the others may not be read before."""
    if bool(solvers.needed_functions(request.statement)) != expected:
        raise ProblemError.at(root(request.statement), "either all jobs of a sweep have oracles, or none")


def _too_wide(request: SolveRequest, limits: Limits) -> Iterator[Fault]:
    for pointer, dim in dimensions(request.statement).items():
        if dim > limits.max_dimension:
            yield Fault(pointer, f"the limit is {limits.max_dimension:,} (max_dimension)")
    for pointer, node in nodes(request.statement):
        if isinstance(node, DenseMatrix | CooMatrix | CsrMatrix):
            shape = describe(node, {}).shape
            if max(shape) > limits.max_dimension:
                yield Fault(pointer, too_wide(shape, limits))


def too_wide(shape: tuple[int, ...], limits: Limits) -> str:
    return f"the matrix is {shape[0]:,} by {shape[1]:,}, and the limit is {limits.max_dimension:,} (max_dimension)"


def _long_names(request: SolveRequest) -> Iterator[Fault]:
    for pointer, node in nodes(request.source, "/source"):
        for field, value in vars(node).items():
            for index, text in enumerate(value if isinstance(value, list) else [value]):
                if isinstance(text, str) and len(text) > LONGEST_NAME and field != "warnings":
                    place = f"{pointer}/{field}/{index}" if isinstance(value, list) else f"{pointer}/{field}"
                    yield Fault(place, f"the name {text[:40]!r}… is longer than {LONGEST_NAME:,} characters")
