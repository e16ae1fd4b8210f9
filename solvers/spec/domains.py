"""The sets that a variable may be kept in."""

from collections.abc import Iterator
from itertools import groupby
from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from saddled.solvers.spec.arrays import LowerBounds, Matrix, UpperBounds, Vector
from saddled.solvers.spec.base import NonNegative, Size, Spec


class FreeDomain(Spec):
    """No constraint."""

    type: Literal["free"]


class NonnegativeDomain(Spec):
    """z ≥ 0."""

    type: Literal["nonnegative"]


class Bounded(Spec):
    lower: LowerBounds | None = None
    """Lower bounds: a list, or one number for every entry. null means unbounded."""
    upper: UpperBounds | None = None
    """Upper bounds: a list, or one number for every entry. null means unbounded."""


class BoxDomain(Bounded):
    """lower ≤ z ≤ upper."""

    type: Literal["box"]


class Round(Spec):
    radius: NonNegative
    """The largest distance from the centre."""
    center: Vector | None = None
    """A list, or one number for every entry. Default 0."""


class BallDomain(Round):
    """‖z − center‖₂ ≤ radius."""

    type: Literal["ball"]


class L1BallDomain(Round):
    """‖z − center‖₁ ≤ radius."""

    type: Literal["l1_ball"]


class SimplexDomain(Bounded):
    """z ≥ 0 summing to `total`, within optional bounds."""

    type: Literal["simplex"]
    total: NonNegative = 1.0
    """What the entries sum to."""
    at_most: Annotated[bool, Field(strict=True)] = False
    """Whether the sum may also be less than `total`."""


class PolyhedronDomain(Bounded):
    """ub_matrix z ≤ ub_vector and eq_matrix z = eq_vector, within optional bounds. No sign is implied."""

    type: Literal["polyhedron"]
    ub_matrix: Matrix | None = None
    """One row for each inequality."""
    ub_vector: Vector | None = None
    """The right sides of the inequalities."""
    eq_matrix: Matrix | None = None
    """One row for each equation."""
    eq_vector: Vector | None = None
    """The right sides of the equations."""


class DomainBlock(Spec):
    """Consecutive coordinates and their domain."""

    dim: Size
    """How many coordinates."""
    domain: "Domain | None" = None
    """Default: free."""
    repeat: Size = 1
    """How many such blocks follow one another. Each has `dim` coordinates and this domain."""
    interleaved: Annotated[bool, Field(strict=True)] = False
    """Whether the copies' first coordinates come first, then their second ones, and so on."""


def _is_flat(block: Any) -> bool:
    return isinstance(block, dict) and not (isinstance(domain := block.get("domain"), dict) and "blocks" in domain)


def _read_once(blocks: Any, read: ValidatorFunctionWrapHandler) -> Any:
    """Equal neighbours are read once and become one object. If one is faulty all are read, for the right pointers."""
    if not isinstance(blocks, list) or not all(map(_is_flat, blocks)):  # or each level would double the readings
        return read(blocks)
    try:
        runs = [(block, len(list(run))) for block, run in groupby(blocks)]
        distinct = read([block for block, _ in runs])
    except ValueError:  # a fault, or arrays inside a block, which refuse to be compared
        return read(blocks)
    return [block for block, (_, count) in zip(distinct, runs, strict=True) for _ in range(count)]


class ProductDomain(Spec):
    """A domain for each block of coordinates."""

    type: Literal["product"]
    blocks: Annotated[list[DomainBlock], Field(min_length=1), WrapValidator(_read_once)]
    """The blocks in order. Their dimensions, each times its `repeat`, sum to the variable's."""

    def runs(self) -> Iterator[tuple[int, DomainBlock]]:
        """The blocks with their indices, where equal neighbours that hold no matrix are one repeated block."""
        index = 0
        for _, run in groupby(self.blocks, id):
            block, count = self.blocks[index], len(list(run))
            if count == 1 or block.interleaved or isinstance(block.domain, PolyhedronDomain | ProductDomain):
                yield from ((index + i, block) for i in range(count))
            else:
                yield index, block.model_copy(update={"repeat": count * block.repeat})
            index += count


AnyDomain = (
    FreeDomain
    | NonnegativeDomain
    | BoxDomain
    | BallDomain
    | L1BallDomain
    | SimplexDomain
    | PolyhedronDomain
    | ProductDomain
)
Domain = Annotated[AnyDomain, Field(discriminator="type")]

DomainBlock.model_rebuild()
ProductDomain.model_rebuild()
