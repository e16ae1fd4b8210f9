"""Simplices, balls and second-order cones as conditions of a repair: one row for each, like ones read together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from saddled.solvers.core.prox.blocks import Ball, Balls, Block, L1Ball, LorentzCone, LorentzCones, Simplices, Sum
from saddled.solvers.core.prox.blocks.batching import batched
from saddled.solvers.core.prox.blocks.groups import Groups
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics.arrays import Mat, Spread, Vec
from saddled.solvers.numerics.linalg.compressed import from_sorted
from saddled.solvers.numerics.linalg.least_norm import TooCostly

MOST_SETS = 2000
"""More are the pixels of an image, whose repair would cost more than the steps that it saves."""


@dataclass(frozen=True)
class Family:
    """Sets of one kind and one size."""

    kind: Literal["sum", "ball", "l1 ball", "cone"]
    places: Vec
    """A row of coordinates for each set."""
    limit: Spread = 0.0
    centre: Spread = 0.0
    equal: bool = False

    def excess(self, z: Vec) -> tuple[Vec, Vec]:
        """How far each is outside its set, and the size of the terms of that."""
        rows = z[self.places]
        if self.kind == "sum":
            return rows.sum(axis=1) - self.limit, np.zeros(len(rows)) + self.limit
        if self.kind == "cone":
            lengths = np.linalg.norm(rows[:, 1:], axis=1)
            return lengths - rows[:, 0], lengths + np.abs(rows[:, 0])
        order = 2 if self.kind == "ball" else 1
        return np.linalg.norm(rows - self.centre, order, 1) - self.limit, self.limit + np.linalg.norm(rows, order, 1)

    def gradients(self, z: Vec) -> Vec:
        """Of the excesses, laid out as `places`."""
        if self.kind == "sum":
            return np.ones(self.places.shape)
        offsets: Vec = z[self.places] - self.centre
        if self.kind == "l1 ball":
            return np.sign(offsets)
        is_cone = self.kind == "cone"
        lengths = np.linalg.norm(offsets[:, int(is_cone) :], axis=1, keepdims=True)
        offsets /= np.where(lengths > 0, lengths, 1.0)
        if is_cone:
            offsets[:, 0] = -1.0
        return offsets


def _family(coordinates: Vec, block: Block) -> Family:
    places = block.grouping.rows(coordinates) if isinstance(block, Groups) else coordinates[None, :]
    match block:
        case Sum() | Simplices():
            return Family("sum", places, block.total, equal=not block.at_most)
        case Balls():
            return Family("ball", places, block.radius, block.grouping.table(block.centre))
        case Ball() | L1Ball():
            return Family("ball" if isinstance(block, Ball) else "l1 ball", places, block.radius, block.centre)
        case LorentzCone() | LorentzCones():
            return Family("cone", places)
    raise TooCostly


def families(simple: Proximable) -> list[Family]:
    """Raises TooCostly for sets that the repair cannot keep a point in."""
    blocks = batched([block for block in simple.blocks if block.is_constraint])
    found = [_family(np.r_[where], block) for where, block in blocks]
    if count(found) > MOST_SETS:
        raise TooCostly
    return found


def count(sets: list[Family]) -> int:
    return sum(len(family.places) for family in sets)


def gradients(sets: list[Family], z: Vec, rows: Vec) -> Mat:
    """Of these of the excesses, in compressed rows."""
    chosen = np.zeros(count(sets), dtype=bool)
    chosen[rows] = True
    masks = np.split(chosen, np.cumsum([len(family.places) for family in sets])[:-1])
    columns = [family.places[mask] for family, mask in zip(sets, masks, strict=True)]
    data = np.concatenate([family.gradients(z)[mask].ravel() for family, mask in zip(sets, masks, strict=True)])
    widths = np.concatenate([np.full(len(each), each.shape[1]) for each in columns])
    return from_sorted((rows.size, z.size), data, np.arange(rows.size).repeat(widths), np.concatenate(columns, None))
