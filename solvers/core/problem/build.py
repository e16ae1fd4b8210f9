"""From a request whose shapes have been checked to the problem that is solved."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem import semidefinite
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.objective import ObjectiveBuilder
from saddled.solvers.core.problem.pooling import pooled_couplings, pooled_weighted
from saddled.solvers.core.problem.quadratics import convex_sum
from saddled.solvers.core.problem.reading import Reader, span_of, spread
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedLoss, WeightedTerm
from saddled.solvers.core.terms.losses import SMOOTH_LOSSES
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.core.terms.support import SupportTerm, WeightedSupport
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, full, width
from saddled.solvers.numerics.linalg.maps import fastest
from saddled.solvers.numerics.linalg.operator import Operator, smallest_form
from saddled.solvers.spec import terms
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.request import Problem


def build(problem: Problem, uploads: Mapping[str, Mat]) -> Saddle:
    """Raises ProblemError if bounds cross or S is not concave in y."""
    return _Builder(problem, Reader(uploads)).finish()


class _Builder:
    def __init__(self, problem: Problem, reader: Reader) -> None:
        self.reader = reader
        self.x, self.y = ObjectiveBuilder("x", problem.x, reader), ObjectiveBuilder("y", problem.y, reader)
        self.all_x, self.all_y = slice(0, self.x.dim), slice(0, self.y.dim)
        self.matrix: Mat = None
        self.affine_rows: list[tuple[int, slice, Vec]] = []
        self.couplings: list[CouplingTerm] = []
        self.supports: list[WeightedSupport] = []
        self.weights: list[tuple[str, slice]] = []
        """Where entries of y multiply functions that are not affine."""
        self.components = 0
        for side, role, listed in ((self.x, "f", problem.f), (self.y, "h", problem.h)):
            for i, term in enumerate(listed):
                if term.type != "oracle":
                    side.add(term, f"/problem/{role}/{i}")
        for i, coupling in enumerate(problem.coupling):
            if coupling.type != "oracle":
                self._add(coupling, f"/problem/coupling/{i}", 1.0)

    def _add(self, spec: terms.AnyCoupling, at: str, scale: float) -> None:
        match spec:
            case terms.BilinearCoupling():
                matrix = self.reader.matrix(spec.matrix)
                matrix = matrix.T if spec.rows == "x" else matrix
                self._add_matrix(matrix if scale == 1 else scale * matrix)
            case terms.WeightedLossCoupling() if spec.weight > 0:
                self.weights.append((at, self.all_y))
                if spec.loss in SMOOTH_LOSSES:
                    self.couplings.append(WeightedLoss(scale * spec.weight, self.reader.samples(spec, self.all_x)))
                else:
                    support = self.reader.loss_support(spec, at, self.all_x, scale * spec.weight, mean=False)
                    self.supports.append(WeightedSupport(support, self.all_y))
            case terms.WeightedTermsCoupling():
                constants = [
                    self._add_function(i, function, f"{at}/functions/{i}", scale)
                    for i, function in enumerate(spec.functions)
                ]
                self.y.add_linear(self.all_y, -np.array(constants))
            case terms.XTermCoupling():
                self.x.add(spec.term, f"{at}/term", scale, in_coupling=True)
            case terms.YTermCoupling():
                self.y.add(spec.term, f"{at}/term", scale, in_coupling=True)
            case terms.MeanCoupling():
                self.components += len(spec.components)
                for i, component in enumerate(spec.components):
                    for j, item in enumerate(component):
                        self._add(item, f"{at}/components/{i}/{j}", scale / len(spec.components))

    def _add_matrix(self, matrix: Mat) -> None:
        self.matrix = matrix if self.matrix is None else self.matrix + matrix

    def _add_row(self, row: int, span: slice, coefficients: Spread) -> None:
        if np.any(coefficients):
            self.affine_rows.append((row, span, full(coefficients, width(span))))

    def _add_function(self, row: int, function: list[terms.AnyTerm], at: str, scale: float) -> float:
        """Add yᵢ gᵢ(x), all but its constant, which is returned."""
        constant, found = 0.0, []
        for j, spec in enumerate(function):
            self.x.keep_in_domain(spec)
            if isinstance(spec, terms.LinearTerm):
                self._add_row(row, span_of(spec, self.x.dim), scale * spread(spec.coefficients))
                constant += scale * spec.constant
            elif spec.weight > 0:
                found.append(self.reader.term(spec, f"{at}/{j}", self.x.dim, scale))
        rows = slice(row, row + 1)
        self.weights += [(at, rows)] if found else []
        smooth = [term for term in found if isinstance(term, Smooth)]
        forms = [term for term in smooth if term.is_quadratic]
        if len(forms) > 1 and not all(form.convex for form in forms) and (merged := convex_sum(forms, self.x.dim)):
            smooth = [merged[0], *(term for term in smooth if not term.is_quadratic)]
            self._add_row(row, self.all_x, merged[1])
            constant += merged[2]
        self.couplings += [WeightedTerm(row, semidefinite.mended(term, at, self.x.warnings)) for term in smooth]
        self.supports += [WeightedSupport(term, rows) for term in found if isinstance(term, SupportTerm)]
        return constant

    def _collect_rows(self) -> Mat:
        values = np.concatenate([values for _, _, values in self.affine_rows])
        rows = np.concatenate([np.full(width(span), row) for row, span, _ in self.affine_rows])
        cols = np.concatenate([np.arange(span.start, span.stop) for _, span, _ in self.affine_rows])
        kept = values != 0
        matrix = sp.csr_array((values[kept], (rows[kept], cols[kept])), shape=(self.y.dim, self.x.dim))
        return smallest_form(matrix)

    def _require_nonnegative(self, y: Objective) -> None:
        for at, rows in self.weights:
            if (negative := y.simple.hull[0][rows] < 0).any():
                raise ProblemError.at(
                    at,
                    f"y must be nonnegative where it weights a function that is not affine, but the domain lets "
                    f"y[{rows.start + negative.argmax()}] be negative. Use a nonnegative domain, a simplex, "
                    "or lower: 0",
                )

    def finish(self) -> Saddle:
        x, y = self.x.finish(), self.y.finish()
        self._require_nonnegative(y)
        if self.affine_rows:
            self._add_matrix(self._collect_rows())
        if self.matrix is not None:
            self.couplings.insert(0, Bilinear(self.all_y, self.all_x, fastest(Operator(self.matrix))))
        couplings, supports = tuple(pooled_couplings(self.couplings)), tuple(pooled_weighted(self.supports))
        return Saddle(x, y, couplings, supports, self.components, (*self.x.warnings, *self.y.warnings))
