"""How far each coordinate can move from the point, at most, while its player's constraints hold.

Bounds say so themselves. So do a limit on a norm of coordinates, a limit on a sum of those that have a lower bound,
and a semidefinite matrix with a bounded diagonal. A slope that is left over then costs little, and is not forgiven.
"""

import numpy as np

from saddled.solvers.check import atoms, spectra
from saddled.solvers.check.balls import EPS, SAFE, Array, Ball, spread_to
from saddled.solvers.check.graph import ONE, Node, Selection, selection
from saddled.solvers.check.trace import Constraint, Goal

UP = 1 + 4 * EPS


def bound_of(constraint: Constraint, player: int) -> Selection | None:
    """If it only limits single entries of a variable."""
    node = constraint.value.node
    return selection(node, player) if node and constraint.relation != "<<" else None


def _slack(ball: Ball, sign: float = 1.0) -> Array:
    return np.maximum(ball.reach - sign * ball.mid, 0.0)


def rooms_of(goal: Goal) -> "Rooms":
    if "rooms" not in goal.known:
        goal.known["rooms"] = Rooms(goal)
    found: Rooms = goal.known["rooms"]
    return found


class Rooms:
    def __init__(self, goal: Goal) -> None:
        self.player, self._ends = goal.player, dict[Node, list[Array]]()
        others: list[tuple[Node, Ball]] = []
        cones: list[tuple[Selection, Ball]] = []
        symmetric = [each.node for each in goal.variables if each.symmetric]
        for constraint in goal.constraints:
            if (node := constraint.value.node) is None:
                continue
            ball, picked = constraint.value.ball, selection(node, goal.player)
            if picked is None:
                others += [(node, ball)] * (constraint.relation != "<<")
            elif constraint.relation != "<<":
                for sign in (1.0, -1.0) if constraint.relation == "==" else (1.0,):
                    slack = np.maximum(ball.mid * (-sign * UP), 0.0) if constraint.keeps_sign else _slack(ball, sign)
                    self._limit(picked, sign, slack)
            elif picked.places is None and not picked.factor.shape and picked.variable in symmetric:
                cones.append((picked, spectra.symmetric(ball)))
                self._limit(picked, 1.0, np.where(np.eye(len(ball.mid)), _slack(ball), np.inf))
        for node, ball in others:
            self._cap(node, _slack(ball))
        for picked, ball in cones:
            roots = np.sqrt(np.diagonal(_slack(ball) + self._fall(picked)))
            self._within(picked, ball, np.nan_to_num(np.outer(roots, roots) * SAFE, nan=np.inf, posinf=np.inf))

    def of(self, variable: Node) -> list[Array]:
        """Down and up, in the variable's shape or as ∞."""
        return self._ends.get(variable) or [np.inf, np.inf]

    def _limit(self, picked: Selection, sign: float, rise: Array) -> None:
        """The selection, times the sign, can rise by no more."""
        factor, ends = picked.factor, self._ends.setdefault(picked.variable, [np.inf, np.inf])
        least = abs(factor.mid) - factor.reach
        room = rise * (UP / least)
        for i, way in enumerate((-sign, sign)):
            limits = (way * factor.mid > 0) & (least > 0)
            if count := np.count_nonzero(limits) if limits.shape else limits:
                ends[i] = ends[i] if isinstance(ends[i], np.ndarray) else np.full(picked.variable.shape, np.inf)
                picked.put(np.fmin, ends[i], room if count == limits.size else np.where(limits, room, np.inf))

    def _fall(self, picked: Selection) -> Array:
        """Of each entry of a selection, by what is known so far."""
        factor, ends = picked.factor, self.of(picked.variable)
        down, up = (picked.of(end) if isinstance(end, np.ndarray) else end for end in ends)
        if factor is ONE:
            return spread_to(np.asarray(down), picked.shape)
        move = np.where(factor.lower > 0, down, np.where(factor.upper < 0, up, np.inf))
        return spread_to(move * (abs(factor.mid) + factor.reach), picked.shape)

    def _within(self, picked: Selection, z: Ball, radius: Array) -> None:
        most = (radius + z.reach) * UP
        self._limit(picked, 1.0, np.maximum(most - z.mid, 0.0))
        self._limit(picked, -1.0, np.maximum(most + z.mid, 0.0))

    def _cap(self, node: Node, rise: Array) -> None:
        """What follows if a node can rise by no more."""
        if len(edges := node.moving(self.player)) != 1:
            return
        edge, atom, parent = edges[0], node.atom, edges[0].parent
        if atom is not None and node.value is not None and node.argument is not None:
            radius = _radius(atom, (node.value.upper + rise) * UP)
            if radius is not None and (picked := selection(parent, self.player)):
                self._within(picked, node.argument, radius if atom.axis is None else np.expand_dims(radius, atom.axis))
        elif edge.kind == "reshape" or (edge.kind == "add" and edge.setting > 0):
            self._cap(parent, np.reshape(rise, parent.shape))
        elif edge.kind == "times" and edge.factor is not None and np.all(edge.factor.lower > 0):
            self._cap(parent, rise / edge.factor.lower * UP)
        elif edge.kind == "sum":  # one entry can rise by as much more as all can fall
            if parent.atom is not None and parent.atom.nonnegative and parent.value is not None:
                self._cap(parent, _shared(rise, parent.value.upper, edge.setting))
            elif (picked := selection(parent, self.player)) and picked.variable in self._ends:
                self._limit(picked, 1.0, _shared(rise, self._fall(picked), edge.setting))


def _shared(rise: Array, falls: Array, axis: int | None) -> Array:
    total = (rise + falls.sum(axis)) * SAFE
    return spread_to(total if axis is None else np.expand_dims(total, axis), falls.shape)


def _radius(atom: atoms.Atom, most: Array) -> Array | None:
    """The largest entry that its argument can have, if the atom is at most this."""
    if isinstance(atom, atoms.Square):
        return np.sqrt(most) * UP
    is_norm = isinstance(atom, atoms.MatrixNorm) or (isinstance(atom, atoms.Norm) and atom.p > 1)
    return most if is_norm or (isinstance(atom, atoms.Kink) and atom.lower) else None
