"""Judges the requests of one submission, with the uploads that they use."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from saddled import solvers
from saddled.solvers import MatrixInfo, ProblemError, SolveRequest
from saddled.solvers.spec.labels import Labels
from saddled.worker import judging
from saddled.worker.settings import Settings
from saddled.worker.store.admission import MatrixGone
from saddled.worker.store.connection import Connection
from saddled.worker.store.matrices import Matrices, MatrixNotFound


class Judge:
    def __init__(self, connection: Connection, settings: Settings, owner: str) -> None:
        self._matrices, self.limits, self._owner = Matrices(connection, settings), settings, owner
        self._seen: set[str] = set()
        self._labels: dict[str, Labels] = {}
        self.uploaded: dict[str, MatrixInfo] = {}

    def result_size(self, request: SolveRequest) -> int:
        """The most numbers that the request's result can hold. Raises ProblemError if it cannot be accepted."""
        for matrix_id in set(solvers.uploads(request.statement).values()) - self._seen:
            self._seen.add(matrix_id)
            with suppress(MatrixNotFound):  # the check of shapes points at it
                found = self._matrices.get(self._owner, matrix_id)
                rows, columns = found.shape
                stored = found.nnz if found.sparse else rows * columns
                self.uploaded[matrix_id] = MatrixInfo((rows, columns), stored, found.sparse)
                self._labels[matrix_id] = found.axis_labels
        return judging.result_size(request, self.uploaded, self._labels, self.limits)


@contextmanager
def pointing_at_missing(matrices: Mapping[str, str]) -> Iterator[None]:
    """`matrices` has the pointer to each id."""
    try:
        yield
    except MatrixGone as gone:
        raise ProblemError.at(matrices[gone.args[0]], "there is no uploaded matrix with this id") from None


def named_matrices(request: SolveRequest, root: str = "") -> dict[str, str]:
    """The pointer to each upload's id."""
    return {matrix_id: f"{root}{place}/id" for place, matrix_id in solvers.uploads(request.statement).items()}
