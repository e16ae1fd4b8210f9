"""What a problem refers to and how big it is, read from shapes alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from saddled.solvers.spec.arrays import AnyMatrix, CooMatrix, CsrMatrix, DenseMatrix, UploadedMatrix
from saddled.solvers.spec.base import Spec
from saddled.solvers.spec.domains import DomainBlock, ProductDomain
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.request import Problem
from saddled.solvers.spec.terms import BilinearCoupling, SlicedTerm

QUICK = 500_000
"""Dense entries that are built in a few hundredths of a second."""
PER_NONZERO, PER_COORDINATE, PER_RECORD = 10, 20, 200
"""The time that each takes to build, in dense entries."""


@dataclass(frozen=True)
class Footprint:
    """How many arrays of each length a scheme and a check hold together."""

    copies: int
    """Of the data, and of a model's largest subexpression."""
    vectors: int
    """As long as the variables and the matrices' rows."""
    duals: int
    """As long as a model's constraints and the arguments of its atoms."""


HUNGRIEST = Footprint(copies=4, vectors=60, duals=8)
"""The data as it came, as it is solved, in absolute values, and scaled or transposed; and a history of steps."""
LEANEST = Footprint(copies=2, vectors=32, duals=8)
"""Compiled steps in single precision, and the check. `auto` goes on with another scheme if one runs out of memory."""


@dataclass(frozen=True)
class MatrixInfo:
    """The size of a matrix. `stored` counts every entry of a dense one and the nonzeros of a sparse one."""

    shape: tuple[int, int]
    stored: int
    sparse: bool


_LEAVES = frozenset({type(None), str, bool, int, float})
"""Most fields are of these, and a test of a record's class is slow."""


def root(statement: object) -> str:
    """The JSON pointer of a statement in its request."""
    return "/model" if isinstance(statement, Model) else "/problem"


def nodes(item: object, pointer: str | None = None) -> Iterator[tuple[str, Spec]]:
    """Every record within `item`, with its JSON pointer."""
    pointer = root(item) if pointer is None else pointer
    if isinstance(item, ProductDomain):
        yield pointer, item
        for i, block in item.runs():
            yield from nodes(block, f"{pointer}/blocks/{i}")
    elif isinstance(item, Spec):
        yield pointer, item
        for name, value in item.__dict__.items():
            if type(value) not in _LEAVES and isinstance(value, (Spec, list, dict)):
                yield from nodes(value, f"{pointer}/{name}")
    elif isinstance(item, list):
        for i, value in enumerate(item):
            yield from nodes(value, f"{pointer}/{i}")
    elif isinstance(item, dict):
        for name, value in item.items():
            yield from nodes(value, f"{pointer}/{name}")


def dimensions(problem: Problem | Model) -> dict[str, int]:
    """Each player's number of coordinates, by the JSON pointer of the place that sets it."""
    if isinstance(problem, Model):
        return dict(zip(("/model/minimize", "/model/maximize", "/model/local"), problem.dims, strict=True))
    return {"/problem/x/dim": problem.x.dim, "/problem/y/dim": problem.y.dim}


def uploads(problem: Problem | Model) -> dict[str, str]:
    """The id of each uploaded matrix that the problem uses, by the JSON pointer of the place."""
    return {pointer: node.id for pointer, node in nodes(problem) if isinstance(node, UploadedMatrix)}


def describe(matrix: AnyMatrix, uploaded: Mapping[str, MatrixInfo]) -> MatrixInfo:
    if isinstance(matrix, UploadedMatrix):
        return uploaded[matrix.id]
    if isinstance(matrix, DenseMatrix):
        return MatrixInfo((matrix.values.shape[0], matrix.values.shape[1]), matrix.values.size, sparse=False)
    stored = matrix.rows.size if isinstance(matrix, CooMatrix) else matrix.indices.size
    return MatrixInfo((matrix.shape[0], matrix.shape[1]), stored, sparse=True)


def _with_copies(statement: Problem | Model) -> Iterator[tuple[Spec, int]]:
    """Every record, and how often the repeated blocks around it make it count."""
    around = [("", 1)]
    for pointer, node in nodes(statement):
        while not pointer.startswith(around[-1][0]):
            around.pop()
        yield node, around[-1][1]
        if isinstance(node, DomainBlock) and node.repeat > 1:
            around.append((f"{pointer}/", around[-1][1] * node.repeat))


def is_small(problem: Problem) -> bool:
    """Whether building the problem takes a few hundredths of a second at most."""
    size = PER_COORDINATE * (problem.x.dim + problem.y.dim)
    for node, copies in _with_copies(problem):
        if isinstance(node, UploadedMatrix) or size > QUICK:
            return False
        size += PER_RECORD
        if isinstance(node, DenseMatrix | CooMatrix | CsrMatrix):
            info = describe(node, {})
            size += copies * (
                info.stored * (PER_NONZERO if info.sparse or copies > 1 else 1) + PER_COORDINATE * info.shape[0]
            )
    return size <= QUICK


WORKSPACE = 256 * 2**20
"""Bytes that a scheme may use beyond its copies of the data and its vectors."""
TERM = 600
"""Bytes of one copy of the objects that stand for a term or a matrix."""


def estimate_memory(
    problem: Problem | Model, uploaded: Mapping[str, MatrixInfo] | None = None, footprint: Footprint = HUNGRIEST
) -> int:
    """Bytes that solving may need beyond the interpreter and its libraries. Nothing is allocated to find out."""
    dims = dimensions(problem).values()
    data, coordinates, widest = 0, sum(dims), max(dims)
    for node, copies in _with_copies(problem):
        if isinstance(node, DenseMatrix | CooMatrix | CsrMatrix | UploadedMatrix):
            info = describe(node, uploaded or {})
            data += TERM + copies * info.stored * (12 if info.sparse or copies > 1 else 8)
            coordinates += copies * info.shape[0]
        elif isinstance(node, BilinearCoupling):  # its rows are a player's own coordinates
            coordinates -= describe(node.matrix, uploaded or {}).shape[0]
        elif isinstance(node, SlicedTerm):
            data += TERM + 8 * (widest if node.slice is None else min(abs(node.slice[1] - node.slice[0]), widest))
    return WORKSPACE + footprint.copies * data + 8 * footprint.vectors * coordinates
