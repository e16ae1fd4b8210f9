"""The cutting schemes on a gradient with bounded additive noise.

A gradient that is off by at most Δ gives a plane that is off by at most Δ times the distance from its point. Only the
distance to a minimiser matters, and that lies in the current ellipsoid. So each plane is lowered by Δ times that
ellipsoid's radius, and the allowance shrinks as the search does (section 3.4 of Alkousa et al., on low-dimensional
saddle-point problems). A fixed allowance, from the box's diameter or from strong convexity, is a floor on the gap.
Vaidya's method (Remark 5) and the dichotomy (Theorem 10) do the same with their own sets.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.schemes.cutting.ellipsoid import Ellipsoid
from saddled.solvers.schemes.cutting.region import Region
from saddled.solvers.schemes.cutting.search import Localiser, Reply, Search
from saddled.solvers.schemes.iterations import Inner

RETRIES = 8
"""Useless cuts in a row after which the noise is taken to have drowned the gradient."""


@dataclass
class Noise:
    size: float
    fixed: float | None = None
    """A uniform allowance."""
    rng: np.random.Generator | None = None
    """With it the noise is added here; without, the oracle has it already."""
    allowance: float = 0.0
    calls: int = 0

    def blur(self, search: Search, method: Localiser) -> None:
        """From now on, lower each plane by what the noise can do within the method's set."""

        def distort(point: Vec, value: float, slope: Vec) -> tuple[float, Vec]:
            distance = min(method.reach(point), search.box.reach(point))
            self.calls, self.allowance = self.calls + 1, self.size * distance if self.fixed is None else self.fixed
            if self.rng is not None:
                error = self.rng.standard_normal(slope.size)
                slope = slope + self.size / norm(error) * error
            return value - self.allowance, slope

        search.distort = distort


class NoisyEllipsoid(Ellipsoid):
    failures = 0

    def cut(self) -> Inner[bool]:
        """A centre that happens to be near the minimum gives no cut, so retries look to either side of it."""
        point = centre = self.centre
        if self.failures:
            directions, lengths, _ = np.linalg.svd(self.axes)
            side = (-1) ** self.failures * 0.9 ** (self.failures // 2) / (2 * self.n)
            point = centre + side * lengths[0] * directions[:, 0]
        cut = yield from self._separate(point)
        moved = cut._replace(point=centre, depth=cut.depth + float(cut.slope @ (centre - point)))
        self.failures = 0 if self.apply(moved) else self.failures + 1
        return self.failures < RETRIES


@dataclass(frozen=True)
class Bracket:
    """After `calls` gradients, the minimum lies between `lower` and `upper`, which is the value at `point`."""

    point: Vec
    lower: float
    upper: float
    allowance: float
    """By how much the last plane was lowered for the noise."""
    calls: int


def noisy_brackets(
    function: Callable[[Vec], tuple[float, Vec]],
    lower: ArrayLike,
    upper: ArrayLike,
    noise: float,
    *,
    allowance: float | None = None,
) -> Iterator[Bracket]:
    """Ever tighter brackets of the minimum over a box, until the noise allows no more. Stop when one is tight enough.

    `function` gives the exact value and a gradient whose error has a Euclidean norm of at most `noise`. A fixed
    `allowance` replaces the one that follows the ellipsoid: noise²/(2μ) is valid for a μ-strongly convex function.
    """
    low, high = np.array(lower, dtype=float, ndmin=1), np.array(upper, dtype=float, ndmin=1)
    if low.ndim != 1 or low.shape != high.shape or not (np.isfinite(high - low) & (low < high)).all():
        raise ValueError("lower and upper must be finite vectors of one length, with lower < upper")
    if not 0 <= noise < np.inf:
        raise ValueError("noise must be a finite number that is not negative")

    def reply(x: Vec, accuracy: float) -> Inner[Reply]:
        yield from ()
        value, gradient = function(x.copy())
        return Reply(float(value), np.asarray(gradient, dtype=float), 0.0, x, x)

    search = Search(Region(Proximable(low.size, Separable(lower=low, upper=high))), reply, low.size)
    return _brackets(NoisyEllipsoid(search), Noise(noise, allowance))


def _brackets(method: NoisyEllipsoid, noise: Noise) -> Iterator[Bracket]:
    search, lowest, reported = method.search, -np.inf, 0
    noise.blur(search, method)
    while method.failures < RETRIES and not search.upper - lowest <= 4 * search.rounding:
        with np.errstate(all="ignore"):
            list(method.cut())
            if noise.calls == reported:
                continue
            lowest, reported = max(lowest, search.aggregate(search.box).lowest), noise.calls
        yield Bracket(search.best.point.copy(), lowest, search.upper, noise.allowance, noise.calls)
