"""The barrier of all second-order cones together, under the scaling of Nesterov and Todd."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from saddled.solvers.numerics.arrays import Vec, width
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.schemes.interior.barriers import Barrier, Move


class Stack:
    """Vectors (head, tail) laid end to end, one for each cone ‖tail‖ ≤ head.

    A span of z moves all of a cone's entries, or only the tail of a ball, whose head is its radius.
    """

    def __init__(self, spans: list[slice], sizes: list[int]) -> None:
        self.spans, self.sizes = spans, np.array(sizes)
        ends = np.cumsum(sizes)
        self.heads = ends - self.sizes
        self.moved = [slice(end - width(span), end) for span, end in zip(spans, ends.tolist(), strict=True)]
        self.in_stack, self.in_z = (
            np.concatenate([np.arange(s.start, s.stop) for s in of]) for of in (self.moved, spans)
        )
        self.mirror = np.full(ends[-1], -1.0)
        self.mirror[self.heads] = 1.0

    def spread(self, each: Vec) -> Vec:
        return np.repeat(each, self.sizes)

    def tail_dot(self, a: Vec, b: Vec) -> Vec:
        products = a * b
        products[self.heads] = 0.0
        return np.asarray(np.add.reduceat(products, self.heads))

    def joined(self, heads: Vec, tails: Vec) -> Vec:
        """`tails` is overwritten."""
        tails[self.heads] = heads
        return tails

    def depth(self, v: Vec) -> Vec:
        head, length = v[self.heads], np.sqrt(self.tail_dot(v, v))
        if not (head > length).all():
            raise FloatingPointError("rounding has put the point on the cone")
        return np.asarray(np.sqrt((head - length) * (head + length)))

    def fall(self, v: Vec, dv: Vec) -> float:
        """One over the step length at which v meets the boundary."""
        depth = self.depth(v)
        unit, heads = v / self.spread(depth), self.heads
        along = unit[heads] * dv[heads] - self.tail_dot(unit, dv)
        across = dv - self.spread((along + dv[heads]) / (unit[heads] + 1)) * unit
        return float(((np.sqrt(self.tail_dot(across, across)) - along) / depth).max())


@dataclass(frozen=True)
class SecondOrder(Barrier):
    stack: Stack

    @property
    def degree(self) -> int:
        return len(self.stack.spans)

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

    def add_curvature(self, into: Hessian) -> None:
        (eta, w, _), stack = self._scaling, self.stack
        into.diagonal[stack.in_z] -= (stack.mirror / eta**2)[stack.in_stack]
        factors, vectors = (2 / eta[stack.heads] ** 2).tolist(), stack.mirror * w
        into.outers += zip(stack.spans, factors, (vectors[moved] for moved in stack.moved), strict=True)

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
        ds = np.zeros(self.s.size)
        ds[self.stack.in_stack] = dz[self.stack.in_z]
        return ds, aim - self.multiplier - self._scale(self._scale(ds, -1), -1)

    def reach(self, move: Move) -> float:
        fall = max(self.stack.fall(self.s, move[0]), self.stack.fall(self.multiplier, move[1]))
        return 1 / fall if fall > 0 else inf


def on_cones(cones: list[tuple[slice, Vec, float]]) -> SecondOrder:
    """The barrier of these spans and slacks, with the multipliers that centre each at its level."""
    spans, slacks, levels = map(list, zip(*cones, strict=True))
    stack, s = Stack(spans, [slack.size for slack in slacks]), np.concatenate(slacks)
    return SecondOrder(s, stack.spread(np.array(levels) / stack.depth(s) ** 2) * stack.mirror * s, stack)
