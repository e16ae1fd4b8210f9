"""One step of the primal-dual hybrid gradient method, in single or double precision."""

from dataclasses import fields, replace
from math import sqrt

import numpy as np
import scipy.sparse as sp

from solvers.arrays import Spread, Vec, is_zero, largest, least, most, norm
from solvers.linalg.blocks import Blocks
from solvers.linalg.maps import LinearMap
from solvers.linalg.operator import Operator
from solvers.linalg.spectrum import ritz_range
from solvers.oracles import Oracles, Player
from solvers.prox.separable import Separable
from solvers.prox.ties import Sum, onto_simplex
from solvers.schemes.primal_dual.metric import Metric, coupling_of
from solvers.tally import charge


def suits_single(oracles: Oracles, metric: Metric) -> bool:
    """Whether the data is large enough for half the memory traffic to matter, and plain enough to bear it."""
    coupling = coupling_of(oracles)
    if sum(op.stored for _, _, op in coupling.parts) < 1e5:
        return False
    for player, weights in ((oracles.x, metric.x), (oracles.y, metric.y)):
        terms, ends = player.simple.terms, map(np.atleast_1d, player.simple.ends)
        reach = max(largest(end[np.isfinite(end)]) for end in ends)
        sizes = (least(weights), most(weights), largest(terms.pull), most(terms.quad), reach)
        if player.side.differentiable or not _is_plain(player) or any(s and not 1e-8 < s < 1e8 for s in sizes):
            return False
    return True


def _is_plain(player: Player) -> bool:
    """Whether the prox is a clip, or a projection onto one whole simplex."""
    terms, ties = player.simple.terms, player.simple.ties
    if not ties or not terms.is_quadratic:
        return terms.is_quadratic
    tie, even = ties[0], not isinstance(terms.quad, np.ndarray) and is_zero(terms.lower)
    whole = tie.span == slice(0, player.dim) and least(terms.upper) == np.inf
    return isinstance(tie, Sum) and not tie.at_most and whole and even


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
    """One player's share of a step. Smooth terms are linearised, and paid for by a heavier prox weight."""

    def __init__(self, player: Player, metric: Spread, shape: Spread, curvature: float, dtype: type) -> None:
        self.player, self.metric, self.curvature = player, _cast(metric, dtype), curvature
        self.plain = _is_plain(player)
        terms = player.simple.terms
        self.terms = Separable(*(_cast(getattr(terms, item.name), dtype) for item in fields(terms)))
        self.shape, self._root = shape, shape**0.5
        self._last: tuple[Vec, Vec] | None = None
        if isinstance(shape, np.ndarray):
            self.curvature = self._curvature_at_start()

    def _curvature_at_start(self) -> float:
        """Of the smooth terms, in units of `shape`."""
        start, root = self.player.side.start, self._root
        here, step = self._gradient(start), 1e-4 * max(1.0, norm(root * start))
        return (
            1.05 * ritz_range(lambda v: (self._gradient(start + step * v / root) - here) / (step * root), start.size)[1]
        )

    def _gradient(self, z: Vec) -> Vec:
        side, gradient = self.player.side, self.player.gradient(z)
        return gradient + side.gradient(side.coupled, z) if side.coupled else gradient

    def _smooth_gradient(self, z: Vec) -> Vec:
        """The curvature is raised whenever two gradients show it too low."""
        gradient, root = self._gradient(z), self._root
        if self._last is not None and (moved := norm(root * (z - self._last[0]))) > 1e-9 * norm(root * z):
            self.curvature = max(self.curvature, norm((gradient - self._last[1]) / root) / moved)
        self._last = z, gradient
        return gradient

    def step(self, z: Vec, pull: Vec, sign: float, factor: float) -> Vec:
        """The prox step from z along sign·pull. `pull` may be overwritten."""
        if self.player.side.differentiable:
            pull = pull - sign * self._smooth_gradient(z)
        weight, terms = factor * self.metric + self.curvature * self.shape, self.terms
        if not self.plain:
            return self.player.prox(z, -sign * pull, weight)
        self.player.count_prox()
        charge(self.player.prox_cost)
        if not is_zero(terms.pull):
            (np.add if sign > 0 else np.subtract)(pull, terms.pull, out=pull)
        pull *= sign / weight
        pull += z
        if not is_zero(terms.quad):
            pull *= weight / (weight + terms.quad)
        for tie in self.player.simple.ties:
            assert isinstance(tie, Sum)
            pull -= pull.max()
            return onto_simplex(pull, tie.total)
        return pull.clip(terms.lower, terms.upper, out=pull) if terms.has_lower or terms.has_upper else pull

    def length(self, dz: Vec) -> float:
        if isinstance(self.metric, np.ndarray):
            return sqrt((self.metric * dz) @ dz)
        return sqrt(self.metric) * norm(dz)


class Kernel:
    def __init__(self, oracles: Oracles, metric: Metric, *, single: bool) -> None:
        self.oracles, self.single, self.dtype = oracles, single, np.float32 if single else np.float64
        self.x = Half(oracles.x, metric.x, metric.shape_x, oracles.x.L + oracles.L_xx, self.dtype)
        self.y = Half(oracles.y, metric.y, metric.shape_y, oracles.y.L + oracles.L_yy, self.dtype)
        self.a: Blocks = coupling_of(oracles)
        if single:
            self.a = replace(self.a, parts=tuple((rows, cols, _single(op)) for rows, cols, op in self.a.parts))
        self.reflection = 0.5 if oracles.x.side.differentiable or oracles.y.side.differentiable else 1.0
        """How far past the new point the iteration may go and still not expand distances."""

    def step(self, x: Vec, y: Vec, omega: float) -> tuple[Vec, Vec, Vec]:
        """The new x and y, and x mirrored in the new x."""
        o = self.oracles
        o.count_gradient(o.x)
        o.count_gradient(o.y)
        new_x = self.x.step(x, self.a.rmul(y).astype(self.dtype, copy=False), -1.0, omega)
        mirrored = new_x - x
        mirrored += new_x
        return new_x, self.y.step(y, self.a.mul(mirrored).astype(self.dtype, copy=False), 1.0, 1 / omega), mirrored

    def distance(self, dx: Vec, dy: Vec, omega: float) -> float:
        return sqrt(omega * self.x.length(dx) ** 2 + self.y.length(dy) ** 2 / omega)
