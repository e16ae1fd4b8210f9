"""Repairs of a candidate: its point onto the rows, and its multipliers into the domain where the gap is finite.

They only propose. What they return is judged like any other candidate.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from saddled.solvers.bounds.position import is_nonnegative, proved_curvature
from saddled.solvers.bounds.recession import Recession
from saddled.solvers.bounds.verdict import Candidate
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.entrywise import Entrywise
from saddled.solvers.core.problem.treeplex import Treeplex, treeplexes
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, full, is_zero, least, part
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.restoration import restore
from saddled.solvers.numerics.work import charge

AFFORDABLE = cost.dense_factorisation(3000)
"""The most that one factorisation of a repair may cost: about 0.4 s."""


def _points(view: Oracles, candidate: Candidate) -> tuple[Vec, Vec]:
    """Of the view's minimiser, and of its maximiser."""
    return (candidate.y, candidate.x) if view.is_swapped else (candidate.x, candidate.y)


def _with(candidate: Candidate, **fields: Any) -> Candidate:
    return replace(candidate, **fields)


class Repairs:
    def __init__(self, lifting: Lifting, lifted: Oracles) -> None:
        self.lifting, self.views = lifting, (lifted, lifted.swapped())
        self.affordable = True
        """Whether `restored` can be afforded, as far as is known."""

    def _own_size(self, view: Oracles) -> int:
        return (self.lifting.original.y if view.is_swapped else self.lifting.original.x).dim

    @cached_property
    def _trees(self) -> list[tuple[Oracles, Treeplex]]:
        sides = self.lifting.original.x, self.lifting.original.y
        return [(view, tree) for view, side in zip(self.views, sides, strict=True) for tree in treeplexes(side)]

    def playable(self, candidate: Candidate) -> Candidate:
        """With the strategies of game trees made playable, and the multipliers that prove their best responses."""
        for view, tree in self._trees:
            point = tree.playable(view.x.simple.terms.clip(_points(view, candidate)[0].copy()))
            candidate = _with(candidate, **{view.x.name: point})
        for view, tree in self._trees:
            charge(cost.vector_ops(20 * len(tree.levels)) + cost.vector_ops(40, tree.support.op.cols))
            (own, other), span, terms = _points(view, candidate), tree.support.span, view.x.simple.terms
            rows = (self.lifting.in_x if view.is_swapped else self.lifting.in_y)[tree.support]
            if view.x.simple.open_ends[1][span].any() and is_zero(terms.l1):
                other = other.copy()
                other[rows] = 0.0
                multipliers, other = tree.best_multipliers(view.slope_x(own, other) + terms.linear), other.copy()
                other[rows] = multipliers
                candidate = _with(candidate, **{view.y.name: other})
        return candidate

    @cached_property
    def _entrywise(self) -> list[tuple[Oracles, Entrywise]]:
        views = [view for view in self.views if view.saddle.bilinear and not view.x.simple.coercive]
        return [(view, found) for view in views if (found := Entrywise.of(view.x.side))]

    def anchored(self, candidate: Candidate) -> Candidate:
        """With losses of single coordinates linearised at the best response, where their tangents leave no slope."""
        for view, entrywise in self._entrywise:
            own, other = _points(view, candidate)
            slope = view.slope_x(own, other) - view.x.side.gradient(view.x.side.differentiable, own)
            best = entrywise.onto(own.copy(), own, slope, 0.0)
            anchor = np.where(np.isfinite(best), best, own)[: self._own_size(view)]
            candidate = _with(candidate, **{f"anchor_{view.x.name}": anchor})
        return candidate

    @cached_property
    def _scalable(self) -> list[Oracles]:
        """The views whose open ends offer nothing when the other player is at 0 and the smooth terms are left out."""
        found = []
        for view in self.views:
            simple, saddle = view.x.simple, view.saddle
            proportional = saddle.bilinear if view.is_swapped else not saddle.curved
            if simple.coercive or not (proportional and is_nonnegative(view.x.side)):
                continue
            (down, up), terms = simple.open_ends, simple.terms
            tempted = (down & (terms.linear > terms.l1)) | (up & (-terms.linear > terms.l1))
            if not tempted.any() and view.y.simple.contains(np.zeros(view.y.dim)):
                found.append(view)
        return found

    def scaled(self, candidate: Candidate, open_views: list[str]) -> tuple[Candidate, float] | None:
        """With the dual point scaled into its domain, as for a lasso; and the least factor. None if that cannot be."""
        views, factor = [view for view in self._scalable if view.x.name in open_views], 1.0
        if len(views) < len(open_views):
            return None
        for view in views:
            (own, other), simple = _points(view, candidate), view.x.simple
            slopes, terms = view.slope_x(own, other), simple.terms
            curved = np.asarray(proved_curvature(view.saddle, view.x.name, candidate.y)) > 0
            tempting = np.where(slopes > 0, *simple.open_ends) & (slopes != 0) & ~curved
            shares = [1.0]
            for block in simple.blocks:
                span = block.span
                if tempting[span].any() and (held := block.held_share(slopes[span], part(terms.l1, span))) is not None:
                    shares.append(held)
                    tempting[span] = False
            margins = full(terms.l1 - np.sign(slopes) * terms.linear, own.size)[tempting]
            share = least(np.append(margins / np.abs(slopes[tempting]), shares))
            fields = {view.y.name: share * other, f"share_{view.x.name}": share, f"anchor_{view.x.name}": None}
            candidate, factor = _with(candidate, **fields), min(factor, share)
        return candidate, factor

    def _open_ends(self, view: Oracles, candidate: Candidate) -> Recession:
        own, other = _points(view, candidate)
        if (anchor := getattr(candidate, f"anchor_{view.x.name}")) is not None:
            own = np.append(anchor, own[anchor.size :])
        return Recession(view, own, other, AFFORDABLE)

    def restored(self, candidate: Candidate) -> Candidate | None:
        """With both players' open ends closed by Newton steps, as far as they get. None if that costs too much."""
        x, y = (view.x.simple for view in self.views)
        points = {"x": candidate.x, "y": candidate.y}
        points = {
            name: z if s.contains(z) else s.project(z) for (name, z), s in zip(points.items(), (x, y), strict=True)
        }
        candidate = _with(candidate, **points, share_x=1.0, share_y=1.0)
        try:
            for view in self.views[::-1] if self.affordable else ():
                if (ends := self._open_ends(view, candidate)).exist:
                    anchor, other = ends.split(restore(ends, ends.start, AFFORDABLE)[0])
                    kept = anchor[: self._own_size(view)] if ends.anchored else None
                    candidate = _with(candidate, **{view.y.name: other, f"anchor_{view.x.name}": kept})
        except TooCostly:
            self.affordable = False
        return candidate if self.affordable else None
