"""For each kind of atom and of constraint: a first dual, the set that it must stay in, and how readily it may move.

The readiness is a metric. For a smooth atom it is the Hessian. Elsewhere it is that of an interior-point method: the
distance to the dual's boundary over the slack, so that a dual moves freely where its kink or its row is active.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import Node

TINY, HUGE = 1e-300, 1e150


@dataclass(frozen=True)
class Metric:
    diagonal: Array
    """The whole of it, or what stands for it in a preconditioner."""
    apply: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Leeway:
    cost: Array
    """What a move across the whole set may cost, for each unit of the atom's weight."""
    floor: Array
    """The distance from its boundary that a dual on it is given, so that it can leave."""

    def metric(self, distance: Array, slack: Array) -> Array:
        distance = np.maximum(distance, 0.0) + self.floor
        return distance * distance / (distance * abs(slack) + self.cost + TINY)


class Rule:
    smooth: bool = True
    """Whether the gradient is the only subgradient, so that no hint is needed."""
    entrywise: bool = True
    """Whether single entries of a dual may be changed without the others."""
    names: tuple[str, ...] = ()
    """Those under which a route gives its slopes."""

    def first(self, z: Array, near: Array) -> Array:
        """A subgradient. Within `near` of a kink it is a central one."""
        raise NotImplementedError

    def inside(self, g: Array) -> Array:
        return g

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        raise NotImplementedError

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        """The subgradient at z that is nearest to the wanted one."""
        return g


def _across(diagonal: Array, normal: Array, axis: int | None, outward: Array = 0.0) -> Metric:
    """The diagonal, but with moves along a normal of the set held to the readiness `outward`."""
    pull = diagonal * normal
    stiffness = (pull * normal).sum(axis, keepdims=True) + outward + TINY
    return Metric(diagonal, lambda d: diagonal * d - pull * ((pull * d).sum(axis, keepdims=True) / stiffness))


@dataclass
class Smooth(Rule):
    """Of one number, with its curvature as a function of its slope."""

    slope: Callable[[Array], Array]
    curvature: Callable[[Array], Array]
    names: tuple[str, ...] = ()
    lower: float = -np.inf
    upper: float = np.inf

    def first(self, z: Array, near: Array) -> Array:
        return self.inside(self.slope(z))

    def inside(self, g: Array) -> Array:
        return np.minimum(np.maximum(g, max(self.lower, -HUGE)), min(self.upper, HUGE))

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return Metric(np.minimum(self.curvature(g) + np.zeros(np.shape(g)), HUGE))


def _power(atom: atoms.Power) -> Smooth:
    p, factor = atom.p, atom.sign * atom.p

    def slope(z: Array) -> Array:
        return factor * (np.sign(z) * abs(z) ** (p - 1) if atom.even else np.maximum(z, TINY * (p < 1)) ** (p - 1))

    def curvature(g: Array) -> Array:
        return abs(p * (p - 1)) * abs(g / factor) ** ((p - 2) / (p - 1))

    return Smooth(slope, curvature, ("power",), upper=np.inf if p > 1 else -TINY if p > 0 else 0.0)


@dataclass
class Box(Rule):
    """A kink, or one that a parabola of this half-width rounds off."""

    lower: float
    width: float = 0.0
    names: tuple[str, ...] = ("abs", "maximum")

    def __post_init__(self) -> None:
        self.smooth = self.width > 0

    def first(self, z: Array, near: Array) -> Array:
        if self.width:
            return self.inside(z / self.width)
        return np.where(abs(z) <= near, (1 + self.lower) / 2, np.where(z > 0, 1.0, self.lower))

    def inside(self, g: Array) -> Array:
        return np.minimum(np.maximum(g, self.lower), 1.0)

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        found = leeway.metric(np.minimum(g - self.lower, 1 - g), np.maximum(abs(z) - self.width, 0.0))
        return Metric(np.minimum(found, 1 / self.width) if self.width else found)

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        return g if self.width else np.where(abs(z) <= near, self.inside(wanted), g)


class RelativeEntropy(Rule):
    names, entrywise = ("rel_entr",), False

    def first(self, z: Array, near: Array) -> Array:
        return self.inside(1 + np.log(np.maximum(z[:1], TINY) / np.maximum(z[1:], TINY)))

    def inside(self, g: Array) -> Array:
        return np.concatenate([level := np.clip(g[:1], -700.0, 300.0), -np.exp(level - 1)])

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        along = np.stack([np.ones(g.shape[1:]), g[1]])
        scale = 1 / (np.maximum(-g[1] * z[1], 0.0) + np.max(leeway.cost) + TINY)
        return Metric(scale * along * along, lambda d: scale * along * (along * d).sum(0))


def _onto_simplex(v: Array, axis: int, total: float = 1.0, cap: float = np.inf) -> Array:
    if cap == np.inf:
        ordered = np.moveaxis(-np.sort(-v, axis), axis, -1)
        levels = (np.cumsum(ordered, -1) - total) / np.arange(1, v.shape[axis] + 1)
        return np.maximum(v - np.expand_dims(levels.max(-1), axis), 0.0)
    ends = np.sort(np.concatenate([v, v - cap]))
    low, high = 0, ends.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if np.clip(v - ends[middle], 0, cap).sum() >= total else (low, middle)
    more, less = (np.clip(v - ends[end], 0, cap) for end in (low, high))
    return less + (more - less) * (total - less.sum()) / (more.sum() - less.sum() + TINY)


@dataclass
class Simplex(Rule):
    """The duals of a maximum, or with a cap of 1 those of the sum of the `total` largest entries."""

    axis: int
    total: float = 1.0
    cap: float = np.inf
    names: tuple[str, ...] = ("max", "maximum", "sum_largest")
    smooth = False

    def _level(self, z: Array) -> Array:
        return z.max(self.axis, keepdims=True) if self.cap > 1 else np.sort(z)[-int(np.ceil(self.total))]

    def first(self, z: Array, near: Array) -> Array:
        tied = abs(rise := z - self._level(z)) <= near
        above = (rise > 0) & ~tied
        return above + tied * ((self.total - above.sum(self.axis, keepdims=True)) / tied.sum(self.axis, keepdims=True))

    def inside(self, g: Array) -> Array:
        mass = (g := np.clip(g, 0.0, self.cap)).sum(self.axis, keepdims=True)
        if np.all(abs(mass - self.total) <= 8 * EPS * self.total):
            return g
        if self.cap > 1:
            return np.where(mass > 0, g / mass, 1 / g.shape[self.axis])
        free = g * (1 - g)
        return (
            np.clip(g + free * (self.total - mass) / free.sum(), 0, 1)
            if free.sum() > abs(self.total - mass)
            else _onto_simplex(g, 0, self.total, 1.0)
        )

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return _across(leeway.metric(np.minimum(g, self.cap - g), z - self._level(z)), 1.0, self.axis)

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        rise, beyond = z - self._level(z), 2 * (1 + abs(wanted).max())
        return _onto_simplex(wanted + np.sign(rise) * (abs(rise) > near) * beyond, self.axis, self.total, self.cap)


class SoftMax(Simplex):
    smooth = True

    def __init__(self, atom: atoms.LogSumExp) -> None:
        super().__init__(atom.axis, names=("log_sum_exp", "weighted_log_sum_exp"))
        self.offset = 0.0 if atom.weights is None else np.log(np.maximum(atom.weights.mid, 0.0))

    def first(self, z: Array, near: Array) -> Array:
        return special.softmax(z + self.offset, self.axis)

    def inside(self, g: Array) -> Array:
        return super().inside(g * np.isfinite(self.offset))

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return _across(g, 1.0, self.axis)


class Norm(Rule):
    smooth, names = False, ("norm", "concave norm", "geo_mean", "abs")

    def __init__(self, atom: atoms.Norm) -> None:
        self.p, self.axis, self.q = atom.p, atom.axis, 1.0 if atom.p == np.inf else atom.p / (atom.p - 1)

    def _size(self, v: Array, p: float) -> Array:
        if p == 0:
            return np.exp(np.log(abs(v)).mean(self.axis, keepdims=True)) * v.shape[self.axis]
        if p == 2:
            return np.sqrt(np.square(v).sum(self.axis, keepdims=True))
        unit = abs(v).max(self.axis, keepdims=True) + TINY
        return unit * np.linalg.norm(v / unit, p, self.axis, keepdims=True)

    def first(self, z: Array, near: Array) -> Array:
        if self.p < 1:
            return self.inside(-((np.maximum(z / (z.max(self.axis, keepdims=True) + TINY), 1e-30)) ** (self.p - 1)))
        size = self._size(z, self.p)
        if self.p == np.inf:
            g = np.sign(z) * (abs(z) >= size - near)
        else:
            g = z / (size + TINY) if self.p == 2 else np.sign(z) * (abs(z) / (size + TINY)) ** (self.p - 1)
        return self.inside(g * (size > near))

    def inside(self, g: Array) -> Array:
        if self.p < 1:
            return (g := np.minimum(g, -TINY)) / self._size(g, self.q)
        size = self._size(g, self.q) * (1 + min(g.shape[self.axis] + 6, 12) * EPS)
        return g / np.maximum(size, 1.0) if size.max() > 1 else g

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        size, room = self._size(z, self.p), 1 - self._size(g, self.q)
        if self.p < 1:
            z = np.maximum(z, 1e-30 * z.max() + TINY)
            return _across((1 - self.p) * -g / (z + leeway.cost / -g), z, self.axis)
        slack = Leeway(leeway.cost, np.max(leeway.floor)).metric(room, size)
        if self.p == np.inf:
            sign = np.where(g != 0, np.sign(g), np.sign(z))
            return _across(leeway.metric(abs(g) + room, size - sign * z), sign, self.axis, slack)
        normal = g if self.p == 2 else np.sign(g) * abs(g) ** (self.q - 1)
        shape = 1.0 if self.p == 2 else (self.p - 1) * (abs(normal) + room + EPS) ** (self.p - 2)
        diagonal = np.broadcast_to(shape / (size + leeway.cost + TINY), g.shape)
        return _across(diagonal, normal, self.axis, slack)

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        if self.p == np.inf:
            top, sign = abs(z).max(self.axis, keepdims=True), np.sign(np.where(abs(z) > near, z, wanted))
            faces = np.where(abs(z) >= top - near, sign * wanted, -HUGE)
            return np.where((top > near) | (self._size(wanted, 1) > 1), sign * _onto_simplex(faces, self.axis), wanted)
        return g if self.p < 1 else np.where(self._size(z, self.p) <= near, self.inside(wanted), g)


class Quadratic(Rule):
    """Its dual here is the slope. `step` is where the tangent is taken, which is what the witness holds."""

    def __init__(self, atom: atoms.Quadratic) -> None:
        self.P = atom.P.mid

    def first(self, z: Array, near: Array) -> Array:
        return 2 * (self.P @ z)

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return Metric(2 * abs(self.P.diagonal()), lambda d: 2 * (self.P @ d))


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


class LogDet(Rule):
    names, entrywise = ("log_det",), False

    def first(self, z: Array, near: Array) -> Array:
        return self.inside(-np.linalg.inv((z + z.T) / 2))

    def inside(self, g: Array) -> Array:
        return (g + g.T) / 2

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return Metric(np.outer(g.diagonal(), g.diagonal()), lambda d: g @ ((d + d.T) / 2) @ g)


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

    def inside(self, g: Array) -> Array:
        if not self.symmetric and self.values is not None:
            values = np.linalg.svd(g, compute_uv=False)
            if np.array_equal(self.values.inside(values), values):
                return g
        elif (values := np.linalg.eigvalsh(g := (g + g.T) / 2))[0] > len(g) * EPS * values[-1]:
            return g if self.values is None else g / np.trace(g)
        return self._mapped(g, self.values.inside if self.values else lambda values: values)

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        """Moreau's identity: the wanted dual, pushed along z, has its projection on the face of z."""
        rule, pushed = self.values, wanted + z * (abs(wanted).max() / (abs(z).max() + TINY))
        return self._mapped(pushed, (lambda v: v) if rule is None else lambda v: rule.absorbed(v, 0 * v, v, 1.0))

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        rows = len(z)

        def square(matrix: Array) -> Array:
            if self.symmetric:
                return (matrix + matrix.T) / 2
            return np.block([[np.zeros((rows, rows)), matrix], [matrix.T, np.zeros((matrix.shape[1],) * 2)]])

        levels, basis = np.linalg.eigh(square(z))
        duals = (basis * (square(g) @ basis)).sum(0)
        boxed, top = isinstance(self.values, Box), 0.0 if self.values is None else levels[-1]
        room = np.maximum(1 - abs(duals) if boxed else abs(duals), 0.0) + np.max(leeway.floor)
        slack = abs(levels) if boxed else top - (levels if self.symmetric else abs(levels))
        shared, spread = np.minimum.outer(room, room), abs(np.subtract.outer(duals, duals))
        reach, apart = (
            shared + spread,
            np.maximum.outer(abs(slack), abs(slack)) + abs(np.subtract.outer(levels, levels)),
        )
        each = reach * reach / (reach * apart + leeway.cost.max() + TINY)
        normal = np.diag(np.ones(rows) if self.symmetric else np.sign(levels)) * (self.values is not None and not boxed)
        turned = _across(each, normal, None).apply
        assert turned is not None

        def apply(d: Array) -> Array:
            found = basis @ turned(basis.T @ square(d) @ basis) @ basis.T
            return found if self.symmetric else found[:rows, rows:]

        diagonal = (basis * basis) @ each @ (basis * basis).T
        return Metric(diagonal if self.symmetric else diagonal[:rows, rows:], apply)


@dataclass
class Rows(Rule):
    """The multipliers of inequalities, or of equations."""

    equal: bool
    smooth = False

    def first(self, z: Array, near: Array) -> Array:
        return np.zeros(np.shape(z))

    def inside(self, g: Array) -> Array:
        return g if self.equal else np.maximum(g, 0.0)

    def metric(self, g: Array, z: Array, leeway: Leeway) -> Metric:
        return Metric(leeway.metric(abs(g), 0.0 if self.equal else np.minimum(z, 0.0)))


def subgradients(nodes: Sequence[Node], reach: float) -> dict[Node, Array]:
    """Of the atoms among these, at the point. An argument within this share of its largest entry of a kink is on it."""
    arguments = ((node, node.atom, node.argument.mid) for node in nodes if node.atom and node.argument)
    return {node: rule_for(atom).first(z, reach * np.max(abs(z))) for node, atom, z in arguments}


def rule_for(atom: atoms.Atom) -> Rule:
    match atom:
        case atoms.Kink():
            return Box(atom.lower)
        case atoms.Huber():
            return Box(-1.0, atom.M, ())
        case atoms.Square():
            return Smooth(lambda z: 2 * z, lambda _: 2.0, ("square",))
        case atoms.Power():
            return _power(atom)
        case atoms.Exp():
            return Smooth(np.exp, lambda g: g, ("exp",), lower=0.0)
        case atoms.NegativeLog():
            return Smooth(lambda z: -1 / np.maximum(z, TINY), np.square, ("log",), upper=-TINY)
        case atoms.Logistic():
            return Smooth(special.expit, lambda g: g * (1 - g), ("logistic",), 0.0, 1.0)
        case atoms.Entropy():
            return Smooth(lambda z: 1 + np.log(np.maximum(z, TINY)), lambda g: np.exp(1 - g), upper=300.0)
        case atoms.Sigmoid():
            return Smooth(lambda z: special.expit(z) * special.expit(-z), lambda _: 0.0)
        case atoms.Extremum():
            return Smooth(np.ones_like, lambda _: 0.0)
        case atoms.RelativeEntropy():
            return RelativeEntropy()
        case atoms.Max():
            return Simplex(atom.axis)
        case atoms.SumLargest():
            return Simplex(0, atom.k, 1.0)
        case atoms.LogSumExp():
            return SoftMax(atom)
        case atoms.Norm():
            return Norm(atom)
        case atoms.Quadratic():
            return Quadratic(atom)
        case atoms.Fraction():
            return Fraction()
        case atoms.NegativeLogDet():
            return LogDet()
        case atoms.LargestEigenvalue():
            return Spectral(Simplex(0), symmetric=True)
        case atoms.MatrixNorm():
            return Spectral(Box(-1.0) if atom.nuclear else Norm(atoms.Norm(np.inf, 0)), symmetric=False)
    raise NotImplementedError(f"no rule for the duals of {atom.name}")
