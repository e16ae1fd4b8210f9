"""The primal-dual step as array operations, for any bilinear problem."""

from dataclasses import replace
from math import sqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.problem.entrywise import Entrywise
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, is_zero, least, most, norm
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix
from saddled.solvers.numerics.linalg.maps import LinearMap
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.primal_dual.metric import Metric, coupling_of
from saddled.solvers.schemes.primal_dual.squares import SeparableSquares
from saddled.solvers.schemes.primal_dual.stepper import Stepper, within_single


def suits_single(oracles: Oracles, metric: Metric) -> bool:
    """Whether the data is large enough for half the memory traffic to matter, and plain enough to bear it."""
    coupling = coupling_of(oracles)
    if sum(op.stored for _, _, op in coupling.parts) < 1e5:
        return False
    plain = all(_is_plain(player) and not player.side.differentiable for player in (oracles.x, oracles.y))
    return plain and within_single(oracles, metric)


def _is_plain(player: Player) -> bool:
    """Whether the prox is a clip, or a projection onto one whole simplex."""
    terms, blocks = player.simple.terms, player.simple.blocks
    if not blocks or not terms.is_quadratic:
        return terms.is_quadratic
    block, even = blocks[0], not isinstance(terms.quad, np.ndarray) and is_zero(terms.lower)
    whole = block.span == slice(0, player.dim) and least(terms.upper) == np.inf
    return isinstance(block, Sum) and not block.at_most and whole and even


def _single(op: Operator) -> Operator:
    """A stencil follows the type of its argument. SciPy pays for each row of CSR, so a tall matrix becomes CSC."""
    if isinstance(op, LinearMap):
        return op
    if not sp.issparse(a := op.matrix):
        return Operator(a.astype(np.float32), is_data=op.is_data)
    a = type(a)((a.data.astype(np.float32), a.indices, a.indptr), shape=a.shape)
    return Operator(sp.csc_array(a) if op.rows > 1.5 * op.cols else a, is_data=op.is_data)


def _cast(values: Spread, dtype: type) -> Spread:
    return values.astype(dtype, copy=False) if isinstance(values, np.ndarray) else float(values)


class Half:
    """One player's share of a step. Smooth terms that have no prox are linearised, at a heavier prox weight."""

    def __init__(self, player: Player, metric: Spread, curvature: float, dtype: type) -> None:
        self.player, self.metric, self.curvature = player, _cast(metric, dtype), curvature
        self._last: tuple[Vec, Vec] | None = None
        self.entrywise = Entrywise.of(player.side)

    def _gradient(self, z: Vec) -> Vec:
        side, gradient = self.player.side, self.player.gradient(z)
        return gradient + side.gradient(side.coupled, z) if side.coupled else gradient

    def _smooth_gradient(self, z: Vec) -> Vec:
        """The curvature is raised whenever two gradients show it too low."""
        gradient = self._gradient(z)
        if self._last is not None and (moved := norm(z - self._last[0])) > 1e-9 * norm(z):
            self.curvature = max(self.curvature, norm(gradient - self._last[1]) / moved)
        self._last = z, gradient
        return gradient

    def step(self, z: Vec, pull: Vec, sign: float, factor: float) -> Vec:
        """The prox step from z along sign·pull."""
        if self.entrywise:
            self.player.count_prox()
            charge(self.player.prox_cost)
            return self.entrywise.prox(z, -sign * pull, factor * self.metric)
        if self.player.side.differentiable:
            pull = pull - sign * self._smooth_gradient(z)
        return self.player.prox(z, pull if sign < 0 else -pull, factor * self.metric + self.curvature)

    def length(self, dz: Vec) -> float:
        if isinstance(self.metric, np.ndarray):
            return sqrt((self.metric * dz) @ dz)
        return sqrt(self.metric) * norm(dz)


class ExactHalf:
    """The share of a player whose sum of squares has an exact prox. Its metric is one number."""

    def __init__(self, squares: SeparableSquares, metric: float) -> None:
        self.squares, self.metric = squares, metric

    def step(self, z: Vec, pull: Vec, sign: float, factor: float) -> Vec:
        return self.squares.prox(z, sign * pull, factor * self.metric)

    def length(self, dz: Vec) -> float:
        return sqrt(self.metric) * norm(dz)


class Plain(Stepper):
    def __init__(
        self, oracles: Oracles, metric: Metric, x: Vec, y: Vec, *, single: bool, squares: SeparableSquares | None = None
    ) -> None:
        super().__init__(oracles, metric, single=single)
        self.squares, self.anchored = squares, squares is None
        self.of_x = (
            ExactHalf(squares, most(metric.x))
            if squares
            else Half(oracles.x, metric.x, oracles.x.L + oracles.L_xx, self.dtype)
        )
        self.of_y = Half(oracles.y, metric.y, oracles.y.L + oracles.L_yy, self.dtype)
        self.a: BlockMatrix = coupling_of(oracles)
        if single:
            self.a = replace(self.a, parts=tuple((rows, cols, _single(op)) for rows, cols, op in self.a.parts))
        halves = (self.of_y,) if isinstance(self.of_x, ExactHalf) else (self.of_x, self.of_y)
        self.reflection = 0.5 if any(half.player.side.differentiable and not half.entrywise for half in halves) else 1.0
        self._from: tuple[Vec, Vec] = x.astype(self.dtype), y.astype(self.dtype)
        self._landed = self._anchor = self._from
        self._arithmetic = cost.vector_ops(6) + cost.vector_ops(6, x.size + y.size)

    def step(self, omega: float, beyond: float, share: float, *, measured: bool) -> None:
        o, (x, y) = self.oracles, self._from
        o.count_gradient(o.x)
        o.count_gradient(o.y)
        charge(self._arithmetic)
        new_x = self.of_x.step(x, self.a.rmul(y).astype(self.dtype, copy=False), -1.0, omega)
        mirrored = new_x - x
        mirrored += new_x
        new_y = self.of_y.step(y, self.a.mul(mirrored).astype(self.dtype, copy=False), 1.0, 1 / omega)
        self._landed = new_x, new_y
        if measured:
            self.moved, self.sizes = self._lengths(new_x - x, new_y - y), self._lengths(new_x, new_y)
        self._from = mirrored if beyond == 1 else _beyond(x, new_x, beyond), _beyond(y, new_y, beyond)
        for z, anchor in zip(self._from, self._anchor, strict=True) if share else ():
            z -= anchor
            z *= 1 - share
            z += anchor

    def _lengths(self, x: Vec, y: Vec) -> tuple[float, float]:
        return self.of_x.length(x), self.of_y.length(y)

    def restart(self) -> tuple[float, float]:
        (x, y), (from_x, from_y) = self._landed, self._anchor
        self._from = self._anchor = x, y
        return self._lengths(x - from_x, y - from_y)

    def point(self) -> tuple[Vec, Vec]:
        return self._landed

    def rebuilt(self, metric: Metric, *, single: bool) -> "Plain":
        return Plain(self.oracles, metric, *self._landed, single=single, squares=self.squares)


def _beyond(old: Vec, new: Vec, share: float) -> Vec:
    out = new - old
    if share != 1:
        out *= share
    out += new
    return out
