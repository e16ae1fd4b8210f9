"""The strong convexity that a bilinear coupling lends to the outer function (Alkousa et al. 2020, results ii and iii).

If y is free and h has an L-Lipschitz gradient, max over y of y·Ax − h(y) has the modulus σ²/L on the complement of A's
kernel, where σ is A's least positive singular value. Like every constant, this sets steps only.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, is_zero, most, width
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.spectrum import DENSE_LIMIT, ritz_range
from saddled.solvers.numerics.work import charge

NULL = 1e-12
"""An eigenvalue of the Gram matrix below this share of the largest belongs to the kernel."""
SETTLED = 0.8
"""A Lanczos estimate is used, times this, if twice the steps leave this share of it."""
WORTHWHILE = 10.0
"""A modulus outside the kernel must exceed the function's own constants by this much to repay an extra prox."""


@dataclass(frozen=True)
class InducedModulus:
    modulus: float = 0.0
    on_range_only: bool = False
    """Whether A has a kernel, in which a solve must then start at its answer."""


@dataclass
class Rank:
    oracles: Oracles
    most_work: float = np.inf
    """No spectrum is computed if that takes more multiplications than this."""

    @cached_property
    def _operator(self) -> Operator | None:
        saddle = self.oracles.saddle
        if saddle.curved or len(saddle.couplings) != 1 or not isinstance(coupling := saddle.couplings[0], Bilinear):
            return None
        whole = (width(coupling.rows), width(coupling.cols)) == (saddle.y.dim, saddle.x.dim)
        return (
            coupling.op
            if whole and min(coupling.op.rows, coupling.op.cols) * coupling.op.rows * coupling.op.cols <= self.most_work
            else None
        )

    @cached_property
    def _spectrum(self) -> tuple[float, int]:
        """σ² and the rank. For a large matrix σ² is a Lanczos estimate, or 0 if that has not settled."""
        op = self._operator
        assert op is not None
        first, second = (op.rmul, op.mul) if op.rows <= op.cols else (op.mul, op.rmul)
        order = min(op.rows, op.cols)
        if order <= DENSE_LIMIT:
            charge(cost.eigenvalues(order))
            values = np.linalg.eigvalsh(op.short_gram.toarray() if op.sparse else op.short_gram)
            positive = values[values > NULL * values[-1]]
            return (float(positive[0]) if positive.size else 0.0), positive.size

        def gram(v: Vec) -> Vec:
            return second(first(v))

        early, late = (ritz_range(gram, order, fewest=steps, most=steps)[0] for steps in (30, 60))
        return (SETTLED * late if late > max(SETTLED * early, NULL * op.norm**2) else 0.0), order

    def induced(self, view: Oracles) -> InducedModulus:
        """To the view's minimiser; none unless it would help."""
        x, y = view.x, view.y
        if self._operator is None or not y.simple.is_free_quadratic or y.L_is_local or view.L_is_local:
            return InducedModulus()
        L = y.L + view.L_yy + most(y.simple.terms.quad)
        if not L or x.mu * L >= view.L_xy * view.L_xy:
            return InducedModulus()
        least_square, rank = self._spectrum
        if rank == x.dim:
            return InducedModulus(least_square / L)
        round_in_kernel = x.simple.is_free_quadratic and is_zero(np.ptp(x.simple.terms.quad)) and not x.side.coupled
        if round_in_kernel and least_square / L > WORTHWHILE * (x.L + x.mu):
            return InducedModulus(least_square / L, on_range_only=True)
        return InducedModulus()
