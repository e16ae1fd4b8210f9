"""The other player's point as a dual. In a Lagrangian only its last digits can cancel a free variable's slope."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.check.balls import Array, Ball
from saddled.solvers.check.graph import Edge, Node
from saddled.solvers.check.trace import Goal
from saddled.solvers.witness.box import Box
from saddled.solvers.witness.catalogue import subgradients
from saddled.solvers.witness.tape import Tape, back, spread

LEAST_SCALE = 1e-3
"""A coordinate that is free to move has at least this share of the largest one's size."""


class Opponent:
    """Those who stand in products with the player: the other one, and the locals of extrema."""

    def __init__(self, goals: list[Goal], player: int, weights: Mapping[Node, Array], spare: float) -> None:
        """`weights` are those of the products in the player's Lagrangian."""
        self.products: list[tuple[Edge, Edge, Array]] = []
        for node, weight in weights.items():
            own, other = sorted(node.edges, key=lambda edge: not edge.parent.players & player)
            self.products += [(own, other, weight)] * (own.factor is not None)
        players = sum(goal.player for goal in goals if any(e.parent.players & goal.player for _, e, _ in self.products))
        goals = [goal for goal in goals if goal.player & players]
        variables, constraints = (
            [each for goal in goals for each in getattr(goal, name)] for name in ("variables", "constraints")
        )
        self.products = [each for each in self.products if each[1].parent.players & players]
        self.tape = Tape(
            Goal(players, None, 0.0, variables, constraints, False), [e.parent for _, e, _ in self.products]
        )
        self.box, self.slopes = Box(self.tape), subgradients(self.tape.nodes, 0.0)
        size = abs(point := self.box.point)
        size = np.maximum(size, LEAST_SCALE * (size.max(initial=0.0) or 1.0))
        self.readiness = np.minimum(size, np.minimum(point - self.box.lower, self.box.upper - point)) ** 2 / spare
        self.move = np.zeros(point.size)

    @property
    def is_multiplier(self) -> bool:
        """Whether it stands only in inner products of vectors, as a bare variable."""
        return all(
            not other.parent.edges and len(own.parent.shape) == len(other.parent.shape) == 1 and own.kind != "times"
            for own, other, _ in self.products
        )

    def answer(self, changes: Mapping[Node, Array]) -> Array:
        """Its move, given the changes of the player's nodes along the Newton direction."""
        seeds: dict[Node, Array] = {}
        for own, other, weight in self.products:
            found = back(replace(other, factor=Ball(np.asarray(changes[own.parent]))), weight, 0)
            seeds[other.parent] = seeds.get(other.parent, 0.0) + found
        return self.readiness * self._pulled(seeds)

    def slope(self) -> Array:
        """Of the products, in its point."""
        return self._pulled({other.parent: back(other, weight, 0) for _, other, weight in self.products})

    def _pulled(self, seeds: Mapping[Node, Array]) -> Array:
        return self.tape.pull(seeds, lambda node, weight: spread(node, weight) * self.slopes[node])

    def seeds(self, move: Array) -> list[tuple[Node, Array]]:
        """What a move adds to the weights on the player's nodes."""
        changes = self.tape.push(self.tape.symmetrised(np.array(move)), self.slopes)
        return [
            (own.parent, back(replace(own, factor=Ball(np.asarray(changes[other.parent]))), weight, 0))
            for own, other, weight in self.products
        ]

    def moved(self) -> list[Array]:
        point = self.tape.symmetrised(np.clip(self.box.point + self.move, self.box.lower, self.box.upper))
        return [point[self.tape.spans[each.node]].reshape(each.point.shape) for each in self.tape.goal.variables]
