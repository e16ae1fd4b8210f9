"""The rules for the duals of atoms and cones of matrices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saddled.solvers.check import atoms, spectra
from saddled.solvers.check.balls import EPS, Array, Ball
from saddled.solvers.witness.rules import TINY, Box, Leeway, Metric, Rule, across

SPREAD = 2.0
"""A spectral dual moves at most this much more readily than it turns. More would only spoil the conditioning."""
TIE_BREAK = 1e-3
"""The argument's share in the matrix whose eigenvectors are taken for the dual's. It tells equal eigenvalues apart."""


class Quadratic(Rule):
    """Its dual here is the slope. `step` is where the tangent is taken, which is what the witness holds."""

    def __init__(self, atom: atoms.Quadratic) -> None:
        self.P = atom.P.mid

    def first(self, z: Array, near: Array) -> Array:
        return 2 * (self.P @ z)

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return Metric(2 * abs(self.P.diagonal()), lambda d: 2 * (self.P @ d), matrix=self.P)


class Fraction(Rule):
    names, entrywise = ("quad_over_lin", "matrix_frac"), False

    def _inverse(self, z: Array, cost: Array = 0.0) -> Array:
        P = z[:, -len(z) :]
        return np.linalg.pinv((P + P.T) / 2 + cost * np.eye(len(z)), hermitian=True)

    def first(self, z: Array, near: Array) -> Array:
        return self.inside(2 * self._inverse(z) @ z)

    def inside(self, g: Array) -> Array:
        return np.hstack([V := g[:, : -len(g)], -V @ V.T / 4])

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        V = g[:, : -len(g)]
        inverse = self._inverse(z, leeway.cost.max() / (np.square(V).sum() + 1))

        def apply(d: Array) -> Array:
            change = 2 * inverse @ (d[:, : -len(g)] - (d[:, -len(g) :] + d[:, -len(g) :].T) @ V / 4)
            return np.hstack([change, -(V @ change.T + change @ V.T) / 4])

        diagonal, squares = inverse.diagonal()[:, None], np.square(V).sum(1)
        return Metric(np.hstack([2 * diagonal + 0 * V, (diagonal * squares + (diagonal * squares).T) / 4]), apply)


def _rebuilt(vectors: Array, values: Array) -> Array:
    """From its root, so that it is semidefinite to the rounding of its own diagonal."""
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.T


def _turned(matrices: Array, basis: Array, weights: Array) -> Array:
    """A column for each symmetric matrix: its triangle in this basis, whose squares then add up with these weights."""
    upper = np.triu_indices(len(basis))
    return ((basis.T @ matrices @ basis)[:, *upper] * np.sqrt(weights * (2 - np.eye(len(basis))))[upper]).T


def positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return _rebuilt(vectors, values)


class LogDet(Rule):
    names, entrywise = ("log_det",), False

    def first(self, z: Array, near: Array) -> Array:
        return self.inside(-np.linalg.inv((z + z.T) / 2))

    def inside(self, g: Array) -> Array:
        return (g + g.T) / 2

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        def root(columns: Array) -> Array:
            values, vectors = np.linalg.eigh(-g)
            return _turned(columns.T.reshape(-1, *g.shape), vectors, np.outer(abs(values), abs(values)))

        return Metric(np.outer(g.diagonal(), g.diagonal()), lambda d: g @ ((d + d.T) / 2) @ g, root)


@dataclass
class Spectral(Rule):
    """A set of matrices whose eigenvalues or singular values lie in a set of vectors."""

    values: Rule | None
    """The rule for those. None is the cone of semidefinite matrices."""
    symmetric: bool
    names: tuple[str, ...] = ("lambda_max", "sigma_max", "normNuc")
    smooth = entrywise = False

    def _mapped(self, matrix: Array, change: Callable[[Array], Array]) -> Array:
        if self.symmetric:
            values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
            return _rebuilt(vectors, change(values))
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return (left * change(values)) @ right

    def first(self, z: Array, near: Array) -> Array:
        rule = self.values
        return 0 * z if rule is None else self._mapped(z, lambda v: rule.first(v, np.max(near) + 1e-12 * abs(v).max()))

    def holds(self, g: Array) -> bool:
        """To a rounding that the checker forgives."""
        if self.symmetric and not spectra.exceeds(Ball(g), -spectra.rounding_of(len(g)) / 2):
            return False
        if self.values is None:
            return True
        values = np.linalg.eigvalsh(g) if self.symmetric else np.linalg.svd(g, compute_uv=False)
        return bool(np.all(abs(self.values.inside(values) - values) <= 16 * EPS * abs(values).max()))

    def inside(self, g: Array) -> Array:
        g = (g + g.T) / 2 if self.symmetric else g
        return g if self.holds(g) else self._mapped(g, self.values.inside if self.values else lambda values: values)

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        """Moreau's identity: the wanted dual, pushed along z, has its projection on the face of z."""
        rule, pushed = self.values, wanted + z * (abs(wanted).max() / (abs(z).max() + TINY))
        return self._mapped(pushed, (lambda v: v) if rule is None else lambda v: rule.absorbed(v, 0 * v, v, 1.0))

    def _square(self, matrix: Array) -> Array:
        """A symmetric matrix whose eigenvalues are the singular values and their negatives. Leading axes are kept."""
        turned = np.swapaxes(matrix, -1, -2)
        if self.symmetric:
            return (matrix + turned) / 2
        corners = (np.zeros((*matrix.shape[:-2], side, side)) for side in matrix.shape[-2:])
        return np.block([[next(corners), matrix], [turned, next(corners)]])

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        rows, dual, argument = len(z), self._square(g), self._square(z)
        ratio = (abs(dual).max() + np.max(leeway.floor)) / (abs(argument).max() + TINY)
        basis = np.linalg.eigh(dual + TIE_BREAK * ratio * argument)[1]
        duals, levels = ((basis * (each @ basis)).sum(0) for each in (dual, argument))
        boxed, top = isinstance(self.values, Box), 0.0 if self.values is None else levels.max()
        room = np.maximum(1 - abs(duals) if boxed else abs(duals), 0.0) + leeway.share * np.max(leeway.floor)
        slack = abs(levels if boxed else top - (levels if self.symmetric else abs(levels)))
        reach = np.minimum.outer(room, room) + abs(np.subtract.outer(duals, duals))
        reach = np.minimum(reach, np.max(leeway.ceiling))
        apart = np.maximum.outer(slack, slack) + abs(np.subtract.outer(levels, levels))
        each = reach * reach / (reach * (apart + apart.max() / SPREAD) + leeway.cost.max() + TINY)
        normal = np.diag(np.ones(rows) if self.symmetric else np.sign(duals)) * (self.values is not None and not boxed)
        turned = across(each, normal, None).apply
        assert turned is not None

        def apply(d: Array) -> Array:
            found = basis @ turned(basis.T @ self._square(d) @ basis) @ basis.T
            return found if self.symmetric else found[:rows, rows:]

        def root(columns: Array) -> Array:
            return _turned(self._square(columns.T.reshape(-1, *z.shape)), basis, each / (1 if self.symmetric else 2))

        diagonal = (basis * basis) @ each @ (basis * basis).T
        return Metric(diagonal if self.symmetric else diagonal[:rows, rows:], apply, root)
