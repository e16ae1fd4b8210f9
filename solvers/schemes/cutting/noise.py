"""Minimising a convex function on a box when its gradient has bounded additive noise.

A gradient that is off by at most Δ gives a plane that is off by at most Δ times the distance from its point. Only the
distance to a minimiser matters, and that lies in the current ellipsoid. So each plane is lowered by Δ times that
ellipsoid's radius, and the allowance shrinks as the search does (section 3.4 of Alkousa et al., on low-dimensional
saddle-point problems). A fixed allowance, from the box's diameter or from strong convexity, is a floor on the gap.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Vec, norm
from solvers.prox.separable import Separable
from solvers.prox.simple import Simple
from solvers.schemes.base import Inner
from solvers.schemes.cutting.ellipsoid import Ellipsoid
from solvers.schemes.cutting.region import Region
from solvers.schemes.cutting.search import Cut, Reply, Search

RETRIES = 8
"""Useless cuts in a row after which the noise is taken to have drowned the gradient."""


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
    return _NoisySearch(function, low, high, noise, allowance).brackets()


class _NoisySearch:
    def __init__(
        self, function: Callable[[Vec], tuple[float, Vec]], lower: Vec, upper: Vec, noise: float, fixed: float | None
    ) -> None:
        self.function, self.noise, self.fixed = function, noise, fixed
        region = Region(Simple(lower.size, Separable(lower=lower, upper=upper)))
        self.search = Search(region, self._reply, lower.size)
        self.search.finest = np.inf  # asking again would not make a reply more accurate
        self.ellipsoid = Ellipsoid(self.search)
        self.calls, self.allowance = 0, 0.0

    def _reply(self, x: Vec, accuracy: float) -> Inner[Reply]:
        yield from ()
        value, gradient = self.function(x.copy())
        box = self.search.box
        distance = min(
            self.ellipsoid.radius + norm(x - self.ellipsoid.centre), norm(np.maximum(x - box.lower, box.upper - x))
        )
        self.calls, self.allowance = self.calls + 1, self.noise * distance if self.fixed is None else self.fixed
        return Reply(float(value) - self.allowance, np.asarray(gradient, dtype=float), self.allowance, x, x)

    def brackets(self) -> Iterator[Bracket]:
        search, lowest, failures, reported = self.search, -np.inf, 0, 0
        while failures < RETRIES and not search.upper - lowest <= 4 * search.rounding:
            with np.errstate(all="ignore"):
                failures = 0 if self._cut(failures) else failures + 1
                if self.calls == reported:
                    continue
                lowest, reported = max(lowest, search.blend(search.box).lowest), self.calls
            yield Bracket(search.best.point.copy(), lowest, search.upper, self.allowance, self.calls)

    def _cut(self, failures: int) -> bool:
        """A centre that happens to be near the minimum gives no cut, so retries look to either side of it."""
        ellipsoid = self.ellipsoid
        point = centre = ellipsoid.centre
        if failures:
            directions, lengths, _ = np.linalg.svd(ellipsoid.axes)
            point = centre + directions[:, 0] * lengths[0] * (-1) ** failures * 0.9 ** (failures // 2) / (
                2 * ellipsoid.n
            )
        work = self.search.separate(point, ellipsoid.width, 0.0)
        try:
            while True:
                next(work)
        except StopIteration as done:
            cut: Cut = done.value
        return ellipsoid.apply(Cut(centre, cut.slope, cut.depth + float(cut.slope @ (centre - point))))
