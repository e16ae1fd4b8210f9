"""Atoms that are linear maps."""

from math import prod

import numpy as np

from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.atoms.base import atom, entrywise, of_square, reduced
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.function import Cones, Function, Slope
from saddled.solvers.model.shapes import Shape, spoken
from saddled.solvers.model.site import Site
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.spec.limits import require_size
from saddled.solvers.spec.place import Misuse

LONGEST_TRIANGLE = 200
"""A longer cumulative sum is a node that its differences define, since its matrix would be quadratic in size."""
HIGHEST_DIFFERENCE = 50
"""The coefficients of a higher one are no longer exact in double precision."""


@atom(reduced, keeps_sparse=True)
def sum_(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return x.sum(axis)


@atom(reduced, keeps_sparse=True)
def mean(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return x.sum(axis) * (1 / (x.size if axis is None else x.shape[axis]))


@atom(entrywise, keeps_sparse=True)
def multiply(site: Site, x: Affine, y: Affine) -> Affine:
    return site.multiply(x, y)


@atom(of_square, keeps_sparse=True)
def trace(site: Site, X: Affine) -> Affine:
    return algebra.diagonal_of(X).sum()


def _diag_shape(x: Shape) -> Shape:
    return (prod(x),) * 2 if prod(x) == max(x, default=1) and x != (1, 1) else (shapes.square(x),)


@atom(_diag_shape, keeps_sparse=True)
def diag(site: Site, x: Affine) -> Affine:
    return algebra.diagonal_matrix(x.flat) if len(_diag_shape(x.shape)) == 2 else algebra.diagonal_of(x)


def _diff_shape(x: Shape, k: float, axis: int) -> Shape:
    along = shapes.axis_of(x, axis or 0)
    if k != int(k) or not 0 <= k <= min(x[along] - 1, HIGHEST_DIFFERENCE):
        raise Misuse(f"k must be a whole number from 0 to {min(x[along] - 1, HIGHEST_DIFFERENCE)} for {spoken(x)}")
    return tuple(side - int(k) * (i == along) for i, side in enumerate(x))


@atom(_diff_shape)
def diff(site: Site, x: Affine, k: float = 1, axis: int = 0) -> Affine:
    return x.mapped(maps.difference(x.shape, axis or 0, int(k)), _diff_shape(x.shape, k, axis)) if k else x


def _cumsum_graph(cones: Cones, t: Affine, x: Affine, axis: int) -> None:
    t, x = (t.T, x.T) if axis else (t, x)
    cones.zero(t[:1] - x[:1])
    cones.zero(t[1:] - t[:-1] - x[1:])


CUMSUM = Function("cumsum", 0, (Slope.UP,), np.cumsum, _cumsum_graph, "whole")


def _cumsum_shape(x: Shape, axis: int) -> Shape:
    shapes.axis_of(x, axis or 0)
    return x


@atom(_cumsum_shape)
def cumsum(site: Site, x: Affine, axis: int = 0) -> Affine:
    axis = shapes.axis_of(x.shape, axis or 0)
    length = x.shape[axis]
    if x.is_constant or (length > LONGEST_TRIANGLE and x.is_affine and len(x.players) == 1):
        return site.call(CUMSUM, x, axis=axis)
    require_size(length * x.size)
    triangle = Affine.of(np.tri(length))
    return algebra.matmul(x, triangle.T) if axis else algebra.matmul(triangle, x)


@atom(lambda *listed: shapes.stacked(listed, 1), keeps_sparse=True)
def hstack(site: Site, *listed: Affine) -> Affine:
    return algebra.stacked(listed, 1)


@atom(lambda *listed: shapes.stacked(listed, 0), keeps_sparse=True)
def vstack(site: Site, *listed: Affine) -> Affine:
    return algebra.stacked(listed, 0)


@atom(lambda x, order: (prod(x),))
def vec(site: Site, x: Affine, order: str = "F") -> Affine:
    return (x.T if order == "F" else x).flat


def _reshape_shape(x: Shape, shape: Shape, order: str = "F") -> Shape:
    known = prod(side for side in shape if side != -1)
    found = tuple(prod(x) // max(known, 1) if side == -1 else side for side in shape)
    if len(shape) > 2 or shape.count(-1) > 1 or min(found, default=1) < 1 or prod(found) != prod(x):
        raise Misuse(f"the shapes do not match: {spoken(x)} cannot take the shape {shape}")
    return found


@atom(_reshape_shape)
def reshape(site: Site, x: Affine, shape: Shape, order: str = "F") -> Affine:
    shape = _reshape_shape(x.shape, shape)
    return x.reshaped(shape) if order == "C" or shape == x.shape else x.T.reshaped(shape[::-1]).T


def _convolve_shape(x: Shape, kernel: Shape) -> Shape:
    if not x or len(kernel) != len(x):
        raise Misuse(
            f"a vector needs a vector as its kernel, and an image a matrix; these are {spoken(x)} and {spoken(kernel)}"
        )
    return x


@atom(_convolve_shape)
def convolve_same(site: Site, x: Affine, kernel: Affine) -> Affine:
    if not kernel.is_constant:
        raise Misuse("the kernel must be constant")
    return x.mapped(maps.convolution(x.shape, kernel.array), x.shape)
