"""A request evaluated at one point: its variables, its objective, and every constraint, the atoms' domains included."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check import spectra
from saddled.solvers.check.atoms import Atom, Quadratic, Sigmoid
from saddled.solvers.check.balls import UNIT, Array, Ball, two_sum
from saddled.solvers.check.graph import CURVED, Edge, Node, Refusal, Shape, Value, joined, total
from saddled.solvers.spec.arrays import AnyMatrix, CooMatrix, DenseMatrix, UploadedMatrix

MINIMISER, MAXIMISER = 1, 2
"""Players are bits, so that a node can name several. Each extremum takes a further bit for its locals."""
Relation = Literal["<=", "==", "<<"]
UNDERFLOW = 1e-100
"""An atom that comes out smaller may have underflowed, and is given this radius. Data may scale it by 1e-200."""


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    node: Node
    point: Array
    symmetric: bool


@dataclass(frozen=True, eq=False)
class Constraint:
    """value ≤ 0, value = 0, or the symmetric part of value ≼ 0."""

    value: Value
    relation: Relation
    key: str
    title: str
    start: int = 0
    """Where its multipliers begin among those of its key."""
    keeps_sign: bool = False
    """Whether the value is one rounding away from the true one."""

    @cached_property
    def excess(self) -> Array | None:
        """At least by how much each entry is broken, or about how much a matrix. None if it is proved to hold."""
        ball = self.value.ball
        if self.relation == "<<":
            if spectra.exceeds(-ball, 0.0):
                return None
            top = np.linalg.eigvalsh(ball.mid + ball.mid.T)[-1] / 2
            return np.maximum(top + len(ball.mid) * UNIT * ball.size.max(), 1e-300)
        if self.relation == "==":
            return missed if (missed := abs(ball.mid) + ball.error).any() else None
        if (self.keeps_sign and ball.mid.max() <= 0) or (upper := ball.upper).max() <= 0:
            return None
        return np.maximum(upper, 0.0)


@dataclass(frozen=True, eq=False)
class Goal:
    """One player minimises sign · objective while all others stay at the point."""

    player: int
    objective: Value | None
    sign: float
    variables: list[Variable]
    constraints: list[Constraint]
    precise: bool
    known: dict[str, Any] = field(default_factory=dict)
    """What the checker has worked out for it, whatever the witness."""


@dataclass(frozen=True)
class Witness:
    """Flat arrays by key. Any numbers at all may stand in it."""

    arrays: Mapping[str, Array]

    def get(self, key: str, shape: Shape, precise: bool, start: int = 0) -> Ball | None:
        if key not in self.arrays:
            return None
        stop = start + prod(shape)
        mid, low = self.arrays[key], self.arrays.get(f"{key}:low")
        if np.size(mid) < stop or (low is not None and np.size(low) < stop):
            raise Refusal(f"the witness has too few numbers under {key}")
        mid = np.ravel(mid)[start:stop].reshape(shape)
        if low is None or not precise:
            return Ball(mid, precise=precise)
        mid, low = two_sum(mid, np.ravel(low)[start:stop].reshape(shape))
        return Ball(mid, low=low)


Advice = Callable[[Goal], Witness]
"""Gives the witness for a goal. It is not trusted."""


@dataclass
class Trace:
    point: Mapping[str, Array]
    advice: Advice
    matrices: Mapping[str, Array]
    known: dict[str, Any]
    """What holds of the data at any point."""
    precise: bool = False
    runner: int = 0
    """The player whose variables are a direction. What depends on them is then the rate of growth far along it."""
    variables: list[Variable] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    semidefinite: list[Node | None] = field(default_factory=list)
    """The variables that are declared so."""
    curved_data: list[Quadratic] = field(default_factory=list)
    inner: list[Goal] = field(default_factory=list)
    """Those of the extrema."""
    flaws: list[str] = field(default_factory=list)
    """Why some extrema have no value. Nothing follows from a trace that has any."""
    doubt: str = ""
    """Why some term is not known to be convex."""
    assumes: set[str] = field(default_factory=set)
    """What the values of extrema and of oracles rest on."""
    beyond: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By player, a factor and a slack: with oracles it can fall by factor · (slack + the fall that is traced)."""
    _keys: Counter[str] = field(default_factory=Counter)

    @property
    def convex(self) -> bool:
        """Whether every atom is. Their weights' signs are judged later."""
        return not self.doubt and all(atom.modulus is not None for atom in self.curved_data)

    def goal(self, player: int, objective: Value | None, sign: float) -> Goal:
        variables = [variable for variable in self.variables if variable.node.players == player]
        constraints = [each for each in self.constraints if (each.value.players or MINIMISER) == player]
        return Goal(player, objective, sign, variables, constraints, self.precise)

    def constant(self, value: Array) -> Value:
        return Value(Ball(np.asarray(value, dtype=np.float64), precise=self.precise))

    def matrix(self, spec: AnyMatrix) -> Value:
        if (key := f"matrix {id(spec)} {self.precise}") not in self.known:
            self.known[key] = self._matrix(spec)
        return Value(self.known[key])

    def _matrix(self, spec: AnyMatrix) -> Ball:
        given: Array
        if isinstance(spec, DenseMatrix | UploadedMatrix):
            given = spec.values if isinstance(spec, DenseMatrix) else self.matrices[spec.id]
        elif isinstance(spec, CooMatrix):
            given = sp.coo_array((np.broadcast_to(spec.values, spec.rows.shape), (spec.rows, spec.cols)), spec.shape)
        else:
            given = sp.csr_array((spec.values + np.zeros(spec.indices.size), spec.indices, spec.indptr), spec.shape)
        if not sp.issparse(given := given.astype(np.float64, copy=False)):
            return Ball(np.asarray(given), precise=self.precise)
        if given.format == "csr" and given.has_canonical_format:
            return Ball(sp.csr_array(given), precise=self.precise)
        entries = sp.coo_array(given)
        matrix = sp.csr_array(entries)  # which adds up the entries at one place
        if matrix.nnz == entries.nnz:
            return Ball(matrix, precise=self.precise)
        terms, count = (
            sp.csr_array((part, entries.coords), matrix.shape) for part in (abs(entries.data), entries.data**0)
        )
        return Ball(matrix, terms=terms, rel=count.max() * UNIT, precise=self.precise)

    def variable(self, name: str, shape: Shape, player: int, *, symmetric: bool = False, point: Array = None) -> Value:
        point = self.point.get(name) if point is None else point
        if point is None or np.shape(point) != shape or not np.isfinite(point).all():
            raise Refusal(f"the point has no finite {name} of the shape {list(shape)}")
        if symmetric and not np.array_equal(point, point.T):
            raise Refusal(f"{name} is not symmetric")
        self.variables.append(Variable(name, node := Node(shape, [], player), np.asarray(point), symmetric))
        return Value(self.constant(point).ball, node)

    def unique(self, key: str) -> str:
        self._keys[key] += 1
        return key if self._keys[key] == 1 else f"{key}#{self._keys[key] - 1}"

    def _growing(self, parts: Sequence[Value]) -> Sequence[Value]:
        """Along a ray, what stays fixed is nothing beside what grows."""
        if not any(part.players & self.runner for part in parts):
            return parts
        return [part if part.players & self.runner else self.constant(np.zeros(part.shape)) for part in parts]

    def add(self, *parts: Value, signs: Sequence[float] = ()) -> Value:
        return total(self._growing(parts) if self.runner else parts, signs or [1.0] * len(parts))

    def less(self, left: Value, right: Value) -> Value:
        return self.add(left, right, signs=(1.0, -1.0))

    def join(self, parts: Sequence[Value], axis: int = 0) -> Value:
        return joined(self._growing(parts) if self.runner else parts, axis) if len(parts) > 1 else parts[0]

    def stack(self, parts: Sequence[Value]) -> Value:
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        return self.join([part.broadcast(shape).reshape((1, *shape)) for part in parts])

    def require(self, left: Value, relation: Relation, right: Value, key: str, title: str, start: int = 0) -> int:
        """Returns the number of its multipliers."""
        keeps_sign = left.ball.is_exact and right.ball.is_exact
        if keeps_sign and right.node and not (left.node or left.shape or left.ball.mid):
            value = -right
        else:
            value = self.less(*(side if side.node else Value(side.ball.dense()) for side in (left, right)))
            if keeps_sign := keeps_sign and value.ball.low is None:
                value.ball = Ball(value.ball.mid, UNIT * abs(value.ball.mid), terms=value.ball.size)
        if value.players & (value.players - 1):
            raise Refusal(f"{title} names two players")
        self.constraints.append(Constraint(value, relation, key, title, start, keeps_sign))
        return value.count

    def within_domain(self, value: Value, relation: Relation, key: str) -> None:
        """0 ≤ value, 0 = value, or 0 ≼ value, as an atom asks."""
        declared = value.nonnegative if relation == "<=" else relation == "<<" and value.node in self.semidefinite
        if value.node and not declared:
            self.require(self.constant(0.0), relation, value, self.unique(f"{key}/domain"), f"the domain at {key}")

    def call(self, atom: Atom, argument: Value, key: str) -> Value:
        if argument.players & self.runner:
            if argument.players != self.runner:
                raise Refusal("along a ray an atom names both players")
            if isinstance(atom.horizon, Atom):
                atom = atom.horizon
            elif atom.horizon != "itself" or isinstance(atom, Quadratic):
                return self._level(atom, argument, key)
        ball = atom.value(argument.ball if argument.node else argument.ball.dense())
        ball.precise = self.precise
        if atom.nonnegative and atom.bend == CURVED and ball.mid.min(initial=1.0) < UNDERFLOW:
            ball = _above_underflow(atom, argument.ball.dense(), ball)
        if not argument.node:
            return Value(ball)
        node = Node(ball.shape, [Edge("add", argument.node, 1.0)])
        node.atom, node.argument, node.value, node.key = atom, argument.ball, ball, self.unique(f"{key}/{atom.name}")
        self.doubt = f"the sigmoid at {key} is not convex" if isinstance(atom, Sigmoid) else self.doubt
        self.curved_data += [atom] if isinstance(atom, Quadratic) else []
        return Value(ball, node, max(atom.bend, argument.bend), atom.nonnegative)

    def _level(self, atom: Atom, argument: Value, key: str) -> Value:
        """An atom that does not grow along the ray, provided that its argument meets a condition."""
        shape = () if atom.whole or atom.axis is not None else argument.shape
        if isinstance(atom, Quadratic):
            self.within_domain(Value(atom.P) @ argument, "==", key)
        elif atom.horizon != "flat":
            self.within_domain(-argument, "==" if atom.horizon == "==" else "<=", key)
        return Value(Ball(np.zeros(shape)), Node(shape, [], self.runner))


def _above_underflow(atom: Atom, z: Ball, value: Ball) -> Ball:
    """Only an argument of exactly 0 gives exactly 0, so that exp(x) ≤ 0 holds nowhere."""
    moved = (z.mid != 0) | (z.error > 0)
    rad = UNDERFLOW * (moved.any(atom.axis) if atom.whole or atom.axis is not None else moved)
    rad = rad if value.rad is None else rad + value.rad
    return Ball(value.mid, rad, terms=value.terms, rel=value.rel, low=value.low, precise=value.precise)
