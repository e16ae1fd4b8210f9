"""Proof that there is no saddle point: a ray along which one player gains without bound, whatever the other does.

A run that has no solution to find drifts along such a ray, and an engine names one. Either is only a proposal. It is
cleaned, and then checked against the data: what must cancel does so to rounding, and the gain exceeds rounding.
"""

from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.bounds.position import proved_curvature
from saddled.solvers.bounds.recession import Recession
from saddled.solvers.bounds.repairs import AFFORDABLE
from saddled.solvers.bounds.response import gain
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import LorentzCone, LorentzCones
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.reformulate.extend import Extension
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.core.terms.smooth import RAY_ROUNDING
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, compact, gather, largest, norm, total
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.restoration import restore
from saddled.solvers.numerics.work import running_counter

MARGIN = 4 * RAY_ROUNDING
"""The rate of gain must be at least this large beside its terms."""
FIRST_GATE = 0.03
"""How nearly a drift must be a ray to be worth cleaning. Each failure narrows it to a third of its own miss."""
CLEANING = 8 * AFFORDABLE
"""There is no other way to a proof, so cleaning may cost more than a repair."""


@dataclass(frozen=True)
class Proof:
    name: str
    """The player who runs."""
    direction: Vec
    """In the lifted problem."""
    base: Vec
    """The other player's point, at which the functions that y weights are linearised."""
    rate: float
    """By how much the runner's loss changes for each unit of the direction; for a `quadratic` ray, of its square."""
    quadratic: bool = False


@dataclass(frozen=True)
class Contest:
    """One player runs along a direction d. The other, from `base`, makes that cost `answer`·d as much as it can."""

    saddle: Saddle
    runner: Objective
    other: Objective
    answer: BlockMatrix
    base: Vec

    @classmethod
    def of(cls, saddle: Saddle, name: str, x: Vec) -> "Contest":
        n, m = saddle.x.dim, saddle.y.dim
        if name == "x":
            parts = tuple((k.rows, k.cols, k.op) for k in saddle.couplings if isinstance(k, Bilinear))
            return cls(saddle, saddle.x, saddle.y, BlockMatrix(m, n, parts), saddle.y.start)
        x = saddle.x.simple.project(saddle.x.start if saddle.bilinear else x)
        parts = tuple((k.cols, k.rows, Operator(-k.jacobian(x).T)) for k in saddle.couplings)
        return cls(saddle, saddle.y, saddle.x, BlockMatrix(n, m, parts), x)

    @property
    def runs_in_x(self) -> bool:
        return self.runner is self.saddle.x

    def admissible(self, d: Vec) -> Vec:
        """The part of d along which the runner can go on for ever."""
        down, up = self.runner.simple.open_ends
        d = np.where(np.where(d > 0, up, down), d, 0.0)
        for block in self.runner.simple.blocks:
            if isinstance(block, LorentzCone):
                d[block.span.start] = max(d[block.span.start], norm(d[block.span][1:]))
            elif block.is_constraint:
                d[block.span] = 0.0
        return d

    def _curvature(self, d: Vec) -> Spread:
        """Of d·g, which x minimises."""
        if self.runs_in_x:
            return 0.0
        return proved_curvature(replace(self.saddle, x=_bare(self.other)), "x", d)

    def _sizes(self, d: Vec) -> Vec:
        if self.runs_in_x:
            return self.answer.abs_mul(d)
        return gather(self.other.dim, [(k.cols, k.gradient_size(self.base, d)) for k in self.saddle.couplings])

    def punished(self, d: Vec, w: Vec) -> Vec:
        """A mask of the coordinates in which the other player can make the cost infinite."""
        lower, upper = self.other.simple.hull
        mask: Vec = (((w > 0) & np.isinf(upper)) | ((w < 0) & np.isinf(lower))) & (self._curvature(d) == 0)
        for block in self.other.simple.blocks:
            if isinstance(block, LorentzCone):
                mask[block.span] = norm(w[block.span][1:]) > -w[block.span.start] * (1 + RAY_ROUNDING)
        return mask

    def rate(self, d: Vec, *, roughly: bool = False) -> float:
        """How fast the runner's loss changes along d, if it surely falls; otherwise 0.

        `roughly` overlooks infinite costs, which cleaning may yet remove.
        """
        w, sizes, simple = self.answer.mul(d), self._sizes(d), self.runner.simple
        parts = [total(simple.terms.linear, d), total(simple.terms.l1, np.abs(d))]
        parts += [term.growth(d) for term in self.runner.differentiable]
        parts += [np.inf for block in simple.blocks if not block.is_constraint and d[block.span].any()]
        size = total(np.abs(simple.terms.linear), np.abs(d))
        w = np.where(np.abs(w) <= RAY_ROUNDING * sizes, 0.0, w)
        if self.runs_in_x:
            curved = [(k.rows, k.growth(d)) for k in self.saddle.couplings if not isinstance(k, Bilinear)]
            w = np.where(np.equal(*self.other.simple.hull) & (self.base == 0), 0.0, w + gather(w.size, curved))
        else:
            parts.append(-float(d @ self.saddle.g(self.base)))
            size += sum(coupling.magnitude(self.base, d, 0.0) for coupling in self.saddle.couplings)
        endless = self.punished(d, w) | ~np.isfinite(w)
        if not roughly and (endless.any() or np.inf in parts):
            return 0.0
        domain, cones = self.other.simple.domain, (LorentzCone, LorentzCones)
        w[endless] = 0.0
        for block in domain.blocks:
            w[block.span] *= not isinstance(block, cones)
        domain = replace(domain, blocks=tuple(block for block in domain.blocks if not isinstance(block, cones)))
        best = gain(domain, self.base, -w, self._curvature(d))
        parts = [part for part in parts if part < np.inf] + [best.amount, float(w @ self.base) * self.runs_in_x]
        size += sum(map(abs, parts)) + float(sizes @ (np.abs(self.base) + np.abs(best.move)))
        return sum(parts) if sum(parts) < -MARGIN * size else 0.0

    def _quadratics(self) -> list[tuple[slice, Operator]]:
        """The matrices of the quadratic terms, which must vanish along a ray."""
        weighted = [coupling.term for coupling in self.saddle.weighted_terms] if self.runs_in_x else []
        found = [(term.span, term.quadratic_map) for term in (*self.runner.differentiable, *weighted)]
        return [(span, op) for span, op in found if op is not None]

    def miss(self, d: Vec) -> float:
        """How far d is from a direction that costs nothing infinite, as an angle."""
        image, quadratics = self.answer.mul(d), self._quadratics()
        misses = [norm(image * self.punished(d, image)), *(norm(op.mul(d[span])) for span, op in quadratics)]
        lengths = np.concatenate([self.answer.row_norms() ** 2, *(op.row_squares for _, op in quadratics)])
        return norm(np.array(misses)) / (float(np.sqrt(lengths.mean() if lengths.size else 0.0)) * norm(d) + TINY)

    def cleaned(self, d: Vec) -> tuple["Contest", Vec]:
        """The nearest direction that closes the other player's open ends: a repair, on the recession cone."""
        down, up = self.runner.simple.open_ends
        box = Separable(lower=compact(np.where(down, -np.inf, 0.0)), upper=compact(np.where(up, np.inf, 0.0)))
        cones = tuple(block for block in self.runner.simple.blocks if isinstance(block, LorentzCone))
        runner, other = Objective(Proximable(d.size, box, cones), d), _bare(self.other)
        if self.runs_in_x:
            wide = Extension(Saddle(runner, other, tuple(k for k in self.saddle.couplings if isinstance(k, Bilinear))))
        else:
            wide = Extension(Saddle(other, runner, self.saddle.couplings))
        own = wide.x if self.runs_in_x else wide.y
        for span, op in self._quadratics():
            wide.charge(own, span, op, wide.other(own).add(op.rows))
        saddle = wide.finish()
        oracles = Oracles.of(saddle, ProblemConstants(saddle), running_counter())
        view = oracles.swapped() if self.runs_in_x else oracles
        ends = Recession(view, np.append(self.base, np.zeros(view.x.dim - self.base.size)), d, CLEANING)
        base, d = ends.split(restore(ends, ends.start, CLEANING)[0]) if ends.exist else (self.base, d)
        contest = Contest.of(self.saddle, "y", base[: self.base.size]) if ends.anchored else self
        return contest, self.admissible(d)


def _bare(side: Objective) -> Objective:
    """With its domain alone."""
    return Objective(side.simple.domain, side.start)


class RayFinder:
    def __init__(self, lifting: Lifting) -> None:
        self.saddle = saddle = lifting.saddle
        self._earlier = {"x": saddle.x.start, "y": saddle.y.start}
        self._gates = {"x": FIRST_GATE, "y": FIRST_GATE}

    def __call__(self, x: Vec, y: Vec, offered: tuple[str, Vec] | None = None) -> Proof | None:
        if self.saddle.curved:
            return None
        if offered is not None:
            return self._examine(offered[0], x, offered[1], gated=False)
        for name, side, z in (("y", self.saddle.y, y), ("x", self.saddle.x, x)):
            earlier, self._earlier[name] = self._earlier[name], z
            may_run = side.dim and not side.simple.coercive and np.isfinite(z).all()
            if may_run and (found := self._examine(name, x, z - earlier, gated=True)):
                return found
        return None

    def _examine(self, name: str, x: Vec, d: Vec, *, gated: bool) -> Proof | None:
        contest = Contest.of(self.saddle, name, x)
        if not (d := contest.admissible(d)).any():
            return None
        d = d * 2.0 ** -np.frexp(largest(d))[1]
        if not contest.rate(d, roughly=True):
            return None
        if rate := contest.rate(d):
            return Proof(name, d, contest.base, rate)
        if gated:
            if not (miss := contest.miss(d)) < self._gates[name]:
                return None
            self._gates[name] = max(miss / 3, RAY_ROUNDING)
        try:
            contest, d = contest.cleaned(d)
        except (TooCostly, np.linalg.LinAlgError):
            return None
        return Proof(name, d, contest.base, rate) if d.any() and (rate := contest.rate(d)) else None
