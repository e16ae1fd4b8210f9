"""Averaged steps of AdaGrad's length, for slopes that jump (Bach and Levy, 2019). They need no constant.

The weights of the average are an accuracy certificate (Nemirovski, Onn and Rothblum, 2010).
"""

from collections.abc import Iterator
from math import inf, sqrt
from typing import Literal

import numpy as np
from scipy.optimize import nnls

from saddled.solvers.bounds.response import gain
from saddled.solvers.bounds.verdict import Mixture
from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Vec, norm
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Step
from saddled.solvers.schemes.iterations.extragradient import Pair

Guess = Literal["none", "last", "fresh"]
"""Of the next slopes: descent-ascent has none, the optimistic method the last ones, and mirror prox asks anew."""
FIRST_ROUND, OFFERS = 32, 8
"""Steps. Each round starts a new average and is twice as long as the last, and offers its average so many times."""
LARGEST_THINNED, MOST_ENTRIES = 400, 2e7
"""Up to this many coordinates, a certificate is thinned to as many points. A longer one ends with its memory."""


class Average:
    def __init__(self, oracles: Oracles) -> None:
        self.oracles, self.n, self.size = oracles, oracles.x.dim, oracles.x.dim + oracles.y.dim
        self.count, self.total, self.moments = 0, np.zeros(self.size), np.zeros(self.size + 2)
        self.kept: list[tuple[float, Vec, Vec]] = []
        """Weights, points and their moments, if there are oracles: their bound needs each point."""

    def add(self, point: Pair, slopes: Pair) -> None:
        o, z, slope = self.oracles, np.concatenate(point), np.concatenate(slopes)
        level = o.x.ordinary_simple.value(point[0]) + o.y.ordinary_simple.value(point[1]) + float(slope @ z)
        moments = np.append(slope, (level, 1.0))
        self.count, self.total, self.moments = self.count + 1, self.total + z, self.moments + moments
        if o.transcript is not None:
            self.kept.append((1.0, z, moments))

    @property
    def is_full(self) -> bool:
        return 2 * len(self.kept) * self.size > MOST_ENTRIES

    def step(self) -> Step:
        o, mean, mixture, n = self.oracles, self.total / self.count, None, self.n
        if self.kept:
            self._thin()
            weights, points = np.array([item[0] for item in self.kept]), np.array([item[1] for item in self.kept])
            mixture = Mixture(weights / weights.sum(), points[:, :n], points[:, n:])
            mean = mixture.weights @ points
        slope, level = self.moments[:-2] / self.count, float(self.moments[-2]) / self.count
        for player, span in ((o.x, slice(0, n)), (o.y, slice(n, None))):
            simple, z = player.ordinary_simple, mean[span]
            level -= simple.value(z) + float(slope[span] @ z) - gain(simple, z, slope[span], player.mu).amount
        return Step(mean[:n], mean[n:], max(level, 0.0) if mixture else None, mixture=mixture)

    def _thin(self) -> None:
        """Carathéodory: as many points as there are moments give the same bound."""
        while self.size <= LARGEST_THINNED and len(self.kept) > self.moments.size:
            batch, rest = self.kept[: 4 * self.moments.size], self.kept[4 * self.moments.size :]
            moments = np.array([item[2] for item in batch]).T
            moments /= np.abs(moments).max(axis=1, keepdims=True) + TINY
            try:
                weights = nnls(moments, moments @ [item[0] for item in batch])[0]
            except RuntimeError:
                return
            self.kept = [(w, *item[1:]) for w, item in zip(weights, batch, strict=True) if w > 0] + rest


def _reach(player: Player, z: Vec) -> float:
    lower, upper = player.simple.hull
    return norm(upper - lower) / 2 if player.simple.bounded else max(norm(z), 1.0)


def averaged(o: Oracles, point: Pair, guess: Guess) -> Iterator[Step | None]:
    players, length, squares = (o.x, o.y), FIRST_ROUND, [0.0, 0.0]
    reaches = [_reach(player, z) for player, z in zip(players, point, strict=True)]

    def slopes_at(at: Pair) -> Pair:
        return o.slope_x(*at), o.slope_y(*at)

    def moved(along: Pair) -> Pair:
        weights = [sqrt(square) / (reach or inf) or 1.0 for square, reach in zip(squares, reaches, strict=True)]
        return o.x.prox(point[0], along[0], weights[0]), o.y.prox(point[1], along[1], weights[1])

    slopes = slopes_at(point)
    squares = [norm(slope) ** 2 for slope in slopes]
    while True:
        average, origin, farthest = Average(o), point, [0.0, 0.0]
        while average.count < length and not average.is_full:
            hint = (0 * point[0], 0 * point[1]) if guess == "none" else slopes if guess == "last" else slopes_at(point)
            trial = point if guess == "none" else moved(hint)
            slopes = slopes_at(trial)
            average.add(trial, slopes)
            point = moved(slopes)
            for i in range(2):
                squares[i] += norm(slopes[i] - hint[i]) ** 2
                farthest[i] = max(farthest[i], norm(point[i] - origin[i]))
            charge(cost.vector_ops(30, average.size))
            yield average.step() if average.count % (length // OFFERS) == 0 or average.is_full else None
        length *= 2
        reaches = [min(max(far, reach / 2), 2 * reach) for far, reach in zip(farthest, reaches, strict=True)]
