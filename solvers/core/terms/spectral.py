"""Kinks of a matrix's spectrum: the largest eigenvalue, and the operator and nuclear norms."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.prox.blocks import Block, Spectral
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Spread, Vec


@dataclass(frozen=True, eq=False)
class SpectralSupport(SupportTerm):
    """`upper` times a function of the residual as a matrix of this shape. It stands under no weight of y."""

    shape: tuple[int, int] = (1, 1)

    def _set(self, span: slice | None = None) -> Spectral:
        span = span or slice(0, self.op.rows)
        if self.duals == "spectral ball":
            return Spectral(span, self.shape, symmetric=False, most=self.upper)
        symmetric = self.duals == "spectraplex"
        return Spectral(span, self.shape, symmetric, total=self.upper, at_most=not symmetric)

    def values(self, residual: Vec) -> Vec:
        spectrum = self._set().spectrum(residual)
        return np.array([self.upper * (spectrum.sum() if self.duals == "spectral ball" else spectrum.max())])

    def witness(self, u: Vec, factor: Spread = 1.0) -> Vec:
        return self._set().argmin(Separable(), 1.0, u, u)

    def touching(self, residual: Vec) -> Vec:
        return self._set().argmin(Separable(), 0.0, residual, residual)

    def dual_set(self, span: slice) -> tuple[Spread, Spread, list[Block]]:
        return -np.inf, np.inf, [self._set(span)]
