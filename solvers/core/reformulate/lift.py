"""Lifting: each support term's duals become variables of the other player, leaving smooth terms and exact proxes.

A support term under a weight yᵢ needs its duals within yᵢ times their set. That constraint joins the objective with a
multiplier, which is a new variable of x.
"""

from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.prox.blocks import LorentzCones
from saddled.solvers.core.reformulate.extend import Extension, Growing, picker
from saddled.solvers.core.terms.support import SupportTerm, WeightedSupport
from saddled.solvers.numerics.arrays import Vec, full
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True)
class Lifting:
    original: Saddle
    saddle: Saddle
    """The lifted problem. It is `original` itself if that has no support terms."""
    in_x: dict[SupportTerm, slice]
    """Where the duals of y's support terms lie in the lifted x."""
    in_y: dict[SupportTerm, slice]

    def back(self, x: Vec, y: Vec) -> tuple[Vec, Vec]:
        """The caller's own variables."""
        n, m = self.original.x.dim, self.original.y.dim
        return (x if x.size == n else x[:n].copy()), (y if y.size == m else y[:m].copy())

    def duals(self, x: Vec, y: Vec) -> dict[SupportTerm, Vec]:
        return {support: z[span] for z, spans in ((x, self.in_x), (y, self.in_y)) for support, span in spans.items()}

    def notes(self) -> list[str]:
        lines = []
        for name, spans in (("y", self.in_y), ("x", self.in_x)):
            if spans:
                lifted = ", ".join(dict.fromkeys(support.name for support in spans))
                count = sum(support.op.rows for support in spans)
                lines.append(f"Lifted into {count} extra variables of {name}: {lifted}.")
        return lines


def lift(original: Saddle) -> Lifting:
    if not original.has_supports:
        return Lifting(original, original, {}, {})
    bare = replace(
        original, x=replace(original.x, supports=()), y=replace(original.y, supports=()), weighted_supports=()
    )
    wide = Extension(bare)
    in_y = {support: _lift_support(wide, wide.x, support) for support in original.x.supports}
    in_x = {support: _lift_support(wide, wide.y, support) for support in original.y.supports}
    in_y |= {weighted.support: _lift_weighted(wide, weighted) for weighted in original.weighted_supports}
    return Lifting(original, wide.finish(), in_x, in_y)


def _lift_support(wide: Extension, owner: Growing, support: SupportTerm) -> slice:
    other, size = wide.other(owner), support.op.rows
    lower, upper, blocks = support.dual_set(slice(other.dim, other.dim + size))
    duals = other.add(size, lower=lower, upper=upper, gain=support.offset)
    other.blocks += blocks
    wide.charge(owner, support.span, support.op, duals)
    return duals


def _lift_weighted(wide: Extension, weighted: WeightedSupport) -> slice:
    support, size, groups = weighted.support, weighted.support.op.rows, weighted.support.groups
    if support.duals == "box":
        lower, upper = full(support.lower, size), full(support.upper, size)
        bounds = {"lower": np.where(lower < 0, -np.inf, 0.0), "upper": np.where(upper > 0, np.inf, 0.0)}
        measured = duals = wide.y.add(size, gain=support.offset, **bounds)
        rows = np.concatenate([np.flatnonzero(upper), np.flatnonzero(lower)])
        ends = np.concatenate([upper[upper > 0], lower[lower < 0]])
        multipliers = wide.x.add(rows.size, lower=0.0)  # of ±u ≤ |end|·y
        measure, limits = picker(np.sign(ends), rows, duals), maps.Selection(rows, size, -np.abs(ends))
    else:
        if support.duals == "simplex":
            measured = duals = wide.y.add(size, lower=0.0, gain=support.offset)
            measure = picker(1.0, groups.spread(np.arange(groups.count)), slice(0, groups.count)).T
        else:
            measured, duals = wide.y.add(groups.count), wide.y.add(size, gain=support.offset)
            wide.y.blocks += LorentzCones(
                slice(measured.start, duals.stop), replace(groups, size=groups.size + 1)
            ).listed()
            measure = Operator.identity(groups.count)
        multipliers = wide.x.add(groups.count)  # of Σ u = size·y, or of the cone's height = size·y
        limits = maps.diagonal(-support.upper, groups.count)
    wide.charge(wide.y, measured, measure, multipliers)
    wide.charge(wide.y, weighted.rows, maps.settle(maps.compose(limits, weighted.factors)), multipliers)
    wide.charge(wide.x, support.span, support.op, duals)
    return duals
