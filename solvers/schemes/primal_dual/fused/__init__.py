"""The primal-dual step in compiled passes, for large sparse couplings and for those without a matrix."""

from dataclasses import replace
from math import sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player, operators
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.extend import Extension
from saddled.solvers.core.terms.smooth import MeanLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, full, is_zero, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels import strips as kernel
from saddled.solvers.numerics.kernels.cores import Shares
from saddled.solvers.numerics.linalg.maps import LinearMap
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Step, Task
from saddled.solvers.schemes.primal_dual.fused.products import heaviest_rows, product, split
from saddled.solvers.schemes.primal_dual.fused.tiling import MOST_LANES, TILE, Tiling, has_tiles
from saddled.solvers.schemes.primal_dual.metric import Metric, coupling_of, find_metric
from saddled.solvers.schemes.primal_dual.stepper import Stepper, within_single

FEWEST_ENTRIES = 150_000
"""With fewer, array operations solve in about 0.1 s, and such a job is not to wait for a compiler."""
SAMPLED_ROWS = 1000
LONGEST_FILTER = 15 * 15
"""Weights. Longer rows or columns are sums along an axis, which form no strips."""


def applies(oracles: Oracles) -> bool:
    ops, players = operators(oracles.saddle), (oracles.x, oracles.y)
    if 10 * sum(op.stored for op in ops if not op.sparse) > (entries := sum(op.stored for op in ops)):
        return False
    plain = all(
        has_tiles(p.simple) and not p.side.coupled and all(term.is_least_squares for term in p.side.smooth)
        for p in players
    )
    return plain and entries >= FEWEST_ENTRIES and oracles.saddle.bilinear and min(p.dim for p in players) > 0


def step_cost(oracles: Oracles) -> Cost:
    """Where the entries lie in strips. Compressed rows cost about four times as much."""
    entries = sum(op.stored for op in operators(oracles.saddle))
    return cost.vector_ops(10) + cost.streamed(2 * entries, 4 * (oracles.x.dim + oracles.y.dim))


def _without_squares(oracles: Oracles) -> Oracles:
    """Each sum of squares as its conjugate, in new variables of the other player. No step is then held to 1/L."""
    saddle = oracles.saddle
    if not (saddle.x.smooth or saddle.y.smooth):
        return oracles
    wide = Extension(replace(saddle, x=replace(saddle.x, smooth=()), y=replace(saddle.y, smooth=())))
    for owner, side in ((wide.x, saddle.x), (wide.y, saddle.y)):
        for term in side.smooth:
            assert isinstance(term, MeanLoss)
            duals = wide.other(owner).add(term.samples, gain=-term.data.target, quad=1 / term.share)
            wide.charge(owner, term.span, term.data.op, duals)
    lifted = wide.finish()
    return Oracles.of(lifted, ProblemConstants(lifted), oracles.tally)


def _by_segment(tiling: Tiling, values: Vec) -> Spread:
    values = np.where(values > 0, values, values.max() or 1.0)
    return (
        float(values[0]) if (values == values[0]).all() else np.repeat(values, [width(s.span) for s in tiling.segments])
    )


class FusedLayout:
    """What does not depend on the precision."""

    def __init__(self, given: Oracles) -> None:
        self.given, self.oracles = given, _without_squares(given)
        parts = list(coupling_of(self.oracles).parts)
        self.x = Tiling(self.oracles.x.simple, [cols for _, cols, _ in parts])
        self.y = Tiling(self.oracles.y.simple, [rows for rows, _, _ in parts])
        strips, rest = split(parts, self.x, self.y)
        self.to_x = product(strips.transposed, None if rest is None else rest.T, self.x, 1.0)
        self.to_y = product(strips, rest, self.y, -1.0)
        self.irregular = 0 if rest is None else rest.nnz
        self.cost = step_cost(given) + cost.compiled(2 * self.irregular).off_data

    def metric(self) -> Metric:
        """For strips, Pock and Chambolle's sums of rows and of columns, which are sharp on differences and filters."""
        if self.irregular:
            return find_metric(self.oracles)
        x, y = (
            _by_segment(tiling, heaviest_rows(to, tiling)) for to, tiling in ((self.to_x, self.x), (self.to_y, self.y))
        )
        return Metric(x, y, proved=True)


class TiledPlayer:
    """One player's arrays, and its calls of the kernels."""

    def __init__(
        self, tiling: Tiling, to: kernel.TiledProduct, metric: Spread, z: Vec, dtype: type, *, mirrors: bool
    ) -> None:
        self.tiling, self.tiles = tiling, tiling.tiles(metric, dtype)
        self.product = to._replace(weight=to.weight.astype(dtype), values=to.values.astype(dtype))
        z = tiling.inward(z, dtype)
        self.point = kernel.Point(z, np.empty(z.size * mirrors, dtype), z.copy(), np.empty_like(z))
        self._anchored = False
        """Memory that is never written to costs none, and accelerated steps need no anchor."""
        self.metric = tiling.inward(metric, dtype) if isinstance(metric, np.ndarray) else metric
        self.move: Vec = np.zeros(5, dtype)
        self.move[kernel.MIRRORS], self.measures = mirrors, np.zeros((tiling.start.size, kernel.MEASURES))

    def face(self, stepped_by: Vec, judged_by: Vec) -> None:
        """Bind the kernels to the other player's arrays."""
        product, tiles, point, measures, move = self.product, self.tiles, self.point, self.measures.ravel(), self.move

        def scratch() -> Vec:
            return np.empty(2 * TILE, point.z.dtype)

        count, size = self.tiling.start.size, point.z.size + product.values.size
        self.steps = Shares(
            count,
            size,
            lambda a, b: kernel.half_step.bound(product, tiles, point, stepped_by, scratch(), measures, a, b, move),
        )
        self.gains = Shares(
            count,
            size,
            lambda a, b: kernel.gains.bound(product, tiles, point.landed, judged_by, scratch(), measures, a, b),
        )

    def step(self, factor: float, beyond: float, share: float, measured: bool) -> None:
        if share and not self._anchored:
            self.point.anchor[:], self._anchored = self.point.z, True
        self.move[: kernel.MIRRORS], self.move[kernel.RECORDS] = (factor, 1 + beyond, share), measured
        self.steps()

    def total(self, measure: int) -> float:
        return float(self.measures[:, measure].sum())

    def restart(self) -> float:
        z, _, landed, anchor = self.point
        anchor -= landed
        distance = sqrt(float(np.multiply(self.metric, anchor, out=z) @ anchor))
        z[:] = anchor[:] = landed
        return distance


def _constant(player: Player) -> float:
    terms = player.simple.terms
    centred = (
        0.0
        if is_zero(terms.centre)
        else float(full(terms.quad * terms.centre, player.dim) @ full(terms.centre, player.dim))
    )
    return player.simple.constant + centred / 2


class Fused(Stepper):
    every_step = False

    def __init__(self, layout: FusedLayout, metric: Metric, x: Vec, y: Vec, *, single: bool) -> None:
        super().__init__(layout.oracles, metric, single=single)
        self.layout, self._constant = layout, _constant(layout.oracles.x) - _constant(layout.oracles.y)
        self.x = TiledPlayer(layout.x, layout.to_x, metric.x, x, self.dtype, mirrors=True)
        self.y = TiledPlayer(layout.y, layout.to_y, metric.y, y, self.dtype, mirrors=False)
        self.x.face(self.y.point.z, self.y.point.landed)
        self.y.face(self.x.point.shown, self.x.point.landed)

    def _count(self) -> None:
        given = self.layout.given
        for player in (given.x, given.y):
            given.count_gradient(player)
            player.count_prox()
            if player.side.smooth:
                player.count_gradient()
        charge(self.layout.cost)

    def step(self, omega: float, beyond: float, share: float, *, measured: bool) -> None:
        self.x.step(omega, beyond, share, measured)
        self.y.step(1 / omega, beyond, share, measured)
        self._count()
        if measured:
            self.moved = sqrt(self.x.total(kernel.MOVED)), sqrt(self.y.total(kernel.MOVED))
            self.sizes = sqrt(self.x.total(kernel.SIZE)), sqrt(self.y.total(kernel.SIZE))

    def restart(self) -> tuple[float, float]:
        return self.x.restart(), self.y.restart()

    def point(self) -> tuple[Vec, Vec]:
        return self.layout.x.outward(self.x.point.landed), self.layout.y.outward(self.y.point.landed)

    def rebuilt(self, metric: Metric, *, single: bool) -> "Fused":
        return Fused(self.layout, metric, *self.point(), single=single)

    def offer(self) -> Step:
        (x, y), given = self.point(), self.layout.given
        self.x.gains()
        self.y.gains()
        self._count()
        gap, unbounded = (self.x.total(measure) + self.y.total(measure) for measure in (kernel.GAIN, kernel.OPEN))
        value = self._constant + self.x.total(kernel.OWN) + self.x.total(kernel.PAID) - self.y.total(kernel.OWN)
        estimate = max(gap, 0.0) + unbounded
        return Step(x[: given.x.dim], y[: given.y.dim], estimate, sharp=True, value=value)


def _layout(task: Task) -> FusedLayout:
    if "fused" not in task.memory:
        task.memory["fused"] = FusedLayout(task.oracles)
    layout: FusedLayout = task.memory["fused"]
    return layout


def may_slide(op: Operator) -> bool:
    """Whether most rows near the middle begin one column after a row just before them."""
    if op.sparse and op.stored > LONGEST_FILTER * min(op.rows, op.cols):
        return False
    if isinstance(op, LinearMap) or not op.sparse or not op.stored:
        return True
    starts = op.matrix.indptr[op.matrix.indptr.size // 2 :][:SAMPLED_ROWS]
    firsts = op.matrix.indices[np.minimum(starts, op.stored - 1)]
    return any(2 * np.count_nonzero(firsts[lag:] - firsts[:-lag] == 1) > firsts.size for lag in range(1, MOST_LANES))


def on_grid(task: Task) -> bool:
    """Whether all entries lie in strips. A sample of the rows spares most matrices the search."""
    return all(map(may_slide, operators(task.oracles.saddle))) and not _layout(task).irregular


def stepper(task: Task) -> Fused:
    layout = _layout(task)
    o, metric = layout.oracles, layout.metric()
    x, y = (
        z if z.size == player.dim else np.pad(z, (0, player.dim - z.size))
        for z, player in ((task.x, o.x), (task.y, o.y))
    )
    return Fused(layout, metric, x, y, single=within_single(o, metric))
