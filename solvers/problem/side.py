"""Reads one player's domain and terms from the request."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solvers.arrays import Mat, Spread, Vec, full, norm
from solvers.errors import ProblemError
from solvers.linalg import maps
from solvers.linalg.operator import Operator, best_form
from solvers.problem import polyhedra
from solvers.problem.assembly import Assembly, Entry
from solvers.problem.model import Side
from solvers.problem.pooling import MANY
from solvers.problem.reading import Reader, span_of, spread
from solvers.prox.ties import Ball, Balls, Grouping, L1Ball
from solvers.spec import domains, terms
from solvers.spec.request import Variable
from solvers.terms.kinks import Kink


@dataclass(frozen=True)
class Polyhedron:
    """Its inequalities and its equations, each as a matrix and its right sides."""

    pointer: str
    span: slice
    rows: dict[bool, tuple[Mat, Vec]]
    """By whether they are equations."""


class SideBuilder(Assembly):
    def __init__(self, name: str, variable: Variable, reader: Reader) -> None:
        super().__init__(name, variable.dim)
        self.variable, self.reader = variable, reader
        self.has_entropy = False
        self.polyhedra: list[tuple[str, list[Kink]]] = []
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
                self.add_ties(*Balls(span, copies, _repeated(spread(domain.center), copies), domain.radius).listed())
            case domains.L1BallDomain():
                for first in range(start, span.stop, copies.size):
                    self.add_ties(L1Ball(slice(first, first + copies.size), spread(domain.center), domain.radius))
            case domains.PolyhedronDomain() if self.reader.uploads is not None:
                self._unread.append(Polyhedron(at, span, self._rows(domain, copies)))
            case domains.ProductDomain():
                for _ in range(copies.count):
                    for i, block in enumerate(domain.blocks):
                        grouping = Grouping(block.repeat, block.dim, block.interleaved and block.repeat > 1)
                        self._read_domain(block.domain, start, grouping, f"{at}/blocks/{i}/domain")
                        start += block.repeat * block.dim

    def _rows(self, domain: domains.PolyhedronDomain, copies: Grouping) -> dict[bool, tuple[Mat, Vec]]:
        """The rows of one copy come before those of the next."""
        found = {}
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
                found[equal] = matrix, limits
        return found

    def _joined(self) -> Polyhedron:
        """All the polyhedra as one, whose rows take one product."""
        found = {}
        for equal in (False, True):
            if blocks := [(item.span, *item.rows[equal]) for item in self._unread if equal in item.rows]:
                op = maps.stack_at(self.dim, [(span, Operator(matrix)) for span, matrix, _ in blocks])
                found[equal] = best_form(maps.matrix_of(op)), np.concatenate([limits for _, _, limits in blocks])
        return Polyhedron(f"/problem/{self.name}/domain", slice(0, self.dim), found)

    def _read_rows(self, polyhedron: Polyhedron) -> None:
        span, kinks = polyhedron.span, []
        lower, upper = self.lower[span], self.upper[span]
        for equal, (matrix, limits) in polyhedron.rows.items():
            kinks += polyhedra.read_rows(matrix, limits, span, equal=equal, lower=lower, upper=upper)
        touching = (lower > upper) & (lower - upper <= 1e-14 * np.abs(lower))
        upper[touching] = lower[touching]
        self.polyhedra += [(polyhedron.pointer, kinks)] if kinks else []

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
            self.entries.append(Entry(self.reader.term(spec, self.dim, scale), at, in_coupling, identity))

    def finish(self) -> Side:
        self._refuse_if_empty()
        return self.assemble(spread(self.variable.start), tuple(kink for _, rows in self.polyhedra for kink in rows))

    def _refuse_if_empty(self) -> None:
        at = f"/problem/{self.name}/domain"
        also = ", given that an entropy keeps its entries nonnegative" if self.has_entropy else ""
        if (crossed := self.lower > self.upper).any():
            detail = f"the domain is empty: no value of {self.name}[{crossed.argmax()}] is allowed{also}"
            raise ProblemError.at(at, detail)
        for tie in self.ties if self.has_entropy else ():
            if isinstance(tie, Ball | Balls | L1Ball):
                gap = np.maximum(self.lower[tie.span] - tie.centre, 0)
                size = tie.grouping.lengths(gap) if isinstance(tie, Balls) else norm(gap)
                if np.any((gap.sum() if isinstance(tie, L1Ball) else size) >= tie.radius):
                    raise ProblemError.at(
                        at, "the domain is empty: the entropy needs entries above 0, the ball has none"
                    )
        for pointer, kinks in self.polyhedra:
            if polyhedra.is_empty(kinks, self.lower[kinks[0].span], self.upper[kinks[0].span]):
                raise ProblemError.at(pointer, f"the domain is empty: no point meets all of its rows and bounds{also}")


def _repeated(values: Spread, copies: Grouping) -> Spread:
    if not isinstance(values, np.ndarray):
        return values
    return copies.flat(np.broadcast_to(values, (copies.count, copies.size))).copy()
