"""How large a result can be, from shapes alone."""

from collections.abc import Mapping

from saddled.solvers.model import entry as models
from saddled.solvers.spec import MatrixInfo, Model, SolveRequest
from saddled.solvers.spec.arrays import CooMatrix, CsrMatrix, DenseMatrix, UploadedMatrix
from saddled.solvers.spec.survey import describe, dimensions, nodes

_NAMED = 8
"""The numbers' worth of room that one takes which is also written out, twice, under its name in a file."""


def result_size(request: SolveRequest, uploaded: Mapping[str, MatrixInfo] | None = None) -> int:
    """The most numbers in the point and the multipliers of a request that has passed `check`."""
    statement = request.statement
    if isinstance(statement, Model):
        return models.result_size(statement, uploaded or {})
    numbers = sum(dimensions(statement).values())
    for pointer, node in nodes(statement):
        is_matrix = isinstance(node, DenseMatrix | CooMatrix | CsrMatrix | UploadedMatrix)
        if is_matrix and not pointer.startswith("/problem/coupling/"):  # each row may have a multiplier
            numbers += describe(node, uploaded or {}).shape[0]  # type: ignore[arg-type]
    return numbers if request.source is None else _NAMED * numbers
