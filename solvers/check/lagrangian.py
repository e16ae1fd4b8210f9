"""How much one player can gain by moving alone.

The constraints join the objective with their multipliers. A weight is carried back from there to the variables, and
each atom on the way gives place to an affine minorant. What is left is linear in the variables, plus the squares that
act on them directly, and is minimised over their bounds.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Any

import numpy as np
from scipy import special

from saddled.solvers.check import atoms, spectra
from saddled.solvers.check.balls import EPS, SAFE, Array, Ball, at, clipped, strips
from saddled.solvers.check.graph import CURVED, Node, Refusal, adjoint, picked_back, selection
from saddled.solvers.check.rooms import rooms_of
from saddled.solvers.check.trace import Constraint, Goal, Variable, Witness

LAST_DIGITS = 32 * EPS
"""The share of its terms that a row or a slope is forgiven, beside the checker's own rounding."""
MOST_FORGIVEN = 2.0**-30
"""And the share that is never exceeded, however long the sums."""


def allowance(ball: Ball) -> Array:
    return np.minimum(LAST_DIGITS * ball.size + 2 * ball.error, MOST_FORGIVEN * ball.size)


@dataclass
class Side:
    """By `fall`, at most, the player can lower its objective from the point."""

    fall: float = 0.0
    exact_fall: float = 0.0
    """The same with no slope forgiven."""
    charge: float = 0.0
    """The part of `fall` that pays for forgiven slopes."""
    blur: float = 0.0
    """The part that is the checker's own rounding."""
    local_fall: float = 0.0
    """The part of it that is finite and not such a charge."""
    proximal_fall: float = 0.0
    """What is left of it if a move d costs ‖d‖² / 2 more."""
    residual: float = 0.0
    """The worst slope along which the fall has no end, over the size of its terms."""
    breach: float = 0.0
    """What the rows' misses are worth at their multipliers."""
    forgiven: bool = False
    """Whether a row, a weight or a matrix was forgiven its last digits."""
    broken: Constraint | None = None
    miss: float = 0.0
    """By how much that constraint is broken."""
    infeasibility: float = 0.0
    """The same over the size of its terms. For a curved one it is more than is ever forgiven."""
    terms: float = 0.0
    """The size of the terms of the Lagrangian's value."""
    curved_terms: float = 0.0
    """The part of that from curved constraints."""
    slopes: dict[Node, Ball] = field(default_factory=dict)

    def widen(self, factor: float, slack: float) -> None:
        for name in ("fall", "exact_fall", "local_fall"):
            setattr(self, name, factor * (getattr(self, name) + slack * SAFE))
        self.breach *= factor


def is_curved(constraint: Constraint) -> bool:
    return constraint.value.bend == CURVED or constraint.relation == "<<"


def _judge(constraint: Constraint, side: Side) -> Array:
    if (missed := constraint.excess) is None:
        return None
    ball, curved = constraint.value.ball, is_curved(constraint)
    if not curved and (within := missed <= allowance(ball)).all():
        side.forgiven = True
        return missed
    relative = _breach(missed, ball) if curved else _residual(np.where(within, 0.0, missed), ball, ball.size.max())
    if side.broken is None or relative > side.infeasibility:
        side.broken, side.miss, side.infeasibility = constraint, float(np.fmin(np.max(missed), np.inf)), relative
    return None if curved else missed


def _breach(missed: Array, ball: Ball) -> float:
    return max(float(np.nan_to_num(np.max(missed) / np.max(ball.size), nan=np.inf)), 2 * MOST_FORGIVEN)


def _residual(amounts: Array, ball: Ball, largest: float) -> float:
    """Over the size of their terms. A residual proves no bound, and leaves out the largest term's rounding."""
    beyond = amounts - 4 * EPS * largest
    return float(np.nan_to_num(np.max(np.where(beyond <= 0, 0.0, beyond / ball.size)), nan=np.inf))


class _Pass:
    def __init__(self, goal: Goal, witness: Witness, side: Side) -> None:
        self.goal, self.witness, self.side = goal, witness, side
        self.weights: dict[Node, Ball] = {}
        self.picks: defaultdict[Node, list[tuple[Any, Ball]]] = defaultdict(list)
        self.curvature: dict[Node, Array] = {}
        self.queue: list[tuple[int, Node]] = []
        self.loss = Ball(0.0)
        """How far the minorants lie below the objective at the point."""

    def weigh(self, node: Node, weight: Ball, subscript: Any = None) -> None:
        if node not in self.weights and node not in self.picks:
            heappush(self.queue, (-node.serial, node))
        if subscript is not None:
            self.picks[node].append((subscript[0], weight))
        else:
            self.weights[node] = self.weights[node] + weight if node in self.weights else weight

    def constrain(self, constraint: Constraint) -> None:
        value, missed = constraint.value, _judge(constraint, self.side)
        given = self.witness.get(f"multiplier:{constraint.key}", value.shape, self.goal.precise, constraint.start)
        if given is None or not value.node or not given.mid.any():
            return
        if constraint.relation != "==":
            given = clipped(given, 0.0, np.inf) if constraint.relation == "<=" else atoms.semidefinite(given)
        worth = (given * value.ball).sum()
        self.loss, self.side.terms = self.loss - worth, self.side.terms + float(worth.size)
        self.side.curved_terms += float(worth.size) * is_curved(constraint)
        self.side.breach += 0.0 if missed is None else float((abs(given.mid) * missed).sum()) * SAFE
        self.weigh(value.node, given)

    def run(self) -> None:
        while self.queue:
            node = heappop(self.queue)[1]
            weight = self.weights.pop(node, None)
            if node in self.picks:
                picked = picked_back(self.picks.pop(node), node.shape)
                weight = picked if weight is None else weight + picked
            assert weight is not None
            if not node.edges:
                self.side.slopes[node] = weight
            elif node.atom is None or (weight := self._through(node, node.atom, weight)) is not None:
                for edge in node.moving(self.goal.player):
                    if edge.kind == "pick":
                        self.weigh(edge.parent, weight, (edge.setting,))
                    else:
                        self.weigh(edge.parent, adjoint(edge, weight))

    def _through(self, node: Node, atom: atoms.Atom, weight: Ball) -> Ball | None:
        """The weight on an atom's argument."""
        z, value, gap = node.argument, node.value, None
        assert z is not None and value is not None
        if not (weight.mid.any() or np.any(weight.error)):
            return None
        if isinstance(atom, atoms.Sigmoid):
            return weight * Ball(special.expit(z.mid) * special.expit(-z.mid))
        if not (least := weight.lower).min() >= 0:
            if not np.all(-least <= allowance(weight)):
                raise Refusal(f"the atom at {node.key} has a weight of the wrong sign")
            self.side.forgiven = True
        dual = self.witness.get(f"dual:{node.key}", z.shape, self.goal.precise)
        if isinstance(atom, atoms.Extremum):
            slope, gap = Ball(1.0), Ball(atom.gain)
        elif isinstance(atom, atoms.Quadratic):
            step = None if dual is None else atom.P @ dual
            slope, gap = (atom.P @ z if step is None else atom.P @ z + step).scaled(2.0), step and dual and dual @ step
            if (modulus := atom.modulus or 0.0) < 0:
                self.side.forgiven = True
                self.loss += Ball(-modulus * weight.upper * (atom.P.mid.diagonal() @ (z.mid * z.mid)))
            elif dual is None:
                self._curve(node, modulus * least * atom.P.map(lambda part: part.diagonal()).lower)
        elif dual is None:
            if not isinstance(atom, atoms.Square):
                raise Refusal(f"the witness has no dual for the atom at {node.key}")
            slope = z.scaled(2.0)
            self._curve(node, least)
        else:
            slope, conjugate = atom.minorant(dual)
            gap = value - atom.summed(slope * z)
            gap = gap if conjugate is None else gap + conjugate
        if gap is not None:
            self.loss += (weight * gap).sum()
        return atom.spread(weight) * slope

    def _curve(self, node: Node, each: Array) -> None:
        """Keeps each · d² for the move d of the argument, if that is a selection."""
        if not each.any() or (picked := selection(node.edges[0].parent, self.goal.player)) is None:
            return
        least = np.maximum(abs(picked.factor.mid) - picked.factor.reach, 0.0)
        each = np.maximum(each, 0.0) * least * least / SAFE
        picked.put(np.add, self.curvature.setdefault(picked.variable, np.zeros(picked.variable.shape)), each)

    def minimise(self, variable: Variable, room: list[Array], proximal: bool) -> None:
        side, slope, curvature = self.side, self.side.slopes[variable.node], self.curvature.get(variable.node)
        if variable.symmetric:
            slope = side.slopes[variable.node] = spectra.symmetric(slope)
            curvature = None if curvature is None else (curvature + curvature.T) / 2
            room = [np.minimum(end, np.transpose(end)) for end in room]
        largest = slope.size.max()
        for strip in strips(slope, variable.point, curvature, *room):
            self._minimise(*strip, largest=largest, proximal=proximal)

    def _minimise(
        self, slope: Ball, point: Array, curvature: Array, *room: Array, largest: float, proximal: bool
    ) -> None:
        side, reach, steepness = self.side, slope.reach, abs(slope.mid)
        rates = np.maximum(reach + slope.mid, 0.0), np.maximum(reach - slope.mid, 0.0)
        if not np.add.reduce(steepness + reach if curvature is None else steepness + reach + curvature) < np.inf:
            side.fall = side.exact_fall = side.residual = side.proximal_fall = np.inf
            return
        gains = [_gain(rate, end, curvature) for rate, end in zip(rates, room, strict=True)]
        each = np.maximum(*gains)
        side.exact_fall += (fall := float(each.sum()))
        if (level := np.flatnonzero(steepness < 10 * reach + LAST_DIGITS * slope.size)).size:  # others get no allowance
            most, extent = allowance(slope[level]), abs(at(point, level))
            charges = [np.where(rate[level] <= most, rate[level] * extent, np.inf) for rate in rates]
            least = np.maximum(np.minimum(gains[0][level], charges[0]), np.minimum(gains[1][level], charges[1]))
            charged = least < each[level]
            each[level] = np.where(charged, 0.0, least)
            side.blur += float(least.sum(where=(least < np.inf) & (steepness[level] < 10 * at(reach, level))))
            side.charge += (charge := float(least.sum(where=charged)))
            side.fall, fall = side.fall + charge, float(each.sum())
        side.fall += fall
        if fall == np.inf:
            fall = float(each.sum(where=~(endless := each == np.inf)))
            side.residual = max(side.residual, _residual(np.where(endless, steepness, 0.0), slope, largest))
        side.local_fall += fall
        if proximal:
            more = 0.5 if curvature is None else curvature + 0.5
            side.proximal_fall += float(np.maximum(*map(_gain, rates, room, (more, more))).sum())
        else:
            side.proximal_fall = np.inf


def _gain(rate: Array, end: Array, curvature: Array) -> Array:
    """The most of rate · d − curvature · d² for d from 0 to the end. Only 0 · ∞ gives NaN here, and stands for 0."""
    if curvature is None:
        return np.fmax(rate * end, 0.0)
    move = np.fmin(end, (half := rate / 2) / curvature)
    return np.fmax(move * (rate - np.fmin(curvature * move, half)), 0.0)


def bounded(goal: Goal, witness: Witness, *, proximal: bool = False) -> Side:
    side = Side()
    if not (goal.variables or goal.constraints):
        return side
    sweep = _Pass(goal, witness, side)
    if goal.objective is not None and goal.objective.players & goal.player:
        assert goal.objective.node is not None
        sweep.weigh(goal.objective.node, Ball(goal.sign, precise=goal.precise))
    for constraint in goal.constraints:
        sweep.constrain(constraint)
    sweep.run()
    for variable in goal.variables:
        if variable.node in side.slopes:
            sweep.minimise(variable, rooms_of(goal).of(variable.node), proximal)
    loss = float(sweep.loss.upper)
    side.blur += float(sweep.loss.error)
    for name in ("fall", "exact_fall", "local_fall", "proximal_fall"):
        found = getattr(side, name) * SAFE + loss + EPS * abs(loss)
        setattr(side, name, found if found == found else np.inf)
    return side
