"""Restates a problem with smooth terms, boxes and second-order cones only: the form that a barrier can take.

Sums, l1 terms, l1 balls and divergences become multipliers of the other player. The variables so far stay in front.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from solvers.arrays import Spread, full, part, width
from solvers.oracles import Oracles, Player
from solvers.problem.model import Saddle, Side
from solvers.prox.simple import Simple
from solvers.prox.ties import Ball, ChiSquareCut, Cone, CutSimplex, L1Ball, Power, Simplices, Sum
from solvers.reformulate.extend import Extension, Growing, picker, summer
from solvers.terms.smooth import Entropy, PowerNorm, Quadratic, Smooth


def flatten(oracles: Oracles) -> Saddle:
    wide = Extension(replace(oracles.saddle, x=_kept(oracles.x), y=_kept(oracles.y)))
    for owner, player in ((wide.x, oracles.x), (wide.y, oracles.y)):
        _hand_over(wide, owner, player.simple.unbatched)
    return wide.finish()


def _kept(player: Player) -> Side:
    simple = player.simple.unbatched
    cones = tuple(tie for tie in simple.ties if isinstance(tie, Ball | Cone))
    powers = [tie for tie in simple.ties if isinstance(tie, Power) and tie.power > 1]
    smooth = (*player.side.smooth, *(PowerNorm(tie.span, tie.weight, tie.power, tie.centre) for tie in powers))
    return replace(player.side, simple=replace(simple, terms=replace(simple.terms, l1=0.0), ties=cones), smooth=smooth)


def _hand_over(wide: Extension, owner: Growing, simple: Simple) -> None:
    other, terms, everything = wide.other(owner), simple.terms, slice(0, simple.dim)

    def pay_each(factor: Spread, span: slice, duals: slice) -> None:
        wide.charge(owner, span, picker(factor, np.arange(width(span)), span), duals)

    if (kinked := np.flatnonzero(full(terms.l1, simple.dim))).size:
        weight = part(terms.l1, kinked)
        duals = other.add(kinked.size, lower=-weight, upper=weight, gain=-part(terms.kink, kinked))
        wide.charge(owner, everything, picker(1.0, kinked, everything), duals)
    for tie in simple.ties:
        size = width(tie.span)
        if isinstance(tie, Sum):
            duals = other.add(1, lower=0.0 if tie.at_most else -np.inf, gain=-tie.total)
            wide.charge(owner, tie.span, summer(1.0, tie.span), duals)
        elif isinstance(tie, Simplices):
            groups = tie.grouping
            duals = other.add(groups.count, lower=0.0 if tie.at_most else -np.inf, gain=-tie.total)
            members = picker(1.0, groups.spread(np.arange(groups.count)), slice(0, groups.count))
            wide.charge(owner, tie.span, members.T, duals)
        elif isinstance(tie, CutSimplex):
            wide.charge_term(owner, _divergence(tie), other.add(1, lower=0.0, gain=-tie.radius))
        elif isinstance(tie, Power) and tie.power == 1:
            duals = other.add(size, gain=-tie.centre)
            other.ties.append(Ball(duals, 0.0, tie.weight))
            pay_each(1.0, tie.span, duals)
        elif isinstance(tie, L1Ball):
            distances = owner.add(size)
            for sign in (1.0, -1.0):
                duals = other.add(size, lower=0.0, gain=-sign * tie.centre)
                pay_each(sign, tie.span, duals)
                pay_each(-1.0, distances, duals)
            wide.charge(owner, distances, summer(1.0, distances), other.add(1, lower=0.0, gain=-tie.radius))


def _divergence(tie: CutSimplex) -> Smooth:
    if isinstance(tie, ChiSquareCut):
        return Quadratic(tie.span, 2.0, sp.diags_array(tie.weights, format="csr"), tie.centre)
    return Entropy(tie.span, 1.0, np.log(tie.centre))
