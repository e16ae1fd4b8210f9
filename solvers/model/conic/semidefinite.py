"""The cone of semidefinite matrices. It is judged with a unit diagonal, so that units do not matter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.cones import SIDEWAYS, Cone
from saddled.solvers.numerics.arrays import EPS, TINY, Mat, Vec

NEAR_NULL = 1e-4
"""With a unit diagonal, only eigenvalues below this can be in the way of a small step."""


@dataclass(frozen=True)
class Semidefinite(Cone):
    """The entries on and above the diagonal, by columns."""

    size: int
    order: int

    @classmethod
    def of_order(cls, order: int) -> "Semidefinite":
        return cls(order * (order + 1) // 2, order)

    @cached_property
    def positions(self) -> tuple[Vec, Vec]:
        j, i = np.tril_indices(self.order)
        return i, j

    def matrices(self, s: Vec) -> Vec:
        (i, j), found = self.positions, np.empty((len(s), self.order, self.order))
        found[:, i, j] = found[:, j, i] = s
        return found

    def multipliers(self, sigma: Vec) -> Vec:
        return self.matrices(sigma[None, :]).ravel()

    def _units(self, s: Vec) -> tuple[Vec, Vec]:
        """The roots of the diagonal, and their products in the places of the entries."""
        i, j = self.positions
        roots = np.sqrt(np.maximum(s[:, i == j], 0))
        return roots, roots[:, i] * roots[:, j]

    def _spectra(self, s: Vec) -> tuple[Vec, Vec]:
        units = self._units(s)[1]
        values, vectors = np.linalg.eigh(self.matrices(np.clip(s, -2 * units, 2 * units) / (units + TINY)))
        return values, vectors

    def contains(self, s: Vec, error: Vec) -> Vec:
        i, j = self.positions
        raised, units = s + error * (i == j), self._units(s + error)[1]
        plausible = (raised[:, i == j] >= 0).all(axis=1) & (np.abs(s) <= units + error).all(axis=1)
        slack = np.linalg.norm(self.matrices(np.minimum(error, units) / (units + TINY)), axis=(1, 2))
        values = self._spectra(raised)[0]
        return np.asarray(plausible & (values[:, 0] >= -slack - 4 * EPS * values[:, -1]))

    def inside(self, s: Vec) -> Vec:
        (i, j), (values, vectors) = self.positions, self._spectra(s)
        units = self._units(s)[1]
        excess = (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        return np.asarray(np.clip(s, -2 * units, 2 * units) - excess[:, i, j] * units)

    def room(self, s: Vec) -> Vec:
        return self._units(s)[1] * SIDEWAYS

    def tangents(self, s: Vec) -> tuple[Mat, Vec]:
        """The entries of the matrix within the span of its least eigenvectors."""
        (i, j), blocks, rooms = self.positions, [], []
        for roots, values, vectors in zip(self._units(s)[0], *self._spectra(s), strict=True):
            low = values < NEAR_NULL
            basis = (vectors[:, low] * np.divide(1, roots, out=np.zeros(roots.size), where=roots > 0)[:, None]).T
            a, b = np.tril_indices(len(basis))
            block = basis[a][:, i] * basis[b][:, j] + basis[a][:, j] * basis[b][:, i] * (i != j)
            blocks.append(sp.csr_array(block))
            rooms.append(np.sqrt(np.maximum(values[low][a], 0) * np.maximum(values[low][b], 0)))
        return sp.block_diag(blocks, format="csr"), np.concatenate(rooms)

    @property
    def dual(self) -> Mat:
        return sp.diags_array(2.0 - np.equal(*self.positions))

    @property
    def freedom(self) -> Mat:
        rows = np.tile(np.arange(self.size), 2)
        return sp.csr_array((np.full(rows.size, 0.5), (rows, np.concatenate(self.positions))))

    def standard(self) -> tuple[Mat, Mat]:
        weights = np.sqrt(self.dual.diagonal())
        return sp.diags_array(weights), sp.diags_array(1 / weights)

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.PSDTriangleConeT(self.order)] * count
