"""A free inner problem that is a weighted sum of large quadratic forms, as in a projection onto ellipsoids.

Its Hessian changes with the weights, so no factorisation lasts. But the solutions for all weights lie close to one
small subspace. Each solve minimises over the directions found so far, and adds its residual as a new one only while
that is too large. A direction costs one product with each form, which counts as one gradient.
"""

from math import inf

import numpy as np
from scipy.linalg import lapack

from saddled.solvers.core.terms.smooth import Quadratic
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.inner.newton import QuasiNewton

MOST_DIRECTIONS = 160
"""A problem that needs more is ill-conditioned, and is left to the quasi-Newton steps."""


class Subspace:
    def __init__(self, fallback: QuasiNewton, forms: list[Quadratic]) -> None:
        """`forms` are the objective's terms, in its order."""
        self.fallback, self.objective, self.forms = fallback, fallback.objective, forms
        dim, parts = self.objective.player.dim, len(forms) + 1
        self.size = 0
        self.basis = np.zeros((MOST_DIRECTIONS, dim))
        self.images = np.zeros((MOST_DIRECTIONS, parts, dim))
        """Each direction times each form, and last times the diagonal of the player's simple part."""
        self.projected = np.zeros((MOST_DIRECTIONS, MOST_DIRECTIONS, parts))
        """The forms within the subspace: their lower triangles."""
        self.weighted = np.zeros((MOST_DIRECTIONS, dim))
        """Each direction times the present Hessian."""
        self.exhausted = False

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        fallback = self.fallback
        if self.exhausted or accuracy == inf:
            return (yield from fallback.solve(y, accuracy))
        weights, gradient = np.array([*(weight for weight, _ in self.objective.terms), 1.0]), fallback.gradient(y)
        k = self.size
        hessian, pull = np.zeros((MOST_DIRECTIONS, MOST_DIRECTIONS)), np.zeros(MOST_DIRECTIONS)
        hessian[:k, :k], pull[:k] = self.projected[:k, :k] @ weights, -(self.basis[:k] @ gradient)
        np.matmul(weights, self.images[:k], out=self.weighted[:k])
        charge(cost.dense_product(self.images[:k].size))
        while True:
            k = self.size
            _, move, failed = lapack.dposv(hessian[:k, :k], pull[:k], lower=True) if k else (None, pull[:0], 0)
            residual = gradient + move @ self.weighted[:k]
            charge(cost.vector_ops(25) + cost.dense_product(k * y.size + k**3 / 6))
            if not failed and fallback.error(residual) <= accuracy:
                y = y + move @ self.basis[:k]
                return y, fallback.error(fallback.gradient(y))
            if failed or not self._extend(residual / fallback.modulus):
                self.exhausted = True
                return (yield from fallback.solve(y, accuracy))
            hessian[k, : k + 1], pull[k] = self.projected[k, : k + 1] @ weights, -(self.basis[k] @ gradient)
            self.weighted[k] = weights @ self.images[k]
            yield None

    def _extend(self, direction: Vec) -> bool:
        k, length, player = self.size, norm(direction), self.objective.player
        for _ in range(2):
            direction = direction - (self.basis[:k] @ direction) @ self.basis[:k]
            if norm(direction) > 0.5 * length:  # nothing has cancelled, so one pass is enough
                break
        if k == MOST_DIRECTIONS or not norm(direction) > 1e-8 * length:
            return False
        self.basis[k] = direction = direction / norm(direction)
        self.objective.oracles.count_gradient(player)
        if not player.prox_friendly:
            player.count_gradient()
        for image, form in zip(self.images[k], self.forms, strict=False):
            image[form.span] = form.weight * form.product(direction[form.span])
        self.images[k, -1] = player.simple.terms.quad * direction
        charge(cost.dense_product((k + 1) * self.images[k].size))
        self.projected[k, : k + 1], self.size = self.basis[: k + 1] @ self.images[k].T, k + 1
        return True
