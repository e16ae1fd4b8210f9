"""For each kind of atom and of constraint: a first dual, the set that it must stay in, and how readily it may move.

The readiness is a metric. For a smooth atom it is the Hessian. Elsewhere it is that of an interior-point method: the
distance to the dual's boundary over the slack, so that a dual moves freely where its kink or its row is active.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import EPS, Array

TINY, HUGE = 1e-300, 1e150


@dataclass(frozen=True)
class Metric:
    diagonal: Array
    """The whole of it, or what stands for it in a preconditioner."""
    apply: Callable[[Array], Array] | None = None
    root: Callable[[Array], Array] | None = None
    """Multiplies columns by an R for which RᵀR stands for it better than the diagonal does."""
    matrix: Array = None
    """Half of it, if that is at hand."""
    normals: tuple[Array, int] | None = None
    """A v and an axis along which the whole is RᵀR, for R = (I − v vᵀ) √diagonal."""

    def times(self, change: Array) -> Array:
        return self.diagonal * change if self.apply is None else self.apply(change)


@dataclass(frozen=True)
class Leeway:
    cost: Array
    """What a move across the whole set may cost, for each unit of the atom's weight."""
    floor: Array
    """The distance from its boundary that a dual on it is given, so that it can leave."""
    ceiling: Array = np.inf
    """No dual counts as further from its boundary than this. More freedom would only spoil the conditioning."""
    share: float = 1.0
    """Of the floor, for a dual that is not on its boundary."""

    def room(self, distance: Array) -> Array:
        floor = self.floor if self.share == 1 else np.where(distance > 0, self.share, 1.0) * self.floor
        return np.maximum(distance, 0.0) + floor

    def metric(self, distance: Array, slack: Array) -> Array:
        distance = np.minimum(self.room(distance), self.ceiling)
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


def across(diagonal: Array, normal: Array, axis: int | None, outward: Array = 0.0) -> Metric:
    """The diagonal, but with moves along a normal of the set held to the readiness `outward`."""
    pull = diagonal * normal
    stiffness = (pull * normal).sum(axis, keepdims=True) + outward + TINY
    v = np.sqrt(diagonal / (stiffness + np.sqrt(stiffness) * np.sqrt(outward))) * normal

    def apply(d: Array) -> Array:
        return diagonal * d - pull * ((pull * d).sum(axis, keepdims=True) / stiffness)

    return Metric(diagonal, apply, normals=None if axis is None else (v, axis))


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
        return across(leeway.metric(np.minimum(g, self.cap - g), z - self._level(z)), 1.0, self.axis)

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
        return across(g, 1.0, self.axis)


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
            return across((1 - self.p) * -g / (z + leeway.cost / -g), z, self.axis)
        slack = Leeway(leeway.cost, np.max(leeway.floor)).metric(room, size)
        if self.p == np.inf:
            sign = np.where(g != 0, np.sign(g), np.sign(z))
            return across(leeway.metric(abs(g) + room, size - sign * z), sign, self.axis, slack)
        normal = g if self.p == 2 else np.sign(g) * abs(g) ** (self.q - 1)
        shape = 1.0 if self.p == 2 else (self.p - 1) * (abs(normal) + room + EPS) ** (self.p - 2)
        diagonal = np.broadcast_to(shape / (size + leeway.cost + TINY), g.shape)
        return across(diagonal, normal, self.axis, slack)

    def absorbed(self, g: Array, z: Array, wanted: Array, near: Array) -> Array:
        if self.p == np.inf:
            top, sign = abs(z).max(self.axis, keepdims=True), np.sign(np.where(abs(z) > near, z, wanted))
            faces = np.where(abs(z) >= top - near, sign * wanted, -HUGE)
            return np.where((top > near) | (self._size(wanted, 1) > 1), sign * _onto_simplex(faces, self.axis), wanted)
        return g if self.p < 1 else np.where(self._size(z, self.p) <= near, self.inside(wanted), g)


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
