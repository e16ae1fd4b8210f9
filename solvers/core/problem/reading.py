"""From the request's models to arrays and terms, one at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.losses import SMOOTH_LOSSES
from saddled.solvers.core.terms.smooth import Entropy, LogSumExp, MeanLoss, PowerNorm, Quadratic, Samples, Smooth
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, compact, full, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.compressed import by_rows, compressed
from saddled.solvers.numerics.linalg.operator import Operator, best_form
from saddled.solvers.spec import terms
from saddled.solvers.spec.arrays import AnyMatrix, CooMatrix, CsrMatrix, DenseMatrix


def spread(vector: Vec | None, default: float = 0.0) -> Spread:
    return default if vector is None else compact(vector)


def span_of(term: terms.AnyTerm, dim: int) -> slice:
    return slice(*(term.slice or (0, dim)))


@dataclass(frozen=True)
class Reader:
    uploads: Mapping[str, Mat] | None
    """None for a reader that must touch no matrix."""

    def matrix(self, spec: AnyMatrix) -> Mat:
        if isinstance(spec, DenseMatrix):
            return best_form(spec.values)
        if isinstance(spec, CooMatrix):
            matrix = sp.csr_array((full(spec.values, spec.rows.size), (spec.rows, spec.cols)), shape=spec.shape)
        elif isinstance(spec, CsrMatrix):
            index = np.int32 if spec.indices.size < 2**31 else np.int64
            values, columns = full(spec.values, spec.indices.size), spec.indices.astype(index, copy=False)
            matrix = compressed(sp.csr_array, (spec.shape[0], spec.shape[1]), values, columns, spec.indptr)
        else:
            matrix = (self.uploads or {})[spec.id]
        if sp.issparse(matrix) and not (matrix := by_rows(matrix)).has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return best_form(matrix.astype(np.float64, copy=False))

    def operator(self, spec: AnyMatrix | None, size: int) -> Operator:
        return maps.identity(size) if spec is None else Operator(self.matrix(spec))

    def samples(self, spec: terms.SampleFields, span: slice) -> Samples:
        op = Operator(self.matrix(spec.matrix))
        return Samples(span, op, SMOOTH_LOSSES[spec.loss](spec.delta), full(spec.target, op.rows))

    def loss_support(self, spec: terms.SampleFields, at: str, span: slice, weight: float, *, mean: bool) -> SupportTerm:
        """For labels ±1, max(0, 1 − tu) is the larger of 0 and −t(u − t): both losses are support terms of u − t."""
        op = Operator(self.matrix(spec.matrix))
        target, size = full(spec.target, op.rows), weight / (op.rows if mean else 1)
        ends = (-size, size) if spec.loss == "absolute" else (-size * (target > 0), size * (target < 0))
        return SupportTerm(f"the {spec.loss} loss", span, op, -target, "box", *ends, trace=provenance.direct(at))

    def term(self, spec: terms.AnyTerm, at: str, dim: int, scale: float) -> Smooth | SupportTerm:
        """Any term but a linear one, times `scale`."""
        assert not isinstance(spec, terms.LinearTerm)
        span, weight = span_of(spec, dim), scale * spec.weight
        match spec:
            case terms.SquaredNormTerm():
                return PowerNorm(span, weight, 2.0, spread(spec.center))
            case terms.PowerNormTerm():
                return PowerNorm(span, weight, spec.power, spread(spec.center))
            case terms.QuadraticTerm():
                matrix = self.matrix(spec.matrix)
                matrix = matrix + matrix.T
                matrix *= 0.5
                return Quadratic(span, weight, matrix, spread(spec.center))
            case terms.EntropyTerm():
                return Entropy(span, weight, np.log(spread(spec.prior, 1.0)))
            case terms.LossTerm() if spec.loss in SMOOTH_LOSSES:
                return MeanLoss(weight, self.samples(spec, span))
            case terms.LossTerm():
                return self.loss_support(spec, at, span, weight, mean=True)
        op, offset = self.operator(spec.matrix, width(span)), spread(spec.offset)
        if isinstance(spec, terms.LogSumExpTerm):
            return LogSumExp(span, weight, maps.settle(op), offset)
        if isinstance(spec, terms.MaxAffineTerm):
            return SupportTerm("a maximum", span, op, offset, "simplex", 0.0, weight, trace=provenance.direct(at))
        if spec.order == "linf":
            both, offset = maps.stack([op, maps.scale(-1.0, op)]), full(offset, op.rows)
            trace = provenance.stacked([(op.rows, provenance.divided(provenance.direct(at), s)) for s in (1.0, -1.0)])
            offset = np.concatenate([offset, -offset])
            return SupportTerm("an linf norm", span, both, offset, "simplex", 0.0, weight, trace=trace)
        duals: Literal["box", "ball"] = "box" if spec.order == "l1" else "ball"
        return SupportTerm(
            f"an {spec.order} norm", span, op, offset, duals, -weight, weight, trace=provenance.direct(at)
        )
