"""Cancels the slope of a large sum of norms and losses with no factorisation.

The exact Newton step keeps each dual in its set by a metric that spans many orders, so it needs one. Here the metric
is even and each term has the same norm, so conjugate gradients are quick. A dual may then leave its set a little. All
duals are shrunk by one factor to bring it back, which leaves a slope of 0 as it is.
"""

import numpy as np

from saddled.solvers.check.balls import Array
from saddled.solvers.check.lagrangian import LAST_DIGITS
from saddled.solvers.witness import rules
from saddled.solvers.witness.blocks import Block, Duals
from saddled.solvers.witness.correction import VANISHED
from saddled.solvers.witness.factoring import DENSE_ORDER, Term
from saddled.solvers.witness.newton import Effort, System
from saddled.solvers.witness.opponent import Opponent
from saddled.solvers.witness.rules import TINY, Leeway, Metric

POWER_STEPS = 3
"""Of the estimate of a term's norm."""
ROUGH = 0.2
"""While duals are still cut back, a step need only leave this share of the largest slope."""
REFLECTION = 2.0
"""A dual that has left its set is put back inside by this many times its excess, or the next step would undo it."""
ROUNDS, STEPS = 25, Effort(300, 300)
"""Of corrections, and of conjugate gradients in one."""


def _free(duals: Duals) -> Array:
    """A coordinate that its bounds fix may have any slope."""
    return duals.box.lower < duals.box.upper


def is_large_fit(duals: Duals) -> bool:
    """With no constraint but on coordinates that are fixed, and only atoms whose sets of duals hold 0."""
    if duals.tape.size <= DENSE_ORDER or duals.rows or duals.goal.precise:
        return False
    if np.any(_free(duals) & (np.isfinite(duals.box.lower) | np.isfinite(duals.box.upper))):
        return False
    kinds = rules.Box | rules.Smooth | rules.Norm
    return all(isinstance(block.rule, kinds) and not block.is_curvature for block in duals.blocks)


def applies(duals: Duals, opponent: Opponent | None = None) -> bool:
    """If the slope is proportional to the duals. The point of an opponent in a box around 0 may be one of them."""
    if not is_large_fit(duals):
        return False
    if opponent is None:
        return not duals.linear_slope()[_free(duals)].any()
    box, system = opponent.box, _system(duals, [], opponent)
    if box.others or not np.all((box.lower < 0) & (box.upper > 0) & (box.upper - box.lower < np.inf)):
        return False
    return bool(np.all(abs(duals.linear_slope() - system.opponents_slope(box.point)) <= LAST_DIGITS * duals.sizes()))


def _system(duals: Duals, terms: list[Term], opponent: Opponent | None) -> System:
    slopes, size = {node: block.g for node, block in duals.atoms.items()}, duals.tape.size
    return System(duals.tape, slopes, terms, np.zeros(size), _free(duals), opponent)


def _norm(system: System) -> float:
    d = np.random.default_rng(0).normal(size=system.tape.size)
    for _ in range(POWER_STEPS):
        d = system.times(d / (np.linalg.norm(d) + TINY))
    return float(np.linalg.norm(d)) or 1.0


def _even(duals: Duals, block: Block) -> Metric:
    """A smooth atom keeps the shape of its Hessian."""
    leeway = Leeway(np.zeros(()), np.ones(()))
    shape = block.rule.metric(block.g, block.z, leeway).diagonal if isinstance(block.rule, rules.Smooth) else 1.0
    return Metric(shape / _norm(_system(duals, [Term(block.node, Metric(shape), abs(block.weight))], None)))


def shrink(duals: Duals, slope: Array, most_lost: float, opponent: Opponent | None = None) -> None:
    """The duals stay in their sets, whether or not the slope vanishes. The opponent's move is left in it."""
    blocks = duals.blocks
    metrics = [_even(duals, block) for block in blocks]
    points, sets = [block.g for block in blocks], [block.rule.inside for block in blocks]
    worth = sum(float(np.sum(b.weight * abs(b.g * b.z))) for b in blocks if not b.rule.smooth)
    if opponent is not None:
        box, slack = opponent.box, abs(opponent.slope())
        opponent.readiness = np.square(box.upper - box.lower)
        opponent.readiness /= _norm(_system(duals, [], opponent))
        points, sets = [*points, box.point], [*sets, lambda g: np.clip(g, box.lower, box.upper)]
        worth += float(slack @ abs(box.point))
    terms = [Term(block.node, metric, abs(block.weight)) for block, metric in zip(blocks, metrics, strict=True)]
    system, enough, affordable = _system(duals, terms, opponent), LAST_DIGITS * duals.sizes(), False
    for _ in range(ROUNDS):
        slope = slope * system.free
        move, done = system.iterate(-slope, enough / 8 if affordable else ROUGH * abs(slope).max(), STEPS)
        if not done:
            return
        changes = duals.tape.push(move, system.slopes)
        steps = [metric.times(changes[block.node]) for block, metric in zip(blocks, metrics, strict=True)]
        steps += [opponent.answer(changes)] if opponent else []
        # A dual that alone acts on a coordinate must be exactly 0, which a step gives only to its own accuracy.
        noise = VANISHED * affordable * max(float(abs(step).max()) for step in steps)
        steps = [np.where(abs(g + step) <= noise, -g, step) for g, step in zip(points, steps, strict=True)]
        moved = [(inside, g + step, inside(g + step)) for inside, g, step in zip(sets, points, steps, strict=True)]
        share = min(float(np.min(held / g, where=held != g, initial=1.0)) for _, g, held in moved)
        affordable = (1 - share) * worth <= most_lost
        points = [inside(share * g if affordable else held + REFLECTION * (held - g)) for inside, g, held in moved]
        for block, g in zip(blocks, points, strict=False):
            block.g = g
        slope = duals.slope()
        if opponent is not None:
            opponent.move = points[-1] - opponent.box.point
            slope += system.opponents_slope(opponent.move)
        if np.all(abs(slope) * system.free <= (enough := LAST_DIGITS * duals.sizes()) / 2):
            return
