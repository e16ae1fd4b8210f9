"""How large a result can be, from shapes alone."""

from collections.abc import Mapping

from saddled.solvers.model import entry as models
from saddled.solvers.spec import MatrixInfo, Model, Problem, SolveRequest, domains, terms
from saddled.solvers.spec.arrays import CooMatrix, CsrMatrix, DenseMatrix, UploadedMatrix
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.survey import describe, dimensions, nodes

_NAMED = 8
"""The numbers' worth of room that one takes which is also written out, twice, under its name in a file."""


def result_size(request: SolveRequest, uploaded: Mapping[str, MatrixInfo] | None = None) -> int:
    """The most numbers in the point, the multipliers and the witness of a request that has passed `check`.

    A witness in compensated arithmetic has two numbers for each of these. The recorded answers of oracles are left out,
    since only solving tells how many there are.
    """
    statement = request.statement
    if isinstance(statement, Model):
        return models.result_size(statement, uploaded or {})
    point = sum(dimensions(statement).values())
    numbers, witness = point, 1 + point * bool(oracle_parts(statement))
    for pointer, node in nodes(statement):
        is_matrix = isinstance(node, DenseMatrix | CooMatrix | CsrMatrix | UploadedMatrix)
        if is_matrix and "/domain/" in pointer:  # each row has a multiplier
            numbers += describe(node, uploaded or {}).shape[0]  # type: ignore[arg-type]
        witness += _duals(statement, pointer, node, uploaded or {})
    return witness + (numbers if request.source is None else _NAMED * numbers)


def _duals(problem: Problem, pointer: str, node: object, uploaded: Mapping[str, MatrixInfo]) -> int:
    """A term or a curved domain has a dual for each entry of its argument."""
    of_y = pointer.startswith(("/problem/y", "/problem/h"))
    dim = max(problem.x.dim, problem.y.dim) if pointer.endswith("/term") else (problem.y if of_y else problem.x).dim
    if isinstance(node, terms.ScaledTerm | terms.SampleFields):
        if (matrix := getattr(node, "matrix", None)) is not None:
            return describe(matrix, uploaded).shape[0]
        if isinstance(node, terms.SquaredNormTerm) and "/functions/" not in pointer:
            return 0  # the checker minimises over its curvature directly
        return dim if (span := getattr(node, "slice", None)) is None else int(span[1] - span[0])
    if "/blocks/" in pointer:
        return 0
    if isinstance(node, domains.ProductDomain):
        return sum(block.repeat * (1 + block.dim * isinstance(block.domain, domains.Round)) for _, block in node.runs())
    return 1 + dim if isinstance(node, domains.Round) else int(isinstance(node, domains.SimplexDomain))
