"""Collects expressions that must lie in cones, and assembles them into one sparse matrix."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.atoms.entrywise import SQUARE
from saddled.solvers.model.conic.cones import EXPONENTIAL, NONNEGATIVE, ZERO, Cone, Power, Semidefinite
from saddled.solvers.model.conic.rows import ConicRows, Coordinates
from saddled.solvers.model.expressions import Affine, Node, Operand, Owner, VariableNode
from saddled.solvers.model.form import Call, Constraint
from saddled.solvers.model.ranges import nonzeros
from saddled.solvers.model.shapes import Shape
from saddled.solvers.numerics.arrays import Vec, full
from saddled.solvers.spec.place import Place

MOST_ENTRIES = 60_000_000
"""Of a conic program, with the dense blocks of its semidefinite cones. The engine needs some 60 bytes for each."""


@dataclass(frozen=True)
class Entries:
    values: Vec
    rows: Vec
    columns: Vec
    offset: Vec


class Probe(Node):
    """Added to an argument of a call, and held at 0. The engine never sees it; its reduced cost is the call's slope."""

    def __init__(self, call: Call, argument: int) -> None:
        super().__init__(call.args[argument].shape, call.args[argument].players, call.place)
        self.call, self.argument = call, argument


def probed(call: Call) -> list[Affine]:
    return [arg + Probe(call, i).expression for i, arg in enumerate(call.args)]


@dataclass(frozen=True)
class Assembled:
    rows: ConicRows
    others: list[Coordinates]
    kept: Vec
    """Each column's place once the probes, and the columns without entries, are left out; or -1."""
    probed: list[Coordinates]
    """The probes' columns of the rows, and of the others."""
    probes: dict[Probe, slice]


class ConeWriter:
    """The `Cones` in which functions write their graphs."""

    def __init__(self, player: Owner) -> None:
        self.player, self.place = player, Place.whole("/model/objective", "")
        self.first: dict[Node, int] = {}
        self.used: dict[Node, Vec] = {}
        self.spans: dict[Hashable, tuple[Cone, slice]] = {}
        """The rows of each constraint, and of whatever else was written under a label."""
        self._blocks: dict[Cone, list[tuple[Entries, Hashable]]] = {}
        self._width = self._entries = 0

    def met(self, node: Node) -> None:
        """Called once for each node, when it is first named."""

    def columns(self, node: Node, index: Vec | None = None) -> Vec:
        """Of a node's entries. The two halves of a symmetric variable share theirs."""
        if node not in self.first:
            self.first[node], self.used[node] = self._width, np.zeros(node.size, bool)
            self._width += node.size
            self.met(node)
        index = np.arange(node.size) if index is None else index.astype(np.int64)
        if isinstance(node, VariableNode) and node.symmetric:
            i, j = np.divmod(index, node.shape[0])
            index = np.minimum(i, j) * node.shape[0] + np.maximum(i, j)
        return self.first[node] + index

    def entries(self, expression: Affine) -> Entries:
        triples = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for node, op in expression.terms.items():
            self._spend(op.stored)
            values, i, j = nonzeros(op)
            triples.append((values, i, self.columns(node, j)))
            self.used[node][j] = True
        values, i, j = map(np.concatenate, zip(*triples, strict=True))
        if not np.isfinite(values).all():
            raise self.place.error("the coefficients overflow")
        return Entries(values, i, j, full(expression.offset, expression.size))

    def _spend(self, entries: int) -> None:
        self._entries += entries
        if self._entries > MOST_ENTRIES:
            raise self.place.error(f"with this, the conic program has more than {MOST_ENTRIES:,} entries, the limit")

    def merged(self, expression: Affine) -> Affine:
        """In a scalar, a sum of squares becomes one variable above one cone, which is smaller and more accurate.

        That variable is this expression's alone, so the expression must bend the right way for where it stands.
        """
        squares = [node for node in expression.terms if isinstance(node, Call) and node.function is SQUARE]
        if expression.size > 1 or all(node.size == 1 for node in squares):
            return expression
        terms, coefficients = dict(expression.terms), expression.coefficients()
        for node in squares:
            del terms[node]
            if (used := np.flatnonzero(weights := coefficients[node])).size:
                bound, top = self.new(()), weights[np.abs(weights).argmax()]
                self.rotated(bound, 1.0, (probed(node)[0].flat[used] * np.sqrt(weights[used] / top))[None, :])
                terms |= (bound * float(top)).terms
        return Affine(expression.shape, terms, expression.constant)

    def write(self, cone: Cone, *parts: Affine, label: Hashable = None) -> None:
        """One part holds the cones' rows as they follow each other. Several are columns, or blocks of columns."""
        count, first, found = sum(part.size for part in parts) // cone.size, 0, []
        offset = np.empty((count, cone.size))
        for part in parts:
            entries, width = self.entries(part), part.size // count
            copy, entry = np.divmod(entries.rows, width)
            found.append((entries.values, copy * cone.size + first + entry, entries.columns))
            offset[:, first : (first := first + width)] = entries.offset.reshape(count, width)
        values, i, j = map(np.concatenate, zip(*found, strict=True))
        self._blocks.setdefault(cone, []).append((Entries(values, i, j, offset.ravel()), label))

    def constrain(self, constraint: Constraint) -> None:
        self.place = constraint.place
        if constraint.kind == "<<":
            self.semidefinite(-constraint.expression, constraint)
        else:
            cone = ZERO if constraint.kind == "==" else NONNEGATIVE
            self.write(cone, -self.merged(constraint.expression), label=constraint)

    def assembled(self, others: list[Entries]) -> Assembled:
        blocks, cones, first = [], [], 0
        for cone, listed in self._blocks.items():
            start = first
            for entries, label in listed:
                blocks.append(Entries(entries.values, entries.rows + first, entries.columns, entries.offset))
                span = slice(first, first := first + entries.offset.size)
                if label is not None:
                    self.spans[label] = cone, span
            cones.append((cone, (first - start) // cone.size))
        empty = np.zeros(0, int)
        together = Entries(
            *(
                np.concatenate([empty, *(getattr(b, name) for b in blocks)])
                for name in ("values", "rows", "columns", "offset")
            )
        )
        occurs = np.zeros(self._width, bool)
        for entries in (together, *others):
            occurs[entries.columns] = True
        is_probe, probes, first = np.zeros(self._width, bool), {}, 0
        for node, start in self.first.items():
            if isinstance(node, Probe):
                is_probe[start : start + node.size], probes[node] = True, slice(first, first := first + node.size)
        occurs &= ~is_probe
        matrices, of_probes = (_columns([together, *others], chosen) for chosen in (occurs, is_probe))
        matrices[0].matrix.eliminate_zeros()
        rows = ConicRows(matrices[0].matrix, together.offset.astype(float), cones)
        return Assembled(rows, matrices[1:], np.where(occurs, np.cumsum(occurs) - 1, -1), of_probes, probes)

    def new(self, shape: Shape, *, symmetric: bool = False) -> Affine:
        return VariableNode("", shape, self.player, self.place, symmetric).expression

    def zero(self, x: Affine) -> None:
        self.write(ZERO, x)

    def nonnegative(self, x: Affine) -> None:
        self.write(NONNEGATIVE, x)

    def second_order(self, t: Affine, w: Affine) -> None:
        self.write(Power(1 + w.shape[1], (1.0,)), t, w)

    def rotated(self, u: Operand, v: Operand, w: Affine) -> None:
        legs = (Affine.of(leg).flat.broadcast(w.shape[:1]) for leg in (u, v))
        self.write(Power(2 + w.shape[1], (0.5, 0.5)), *legs, w)

    def power(self, u: Operand, v: Operand, w: Operand, share: float) -> None:
        if not 0 < share < 1:
            raise self.place.error("the exponent is too near to 0 or to infinity for double precision")
        self.write(Power(3, (share, 1 - share)), *_vectors(u, v, w))

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        """Where y or z is the constant 0, what is left of the cone has no interior, and is written as linear rows."""
        x, y, z = _vectors(x, y, z)
        flat = np.zeros(x.size, bool)
        for side in (y, z):
            flat |= all(isinstance(node, Probe) for node in side.terms) and side.array == 0
        if flat.any():
            self.nonnegative(algebra.joined([-x[flat], z[flat]]))
            self.zero(y[flat])
        if not flat.all():
            self.write(EXPONENTIAL, *(part[~flat] if flat.any() else part for part in (x, y, z)))

    def semidefinite(self, matrix: Affine, constraint: Constraint | None = None) -> None:
        cone = Semidefinite.of_order(matrix.shape[0])
        self._spend(cone.size)
        i, j = cone.positions
        self.write(cone, (matrix[i, j] + matrix[j, i]) * 0.5, label=constraint)


def _columns(listed: list[Entries], chosen: Vec) -> list[Coordinates]:
    places, width = np.cumsum(chosen) - 1, int(chosen.sum())
    return [
        Coordinates(each.values[at].astype(float), each.rows[at], places[each.columns[at]], (each.offset.size, width))
        for each in listed
        for at in [chosen[each.columns]]
    ]


def _vectors(*operands: Operand) -> list[Affine]:
    parts = [Affine.of(operand).flat for operand in operands]
    shape = shapes.broadcast(*(part.shape for part in parts))
    return [part.broadcast(shape) for part in parts]
