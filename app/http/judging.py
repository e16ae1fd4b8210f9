"""What can be judged of a request before it is queued: its limits, its shapes, and the size of its result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from saddled import solvers
from saddled.app.http.errors import OverLimit
from saddled.solvers import Fault, MatrixInfo, Options, ProblemError, SolveRequest
from saddled.solvers.spec.arrays import CooMatrix, CsrMatrix, DenseMatrix
from saddled.solvers.spec.labels import Labels
from saddled.solvers.spec.survey import describe, dimensions, nodes, root
from saddled.worker.settings import MIB, Limits, Settings
from saddled.worker.store.admission import MatrixGone
from saddled.worker.store.connection import Connection
from saddled.worker.store.matrices import Matrices, MatrixNotFound

log = logging.getLogger(__name__)


class Judge:
    """For the requests of one submission. It remembers the uploads that they use."""

    def __init__(self, connection: Connection, settings: Settings, owner: str) -> None:
        self._matrices, self._limits, self._owner = Matrices(connection, settings), settings, owner
        self._places: dict[str, str] = {}
        self.uploaded: dict[str, MatrixInfo] = {}
        self._labels: dict[str, Labels] = {}

    def result_size(self, request: SolveRequest) -> int:
        """The most numbers that the request's result can hold. Raises ProblemError if it cannot be accepted."""
        statement, most = request.statement, self._limits.max_job_memory_bytes
        self._look_up(solvers.uploads(statement))
        if faults := tuple(_beyond_limits(request, self._limits)):
            raise OverLimit(faults)
        self.check_time_limit(request.options)
        solvers.check_source(request)
        try:
            solvers.check(statement, request.options, self.uploaded)
            solvers.labelling(request, self.uploaded, self._labels)
        except ProblemError:
            raise
        except Exception:  # this check is only an early word; the worker has the last
            log.exception("the quick check of a problem failed")
        if (needed := solvers.estimate_memory(statement, self.uploaded, least=True)) > most:
            sizes = f"about {needed / MIB:,.0f} MiB of memory, and the limit is {most / MIB:,.0f}"
            raise OverLimit([Fault(root(statement), f"solving would need {sizes} MiB (max_job_memory_bytes)")])
        return solvers.result_size(request, self.uploaded)

    def check_time_limit(self, options: Options) -> None:
        """A request that names no time limit gets the shorter of the default and the largest, in the worker."""
        if "time_limit" in options.model_fields_set and options.time_limit > self._limits.max_time_limit:
            detail = f"the limit is {self._limits.max_time_limit:g} seconds (max_time_limit)"
            raise OverLimit([Fault("/options/time_limit", detail)])

    @contextmanager
    def pointing_at_deleted_matrices(self, root: str = "") -> Iterator[None]:
        try:
            yield
        except MatrixGone as gone:
            pointer = f"{root}{self._places[gone.args[0]]}/id"
            raise ProblemError.at(pointer, "there is no uploaded matrix with this id") from None

    def _look_up(self, uploads: dict[str, str]) -> None:
        """The sizes of those that exist. The check of shapes points at the others."""
        for place, matrix_id in uploads.items():
            if matrix_id not in self._places:
                self._places[matrix_id] = place
                with suppress(MatrixNotFound):
                    found = self._matrices.get(self._owner, matrix_id)
                    rows, columns = found.shape
                    stored = found.nnz if found.sparse else rows * columns
                    self.uploaded[matrix_id] = MatrixInfo((rows, columns), stored, found.sparse)
                    self._labels[matrix_id] = found.axis_labels


def _beyond_limits(request: SolveRequest, limits: Limits) -> Iterator[Fault]:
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
