"""Primal-dual steps in which a product, a prox and an update share one pass over memory, a tile at a time."""

from typing import NamedTuple

import numpy as np

from saddled.solvers.numerics.kernels.runtime import kernel, reordered_kernel
from saddled.solvers.numerics.kernels.signature import FlatRows, Floats, Indices, Ints, Real, Reals

METRIC, QUAD, PULL, LOWER, UPPER, L1, KINK, RADIUS = range(8)
FIELDS = 8
HALF, FAR = np.float32(0.5), np.float32(1e30)
"""In single precision, so that they widen no loop."""
MOVED, SIZE, GAIN, OPEN, OWN, PAID = range(6)
MEASURES = 6
FACTOR, STRETCH, SHARE, MIRRORS, RECORDS = range(5)
"""A move: the prox has FACTOR times the metric; z goes STRETCH times as far, then SHARE of the way to the anchor."""


class TiledProduct(NamedTuple):
    """The slope of one player from the other's point: strips, plus compressed rows for what has no such pattern.

    Strip s adds weight[s] · source[origin[s] + j] to entry offset[s] + j of its tile, for j < length[s].
    """

    first_strip: Ints
    """Of each tile, and one more."""
    offset: Ints
    origin: Ints
    length: Ints
    weight: Reals
    starts: Indices
    """Empty if there are strips only."""
    columns: Indices
    values: Reals


class Tiles(NamedTuple):
    """Tile t is `lanes[t]` runs of `length[t]` coordinates, `pitch[t]` apart. Like entries of its lanes form a ball."""

    start: Ints
    length: Ints
    lanes: Ints
    pitch: Ints
    radial: Ints
    """Whether the tile has balls."""
    kinked: Ints
    """Whether it has an l1 term."""
    place: Ints
    """For each tile and field, where its values begin in the pool."""
    advance: Ints
    """How far that moves from one lane to the next."""
    pool: Reals


class Point(NamedTuple):
    z: Reals
    """Where the next step starts."""
    shown: Reals
    """z mirrored in where its step landed, for the other player's step. Only a move that MIRRORS writes it."""
    landed: Reals
    """Where the last step that was recorded ended."""
    anchor: Reals


def _field(tiles: Tiles, t: int, field: int, lane: int) -> Reals:
    return tiles.pool[tiles.place[FIELDS * t + field] + lane * tiles.advance[FIELDS * t + field] :]


def _slope(product: TiledProduct, tiles: Tiles, t: int, source: Reals, out: Reals) -> None:
    n = tiles.length[t]
    for j in range(n * tiles.lanes[t]):
        out[j] = 0
    for lane in range(tiles.lanes[t] if product.starts.size else 0):
        starts, target = product.starts[tiles.start[t] + lane * tiles.pitch[t] :], out[lane * n :]
        for j in range(n):
            total = target[j]
            for entry in range(starts[j], starts[j + 1]):
                total += product.values[entry] * source[product.columns[entry]]
            target[j] = total
    s, last = product.first_strip[t], product.first_strip[t + 1]
    while s < last:
        target, size, a, u = out[product.offset[s] :], product.length[s], product.weight[s], source[product.origin[s] :]
        if s + 1 < last and product.offset[s + 1] == product.offset[s] and product.length[s + 1] == size:
            b, v = product.weight[s + 1], source[product.origin[s + 1] :]
            for j in range(size):
                target[j] += a * u[j] + b * v[j]
            s += 2
        else:
            for j in range(size):
                target[j] += a * u[j]
            s += 1


def _prox(tiles: Tiles, t: int, lane: int, z: Reals, factor: Real, out: Reals) -> None:
    """From the slope in `out` to the prox of the separable terms."""
    metric, quad, pull = _field(tiles, t, METRIC, lane), _field(tiles, t, QUAD, lane), _field(tiles, t, PULL, lane)
    lower, upper = _field(tiles, t, LOWER, lane), _field(tiles, t, UPPER, lane)
    if tiles.kinked[t]:
        l1, kink = _field(tiles, t, L1, lane), _field(tiles, t, KINK, lane)
        for j in range(tiles.length[t]):
            curvature = factor * metric[j] + quad[j]
            free, reach = z[j] + (pull[j] - out[j] - quad[j] * z[j]) / curvature, l1[j] / curvature
            out[j] = _within(_within(kink[j], free - reach, free + reach), lower[j], upper[j])
    else:
        for j in range(tiles.length[t]):
            free = z[j] + (pull[j] - out[j] - quad[j] * z[j]) / (factor * metric[j] + quad[j])
            out[j] = _within(free, lower[j], upper[j])


def _within(value: Real, lower: Real, upper: Real) -> Real:
    value = value if value > lower else lower
    return value if value < upper else upper


def _squares(tiles: Tiles, t: int, values: Reals, squares: Reals) -> None:
    n = tiles.length[t]
    for j in range(n):
        squares[j] = values[j] * values[j]
    for lane in range(1, tiles.lanes[t]):
        entries = values[lane * n :]
        for j in range(n):
            squares[j] += entries[j] * entries[j]


def _onto_balls(tiles: Tiles, t: int, out: Reals, shrink: Reals) -> None:
    n, radius = tiles.length[t], _field(tiles, t, RADIUS, 0)
    _squares(tiles, t, out, shrink)
    for j in range(n):
        length = shrink[j] ** HALF
        shrink[j] = radius[j] / (length if length > radius[j] else radius[j])
    for lane in range(tiles.lanes[t]):
        entries = out[lane * n :]
        for j in range(n):
            entries[j] *= shrink[j]


def _update(point: Point, start: int, new: Reals, move: Reals) -> None:
    z, stretch, share = point.z[start:], move[STRETCH], move[SHARE]
    if move[RECORDS]:
        landed = point.landed[start:]
        for j in range(new.size):
            landed[j] = new[j]
    if move[MIRRORS]:
        shown = point.shown[start:]
        for j in range(new.size):
            step = new[j] - z[j]
            shown[j] = new[j] + step
            z[j] += stretch * step
    else:
        for j in range(new.size):
            z[j] += stretch * (new[j] - z[j])
    if share != 0:
        anchor = point.anchor[start:]
        for j in range(new.size):
            z[j] += share * (anchor[j] - z[j])


def _measure_step(metric: Reals, z: Reals, new: Reals, found: Floats) -> None:
    moved = size = metric[0] - metric[0]
    for j in range(new.size):
        moved += metric[j] * (new[j] - z[j]) * (new[j] - z[j])
        size += metric[j] * new[j] * new[j]
    found[MOVED] += moved
    found[SIZE] += size


@reordered_kernel
def half_step(
    product: TiledProduct,
    tiles: Tiles,
    point: Point,
    source: Reals,
    scratch: Reals,
    measures: Floats,
    first: int,
    last: int,
    move: Reals,
) -> float:
    """One player's step on these tiles. A recorded step leaves each tile's squared length and size in `measures`."""
    out = scratch[: scratch.size // 2]
    for t in range(first, last):
        n, found = tiles.length[t], measures[MEASURES * t :]
        _slope(product, tiles, t, source, out)
        for lane in range(tiles.lanes[t]):
            _prox(tiles, t, lane, point.z[tiles.start[t] + lane * tiles.pitch[t] :], move[FACTOR], out[lane * n :])
        if tiles.radial[t]:
            _onto_balls(tiles, t, out, scratch[out.size :])
        found[MOVED] = found[SIZE] = 0.0
        for lane in range(tiles.lanes[t]):
            start, new = tiles.start[t] + lane * tiles.pitch[t], out[lane * n : (lane + 1) * n]
            if move[RECORDS]:
                _measure_step(_field(tiles, t, METRIC, lane), point.z[start:], new, found)
            _update(point, start, new, move)
    return 0.0


def _gain_in_boxes(tiles: Tiles, t: int, lane: int, z: Reals, slope: Reals, found: Floats) -> None:
    quad, pull = _field(tiles, t, QUAD, lane), _field(tiles, t, PULL, lane)
    lower, upper = _field(tiles, t, LOWER, lane), _field(tiles, t, UPPER, lane)
    l1, kink = _field(tiles, t, L1, lane), _field(tiles, t, KINK, lane)
    gain = unbounded = own = paid = zero = quad[0] - quad[0]
    for j in range(tiles.length[t]):
        rate = slope[j] + quad[j] * z[j] - pull[j]
        free, reach = z[j] - (rate + l1[j]) / quad[j], z[j] - (rate - l1[j]) / quad[j]
        best = _within(_within(kink[j], free, reach), lower[j], upper[j])
        is_open = abs(best) > FAR
        best = (kink[j] if l1[j] > 0 else z[j]) if is_open or best != best else best
        step = best - z[j]
        gain += l1[j] * (abs(z[j] - kink[j]) - abs(best - kink[j])) - step * (rate + quad[j] * step * HALF)
        unbounded += (abs(rate) - l1[j]) * abs(z[j]) if is_open else zero
        own += l1[j] * abs(z[j] - kink[j]) + z[j] * (quad[j] * z[j] * HALF - pull[j])
        paid += z[j] * slope[j]
    found[GAIN] += gain
    found[OPEN] += unbounded
    found[OWN] += own
    found[PAID] += paid


def _gain_in_balls(tiles: Tiles, t: int, z: Reals, slope: Reals, squares: Reals, found: Floats) -> None:
    n, radius = tiles.length[t], _field(tiles, t, RADIUS, 0)
    own = paid = best = radius[0] - radius[0]
    for lane in range(tiles.lanes[t]):
        rate, pull, here = slope[lane * n :], _field(tiles, t, PULL, lane), z[lane * tiles.pitch[t] :]
        for j in range(n):
            own -= pull[j] * here[j]
            paid += rate[j] * here[j]
            rate[j] -= pull[j]
    _squares(tiles, t, slope, squares)
    for j in range(n):
        best -= radius[j] * squares[j] ** HALF
    found[GAIN], found[OWN], found[PAID] = own + paid - best, own, paid


@reordered_kernel
def gains(
    product: TiledProduct,
    tiles: Tiles,
    z: Reals,
    source: Reals,
    scratch: Reals,
    measures: Floats,
    first: int,
    last: int,
) -> float:
    """For each tile: what a best response GAINs; what OPEN ends offer for a move as large as the point; the player's
    OWN terms, without their constant; and what it has PAID through the coupling."""
    slope = scratch[: scratch.size // 2]
    for t in range(first, last):
        found = measures[MEASURES * t :]
        found[GAIN] = found[OPEN] = found[OWN] = found[PAID] = 0.0
        _slope(product, tiles, t, source, slope)
        if tiles.radial[t]:
            _gain_in_balls(tiles, t, z[tiles.start[t] :], slope, scratch[slope.size :], found)
        for lane in range(0 if tiles.radial[t] else tiles.lanes[t]):
            _gain_in_boxes(
                tiles, t, lane, z[tiles.start[t] + lane * tiles.pitch[t] :], slope[lane * tiles.length[t] :], found
            )
    return 0.0


@kernel
def find_strips(rows: FlatRows, stride: int, first: int, found: Ints, weights: Floats, open_strips: Ints) -> float:
    """Cover the rows first, first + stride, ... by strips: entries of one value along a diagonal.

    Each strip is three numbers in `found`: its first row, counted among these, its first column and its length.
    Returns how many there are, or −1 if `weights` has no room for them. `open_strips` holds two rows' worth.
    """
    starts, columns, values = rows
    count, width, half = 0, 0, open_strips.size // 2
    above, here = open_strips[:half], open_strips[half:]
    for i in range((starts.size - 2 - first) // stride + 1):
        k, row = 0, first + i * stride
        begin, end = starts[row] + 0, starts[row + 1] + 0
        for entry in range(begin, end):
            while k < width and found[3 * above[k] + 1] + found[3 * above[k] + 2] < columns[entry]:
                k += 1
            s = above[k] if k < width else 0
            if k < width and found[3 * s + 1] + found[3 * s + 2] == columns[entry] and weights[s] == values[entry]:
                found[3 * s + 2] += 1
                k += 1
            elif count < weights.size:
                s, count = count, count + 1
                found[3 * s], found[3 * s + 1], found[3 * s + 2], weights[s] = i, columns[entry], 1, values[entry]
            else:
                return -1.0
            here[entry - begin] = s
        above, here, width = here, above, end - begin
    return count
