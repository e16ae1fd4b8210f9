"""The form that coordinate steps need: separable terms of z, plus (weight/2)‖Mᵀz − b‖².

The squares come from the player's own least-squares terms, as in the lasso, and from the best response of another
player who has a ridge and no bounds, as in the dual of a support vector machine.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.smooth import MeanLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Mat, Spread, Vec, compact, full, is_zero, least, most, part, width
from saddled.solvers.numerics.kernels.coordinates import Terms
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.maps import matrix_of
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.structure import CouplingMatrix, at_rest

MOST_FLAT = 4
"""Coordinates of the other player that may lack a ridge, such as an intercept. They get proximal steps."""


def obstacle(view: Oracles) -> str | None:
    own, other = view.x, view.y
    if own.simple.blocks or not is_zero(own.simple.terms.entropy) or not own.dim:
        return "a side that lies in a box, with no entropy or norm beyond l1"
    if not all(term.is_least_squares for term in own.side.smooth) or own.side.coupled or other.side.differentiable:
        return "every smooth term to be a sum of squares, on one side"
    if not view.saddle.couplings:
        return None if own.side.smooth else "a sum of squares or a coupling"
    flat = np.count_nonzero(full(other.simple.terms.quad, other.dim) == 0)
    if not other.simple.is_free_quadratic or flat > min(MOST_FLAT, other.dim - 1):
        return "the other side to have a ridge and no bounds"
    return None


@dataclass(frozen=True)
class Square:
    """(weight/2)‖Az[span] − target‖² in the rows `at` of the whole sum."""

    at: slice
    span: slice
    op: Operator
    weight: Spread


class LeastSquares:
    """z is the view's x."""

    def __init__(self, view: Oracles, other: Vec) -> None:
        self.view, self.other, coupling = view, at_rest(view.y, other) if view.y.dim else other, CouplingMatrix(view)
        self.sign, self.responding = coupling.sign, slice(0, view.y.dim if coupling.parts else 0)
        squares, targets, size = [], [np.zeros(self.responding.stop)], self.responding.stop
        if coupling.parts:
            self.stiffness = self._stiffness(coupling)
            squares = [Square(rows, cols, op, 1 / compact(self.stiffness[rows])) for rows, cols, op in coupling.parts]
        for term in view.x.side.smooth:
            assert isinstance(term, MeanLoss)
            squares.append(Square(slice(size, size + term.samples), term.span, term.data.op, term.share))
            targets.append(term.data.target)
            size += term.samples
        weights = np.ones(size)
        for square in squares:
            weights[square.at] = square.weight
        self.weight: float = most(weights)
        self.roots: Spread = compact(np.sqrt(weights / self.weight))
        """The columns of M are scaled by these, which leaves one weight for all."""
        self._targets, self.op = np.concatenate(targets), Operator(self._matrix(squares, size))

    def _stiffness(self, coupling: CouplingMatrix) -> Vec:
        """The other's ridge. A flat coordinate gets one under which its row counts as much as all the others."""
        quad = full(self.view.y.simple.terms.quad, self.view.y.dim)
        self.flat = quad == 0
        if not self.flat.any():
            return quad
        squares = np.zeros(quad.size)
        for rows, _, op in coupling.parts:
            squares[rows] += op.row_squares
        others = float((squares / quad)[~self.flat].sum())
        return np.where(self.flat, np.maximum(squares / max(others, TINY), least(quad[~self.flat]) * 1e-6), quad)

    def _matrix(self, squares: list[Square], size: int) -> Mat:
        dim = self.view.x.dim
        blocks = [(s.span, s.at, matrix_of(s.op).T) for s in squares]
        charge(cost.vector_ops(6, sum(s.op.stored for s in squares)))
        matrix = assembled((dim, size), blocks)
        matrix = matrix if sp.issparse(matrix) else np.ascontiguousarray(matrix)
        if not isinstance(self.roots, np.ndarray):
            return matrix
        return sp.csr_array(matrix * self.roots) if sp.issparse(matrix) else matrix * self.roots

    @cached_property
    def terms(self) -> Terms:
        own, dim = self.view.x.simple.terms, self.view.x.dim
        fields = (own.quad, own.pull, own.l1, own.kink, own.lower, own.upper)
        curvature = np.maximum(own.quad + self.weight * self.op.row_squares, TINY)
        return Terms(*(np.ascontiguousarray(full(field, dim)) for field in (*fields, curvature)))

    def residual(self, z: Vec) -> Vec:
        """weight · (Mᵀz − b), with the flat coordinates of the other player drawn to where they last were."""
        targets = self._targets.copy()
        if width(self.responding):
            pull = self.view.y.simple.terms.pull + np.where(self.flat, self.stiffness * self.other, 0.0)
            targets[self.responding] = -self.sign * pull
        return np.asarray(self.weight * (self.op.rmul(z) - self.roots * targets))

    def response(self, residual: Vec) -> Vec:
        """The other player's point."""
        if width(self.responding):
            self.other = self.sign * part(self.roots, self.responding) * residual[self.responding]
        return self.other

    @property
    def has_flat(self) -> bool:
        return bool(width(self.responding) and self.flat.any())

    def gap(self, z: Vec, residual: Vec, slope: Vec) -> float:
        """The duality gap, once the residual is scaled down until the l1 terms hold every open end."""
        simple, terms = self.view.x.simple, self.terms
        share, leak = 1.0, 0.0
        if not simple.coercive:
            down, up = simple.open_ends
            rate = slope - terms.pull
            push = np.maximum(rate * down, -rate * up)
            share = 1 / max(most(np.where(terms.l1 > 0, push / terms.l1, 0.0)), 1.0)
            leak = float((push * (terms.l1 == 0)) @ (np.abs(z) + sqrt(z @ z / z.size)))
        best = simple.prox(z, share * slope, 0.0)
        best = np.where(np.isfinite(best), best, np.where(terms.l1 > 0, terms.kink, z))
        gain = simple.value(z) - simple.value(best) + share * float(slope @ (z - best))
        return max(gain, 0.0) + leak + (1 - share) ** 2 * float(residual @ residual) / (2 * self.weight)
