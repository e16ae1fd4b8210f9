"""Lifts the smooth terms that are rounded support terms: Huber and logistic losses, and log-sum-exp.

Where the data is large beside the rounding, such a term is flat almost everywhere, and Newton steps on it go astray.
Its conjugate is a quadratic or an entropy on a bounded set, which an interior path follows well.
"""

from dataclasses import replace

import numpy as np

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.core.reformulate.extend import Extension, Growing, picker
from saddled.solvers.core.terms.losses import Huber, Logistic
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, Smooth


def _without(side: Objective) -> Objective:
    smooth, coupled = (tuple(t for t in terms if not t.is_rounded_kink) for terms in (side.smooth, side.coupled))
    return replace(side, smooth=smooth, coupled=coupled)


def conjugate(saddle: Saddle) -> Saddle:
    """The same saddle points in the variables so far, which stay in front. The value may shift by a constant."""
    wide = Extension(replace(saddle, x=_without(saddle.x), y=_without(saddle.y)))
    for owner, side in ((wide.x, saddle.x), (wide.y, saddle.y)):
        for term in (term for term in side.differentiable if term.is_rounded_kink):
            _lift(wide, owner, term)
    return wide.finish()


def _lift(wide: Extension, owner: Growing, term: Smooth) -> None:
    other = wide.other(owner)
    if isinstance(term, LogSumExp):
        duals = other.add(term.op.rows, lower=0.0, gain=term.offset, entropy=1.0)
        other.blocks.append(Sum(duals, term.weight))
        wide.charge(owner, term.span, term.op, duals)
        return
    assert isinstance(term, MeanLoss)
    data, size = term.data, term.samples
    if isinstance(data.loss, Huber):
        end = term.share * data.loss.delta
        duals = other.add(size, lower=-end, upper=end, gain=-data.target, quad=1 / term.share)
    else:  # the chances of the two labels, which sum to the share; the dual is −t times that of the wrong one
        assert isinstance(data.loss, Logistic)
        duals, rows = other.add(size), np.arange(size)
        wrong, right = (other.add(size, lower=0.0, entropy=1.0) for _ in range(2))
        summed, signed = owner.add(size, gain=-term.share), owner.add(size)
        for span, factor, multipliers in (
            (wrong, 1.0, summed),
            (right, 1.0, summed),
            (duals, 1.0, signed),
            (wrong, data.target, signed),
        ):
            wide.charge(other, span, picker(factor, rows, span), multipliers)
    wide.charge(owner, term.span, data.op, duals)
