"""The shapes of results, worked out before anything is allocated."""

from collections.abc import Sequence
from typing import TypeAlias

from saddled.solvers.spec.place import Misuse
from saddled.solvers.spec.syntax import Subscript

Shape: TypeAlias = tuple[int, ...]


def spoken(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a {shape[0]} by {shape[1]} matrix"
    return f"a vector of {shape[0]}" if shape else "a scalar"


def fits(first: Shape, second: Shape) -> bool:
    """Whether the two broadcast."""
    return all(a == b or 1 in (a, b) for a, b in zip(first[::-1], second[::-1], strict=False))


def broadcast(*shapes: Shape) -> Shape:
    found = shapes[0]
    for shape in shapes[1:]:
        if shape == found or not shape:
            continue
        if not fits(found, shape):
            raise Misuse(f"the shapes do not match: {spoken(found)} and {spoken(shape)} cannot be broadcast together")
        rank = max(len(found), len(shape))
        found = tuple(map(max, (1,) * (rank - len(found)) + found, (1,) * (rank - len(shape)) + shape))
    return found


def product(left: Shape, right: Shape) -> Shape:
    if not left or not right:
        raise Misuse("@ takes vectors and matrices; write * to multiply by a scalar")
    if left[-1] != right[0]:
        turned = (len(left) == 2 and left[0] == right[0]) or (len(right) == 2 and right[1] == left[-1])
        hint = "; is a .T missing?" if turned else ""
        raise Misuse(f"the shapes do not match: {spoken(left)} cannot multiply {spoken(right)}{hint}")
    return left[:-1] + right[1:]


def indexed(shape: Shape, subscript: Subscript) -> Shape:
    if sum(index is not None for index in subscript) > len(shape):
        raise Misuse(f"too many indices for {spoken(shape)}")
    sides, found, arrays, places = iter(shape), list[int](), list[Shape](), set[int]()
    for index in subscript:
        if index is None:
            found.append(1)
        elif isinstance(index, slice):
            found.append(_length(index, next(sides)))
        else:
            side = next(sides)
            for end in (index,) if isinstance(index, int) else (index.min(), index.max()):
                if not -side <= end < side:
                    raise Misuse(f"the index {end} is outside {spoken(shape)}; indices run from 0")
            arrays.append(getattr(index, "shape", ()))
            places.add(len(found))
    if any(arrays):  # as in NumPy, their axes come first unless they stand side by side
        at = places.pop() if len(places) == 1 else 0
        found[at:at] = broadcast(*arrays)
    found += sides
    if 0 in found:
        raise Misuse(f"the slice selects nothing from {spoken(shape)}")
    if len(found) > 2:
        raise Misuse("an expression may have at most two axes")
    return tuple(found)


def _length(span: slice, side: int) -> int:
    if not all(isinstance(end, int | None) for end in (span.start, span.stop, span.step)):
        raise Misuse("the ends and the step of a slice are single numbers")
    if span.step == 0:
        raise Misuse("the step of a slice cannot be 0")
    return len(range(side)[span])


def axis_of(shape: Shape, axis: int) -> int:
    if not -len(shape) <= axis < len(shape):
        raise Misuse(f"{spoken(shape)} has no axis {axis}")
    return axis % len(shape)


def reduced(shape: Shape, axis: int | None) -> Shape:
    if axis is None:
        return ()
    axis = axis_of(shape, axis)
    return shape[:axis] + shape[axis + 1 :]


def square(shape: Shape) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise Misuse(f"a square matrix is needed, not {spoken(shape)}")
    return shape[0]


def stacked(shapes: Sequence[Shape], axis: int) -> Shape:
    """Of NumPy's vstack (axis 0) and hstack (axis 1)."""
    if axis == 1 and all(len(shape) < 2 for shape in shapes):
        return (sum(shape[0] if shape else 1 for shape in shapes),)
    blocks = [(1, 1, *shape)[-2:] if axis == 0 else shape for shape in shapes]
    first = next(block for block in blocks if len(block) == 2)
    for shape, block in zip(shapes, blocks, strict=True):
        if len(block) < 2 or block[1 - axis] != first[1 - axis]:
            raise Misuse(f"the shapes do not match: {spoken(shape)} cannot be stacked with {spoken(first)}")
    total = sum(block[axis] for block in blocks)
    return (total, first[1]) if axis == 0 else (first[0], total)
