"""Lifting: each kink's duals become variables of the other player, which leaves smooth terms and exact proxes only.

A kink under a weight yᵢ needs its duals within yᵢ times their set. That constraint joins the objective with a
multiplier, which is a new variable of x.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Vec, full
from solvers.linalg import maps
from solvers.linalg.operator import Operator
from solvers.problem.model import Saddle
from solvers.prox.blocks import LorentzCones
from solvers.reformulate.extend import Extension, Growing, picker
from solvers.terms.kinks import Kink, WeightedKink


@dataclass(frozen=True)
class Lifting:
    original: Saddle
    saddle: Saddle
    """The lifted problem. It is `original` itself if that has no kinks."""
    in_x: dict[Kink, slice]
    """Where the duals of y's kinks lie in the lifted x."""
    in_y: dict[Kink, slice]

    def back(self, x: Vec, y: Vec) -> tuple[Vec, Vec]:
        """The caller's own variables."""
        n, m = self.original.x.dim, self.original.y.dim
        return (x if x.size == n else x[:n].copy()), (y if y.size == m else y[:m].copy())

    def duals(self, x: Vec, y: Vec) -> dict[Kink, Vec]:
        return {kink: z[span] for z, spans in ((x, self.in_x), (y, self.in_y)) for kink, span in spans.items()}

    def notes(self) -> list[str]:
        lines = []
        for name, spans in (("y", self.in_y), ("x", self.in_x)):
            if spans:
                lifted = ", ".join(dict.fromkeys(kink.name for kink in spans))
                count = sum(kink.op.rows for kink in spans)
                lines.append(f"Lifted into {count} extra variables of {name}: {lifted}.")
        return lines


def lift(original: Saddle) -> Lifting:
    if not original.has_kinks:
        return Lifting(original, original, {}, {})
    bare = replace(original, x=replace(original.x, kinks=()), y=replace(original.y, kinks=()), weighted_kinks=())
    wide = Extension(bare)
    in_y = {kink: _lift_kink(wide, wide.x, kink) for kink in original.x.kinks}
    in_x = {kink: _lift_kink(wide, wide.y, kink) for kink in original.y.kinks}
    in_y |= {weighted.kink: _lift_weighted(wide, weighted) for weighted in original.weighted_kinks}
    return Lifting(original, wide.finish(), in_x, in_y)


def _lift_kink(wide: Extension, owner: Growing, kink: Kink) -> slice:
    other, size = wide.other(owner), kink.op.rows
    lower, upper, blocks = kink.dual_set(slice(other.dim, other.dim + size))
    duals = other.add(size, lower=lower, upper=upper, gain=kink.offset)
    other.blocks += blocks
    wide.charge(owner, kink.span, kink.op, duals)
    return duals


def _lift_weighted(wide: Extension, weighted: WeightedKink) -> slice:
    kink, size, groups = weighted.kink, weighted.kink.op.rows, weighted.kink.groups
    if kink.duals == "box":
        lower, upper = full(kink.lower, size), full(kink.upper, size)
        bounds = {"lower": np.where(lower < 0, -np.inf, 0.0), "upper": np.where(upper > 0, np.inf, 0.0)}
        measured = duals = wide.y.add(size, gain=kink.offset, **bounds)
        rows = np.concatenate([np.flatnonzero(upper), np.flatnonzero(lower)])
        ends = np.concatenate([upper[upper > 0], lower[lower < 0]])
        multipliers = wide.x.add(rows.size, lower=0.0)  # of ±u ≤ |end|·y
        measure, limits = picker(np.sign(ends), rows, duals), maps.Selection(rows, size, -np.abs(ends))
    else:
        if kink.duals == "simplex":
            measured = duals = wide.y.add(size, lower=0.0, gain=kink.offset)
            measure = picker(1.0, groups.spread(np.arange(groups.count)), slice(0, groups.count)).T
        else:
            measured, duals = wide.y.add(groups.count), wide.y.add(size, gain=kink.offset)
            wide.y.blocks += LorentzCones(
                slice(measured.start, duals.stop), replace(groups, size=groups.size + 1)
            ).listed()
            measure = Operator.identity(groups.count)
        multipliers = wide.x.add(groups.count)  # of Σ u = size·y, or of the cone's height = size·y
        limits = maps.diagonal(-kink.upper, groups.count)
    wide.charge(wide.y, measured, measure, multipliers)
    wide.charge(wide.y, weighted.rows, maps.settle(maps.compose(limits, weighted.factors)), multipliers)
    wide.charge(wide.x, kink.span, kink.op, duals)
    return duals
