"""The map from a vector to a product with its diagonal matrix, as experiment design and graph Laplacians write it."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.maps.base import Elementary, Entrywise
from saddled.solvers.numerics.linalg.operator import FILLED


def _per_column(factor: Mat) -> Vec:
    if sp.issparse(factor):
        return np.bincount(factor.tocoo().col, minlength=factor.shape[1])
    return np.full(factor.shape[1], factor.shape[0])


class KhatriRao(Elementary):
    """w ↦ left diag(w) rightᵀ. Column k is the Kronecker product of the two factors' columns k."""

    def __init__(self, left: Mat, right: Mat) -> None:
        stored = int(_per_column(left) @ _per_column(right))
        super().__init__(left.shape[0] * right.shape[0], left.shape[1], stored, stored)
        self.left, self.right = left, right
        self._dense = not (sp.issparse(left) or sp.issparse(right))

    def _mul(self, x: Vec) -> Vec:
        return np.asarray((self.left * x) @ self.right.T if self._dense else self.built @ x).ravel()

    def _rmul(self, y: Vec) -> Vec:
        if not self._dense:
            return np.asarray(self.built.T @ y)
        return np.asarray(np.einsum("ik,ik->k", self.left, y.reshape(len(self.left), -1) @ self.right))

    def build(self) -> Mat:
        if self._dense and FILLED * np.count_nonzero(self.left) > self.left.size:
            return (self.left[:, None, :] * self.right).reshape(self.rows, self.cols)
        left, right = sp.csc_array(self.left).tocoo(), sp.csc_array(self.right)
        partners = right[:, left.col].tocoo()  # a column for each entry of the left factor
        rows = left.row[partners.col].astype(np.intp) * right.shape[0] + partners.row
        entries = left.data[partners.col] * partners.data, (rows, left.col[partners.col])
        return sp.csc_array(entries, shape=(self.rows, self.cols))

    def entrywise(self, function: Entrywise) -> "KhatriRao":
        return KhatriRao(function(self.left), function(self.right))

    @cached_property
    def cost(self) -> Cost:
        if self._dense:
            return cost.matrix_product(len(self.left), self.cols, len(self.right))
        return cost.sparse_product(self.stored, self.rows + self.cols)
