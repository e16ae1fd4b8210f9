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
from saddled.solvers.check.balls import EPS, SAFE, Array, Ball, clipped
from saddled.solvers.check.graph import CURVED, Node, Refusal, adjoint, picked_back, selection
from saddled.solvers.check.rooms import Rooms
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


def excess(constraint: Constraint) -> Array:
    """At least by how much each entry is broken."""
    ball = constraint.value.ball
    if constraint.relation == "<<":
        return np.float64(0.0 if spectra.exceeds(-ball, 0.0) else max(spectra.eigenvalues(ball).upper[-1], 1e-300))
    return np.maximum(ball.upper, 0.0) if constraint.relation == "<=" else abs(ball.mid) + ball.error


def _judge(constraint: Constraint, side: Side) -> Array:
    if not np.any(missed := excess(constraint)):
        return None
    ball, curved = constraint.value.ball, is_curved(constraint)
    if not curved and np.all(within := missed <= allowance(ball)):
        side.forgiven = True
        return missed
    relative = _breach(missed, ball) if curved else _residual(np.where(within, 0.0, missed), ball)
    if side.broken is None or relative > side.infeasibility:
        side.broken, side.miss, side.infeasibility = constraint, float(np.fmin(np.max(missed), np.inf)), relative
    return None if curved else missed


def _breach(missed: Array, ball: Ball) -> float:
    return max(float(np.nan_to_num(np.max(missed) / np.max(ball.size), nan=np.inf)), 2 * MOST_FORGIVEN)


def _residual(amounts: Array, ball: Ball) -> float:
    """Over the size of their terms. A residual proves no bound, and leaves out the largest term's rounding."""
    beyond = amounts - 4 * EPS * np.max(ball.size)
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
        if given is None or not value.node or not np.any(given.mid):
            return
        if constraint.relation != "==":
            given = clipped(given, 0.0, np.inf) if constraint.relation == "<=" else atoms.semidefinite(given)
        worth = (given * value.ball).sum()
        self.loss, self.side.terms = self.loss - worth, self.side.terms + float(worth.size)
        self.side.curved_terms += float(worth.size) * is_curved(constraint)
        self.side.breach += 0.0 if missed is None else float(np.sum(abs(given.mid) * missed)) * SAFE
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
        if not (np.any(weight.mid) or np.any(weight.error)):
            return None
        if isinstance(atom, atoms.Sigmoid):
            return weight * Ball(special.expit(z.mid) * special.expit(-z.mid))
        if not np.all((least := weight.lower) >= 0):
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
        if not np.any(each) or (picked := selection(node.edges[0].parent, self.goal.player)) is None:
            return
        least = np.maximum(abs(picked.factor.mid) - picked.factor.reach, 0.0)
        each = np.maximum(each, 0.0) * least * least / SAFE
        held = self.curvature.setdefault(picked.variable, np.zeros(picked.variable.shape))
        if picked.places is None:
            held += each
        else:
            np.add.at(held.reshape(-1), picked.places, each)

    def minimise(self, variable: Variable, room: list[Array], proximal: bool) -> None:
        side, slope, curvature = self.side, self.side.slopes[variable.node], self.curvature.get(variable.node, 0.0)
        down, up = room
        if variable.symmetric:
            slope = side.slopes[variable.node] = spectra.symmetric(slope)
            curvature = (curvature + np.transpose(curvature)) / 2
            down, up = (np.minimum(end, np.transpose(end)) for end in (down, up))
        reach = slope.reach
        rates = np.maximum(reach + slope.mid, 0.0), np.maximum(reach - slope.mid, 0.0)

        def gains(curvature: Array) -> tuple[Array, ...]:
            if not np.any(curvature):
                return tuple(np.where(rate == 0, 0.0, rate * end) for rate, end in zip(rates, (down, up), strict=True))
            moves = (np.minimum(end, rate / (2 * curvature)) for rate, end in zip(rates, (down, up), strict=True))
            return tuple(
                np.where(rate == 0, 0.0, np.where(move < np.inf, move * (rate - curvature * move), np.inf + rate))
                for rate, move in zip(rates, moves, strict=True)
            )

        both, most = gains(curvature), allowance(slope)
        exact, extent = np.maximum(*both), abs(variable.point)
        side.exact_fall += float(exact.sum())
        charges = [np.where(rate <= most, rate * extent, np.inf) for rate in rates]
        each = np.maximum(*(np.minimum(gain, charge) for gain, charge in zip(both, charges, strict=True)))
        charged, endless = each < exact, each == np.inf
        side.fall += float(each.sum())
        side.blur += float(each.sum(where=~endless & (abs(slope.mid) < 10 * reach)))
        side.charge += float(each.sum(where=charged))
        side.local_fall += float(each.sum(where=~(charged | endless)))
        if endless.any():
            side.residual = max(side.residual, _residual(np.where(endless, abs(slope.mid), 0.0), slope))
        side.proximal_fall += float(np.maximum(*gains(curvature + 0.5)).sum()) if proximal else np.inf


def bounded(goal: Goal, witness: Witness, *, proximal: bool = False) -> Side:
    side = Side()
    sweep = _Pass(goal, witness, side)
    if goal.objective is not None and goal.objective.players & goal.player:
        assert goal.objective.node is not None
        sweep.weigh(goal.objective.node, Ball(goal.sign, precise=goal.precise))
    for constraint in goal.constraints:
        sweep.constrain(constraint)
    sweep.run()
    rooms = Rooms(goal)
    for variable in goal.variables:
        if variable.node in side.slopes:
            sweep.minimise(variable, rooms.of(variable.node), proximal)
    loss = float(sweep.loss.upper)
    side.blur += float(sweep.loss.error)
    for name in ("fall", "exact_fall", "local_fall", "proximal_fall"):
        found = getattr(side, name) * SAFE + loss + EPS * abs(loss)
        setattr(side, name, found if found == found else np.inf)
    return side
