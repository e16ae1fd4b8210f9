"""Checks that the parts of a problem fit together. They read shapes and short vectors, and allocate nothing large."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saddled.solvers.spec import domains, terms
from saddled.solvers.spec.arrays import AnyMatrix, CooMatrix, CsrMatrix, UploadedMatrix
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.parse import MOST_FAULTS
from saddled.solvers.spec.request import Problem
from saddled.solvers.spec.survey import MatrixInfo, describe


def check_shapes(problem: Problem, uploaded: Mapping[str, MatrixInfo]) -> None:
    """Raise ProblemError if any size, index, label or bound is wrong."""
    checker = _Checker(problem.x.dim, problem.y.dim, uploaded)
    for name, variable, role, listed in (("x", problem.x, "f", problem.f), ("y", problem.y, "h", problem.h)):
        checker.domain(variable.domain, variable.dim, f"/problem/{name}/domain")
        checker.vector(variable.start, variable.dim, f"/problem/{name}/start")
        for i, term in enumerate(listed):
            if isinstance(term, terms.OracleTerm):
                checker.oracle(term, role, f"/problem/{role}/{i}")
            else:
                checker.term(term, variable.dim, f"/problem/{role}/{i}")
    for i, coupling in enumerate(problem.coupling):
        if isinstance(coupling, terms.OracleCoupling):
            checker.oracle(coupling, "coupling", f"/problem/coupling/{i}")
        else:
            checker.coupling(coupling, f"/problem/coupling/{i}")
    if checker.faults:
        raise ProblemError(checker.faults[:MOST_FAULTS])


def matrix_faults(matrix: AnyMatrix, uploaded: Mapping[str, MatrixInfo], at: str) -> list[Fault]:
    """What is wrong with a matrix of any shape: a missing upload, or sparse indices that do not fit."""
    checker = _Checker(0, 0, uploaded)
    known = not isinstance(matrix, UploadedMatrix) or matrix.id in uploaded
    checker.matrix(matrix, None, describe(matrix, uploaded).shape[1] if known else 0, at)
    return checker.faults


class _Checker:
    def __init__(self, x_dim: int, y_dim: int, uploaded: Mapping[str, MatrixInfo]) -> None:
        self.x_dim, self.y_dim, self.uploaded = x_dim, y_dim, uploaded
        self.faults: list[Fault] = []
        self.with_oracle: set[str] = set()

    def require(self, holds: object, at: str, detail: str) -> bool:
        if not holds:
            self.faults.append(Fault(at, detail))
        return bool(holds)

    def vector(self, vector: NDArray[Any] | None, size: int | None, at: str) -> bool:
        if vector is None or size is None or vector.ndim == 0:
            return True
        return self.require(vector.size == size, at, f"{_field(at)} has {vector.size} entries, but {size} are needed")

    def matrix(self, matrix: AnyMatrix, rows: int | None, cols: int, at: str, hint: str = "") -> int | None:
        """The number of rows, if the matrix fits."""
        if isinstance(matrix, UploadedMatrix) and matrix.id not in self.uploaded:
            self.require(False, f"{at}/id", "there is no uploaded matrix with this id")
            return None
        if isinstance(matrix, CooMatrix | CsrMatrix):
            self.sparse(matrix, at)
        m, n = describe(matrix, self.uploaded).shape
        wanted = f"have {cols} columns" if rows is None else f"be {rows} by {cols}"
        detail = f"the matrix is {m} by {n}, but it must {wanted}{hint if m == cols and rows in (None, n) else ''}"
        return m if self.require(n == cols and rows in (None, m), at, detail) else None

    def sparse(self, matrix: CooMatrix | CsrMatrix, at: str) -> None:
        rows, cols = matrix.shape
        if isinstance(matrix, CooMatrix):
            indices = [("rows", matrix.rows, rows), ("cols", matrix.cols, cols)]
            self.vector(matrix.cols, matrix.rows.size, f"{at}/cols")
        else:
            indices, starts = [("indices", matrix.indices, cols)], matrix.indptr
            if self.vector(starts, rows + 1, f"{at}/indptr"):
                rising = starts[0] == 0 and starts[-1] == matrix.indices.size and (starts[1:] >= starts[:-1]).all()
                self.require(rising, f"{at}/indptr", "indptr must rise from 0 to the number of entries")
        self.vector(matrix.values, indices[0][1].size, f"{at}/values")
        for name, index, size in indices:
            if index.size and index.max() >= size:
                detail = f"index {index.max()} is outside the shape: indices run from 0 to {size - 1}"
                self.require(False, f"{at}/{name}/{index.argmax()}", detail)

    def samples(self, spec: terms.SampleFields, rows: int | None, cols: int, at: str) -> None:
        count = self.matrix(spec.matrix, rows, cols, f"{at}/matrix", "; it needs one row for each sample")
        self.vector(spec.target, count, f"{at}/target")
        labels = np.atleast_1d(spec.target)
        if spec.loss in ("logistic", "hinge", "sigmoid") and (wrong := np.abs(labels) != 1).any():
            zero_one = ((labels == 0) | (labels == 1)).all()
            cause = "these are 0/1, so send 2t - 1" if zero_one else f"entry {wrong.argmax()} is {labels[wrong][0]:g}"
            self.require(False, f"{at}/target", f"the {spec.loss} loss wants labels -1 and +1; {cause}")

    def term(self, term: terms.AnyTerm | terms.OracleTerm, size: int, at: str) -> None:
        if isinstance(term, terms.OracleTerm):
            self.require(False, at, "an oracle stands in f, in h or in coupling itself, and not within a coupling")
            return
        if term.slice is not None:
            start, stop = term.slice
            if not self.require(start < stop <= size, f"{at}/slice", f"a slice needs 0 <= start < stop <= {size}"):
                return
            size = stop - start
        if isinstance(term, terms.CentredTerm):
            self.vector(term.center, size, f"{at}/center")
        match term:
            case terms.LinearTerm():
                self.vector(term.coefficients, size, f"{at}/coefficients")
            case terms.QuadraticTerm():
                self.matrix(term.matrix, size, size, f"{at}/matrix")
            case terms.LossTerm():
                self.samples(term, None, size, at)
            case terms.AffineTerm():
                rows = size if term.matrix is None else self.matrix(term.matrix, None, size, f"{at}/matrix")
                self.vector(term.offset, rows, f"{at}/offset")
            case terms.EntropyTerm() if term.prior is not None:
                self.vector(term.prior, size, f"{at}/prior")
                self.require((term.prior > 0).all(), f"{at}/prior", "the prior must be positive")

    def oracle(self, oracle: terms.OracleTerm | terms.OracleCoupling, role: str, at: str) -> None:
        self.require(role not in self.with_oracle, at, f"{role} may have one oracle: let its functions return the sum")
        self.with_oracle.add(role)
        if isinstance(oracle, terms.OracleTerm):
            self.require(oracle.convex or role == "f", f"{at}/convex", "only x may be nonconvex: swap the players")
            self.require(
                oracle.convex or not oracle.prox, f"{at}/prox", "a term that is used by its prox must be convex"
            )

    def coupling(self, coupling: terms.AnyCoupling, at: str) -> None:
        match coupling:
            case terms.BilinearCoupling():
                by_y = coupling.rows == "y"
                rows, cols = (self.y_dim, self.x_dim) if by_y else (self.x_dim, self.y_dim)
                hint = f'; if its rows belong to {"x" if by_y else "y"}, set "rows" to that'
                self.matrix(coupling.matrix, rows, cols, f"{at}/matrix", hint)
            case terms.WeightedLossCoupling():
                self.samples(coupling, self.y_dim, self.x_dim, at)
            case terms.WeightedTermsCoupling():
                detail = f"there are {len(coupling.functions)} functions, but y has {self.y_dim} coordinates"
                self.require(len(coupling.functions) == self.y_dim, f"{at}/functions", detail)
                for i, function in enumerate(coupling.functions):
                    for j, term in enumerate(function):
                        self.term(term, self.x_dim, f"{at}/functions/{i}/{j}")
            case terms.XTermCoupling():
                self.term(coupling.term, self.x_dim, f"{at}/term")
            case terms.YTermCoupling():
                self.term(coupling.term, self.y_dim, f"{at}/term")
            case terms.MeanCoupling():
                for i, component in enumerate(coupling.components):
                    for j, item in enumerate(component):
                        self.coupling(item, f"{at}/components/{i}/{j}")

    def domain(self, domain: domains.AnyDomain | None, size: int, at: str) -> None:
        if isinstance(domain, domains.Bounded):
            self.bounds(domain, size, at)
        match domain:
            case domains.Round():
                self.vector(domain.center, size, f"{at}/center")
            case domains.PolyhedronDomain():
                pairs = (("ub", domain.ub_matrix, domain.ub_vector), ("eq", domain.eq_matrix, domain.eq_vector))
                for kind, matrix, vector in pairs:
                    missing = f"{at}/{kind}_{'matrix' if matrix is None else 'vector'}"
                    self.require(
                        (matrix is None) == (vector is None), missing, f"{kind}_matrix and {kind}_vector go together"
                    )
                    if matrix is not None:
                        self.vector(
                            vector, self.matrix(matrix, None, size, f"{at}/{kind}_matrix"), f"{at}/{kind}_vector"
                        )
            case domains.ProductDomain():
                covered = sum(block.dim * block.repeat for _, block in domain.runs())
                self.require(covered == size, f"{at}/blocks", f"the blocks cover {covered} coordinates of {size}")
                for i, block in domain.runs():
                    self.domain(block.domain, block.dim, f"{at}/blocks/{i}/domain")
                    if block.interleaved and isinstance(block.domain, domains.L1BallDomain | domains.ProductDomain):
                        detail = f"a block of type {block.domain.type} can be repeated, but not interleaved"
                        self.require(False, f"{at}/blocks/{i}/interleaved", detail)

    def bounds(self, domain: domains.Bounded, size: int, at: str) -> None:
        if domain.lower is None and domain.upper is None:
            return
        if not all([self.vector(domain.lower, size, f"{at}/lower"), self.vector(domain.upper, size, f"{at}/upper")]):
            return
        lower = np.atleast_1d(-np.inf if domain.lower is None else domain.lower)
        upper = np.atleast_1d(np.inf if domain.upper is None else domain.upper)
        if isinstance(domain, domains.SimplexDomain):
            lower = np.maximum(lower, 0)
            with np.errstate(all="ignore"):
                low, high, slack = lower.mean() * size, upper.mean() * size, 1e-14 * domain.total
            empty = "the domain is empty: the {} bounds sum to {:.15g}, but the total is {:.15g}"
            self.require(low <= domain.total + slack, f"{at}/lower", empty.format("lower", low, domain.total))
            reached = domain.at_most or high >= domain.total - slack
            self.require(reached, f"{at}/upper", empty.format("upper", high, domain.total))
        crossed = lower - upper > 1e-14 * np.maximum(np.abs(lower), 1.0)  # the builder tells round-off from a conflict
        self.require(not crossed.any(), at, f"the domain is empty: lower exceeds upper at entry {crossed.argmax()}")


def _field(pointer: str) -> str:
    return pointer.rpartition("/")[2]
