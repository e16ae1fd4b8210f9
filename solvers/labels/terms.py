"""Follows the axes of the `problem` form's arrays: each has the coordinates of a player, or a matrix's own rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.labels.axes import Alignment, Axes, Axis
from saddled.solvers.spec.arrays import AnyMatrix
from saddled.solvers.spec.base import Spec
from saddled.solvers.spec.domains import DomainBlock
from saddled.solvers.spec.request import Problem
from saddled.solvers.spec.survey import MatrixInfo, describe
from saddled.solvers.spec.terms import (
    BilinearCoupling,
    QuadraticTerm,
    SlicedTerm,
    WeightedLossCoupling,
    YTermCoupling,
)

_ROWS_OF = {"target": "matrix", "offset": "matrix", "ub_vector": "ub_matrix", "eq_vector": "eq_matrix"}
"""The vectors that have an entry for each row of a matrix. Any other has one for each coordinate."""


def follow_problem(problem: Problem, uploaded: Mapping[str, MatrixInfo], alignment: Alignment) -> dict[str, Axes]:
    (x,), (y,) = alignment.of("/problem/x", [problem.x.dim]), alignment.of("/problem/y", [problem.y.dim])
    follower = _Follower(alignment, uploaded, x, y)
    for name, coordinates in {"x": x, "y": y, "f": x, "h": y, "coupling": x}.items():
        follower.visit(getattr(problem, name), f"/problem/{name}", coordinates)
    return {"x": (x,), "y": (y,)}


@dataclass
class _Follower:
    alignment: Alignment
    uploaded: Mapping[str, MatrixInfo]
    x: Axis
    y: Axis
    _slices: dict[tuple[Axis, int, int], Axis] = field(default_factory=dict)

    def visit(self, node: object, pointer: str, coordinates: Axis) -> None:
        if isinstance(node, list):
            for i, item in enumerate(node):
                self.visit(item, f"{pointer}/{i}", coordinates)
        if not isinstance(node, Spec):
            return
        coordinates, rows = self._coordinates(node, coordinates), {}
        for name, value in node:
            if isinstance(value, AnyMatrix):
                axes = self.alignment.of(f"{pointer}/{name}", describe(value, self.uploaded).shape)
                for own, axis in zip(self._matrix_axes(node, coordinates, axes[0]), axes, strict=True):
                    self.alignment.join(own, axis)
                rows[name] = axes[0]
        for name, value in node:
            if isinstance(value, np.ndarray):
                for axis in self.alignment.of(f"{pointer}/{name}", value.shape):
                    self.alignment.join(rows.get(_ROWS_OF.get(name, ""), coordinates), axis)
            elif name not in rows:
                self.visit(value, f"{pointer}/{name}", coordinates)

    def _coordinates(self, node: Spec, outer: Axis) -> Axis:
        if isinstance(node, YTermCoupling):
            return self.y
        if isinstance(node, SlicedTerm) and node.slice not in (None, [0, outer.size]):
            start, stop = node.slice
            part = self._slices.setdefault((outer, start, stop), Axis(stop - start))
        elif isinstance(node, DomainBlock) and node.dim != outer.size:
            part = Axis(node.dim)
        else:
            return outer
        self.alignment.rearranged((part,))
        return part

    def _matrix_axes(self, node: Spec, coordinates: Axis, own_rows: Axis) -> Axes:
        if isinstance(node, BilinearCoupling) and node.rows == "x":
            return self.x, self.y
        if isinstance(node, BilinearCoupling | WeightedLossCoupling):
            return self.y, self.x
        return coordinates if isinstance(node, QuadraticTerm) else own_rows, coordinates
