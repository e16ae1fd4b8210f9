"""The cheapest change of the duals that cancels what is left of a player's slope, to first order."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from saddled.solvers.check.balls import EPS, Array, two_sum
from saddled.solvers.check.lagrangian import LAST_DIGITS
from saddled.solvers.witness import rules
from saddled.solvers.witness.blocks import NEAREST, Block, Duals
from saddled.solvers.witness.factoring import Term
from saddled.solvers.witness.newton import System
from saddled.solvers.witness.opponent import Opponent
from saddled.solvers.witness.rules import TINY, Leeway, Metric
from saddled.solvers.witness.tape import Tape

RETREAT = 1e-6
"""Of the room that a dual near its boundary is granted, after a step has pushed some across."""
MOST_ROOM, EVENING = 1e4, 1e-2
"""The first limit on any dual's room, as a multiple of what the slope needs, and the factor on each later one."""
VANISHED = 1e-7
"""A dual that a step shrinks by this factor is meant to be 0. Noise in its place could never be cancelled."""
TOLERATED = 25
"""Pressure on distant bounds is eased if it costs this many times the spare gap. That makes a step far longer."""
LEAST_TERMS = 1e-3
"""Of a typical row's. Smaller ones come of a point that is near 0 there, and say nothing of the row's unit."""
RIDGE = 1e-13
"""Of a system that has been evened."""
LEAST_NEED = 1e-9
"""The share of its natural size by which a dual on its boundary is always free to leave it."""
MOST_LEAD = 100.0
"""Multipliers of equations cost nothing to move, but more of a lead would leave the other duals below the rounding."""
MOST_MARGIN = 1e-5
"""Of a slope's terms."""
LEAST_WORTH = 5e7
"""Of the objective's terms, in units of what may be lost: the inverse of the usual tolerance and its spare share."""


@dataclass(frozen=True)
class Trust:
    """The room that a dual is taken to have, as multiples of what the slope needs."""

    least: float = 1.0
    """Added to that of one which is inside its set."""
    most: float = np.inf

    def after_failure(self, *, was_solved: bool) -> "Trust":
        """A step that solved its system was spoilt at the boundary. One that did not had too uneven a metric."""
        if was_solved and self.least == 1:
            return Trust(RETREAT, self.most)
        return Trust(1.0, min(self.most * EVENING, MOST_ROOM))


FULL = Trust()


def fit_sets(duals: Duals, slope: Array, sizes: Array, sets: list[Block]) -> None:
    """Only the multipliers of these constraints, from the coordinates that nothing holds at the best response."""
    held, blocks = np.zeros(slope.size), list(sets)
    for block in duals.atoms.values():
        if block.picked is not None and block.rule.smooth:
            blocks += [block] * bool(np.any(block.weight))
        elif block.picked is not None:
            up, down = (block.rule.absorbed(block.g, block.z, block.g + push, block.near) for push in (0.25, -0.25))
            duals.scatter(block, 1.0 * (up != down), held)
    free = (held == 0) & ~duals.box.holds(duals.response)
    if not duals.responds:  # an interior point only comes near the bounds that it presses on
        distance = duals.box.distance(duals.point, slope)
        free &= (distance > NEAREST * abs(duals.point).max(initial=0.0)) | (abs(slope) * distance > duals.spare)
    _step(duals, blocks, sets, slope, sizes, np.zeros(slope.size), free, None, thorough=False)


def correct(
    duals: Duals, slope: Array, sizes: Array, opponent: Opponent | None, *, thorough: bool, trust: Trust = FULL
) -> bool:
    """All duals at once. The slope that presses on a bound is one of them, and so is the opponent's point, if given.

    Returns whether the linear system was solved.
    """
    distance = duals.box.distance(duals.response, slope)
    pressure, distance = (np.where(distance < np.inf, each, 0.0) for each in (abs(slope), distance))
    costs = pressure * distance
    costly = max(int(np.count_nonzero(costs * costs.size > duals.spare)), 1)
    compliance = pressure * pressure / (costs + duals.spare / costly)
    eased = np.sign(slope) * compliance * distance * (costs.sum() > TOLERATED * duals.spare)
    target = np.where(pressure > 0, eased, slope)
    margin = _margin(duals, sizes) * (not thorough)
    short = (margin != 0) & (slope * np.sign(margin) < abs(margin))
    target, compliance = np.where(short, slope - margin, target), np.where(short, 0.0, compliance)
    slack = np.maximum(abs(margin), pressure * (not thorough)) / 2
    blocks, free = [block for block in duals.blocks if np.any(block.weight)], duals.box.lower < duals.box.upper
    return _step(
        duals, blocks, blocks, target, sizes, compliance, free, opponent, thorough=thorough, slack=slack, trust=trust
    )


def _margin(duals: Duals, sizes: Array) -> Array:
    """Where a coordinate has one bound, a slope towards it that costs little. Aimed at that, a rough step will do."""
    box = duals.box
    towards = 1.0 * np.isfinite(box.lower) - np.isfinite(box.upper)
    worth = float(sizes @ np.where(towards != 0, box.distance(duals.point, towards), 0.0))
    return towards * sizes * min(duals.spare / (2 * worth + TINY), MOST_MARGIN)


def _step(
    duals: Duals,
    blocks: list[Block],
    moving: list[Block],
    target: Array,
    sizes: Array,
    compliance: Array,
    free: Array,
    opponent: Opponent | None,
    *,
    thorough: bool,
    slack: Array = 0.0,
    trust: Trust = FULL,
) -> bool:
    need = min(max(float(np.max(abs(target) / (sizes + TINY), where=free, initial=0.0)), LEAST_NEED), 1.0)
    worth = max(float(sizes @ abs(duals.point)), LEAST_WORTH * duals.spare)
    naturals = {block: _natural_size(block, worth) for block in blocks}
    overall = max(float(np.max(abs(target), where=free, initial=0.0) / (sizes.max() + TINY)), LEAST_NEED)
    metrics = {b: _metric(b, duals.spare, need if b.rule.entrywise else overall, naturals[b], trust) for b in blocks}
    if trust.most < np.inf:
        compliance = np.minimum(compliance, (trust.most * need * sizes) ** 2 / duals.spare)
    tape = duals.tape if opponent else Tape(duals.goal, [block.node for block in blocks])
    slopes = {node: block.g for node, block in duals.atoms.items()}

    def system(of: Iterable[Block]) -> System:
        terms = [Term(block.node, metrics[block], np.maximum(block.weight, 0.0)) for block in of]
        return System(tape, slopes, terms, compliance, free, opponent, RIDGE * (trust.most < np.inf))

    equations = [block for block in blocks if isinstance(block.rule, rules.Rows) and block.rule.equal]
    if equations and (others := [block for block in blocks if block not in equations]):
        ratios = system(blocks).diagonal / system(others).diagonal
        if (shared := ratios[(ratios > 2) & (ratios < np.inf)]).size and (lead := np.median(shared)) > MOST_LEAD:
            metrics |= {block: Metric(metrics[block].diagonal * (MOST_LEAD / lead)) for block in equations}
    earlier = duals.factored if moving is blocks and not opponent else []
    noise = LAST_DIGITS / 8 * sizes * (not duals.goal.precise)
    target = np.where(abs(target) <= noise, 0.0, target)  # or it could drown a real miss among far smaller terms
    found, is_solved = system(blocks).solve(-target, slack, noise, earlier, thorough=thorough)
    changes = tape.push(found, slopes)
    if opponent is not None:
        opponent.move = opponent.answer(changes)
    for block in moving:
        change = (block.weight > 0) * metrics[block].times(changes[block.node])
        if np.isfinite(change).all():
            _update(duals, block, change, changes[block.node], naturals[block])
    return is_solved


def _natural_size(block: Block, worth: float) -> Array:
    """A multiplier times its row's terms is about the objective's terms. An atom's duals are of unit weight."""
    if block.constraint is None:
        return 1.0
    terms = np.asarray(block.constraint.value.ball.size)
    top = terms.max() or 1.0
    if block.constraint.relation == "<<":
        return worth / top
    terms = np.where(terms > 0, terms, top)
    return worth / np.maximum(terms, LEAST_TERMS * np.median(terms))


def _metric(block: Block, spare: float, need: float, natural: Array, trust: Trust) -> Metric:
    equal = block.constraint is not None and block.constraint.relation == "=="
    floor = np.where(block.stuck, 0.0, natural * (1.0 if equal else need))
    cost = np.asarray(spare / (np.maximum(block.weight, 0.0) + TINY))
    leeway = Leeway(cost, floor, trust.most * need * natural, 1.0 if equal else trust.least)
    return block.rule.metric(block.g, block.z, leeway)


def _update(duals: Duals, block: Block, change: Array, move: Array, natural: Array) -> None:
    rule = block.rule
    if block.step is not None:
        block.step, block.g = block.step + move, block.g + change
        return
    g, low = two_sum(block.g, change if block.low is None else change + block.low)
    if not rule.entrywise:
        block.g = rule.inside(g)
        return
    noise = (block.g == 0) & (abs(g) <= EPS * natural * (not rule.smooth))
    kept = np.where(noise | (abs(g) <= VANISHED * abs(block.g)), 0.0, g)
    if isinstance(rule, rules.Smooth) and rule.upper == -TINY:  # its conjugate has a pole at 0
        kept = np.minimum(g, block.g / 10)
    inside = rule.inside(kept)
    block.stuck = (block.stuck | (abs(inside - g) > abs(change) / 2)) & (abs(inside - block.g) <= abs(change) / 2)
    block.g, block.low = inside, np.where(inside == g, low, 0.0) if duals.goal.precise else None
