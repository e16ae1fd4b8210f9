"""The barrier of one player's balls and second-order cones together, under the scaling of Nesterov and Todd."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.prox.blocks import Ball, Balls, Block, Grouping, Groups
from saddled.solvers.numerics.arrays import Mat, Vec, full, width
from saddled.solvers.schemes.interior.barriers import Barrier, Bordered, Move

SMALL = 5
"""The curvature of a cone with more entries is a diagonal and a square, which gets an unknown of its own."""


class Stack:
    """Vectors (head, tail) laid end to end, one for each cone ‖tail‖ ≤ head.

    The player's `span` of z moves all of a cone's entries, or only the tail of a ball, whose head is its radius.
    """

    def __init__(self, span: slice, blocks: list[Block]) -> None:
        tables = [_table(block) for block in blocks]
        self.span = span
        self.sizes = np.concatenate([np.full(len(index), index.shape[1]) for index, _ in tables])
        self.heads = np.cumsum(self.sizes) - self.sizes
        self._index, self._offset = (np.concatenate([pair[k].ravel() for pair in tables]) for k in range(2))
        self.in_stack = np.flatnonzero(self._index >= 0)
        self.in_z = span.start + self._index[self.in_stack]
        self.is_ball = self._index[self.heads] < 0
        self.mirror = np.full(self._index.size, -1.0)
        self.mirror[self.heads] = 1.0

    def embedded(self, z: Vec) -> Vec:
        found = np.zeros(self._index.size)
        found[self.in_stack] = z[self.in_z]
        return found

    def slacks(self, z: Vec) -> Vec:
        return np.asarray(self.embedded(z) + self._offset)

    def move_inside(self, z: Vec, lower: Vec, upper: Vec, units: Vec) -> None:
        """In place: at most half way out of each ball, within the bounds, and well up each cone."""
        s, ball = self.slacks(z), self.spread(self.is_ball)
        nearest = ball * np.clip(0.0, self.slacks(lower), self.slacks(upper))
        room = (s[self.heads] - self.lengths(nearest)) / 2
        share = np.where(self.is_ball, room / np.maximum(self.lengths(s - nearest), room), 1.0)
        heights = 2 * self.lengths(s) + np.sqrt(np.add.reduceat(self.embedded(units) ** 2, self.heads))
        z[self.in_z] = (self.joined(heights, nearest + (s - nearest) * self.spread(share)) - self._offset)[
            self.in_stack
        ]

    @cached_property
    def _patterns(self) -> tuple[Mat, Vec, Vec, Mat]:
        """Of the small cones' blocks, with the two stack entries of each stored one; and of the large cones' rows."""
        cone, size = self.spread(np.arange(self.sizes.size))[self.in_stack], width(self.span)
        small, shape = self.sizes[cone] <= SMALL, (self.sizes.size, size)
        members, long = (
            sp.csr_array((self.in_stack[kind] + 1, (cone[kind], self._index[self.in_stack[kind]])), shape)
            for kind in (small, ~small)
        )
        blocks, place = sp.csr_array(members.T.sign() @ members.sign()), np.zeros(size, np.intp)
        place[self._index[self.in_stack]] = self.in_stack
        rows = np.repeat(place, np.diff(blocks.indptr))
        return blocks, rows, place[blocks.indices], long[self.sizes > SMALL]

    def add_squares(self, v: Vec, into: Bordered) -> None:
        """vvᵀ for each cone."""
        blocks, left, right, long = self._patterns
        if left.size:
            into.blocks.append(
                (self.span, sp.csr_array((v[left] * v[right], blocks.indices, blocks.indptr), blocks.shape))
            )
        if long.nnz:
            into.roots.append((self.span, sp.csr_array((v[long.data - 1], long.indices, long.indptr), long.shape)))

    def spread(self, each: Vec) -> Vec:
        return np.repeat(each, self.sizes)

    def tail_dot(self, a: Vec, b: Vec) -> Vec:
        products = a * b
        products[self.heads] = 0.0
        return np.asarray(np.add.reduceat(products, self.heads))

    def lengths(self, v: Vec) -> Vec:
        """Of the tails."""
        return np.asarray(np.sqrt(self.tail_dot(v, v)))

    def joined(self, heads: Vec, tails: Vec) -> Vec:
        """`tails` is overwritten."""
        tails[self.heads] = heads
        return tails

    def depth(self, v: Vec) -> Vec:
        head, length = v[self.heads], self.lengths(v)
        if not (head > length).all():
            raise FloatingPointError("rounding has put the point on the cone")
        return np.asarray(np.sqrt((head - length) * (head + length)))

    def fall(self, v: Vec, dv: Vec) -> float:
        """One over the step length at which v meets the boundary."""
        depth = self.depth(v)
        unit, heads = v / self.spread(depth), self.heads
        along = unit[heads] * dv[heads] - self.tail_dot(unit, dv)
        across = dv - self.spread((along + dv[heads]) / (unit[heads] + 1)) * unit
        return float(((self.lengths(across) - along) / depth).max())


def _table(block: Block) -> tuple[Vec, Vec]:
    """With a row for each cone: the coordinates, or −1 for the head of a ball, and what is added to them."""
    grouping = block.grouping if isinstance(block, Groups) else Grouping(1, width(block.span))
    index = grouping.rows(np.arange(block.span.start, block.span.stop))
    if not isinstance(block, Ball | Balls):
        return index, np.zeros(index.shape)
    centres = grouping.rows(full(block.centre, index.size))
    return np.insert(index, 0, -1, axis=1), np.column_stack([full(block.radius, len(index)), -centres])


@dataclass(frozen=True)
class SecondOrder(Barrier):
    stack: Stack

    @property
    def degree(self) -> int:
        return int(self.stack.sizes.size)

    @cached_property
    def _scaling(self) -> tuple[Vec, Vec, Vec]:
        """η and w of the matrix W with Wλ = W⁻¹s, and the squared depth of that vector."""
        stack = self.stack
        depth_s, depth_m = stack.depth(self.s), stack.depth(self.multiplier)
        s, m = self.s / stack.spread(depth_s), self.multiplier / stack.spread(depth_m)
        w = (s + stack.mirror * m) / stack.spread(np.sqrt(2 + 2 * np.add.reduceat(s * m, stack.heads)))
        return stack.spread(np.sqrt(depth_s / depth_m)), w, depth_s * depth_m

    def _scale(self, v: Vec, power: int) -> Vec:
        """Wv, or W⁻¹v for power −1."""
        (eta, w, _), stack, heads = self._scaling, self.stack, self.stack.heads
        along = power * stack.tail_dot(w, v)
        tails = v + stack.spread(power * (v[heads] + along / (1 + w[heads]))) * w
        scaled = stack.joined(w[heads] * v[heads] + along, tails)
        return np.asarray(scaled * eta if power > 0 else scaled / eta)

    def push(self, multiplier: Vec, into: Vec) -> None:
        into[self.stack.in_z] += multiplier[self.stack.in_stack]

    def add_curvature(self, into: Bordered) -> None:
        (eta, w, _), stack = self._scaling, self.stack
        into.diagonal[stack.in_z] -= (stack.mirror / eta**2)[stack.in_stack]
        stack.add_squares(2**0.5 / eta * stack.mirror * w, into)

    def aim(self, level: float, predicted: Move | None) -> Vec:
        stack, heads = self.stack, self.stack.heads
        v, goal = self._scale(self.multiplier, 1), np.zeros(self.s.size)
        if predicted is not None:
            a, b = self._scale(predicted[0], -1), self._scale(predicted[1], 1)
            goal = -stack.joined(np.add.reduceat(a * b, heads), stack.spread(a[heads]) * b + stack.spread(b[heads]) * a)
        goal[heads] += level
        head = (v[heads] * goal[heads] - stack.tail_dot(v, goal)) / self._scaling[2]
        return self._scale(stack.joined(head, (goal - stack.spread(head) * v) / stack.spread(v[heads])), -1)

    def follow(self, dz: Vec, aim: Vec) -> Move:
        ds = self.stack.embedded(dz)
        return ds, aim - self.multiplier - self._scale(self._scale(ds, -1), -1)

    def reach(self, move: Move) -> float:
        fall = max(self.stack.fall(self.s, move[0]), self.stack.fall(self.multiplier, move[1]))
        return 1 / fall if fall > 0 else inf


def on_cones(stack: Stack, z: Vec, slope: Vec, level: float) -> SecondOrder:
    """With the multipliers that centre each cone at the level, or a ball at what holds the slope back."""
    s = stack.slacks(z)
    levels = np.maximum(level, stack.is_ball * stack.lengths(stack.embedded(slope)) * s[stack.heads])
    return SecondOrder(s, stack.spread(levels / stack.depth(s) ** 2) * stack.mirror * s, stack)
