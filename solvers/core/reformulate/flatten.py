"""Restates a problem with smooth terms, boxes and symmetric cones only: the form that a barrier can take.

Sums, l1 terms, l1 balls and divergences become multipliers of the other player. The variables so far stay in front.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import (
    Ball,
    Balls,
    Block,
    ChiSquareCut,
    CutSimplex,
    EntropyCut,
    L1Ball,
    LorentzCone,
    LorentzCones,
    NormPower,
    Norms,
    Simplices,
    Spectral,
    Sum,
)
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.reformulate.extend import Extension, Growing, picker, summer
from saddled.solvers.core.terms.smooth import Entropy, PowerNorm, Quadratic, Smooth
from saddled.solvers.numerics.arrays import Spread, full, part, width
from saddled.solvers.numerics.linalg.operator import Operator, best_form


def flatten(oracles: Oracles) -> Saddle:
    wide = Extension(replace(oracles.saddle, x=_kept(oracles.x), y=_kept(oracles.y)))
    for owner, player in ((wide.x, oracles.x), (wide.y, oracles.y)):
        _hand_over(wide, owner, player.simple.unbatched)
    return wide.finish()


def _kept(player: Player) -> Objective:
    simple = player.simple.unbatched
    cones: list[Block] = [b for b in simple.blocks if isinstance(b, Ball | Balls | LorentzCone | LorentzCones)]
    cones += [Spectral(b.span, b.shape, symmetric=True) for b in simple.blocks if isinstance(b, Spectral)]
    powers = [block for block in simple.blocks if isinstance(block, NormPower) and block.power > 1]
    smooth = (
        *player.side.smooth,
        *(PowerNorm(block.span, block.weight, block.power, block.centre) for block in powers),
    )
    return replace(
        player.side, simple=replace(simple, terms=replace(simple.terms, l1=0.0), blocks=tuple(cones)), smooth=smooth
    )


def _hand_over(wide: Extension, owner: Growing, simple: Proximable) -> None:
    other, terms, everything = wide.other(owner), simple.terms, slice(0, simple.dim)

    def pay_each(factor: Spread, span: slice, duals: slice) -> None:
        wide.charge(owner, span, picker(factor, np.arange(width(span)), span), duals)

    if (kinked := np.flatnonzero(full(terms.l1, simple.dim))).size:
        weight = part(terms.l1, kinked)
        duals = other.add(kinked.size, lower=-weight, upper=weight, gain=-part(terms.kink, kinked))
        wide.charge(owner, everything, picker(1.0, kinked, everything), duals)
    for block in simple.blocks:
        size = width(block.span)
        if isinstance(block, Sum):
            duals = other.add(1, lower=0.0 if block.at_most else -np.inf, gain=-block.total)
            wide.charge(owner, block.span, summer(1.0, block.span), duals)
        elif isinstance(block, Spectral) and block.total < np.inf:
            duals = other.add(1, lower=0.0 if block.at_most else -np.inf, gain=-block.total)
            wide.charge(owner, block.span, Operator(best_form(sp.eye_array(block.shape[0]).reshape((1, size)))), duals)
        elif isinstance(block, Simplices):
            groups = block.grouping
            duals = other.add(groups.count, lower=0.0 if block.at_most else -np.inf, gain=-block.total)
            members = picker(1.0, groups.spread(np.arange(groups.count)), slice(0, groups.count))
            wide.charge(owner, block.span, members.T, duals)
        elif isinstance(block, CutSimplex):
            wide.charge_term(owner, _divergence(block), other.add(1, lower=0.0, gain=-block.radius))
        elif isinstance(block, Norms) or (isinstance(block, NormPower) and block.power == 1):
            duals = other.add(size, gain=-block.centre)
            several = isinstance(block, Norms) and Balls(duals, block.grouping, 0.0, block.weight)
            other.blocks.append(several or Ball(duals, 0.0, block.weight))
            pay_each(1.0, block.span, duals)
        elif isinstance(block, L1Ball):
            distances = owner.add(size)
            for sign in (1.0, -1.0):
                duals = other.add(size, lower=0.0, gain=-sign * block.centre)
                pay_each(sign, block.span, duals)
                pay_each(-1.0, distances, duals)
            wide.charge(owner, distances, summer(1.0, distances), other.add(1, lower=0.0, gain=-block.radius))


def _divergence(block: CutSimplex) -> Smooth:
    if isinstance(block, ChiSquareCut):
        return Quadratic(block.span, 2.0, sp.diags_array(block.weights, format="csr"), block.centre)
    assert isinstance(block, EntropyCut)
    return Entropy(block.span, 1.0, np.log(block.centre))
