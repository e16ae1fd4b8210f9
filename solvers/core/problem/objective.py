"""Reads one player's domain and terms from the request."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem import polyhedra, round_off
from saddled.solvers.core.problem.assembly import Assembly, Summand
from saddled.solvers.core.problem.model import Objective
from saddled.solvers.core.problem.pooling import MANY
from saddled.solvers.core.problem.reading import Reader, span_of, spread
from saddled.solvers.core.prox.blocks import Ball, Balls, Grouping, L1Ball
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, full, norm
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator, best_form
from saddled.solvers.spec import domains, terms
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.request import Variable


@dataclass(frozen=True)
class Polyhedron:
    """Its inequalities and its equations, each as a matrix, its right sides and its place in the request."""

    span: slice
    rows: dict[bool, tuple[Mat, Vec, polyhedra.Labels]]
    """By whether they are equations."""


class ObjectiveBuilder(Assembly):
    def __init__(self, name: str, variable: Variable, reader: Reader) -> None:
        super().__init__(name, variable.dim)
        self.variable, self.reader = variable, reader
        self.has_entropy = False
        self.rows: list[polyhedra.Rows] = []
        self._unread: list[Polyhedron] = []
        self._read_domain(variable.domain, 0, Grouping(1, self.dim), f"/problem/{name}/domain")
        for polyhedron in self._unread if len(self._unread) <= MANY else [self._joined()]:
            self._read_rows(polyhedron)

    def _read_domain(self, domain: domains.AnyDomain | None, start: int, copies: Grouping, at: str) -> None:
        span = slice(start, start + copies.count * copies.size)
        lower, upper = copies.rows(self.lower[span]), copies.rows(self.upper[span])
        if isinstance(domain, domains.Bounded):
            lower[:], upper[:] = spread(domain.lower, -np.inf), spread(domain.upper, np.inf)
            lower[lower <= -polyhedra.UNBOUNDED], upper[upper >= polyhedra.UNBOUNDED] = -np.inf, np.inf
        match domain:
            case domains.NonnegativeDomain():
                lower[:] = 0.0
            case domains.SimplexDomain():
                self.add_simplices(span, copies, domain.total, at_most=domain.at_most)
            case domains.Round() if domain.radius == 0:
                lower[:] = upper[:] = spread(domain.center)
            case domains.BallDomain():
                self.add_blocks(*Balls(span, copies, _repeated(spread(domain.center), copies), domain.radius).listed())
            case domains.L1BallDomain():
                for first in range(start, span.stop, copies.size):
                    self.add_blocks(L1Ball(slice(first, first + copies.size), spread(domain.center), domain.radius))
            case domains.PolyhedronDomain() if self.reader.uploads is not None:
                self._unread.append(Polyhedron(span, self._rows(domain, copies, at)))
            case domains.ProductDomain():
                for _ in range(copies.count):
                    for i, block in domain.runs():
                        grouping = Grouping(block.repeat, block.dim, block.interleaved and block.repeat > 1)
                        self._read_domain(block.domain, start, grouping, f"{at}/blocks/{i}/domain")
                        start += block.repeat * block.dim

    def _rows(
        self, domain: domains.PolyhedronDomain, copies: Grouping, at: str
    ) -> dict[bool, tuple[Mat, Vec, polyhedra.Labels]]:
        """The rows of one copy come before those of the next."""
        found: dict[bool, tuple[Mat, Vec, polyhedra.Labels]] = {}
        for equal, spec, limits in (
            (False, domain.ub_matrix, domain.ub_vector),
            (True, domain.eq_matrix, domain.eq_vector),
        ):
            if spec is not None and limits is not None:
                matrix = self.reader.matrix(spec)
                limits = np.tile(full(limits, matrix.shape[0]), copies.count)
                if copies.count > 1:
                    matrix = sp.kron(sp.eye_array(copies.count), sp.csr_array(matrix), format="csr")
                    matrix.indices = copies.rows(np.arange(matrix.shape[1], dtype=matrix.indices.dtype)).ravel()[
                        matrix.indices
                    ]
                found[equal] = matrix, limits, ((f"{at}/{'eq' if equal else 'ub'}_matrix", limits.size),)
        return found

    def _joined(self) -> Polyhedron:
        """All the polyhedra as one, whose rows take one product."""
        found = {}
        for equal in (False, True):
            if blocks := [(item.span, *item.rows[equal]) for item in self._unread if equal in item.rows]:
                op = maps.stack_at(self.dim, [(span, Operator(matrix)) for span, matrix, _, _ in blocks])
                limits, labels = np.concatenate([block[2] for block in blocks]), tuple(block[3][0] for block in blocks)
                found[equal] = best_form(maps.matrix_of(op)), limits, labels
        return Polyhedron(slice(0, self.dim), found)

    def _read_rows(self, polyhedron: Polyhedron) -> None:
        span = polyhedron.span
        lower, upper = self.lower[span], self.upper[span]
        for equal, (matrix, limits, labels) in polyhedron.rows.items():
            if (residues := round_off.residue_rows(Operator(matrix), limits)).size:
                self.warnings.append(round_off.warning(labels[0][0].replace("_matrix", "_vector"), limits[residues]))
                limits[residues] = 0.0
            self.rows.append(polyhedra.read_rows(matrix, limits, span, labels, equal=equal, lower=lower, upper=upper))

    def keep_in_domain(self, spec: terms.AnyTerm) -> None:
        """An entropy keeps its variable nonnegative, whatever its weight."""
        if isinstance(spec, terms.EntropyTerm):
            span, self.has_entropy = span_of(spec, self.dim), True
            self.lower[span] = np.maximum(self.lower[span], 0.0)

    def add(self, spec: terms.AnyTerm, at: str, scale: float = 1.0, *, in_coupling: bool = False) -> None:
        self.keep_in_domain(spec)
        if isinstance(spec, terms.LinearTerm):
            self.add_linear(span_of(spec, self.dim), scale * spread(spec.coefficients), scale * spec.constant)
        elif spec.weight > 0:
            identity = isinstance(spec, terms.NormTerm) and spec.matrix is None
            self.entries.append(Summand(self.reader.term(spec, at, self.dim, scale), at, in_coupling, identity))

    def finish(self) -> Objective:
        self._refuse_if_empty()
        side = self.assemble(spread(self.variable.start), tuple(rows.support for rows in self.rows if rows.support))
        return replace(side, rows=tuple(self.rows))

    def _bound_by(self, coordinate: int, bound: float) -> str:
        """The row that sets this bound, if one does."""
        for rows in self.rows:
            if (found := np.flatnonzero((rows.columns == coordinate) & (rows.bounds == bound))).size:
                return f" by row {rows.name(rows.single[found[0]])}"
        return ""

    def _refuse_if_empty(self) -> None:
        at = f"/problem/{self.name}/domain"
        also = ", given that an entropy keeps its entries nonnegative" if self.has_entropy else ""
        for i in np.flatnonzero(self.lower > self.upper).tolist():
            lower, upper = float(self.lower[i]), float(self.upper[i])
            if not round_off.is_rounding(lower, upper):
                ends = f"at least {lower:.15g}{self._bound_by(i, lower)}, and at most {upper:.15g}"
                miss = f"{self._bound_by(i, upper)}, a miss of {lower - upper:.3g}"
                detail = f"the domain is empty: no value of {self.name}[{i}] is allowed{also}. It must be {ends}{miss}"
                raise ProblemError.at(at, detail)
            self.lower[i] = self.upper[i] = min(lower, upper, key=abs)
        for block in self.blocks if self.has_entropy else ():
            if isinstance(block, Ball | Balls | L1Ball):
                gap = np.maximum(self.lower[block.span] - block.centre, 0)
                size = block.grouping.lengths(gap) if isinstance(block, Balls) else norm(gap)
                if np.any((gap.sum() if isinstance(block, L1Ball) else size) >= block.radius):
                    raise ProblemError.at(
                        at, "the domain is empty: the entropy needs entries above 0, the ball has none"
                    )


def _repeated(values: Spread, copies: Grouping) -> Spread:
    if not isinstance(values, np.ndarray):
        return values
    return copies.flat(np.broadcast_to(values, (copies.count, copies.size))).copy()
