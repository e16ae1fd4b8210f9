"""Where the interior path begins: well inside every constraint, in units that the data suggests."""

from math import sqrt

import numpy as np

from saddled.solvers.core.prox.blocks import Ball, Balls, Simplices, Spectral, Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics.arrays import Vec, norm, width
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.schemes.interior.barriers import Barrier, on_bounds
from saddled.solvers.schemes.interior.cones import on_cones
from saddled.solvers.schemes.interior.field import Field
from saddled.solvers.schemes.interior.semidefinite import Semidefinite, square

PASSES, FEW_PASSES, LARGE = 20, 4, 100_000
"""Of balancing. From this many coordinates on, four passes cost as much as a Newton step on a plain problem."""
JITTER = 0.1
"""Of a coordinate's size: how far from the start the sizes of curved constraints are taken."""
TAMING, MOST_TAMINGS = 4.0, 8
"""The factor by which units are cut where the field explodes, and how often."""
CONE_LEAD = 10.0
"""A cone's first multiplier is this many times larger than a bound's. Too small a one is much slower to recover."""


def _coupling(field: Field, z: Vec) -> BlockMatrix:
    """The derivative of y's gains in x."""
    x, y = z[: field.n], z[field.n :]
    blocks = *field.jacobians(x), *(item.cross(x, y) for item in field.saddle.curved)
    parts = tuple((rows, cols, Operator(block)) for rows, cols, block in blocks)
    return BlockMatrix(field.size - field.n, field.n, parts)


def _factors(field: Field, z: Vec) -> Vec:
    """The scaling of x and y that evens out the coupling, with the matrices of their own terms stacked beside it."""
    a = _coupling(field, z)
    parts, rows, cols = list(a.parts), a.rows, a.cols
    for side in (field.saddle.x, field.saddle.y):
        for term in side.differentiable:
            if (op := term.operator) is None:
                continue
            if side is field.saddle.x:
                parts.append((slice(rows, rows := rows + op.rows), term.span, op))
            else:
                parts.append((term.span, slice(cols, cols := cols + op.rows), op.T))
    r, c = BlockMatrix(rows, cols, tuple(parts)).balance(PASSES if rows + cols < LARGE else FEW_PASSES)
    factors = np.append(c[: a.cols], r[: a.rows])
    for span in field.matrices:  # the diagonal sets the size of all entries
        factors[span] = np.median(square(factors[span]).diagonal())
    return factors


def shares(simple: Proximable, size: int) -> Vec:
    """The size of one coordinate of a simplex or a ball, and ∞ elsewhere."""
    found = np.full(size, np.inf)
    for block in simple.unbatched.blocks:
        count = block.grouping.size if isinstance(block, Simplices | Balls) else width(block.span)
        if isinstance(block, Sum | Simplices):
            found[block.span] = block.hull()[1] / count
        elif isinstance(block, Spectral):
            found[block.span] = block.total / block.shape[0]
        elif isinstance(block, Ball | Balls):
            found[block.span] = np.minimum(found[block.span], (block.hull()[1] - block.centre) / count**0.5)
    return found


def find_units(field: Field, z: Vec, most: Vec) -> Vec:
    """A plausible size for each coordinate: what it takes to balance the other player's gradient.

    Too large a unit costs a few steps, and too small a one can cost the solve. So a typical one is at least 1.
    """
    n, most = field.n, np.minimum(most, field.upper - field.lower)
    spans, factors = (slice(0, n), slice(n, None)), _factors(field, _off_centre(field, z, most))
    units = np.concatenate([factors[span] / _typical(factors[span]) for span in spans])
    inner = inside(field, z, np.minimum(units, most))
    pull = factors * field(inner[:n], inner[n:])
    for own, other in (spans, spans[::-1]):
        units[own] = np.maximum(units[own], factors[own] * max(_typical(pull[other]), _typical((z / factors)[own])))
    units = np.where(field.moving, np.minimum(units, most), 0.0)
    return units if field.affine else _tamed(field, z, units)


def _off_centre(field: Field, z: Vec, most: Vec) -> Vec:
    """A start is often the centre of a curved constraint, where its gradient vanishes and says nothing of its size."""
    if field.saddle.bilinear:
        return z
    sizes = np.where(most < np.inf, most, np.abs(z) + 1 / sqrt(z.size))
    moved = z + JITTER * sizes * np.random.default_rng(0).uniform(-1, 1, z.size)
    moved = np.clip(moved, (z + field.lower) / 2, (z + field.upper) / 2)
    return moved if np.isfinite(field(moved[: field.n], moved[field.n :]).sum()) else z


def _tamed(field: Field, z: Vec, units: Vec) -> Vec:
    """Smaller, while the field a unit away grows faster than a fourth power: Newton leaves an exponential slowly."""

    def strength(units: Vec) -> float:
        inner = inside(field, z, units)
        return norm(field(inner[: field.n], inner[field.n :]))

    now = strength(units)
    for _ in range(MOST_TAMINGS):
        if now <= TAMING**4 * (now := strength(units / TAMING)):
            break
        units = units / TAMING
    return units


def _typical(values: Vec) -> float:
    values = values[np.isfinite(values) & (values != 0)]
    return norm(values) / sqrt(values.size) if values.size else 0.0


def inside(field: Field, z: Vec, units: Vec) -> Vec:
    """A point near z that is a unit away from each bound, or midway between two."""
    margin = np.minimum(np.maximum(units, 1e-8 * np.abs(z)), (field.upper - field.lower) / 2)
    z = np.minimum(np.maximum(z, field.lower + margin), field.upper - margin)
    for stack in field.cones:
        stack.move_inside(z, field.lower, field.upper, units)
    for span in field.matrices:
        matrix = square(z[span])
        z[span] = np.ravel(matrix + units[span].mean() * np.eye(len(matrix)))
    return np.asarray(z)


def centred_barriers(field: Field, z: Vec, slope: Vec, units: Vec) -> list[Barrier]:
    """Barriers whose multipliers are about large enough to hold the field back."""
    coupled = norm(units[field.n :] * _coupling(field, z).row_norms(units[: field.n])) / z.size**0.5
    level = max(float(np.abs(slope * units).mean()), 0.1 * coupled) or 1.0
    barriers: list[Barrier] = [on_cones(each, z, slope, CONE_LEAD * level) for each in field.cones]
    for sign, bound in ((1.0, field.lower), (-1.0, field.upper)):
        if (index := np.flatnonzero(np.isfinite(bound) & field.moving)).size:
            barriers.append(on_bounds(index, sign, sign * (z[index] - bound[index]), level))
    for span in field.matrices:
        matrix = square(z[span])
        own = max(level, norm(slope[span]) * norm(z[span]) / len(matrix))
        barriers.append(Semidefinite(z[span].copy(), own * np.linalg.inv(matrix).ravel(), span))
    return barriers
