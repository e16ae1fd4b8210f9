"""Cuts a player's coordinates into tiles that fit the processor's first cache, and lays its terms out for them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from saddled.solvers.core.prox.blocks import Balls
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics.arrays import Spread, Vec, compact, is_zero, part, width
from saddled.solvers.numerics.kernels.strips import FIELDS, RADIUS, Tiles

TILE = 1024
"""Coordinates. The slope and the constant terms of one tile then take 24 KiB in single precision."""
MOST_LANES = 64
"""The largest ball. Its entries lie in as many lanes of a tile."""


def has_tiles(simple: Proximable) -> bool:
    """Whether the prox is separable, but for groups of plain balls around 0."""
    for block in simple.blocks:
        if not (type(block) is Balls and is_zero(block.centre) and block.grouping.size <= MOST_LANES):
            return False
        terms = simple.terms.on(block.span)
        if terms.has_lower or terms.has_upper or not (terms.is_quadratic and is_zero(terms.quad)):
            return False
    return is_zero(simple.terms.entropy)


@dataclass(frozen=True)
class Segment:
    span: slice
    balls: Balls | None = None

    @property
    def lanes(self) -> int:
        return self.balls.grouping.size if self.balls else 1

    @property
    def stride(self) -> int:
        """From one of the caller's coordinates to the next in the same lane."""
        return self.lanes if self.balls and not self.balls.grouping.strided else 1

    @property
    def pitch(self) -> int:
        return width(self.span) // self.lanes

    def in_lanes(self, values: Vec) -> Vec:
        return values if self.stride == 1 else values.reshape(-1, self.lanes).T.ravel()


class Tiling:
    """Within a group of balls, the kernels keep all first entries together, then all second ones: lane by lane."""

    def __init__(self, simple: Proximable, spans: list[slice]) -> None:
        """Segments also end where these spans do, since the terms are often constant between such ends."""
        self.simple, balls = simple, {block.span.start: block for block in simple.blocks if isinstance(block, Balls)}
        ends = {0, simple.dim, *(end for span in spans for end in (span.start, span.stop))}
        ends = {end for end in ends if not any(block.span.start < end < block.span.stop for block in simple.blocks)}
        ends |= {end for block in simple.blocks for end in (block.span.start, block.span.stop)}
        self.segments = [Segment(slice(a, b), balls.get(a)) for a, b in pairwise(sorted(ends))]
        self.reordered = any(segment.stride > 1 for segment in self.segments)
        offsets = [np.arange(0, segment.pitch, TILE // segment.lanes) for segment in self.segments]
        self.offset = np.concatenate(offsets)
        """Of each tile, within a lane of its segment."""
        self.segment = np.repeat(np.arange(len(offsets)), [offset.size for offset in offsets])
        first, self.lanes, self.pitch = np.array([(s.span.start, s.lanes, s.pitch) for s in self.segments])[
            self.segment
        ].T.copy()
        self.start, self.length = first + self.offset, np.minimum(self.pitch - self.offset, TILE // self.lanes)

    @cached_property
    def lane_table(self) -> tuple[Vec, Vec, Vec]:
        """For each lane of each tile, in the order of the coordinates: its first one, its tile, its place in that."""
        tile = np.repeat(np.arange(self.start.size), self.lanes)
        lane = np.arange(tile.size) - (np.cumsum(self.lanes) - self.lanes)[tile]
        order = np.argsort(first := self.start[tile] + lane * self.pitch[tile])
        return first[order], tile[order], (lane * self.length[tile])[order]

    def inward(self, z: Vec, dtype: type) -> Vec:
        """A new array in the kernels' order."""
        out: Vec = np.empty(z.size, dtype=dtype)
        for s in self.segments:
            out[s.span].reshape(s.stride, -1)[:] = z[s.span].reshape(-1, s.stride).T
        return out

    def outward(self, z: Vec) -> Vec:
        out = np.empty_like(z)
        for s in self.segments:
            for lane, entries in enumerate(z[s.span].reshape(s.stride, -1)):
                out[s.span][lane :: s.stride] = entries
        return out

    def tiles(self, metric: Spread, dtype: type) -> Tiles:
        terms, pool, size = self.simple.terms, [], 0
        place, advance = np.empty((2, self.start.size, FIELDS), dtype=np.int64)
        kinked, radial = np.empty((2, self.start.size), dtype=np.int64)
        for k, s in enumerate(self.segments):
            own = self.segment == k
            fields = (metric, terms.quad, terms.pull, terms.lower, terms.upper, terms.l1, terms.kink)
            radius = s.balls.radius if s.balls else 0.0
            values: list[Spread] = [*(compact(part(field, s.span)) for field in fields), radius]
            kinked[own], radial[own] = np.any(part(terms.l1, s.span)), s.balls is not None
            for field, value in enumerate(values):
                varies = isinstance(value, np.ndarray)
                place[own, field], advance[own, field] = size + varies * self.offset[own], varies * s.pitch
                pool.append((value if field == RADIUS else s.in_lanes(value)) if varies else np.full(TILE, value))
                size += pool[-1].size
        values_of_all: Vec = np.concatenate(pool, dtype=dtype, casting="same_kind")
        return Tiles(
            self.start,
            self.length,
            self.lanes,
            self.pitch,
            radial,
            kinked,
            place.ravel(),
            advance.ravel(),
            values_of_all,
        )
