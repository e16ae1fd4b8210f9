"""The constraints that only bound single coordinates, and the simplices that are cut from those bounds."""

from collections.abc import Callable

import numpy as np

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import EPS, Array, Ball
from saddled.solvers.check.graph import Node, Selection, selection
from saddled.solvers.check.rooms import bound_of
from saddled.solvers.check.trace import Constraint
from saddled.solvers.witness.tape import Tape, spread

SHADE = 1 - 2.0**-47
"""A bound's multiplier leaves this little of the slope, which then presses on the bound whatever the rounding."""


def coordinates_of(tape: Tape, picked: Selection, vector: Array) -> Array:
    return picked.of(vector[tape.spans[picked.variable]])


def is_stated(constraint: Constraint) -> bool:
    """Whether the caller wrote it as a constraint, or as the rows of a polyhedron."""
    own = constraint.key.rpartition("@")[2]
    return own.endswith("_matrix") or own.startswith("/model/subject_to") or ("@" in constraint.key and "/" not in own)


def limited_atom(constraint: Constraint) -> Node | None:
    """The atom, if the constraint only says that it is at most a constant."""
    node = constraint.value.node
    if node is None or node.atom or constraint.relation != "<=" or len(node.edges) != 1:
        return None
    (edge,) = node.edges
    return edge.parent if edge.kind == "add" and edge.setting > 0 and edge.parent.atom else None


class Box:
    def __init__(self, tape: Tape) -> None:
        self.tape, self.point = tape, tape.vector({})
        self.lower, self.upper = np.full(tape.size, -np.inf), np.full(tape.size, np.inf)
        self.bounds: list[tuple[Constraint, Selection, Array]] = []
        """Each with the value at which it holds its coordinates."""
        self.others: list[Constraint] = []
        self._distances: tuple[Array, ...] | None = None
        """The last point that was asked about, and how far it is from its bounds."""
        for constraint in (each for each in tape.goal.constraints if each.value.node):
            picked = bound_of(constraint, tape.goal.player)
            if picked is None or picked.variable not in tape.spans:
                self.others.append(constraint)
                continue
            factor = picked.factor.mid
            ends = coordinates_of(tape, picked, self.point) - constraint.value.ball.mid / factor
            self.bounds.append((constraint, picked, ends))
            for limits, join, way in ((self.lower, np.maximum, -1.0), (self.upper, np.minimum, 1.0)):
                if count := np.count_nonzero(binds := factor != 0 if constraint.relation == "==" else way * factor > 0):
                    values = ends if count == binds.size else np.where(binds, ends, way * np.inf)
                    picked.put(join, limits[tape.spans[picked.variable]], values)
        if self.bounds:
            self.lower, self.upper = tape.symmetrised(self.lower, np.maximum), tape.symmetrised(self.upper, np.minimum)
            if (self.lower > self.upper).any() and np.any(self.lower - self.upper > 64 * EPS * abs(self.lower)):
                self.others += [constraint for constraint, _, _ in self.bounds]  # they need multipliers to prove that
                self.bounds, self.lower[:], self.upper[:] = [], -np.inf, np.inf

    def take_in_sizes(self) -> None:
        """Makes bounds of the limits on the sizes of single coordinates. No tangent stands for both their sides."""
        for constraint in list(self.others):
            match node := limited_atom(constraint):
                case Node(
                    atom=atoms.Kink(lower=-1.0) | atoms.Norm(p=np.inf), argument=Ball() as z, value=Ball() as size
                ):
                    picked = selection(node.edges[0].parent, self.tape.goal.player)
                    if picked is None or picked.variable not in self.tape.spans or not np.all(picked.factor.mid):
                        continue
                    at, most = (
                        coordinates_of(self.tape, picked, self.point),
                        spread(node, size.mid - constraint.value.ball.mid),
                    )
                    ends = [at + (way * most - z.mid) / picked.factor.mid for way in (-1.0, 1.0)]
                    picked.put(np.maximum, self.lower[self.tape.spans[picked.variable]], np.minimum(*ends))
                    picked.put(np.minimum, self.upper[self.tape.spans[picked.variable]], np.maximum(*ends))
                    self.others.remove(constraint)
        self.lower, self.upper = (
            self.tape.symmetrised(self.lower, np.maximum),
            self.tape.symmetrised(self.upper, np.minimum),
        )

    def distance(self, z: Array, slope: Array) -> Array:
        """To the bound that the slope presses towards. `z` must not be changed in place."""
        if not self.bounds:
            return np.full(z.size, np.inf)
        if self._distances is None or self._distances[0] is not z:
            blur = self._blur(z)
            self._distances = z, *(each * (each > blur) for each in (z - self.lower, self.upper - z))
        return np.where(slope > 0, *self._distances[1:])

    def _blur(self, z: Array) -> Array:
        return 4 * EPS * (abs(z) + abs(self.point))

    def holds(self, z: Array) -> Array:
        return np.minimum(z - self.lower, self.upper - z) <= self._blur(z) * (z != 0) * (
            np.minimum(abs(self.lower), abs(self.upper)) > 0
        )

    def multipliers(self, slope: Array, z: Array, curvature: Callable[[], Array]) -> dict[Constraint, Array]:
        """Of the stated bounds. The tightest ones share the slope that presses on them."""
        stated = [each for each in self.bounds if is_stated(each[0])]
        if not stated:
            return {}
        pressure = slope * SHADE
        if (bend := curvature()).any():
            pressure[2 * bend * self.distance(z, slope) > abs(slope)] = 0.0
        limit, count, tight = np.where(slope > 0, self.lower, self.upper), np.zeros(slope.size), []
        for constraint, picked, ends in stated:
            against = -coordinates_of(self.tape, picked, pressure) / picked.factor.mid
            binds = (ends == coordinates_of(self.tape, picked, limit)) & np.isfinite(against)
            binds &= (against > 0) | (constraint.relation == "==")
            picked.put(np.add, count[self.tape.spans[picked.variable]], 1.0 * binds)
            tight.append(np.where(binds, against, 0.0))
        count = np.maximum(self.tape.symmetrised(count), 0.5)
        return {
            constraint: each / coordinates_of(self.tape, picked, count)
            for (constraint, picked, _), each in zip(stated, tight, strict=True)
        }

    def sums(self, constraint: Constraint) -> tuple[Array, float] | None:
        """If each row is a factor times the sum of some coordinates that have a lower bound: those, and the factor."""
        node, factor, player = constraint.value.node, 1.0, self.tape.goal.player
        while node and not node.atom and len(edges := node.moving(player)) == 1 and edges[0].kind in ("add", "reshape"):
            node, factor = edges[0].parent, factor * (edges[0].setting or 1.0)
        if not node or node.atom or len(node.edges) != 1 or constraint.relation == "<<":
            return None
        edge, axis = node.edges[0], node.edges[0].setting
        if edge.kind in ("left", "right") and edge.factor and len(edge.factor.shape) == 1:
            if np.ptp(ones := edge.factor.dense().mid) or not ones[0]:
                return None
            factor, axis = factor * float(ones[0]), 0 if edge.kind == "left" else -1
        elif edge.kind != "sum":
            return None
        picked = selection(edge.parent, player)
        if picked is None or picked.factor.shape or not picked.factor.mid or picked.variable not in self.tape.spans:
            return None
        places = coordinates_of(self.tape, picked, np.arange(self.tape.size))
        places = (places if axis is None else np.swapaxes(places, axis, -1)).reshape(constraint.value.count, -1)
        usable = np.isfinite(self.lower[places]).all() and not any(each.symmetric for each in self.tape.goal.variables)
        factor *= float(picked.factor.mid)
        return (places, factor) if usable and (factor > 0 or constraint.relation == "==") else None

    def level(
        self, constraint: Constraint, places: Array, factor: float, g: Array, slope: Array
    ) -> tuple[Array, Array]:
        """The best multipliers of such rows, and the best response, by sorting. The slope is brought up to date."""
        lower, upper, rows = self.lower[places], self.upper[places], np.arange(len(places))[:, None]
        own = slope[places] - factor * np.reshape(g, (-1, 1))
        mass = (self.point[places] - lower).sum(1, keepdims=True) - np.reshape(
            constraint.value.ball.mid, (-1, 1)
        ) / factor
        room = np.minimum(upper - lower, np.maximum(mass, 0.0))
        order = own.argmin(1)[:, None] if np.all(room >= mass) else np.argsort(own, 1)
        last = (np.cumsum(room[rows, order], 1)[:, :-1] < mass * (1 - 16 * EPS)).sum(1, keepdims=True)
        found = -own[rows, order[rows, last]] / factor
        found = found if constraint.relation == "==" else np.maximum(found, 0.0)
        left = slope[places] = own + factor * found
        return found.reshape(np.shape(g)), np.where(
            left < 0, np.minimum(upper, lower + mass), np.where(left > 0, lower, lower + room / 2)
        )
