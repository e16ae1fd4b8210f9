"""Cancels the slope of a large sum of norms and losses with no factorisation.

The exact Newton step keeps each dual in its set by a metric that spans many orders, so it needs one. Here the metric
is nearly even and conjugate gradients are quick. A dual may then leave its set a little. All duals are shrunk by one
factor to bring it back, which leaves a slope of 0 as it is.
"""

import numpy as np

from saddled.solvers.check.balls import Array
from saddled.solvers.check.lagrangian import LAST_DIGITS
from saddled.solvers.witness import rules
from saddled.solvers.witness.blocks import Duals
from saddled.solvers.witness.newton import DENSE_ORDER, System, Term
from saddled.solvers.witness.rules import TINY, Leeway

FLOOR = 0.5
"""A dual on its boundary moves as if it were this far inside."""
ROUGH = 0.2
"""While duals are still cut back, a step need only leave this share of the largest slope."""
REFLECTION = 2.0
"""A dual that has left its set is put back inside by this many times its excess, or the next step would undo it."""
ROUNDS, STEPS = 25, 300
"""Of corrections, and of conjugate gradients in one."""


def applies(duals: Duals) -> bool:
    """If the slope is proportional to the duals, and every set holds 0."""
    if duals.tape.size <= DENSE_ORDER or duals.rows or duals.box.bounds or duals.goal.precise:
        return False
    kinds = rules.Box | rules.Smooth | rules.Norm
    if not all(isinstance(block.rule, kinds) and not block.is_curvature for block in duals.blocks):
        return False
    return not duals.linear_slope().any()


def shrink(duals: Duals, slope: Array, most_lost: float) -> None:
    """The duals stay in their sets, whether or not the slope vanishes."""
    blocks, slopes = duals.blocks, {node: block.g for node, block in duals.atoms.items()}
    metrics = [b.rule.metric(b.g, b.z, Leeway(duals.spare / (b.weight + TINY), np.asarray(FLOOR))) for b in blocks]
    terms = [Term.of(block.node, metric, block.weight) for block, metric in zip(blocks, metrics, strict=True)]
    system = System(duals.tape, slopes, terms, np.zeros(slope.size), np.ones(slope.size, bool), None)
    worth = sum(float(np.sum(b.weight * abs(b.g * b.z))) for b in blocks if not b.rule.smooth)
    enough, share = LAST_DIGITS * duals.sizes(), 0.0
    for _ in range(ROUNDS):
        slack = enough / 4 if (1 - share) * worth <= most_lost else ROUGH * abs(slope).max()
        move, done = system.iterate(-slope, slack, STEPS)
        if not done:
            return
        changes = duals.tape.push(move, slopes)
        moved = [b.g + metric.times(changes[b.node]) for b, metric in zip(blocks, metrics, strict=True)]
        inside = [block.rule.inside(g) for block, g in zip(blocks, moved, strict=True)]
        share = min(
            float(np.min(held / g, where=held != g, initial=1.0)) for held, g in zip(inside, moved, strict=True)
        )
        affordable = (1 - share) * worth <= most_lost
        for block, g, held in zip(blocks, moved, inside, strict=True):
            block.g = block.rule.inside(share * g) if affordable else block.rule.inside(held + REFLECTION * (held - g))
        if np.all(abs(slope := duals.slope()) <= enough):
            return
