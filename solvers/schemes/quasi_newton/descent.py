"""Steps on the outer function: Newton's where they pay, and limited-memory BFGS between them."""

from collections import deque

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Vec
from saddled.solvers.numerics.linalg.spectrum import Solve, cholesky
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.quasi_newton import InverseHessian, face_at, line_search, pair_cost
from saddled.solvers.schemes.iterations.tilt import Tilt
from saddled.solvers.schemes.quasi_newton.curvature import Curvature, column_squares
from saddled.solvers.schemes.quasi_newton.outer import OuterFunction, Point

PAYMENT = 3.0
"""A Hessian is factored once the steps since the last have cost this many times that. Until then BFGS updates it."""
LEAST_DAMPING, FIRST_DAMPING = 1e-10, 1e-4
"""Shares of the typical curvature. They keep Newton's step finite where too few coordinates of the response move."""
BLEND = 0.03
"""The share of the typical curvature in a diagonal preconditioner, for the kinks that a step is about to cross."""
RARE = 1e-3
"""Under an entropy no coordinate counts as a smaller share of the mean. A short step may raise it by many orders."""
MOST_PRODUCTS, FORCING = 100, 0.3
"""Conjugate gradients end when a step adds less than this share of the mean decrease (Nash and Sofer)."""


class Descent:
    def __init__(self, function: OuterFunction, u: Vec) -> None:
        self.function, per_pair = function, pair_cost(u.size)
        length = int(np.clip(function.cost / per_pair, 30 if u.size < 1000 else 6, 60))
        self.inverse, self.damping = InverseHessian(length, 1.0), FIRST_DAMPING
        self._step_cost = (function.cost + (10 + length / 2) * per_pair).price
        self._paid = self._price = 0.0
        self.products = self.factors = 0
        self._curvature: Curvature | None = None
        self._direction: Vec | None = None
        self.restart(u, changed=True)

    def restart(self, u: Vec, *, changed: bool) -> None:
        """For a function whose centres have moved, and whose weights may have `changed`."""
        function = self.function
        self._arrive(function(u, function.centre))
        self._values = deque([np.inf, self.at.value], maxlen=4)
        if not changed:
            return
        at, inner = self.at, function.view.y.simple.terms
        self._curvature = curvature = function.curvature(at)
        proxes = curvature.products[-1 - (function.rough is not None) :]
        self._by_products = any(middle.implicit for _, middle in proxes)
        typical = curvature.main_diagonal() + (0.0 if function.rough is None else function.penalties / u.size)
        if at.response.size:
            sizes = np.maximum(at.response, RARE * np.abs(at.response).mean() + TINY)
            soft = 1 / (function.weights + inner.quad + inner.entropy / sizes)
            typical += column_squares(function.jacobian(u, at.response), soft)
        self.typical = np.where(typical > 0, typical, typical.max() or 1.0)
        self._set_diagonal(curvature)
        self._price = min(self._price, self._factor_price(curvature)) or self._factor_price(curvature)
        self.inverse.pairs.clear()
        if self.inverse.factored is not None:
            self._paid = np.inf

    def tilt(self, own: Tilt | None, other: Tilt | None) -> bool:
        """Whether that changes the function."""
        function = self.function
        if changed := any(each is not None for each in (own, other, *function.tilts)):
            function.tilts = own, other
            self.restart(self.at.point, changed=False)
        return changed

    def _set_diagonal(self, curvature: Curvature) -> None:
        self.inverse.inverse_diagonal = 1 / (np.maximum(curvature.main_diagonal(), 0) + BLEND * self.typical)

    def _arrive(self, at: Point) -> None:
        self.at, self.face, self._direction = at, face_at(self.function.terms, at), None
        self._curvature = None

    def _factor_price(self, curvature: Curvature) -> float:
        self._free = self.at.point.size if self.face.free is None else int(np.count_nonzero(self.face.free))
        return curvature.factor_cost(self._free).price

    def _is_due(self) -> bool:
        free = self.at.point.size if self.face.free is None else int(np.count_nonzero(self.face.free))
        return self._paid + self._step_cost >= PAYMENT * self._price or 2 * free < self._free

    def direction(self) -> Vec:
        if self._direction is None:
            self._direction = self._find_direction()
        return self._direction

    def _find_direction(self) -> Vec:
        face, self._is_newton = self.face, False
        if self._by_products or self._is_due():
            curvature = self._curvature or self.function.curvature(self.at)
            self._price = self._factor_price(curvature)
            if self._price < np.inf and self._paid + self._step_cost >= PAYMENT * self._price:
                self.inverse.rebase(self._factored(curvature))
                self._paid, self._is_newton = 0.0, True
            elif self._by_products:
                self._is_newton = True
                return self._conjugate_gradients(curvature)
        direction = self.inverse.direction(face.slope)
        return direction if face.free is None else direction * face.free

    def _factored(self, curvature: Curvature) -> Solve | None:
        self.factors += 1
        self.function.view.tally.count("hess_" + self.function.view.x.name)
        free = np.arange(self.typical.size) if self.face.free is None else np.flatnonzero(self.face.free)
        if not (free.size and np.isfinite(matrix := curvature.restricted(free)).all()):
            return None
        solve = cholesky(matrix, self.damping * self.typical[free] + 1e-12 * np.abs(matrix.diagonal()))
        if solve is None or free.size == self.typical.size:
            return solve
        diagonal = self.inverse.inverse_diagonal

        def on_all(v: Vec) -> Vec:
            found: Vec = diagonal * v
            found[free] = solve(v[free])
            return found

        return on_all

    def _conjugate_gradients(self, curvature: Curvature) -> Vec:
        face, shift = self.face, self.damping * self.typical
        self._set_diagonal(curvature)
        self.function.view.tally.count("hess_" + self.function.view.x.name)
        scale = self.inverse.inverse_diagonal * (1.0 if face.free is None else face.free)
        step, residual = np.zeros(scale.size), -face.slope
        along = scale * residual
        size, decrease = float(along @ residual), 0.0
        for count in range(1, MOST_PRODUCTS + 1):
            charge(cost.vector_ops(10, scale.size))
            self.products += 1
            image = curvature.mul(along) + shift * along
            if not (bend := float(along @ image)) > 0:
                break
            step += (length := size / bend) * along
            residual = residual - length * image
            decrease += length * size
            if count * length * size <= FORCING * decrease:
                break
            scaled = scale * residual
            size, before = float(scaled @ residual), size
            along = scaled + size / before * along
        return step

    @property
    def promised(self) -> float:
        """The decrease that the next step's model expects."""
        return -float(self.face.slope @ self.direction()) / 2

    @property
    def left(self) -> float:
        """About how far the value is above its least. Without a Hessian, the last steps must show that too."""
        promised = self.promised
        trusted = self._is_newton or self.inverse.factored
        return promised if trusted else max(promised, self._values[0] - self._values[-1])

    def step(self) -> Inner[bool]:
        """Whether a lower point was found."""
        at, face, inverse = self.at, self.face, self.inverse
        while (lower := (yield from line_search(self.function, at, face, self.direction()))) is None:
            if self._is_newton and self.damping < 1:
                self.damping, self._paid = 1e3 * self.damping, np.inf if inverse.factored else self._paid
            elif not self._is_newton and (inverse.pairs or inverse.factored):
                inverse.pairs.clear()
                inverse.factored, self._paid = None, 0.0
            else:
                return False
            self._direction = None
            yield None
        move, change = lower.point - at.point, lower.gradient - at.gradient
        if self._is_newton:
            share = float(face.slope @ move) / (-2 * self.promised)
            self.damping = max(self.damping * (0.1 if share > 0.9 else 1.0 if share > 0.3 else 4), LEAST_DAMPING)
        if not self._by_products or inverse.factored:
            inverse.update(move, change if face.free is None else change * face.free)
        self._paid += self._step_cost
        self._arrive(lower)
        self._values.append(lower.value)
        return True

    @property
    def estimate(self) -> float:
        """About what the outer player could still gain."""
        slope, u, modulus = self.face.slope, self.at.point, self.function.view.x.mu
        if modulus:
            return float(slope @ slope) / (2 * modulus)
        sizes = np.abs(u)
        return float(np.abs(slope) @ (sizes + (sizes.mean() or 1.0)))
