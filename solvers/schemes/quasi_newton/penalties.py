"""The weights of the augmented Lagrangian: one level for each run of coordinates that came from one term."""

from itertools import pairwise

import numpy as np

from saddled.solvers.numerics.arrays import Vec, compact, full, largest, norm
from saddled.solvers.schemes.quasi_newton.outer import OuterFunction, Point, is_curved

FIRST_MOVE = 3.0
"""The first stage may move a bounded response by this many times its domain's size."""
FAST_ENOUGH = 0.1
"""A run whose residual has fallen to this share in one stage keeps its weight."""
MINOR = 0.01
"""So does one that has less than this share of the largest error."""
ROUND_OFF = 1e-14
"""A first slope below this share of its terms has cancelled, and says nothing of the scale."""
LIGHTEST = 1e-12
"""Of the first weight. Beyond it the response is all rounding."""


def _off_the_bounds(function: OuterFunction, u: Vec) -> Vec:
    """On a bound a term may be infinitely curved, which says nothing of the run."""
    lower, upper = function.view.x.simple.hull
    if not function.view.x.must_be_feasible:
        return u
    step = np.minimum(upper - lower, 1.0) / 10
    return np.where(u <= lower, u + step, np.where(u >= upper, u - step, u))


class Penalties:
    """Sets the weights of a function. The envelope, if there is one, counts as the last run."""

    def __init__(self, function: OuterFunction, u: Vec, spans: list[slice]) -> None:
        self.function, view, y = function, function.view, function.centre
        inner, jacobian = view.y.simple, function.jacobian(u, y)
        cuts = np.zeros(y.size + 1, dtype=bool)
        for span in (slice(0, y.size), *spans, *(rows for rows, _, _ in jacobian.parts)):
            cuts[[span.start, span.stop]] = True
        cuts[1:-1] |= np.diff(full(inner.terms.entropy, y.size) > 0)
        for block in inner.blocks:
            cuts[block.span.start + 1 : block.span.stop] = False
        self.ends = np.flatnonzero(cuts)
        self.levels, self._residuals = np.ones(self.ends.size), np.full(self.ends.size, np.inf)
        self.is_needed = function.rough is not None or not is_curved(view.y)
        if not self.is_needed:
            return
        squares = jacobian.row_norms() ** 2
        typical = self._spread(self._sums(squares) / np.maximum(self._sums(squares > 0), 1))
        squares = inner.evened_weights(np.where(squares > 0, np.maximum(squares, 1e-8 * typical), typical))
        squares[squares == 0] = 1.0
        gains, slope = view.grad_y(u, y) + inner.terms.pull, view.slope_x(u, y) - function.terms.pull
        gains = np.where(np.abs(gains) <= ROUND_OFF * np.sqrt(squares) * norm(u), 0.0, gains)
        lower, upper = inner.hull
        wanted = np.where(((gains < 0) & (y <= lower)) | ((gains > 0) & (y >= upper)), 0.0, gains)
        distance = norm(wanted / np.sqrt(squares))
        if function.rough is not None:
            distance = max(distance, norm(u))
        bend = float(function.own_curvature(_off_the_bounds(function, u), y).main_diagonal().mean())
        pull = max(norm(slope), norm(y * np.sqrt(squares))) or norm(full(function.terms.l1, u.size))
        stiffness = max(bend, pull / distance if distance else 0.0) or pull / (norm(u) or 1.0) or 1.0
        self._penalty = np.full(u.size, stiffness)
        weights = squares * self._spread(np.maximum(np.diff(self.ends) / u.size, 1.0)) / stiffness
        for span in (slice(*pair) for pair in pairwise(self.ends)):
            if np.isfinite(widths := upper[span] - lower[span]).all():
                blocked = any(span.start <= block.span.start < span.stop for block in inner.blocks)
                reach = (norm(y[span]) or largest(widths) / 2) if blocked else norm(widths)
                if reach and (push := norm(gains[span] / weights[span])):
                    weights[span] *= push / (FIRST_MOVE * reach)
        curved = self._sums(full(inner.curvature + inner.terms.entropy, y.size) > 0) == np.diff(self.ends)
        self._weights = weights * self._spread(~curved)
        self._apply()

    def _sums(self, values: Vec) -> Vec:
        return np.add.reduceat(values, self.ends[:-1], dtype=np.float64) if values.size else np.zeros(0)

    def _spread(self, values: Vec) -> Vec:
        return np.repeat(values, np.diff(self.ends))

    def _apply(self) -> None:
        self.function.weights = compact(self._weights * self._spread(self.levels[:-1]))
        self.function.penalties = self._penalty / self.levels[-1]

    def proximal_term(self, at: Point) -> float:
        function = self.function
        move = at.response - function.centre
        found = float((function.weights * move) @ move)
        if function.rough is not None:
            found += float((at.multiplier - function.multiplier) @ (at.point - at.nearest))
        return found / 2

    def errors(self, at: Point) -> Vec:
        """For each run, about what its residuals are worth."""
        function = self.function
        sizes = np.abs(at.response)
        misses = np.abs(function.weights * (at.response - function.centre))
        found = self._sums(misses * sizes) + self._sums(misses) * self._sums(sizes) / np.diff(self.ends)
        return np.append(
            found, 0.0 if function.rough is None else np.abs(at.point - at.nearest) @ np.abs(at.multiplier)
        )

    def advance(self, at: Point, factor: float) -> bool:
        """Move the centres to this point, and divide the weights that lag by the factor. Whether any has changed."""
        function, errors = self.function, self.errors(at)
        misses = function.weights * (at.response - function.centre)
        residuals = np.append(np.sqrt(self._sums(misses * misses)), norm(at.point - at.nearest))
        lagging = (residuals > FAST_ENOUGH * self._residuals) | (self._residuals == np.inf)
        lagging &= (errors >= MINOR * errors.max()) & (residuals > 0)
        levels = np.maximum(np.where(lagging | (factor < 1), self.levels / factor, self.levels), LIGHTEST)
        changed, self.levels, self._residuals = bool((levels != self.levels).any()), levels, residuals
        function.centre, function.multiplier = at.response, at.multiplier
        self._apply()
        return changed
