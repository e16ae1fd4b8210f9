"""A request in the `problem` form, restated in formulas so that the conic route can take it."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, assert_never

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.reading import Reader
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering.hints import ModelHints, model_proposal
from saddled.solvers.model.reading import Draft
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, full
from saddled.solvers.spec import domains, terms
from saddled.solvers.spec.arrays import AnyMatrix
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.request import Problem
from saddled.solvers.witness.proposal import Proposal

ROWS = "_matrix"
"""In the `problem` form only the rows of polyhedra have multipliers, and their pointers end so."""
NO_BOUND = 1e20
"""A bound of this size stands for none."""


@dataclass(frozen=True)
class Restatement:
    form: Form
    terms: list[tuple[str, range, Spread]]
    """Each term's pointer, its characters in the objective, and the factor on its argument in its innermost call."""

    def proposal(self, hints: ModelHints) -> Proposal:
        """In the terms of the problem itself."""
        starts, slopes = [span.start for _, span, _ in self.terms], dict[tuple[str, str], list[Vec]]()
        for call in sorted(hints.slopes, key=lambda call: call.serial):
            pointer, span, factor = self.terms[bisect_right(starts, call.place.start) - 1]
            if call.place.start in span:
                slopes.setdefault((pointer, ""), [factor * hints.slopes[call][0]])
        return replace(model_proposal(self.form, hints), slopes=slopes)


def restated(problem: Problem, matrices: Mapping[str, Mat]) -> Restatement:
    """Of a problem whose shapes have been checked."""
    writer = _Restater(Reader(matrices))
    summands = [writer.term(term, "x", f"/problem/f/{i}") for i, term in enumerate(problem.f)]
    summands += [f"-{writer.term(term, 'y', f'/problem/h/{i}')}" for i, term in enumerate(problem.h)]
    summands += [writer.coupling(coupling, f"/problem/coupling/{i}") for i, coupling in enumerate(problem.coupling)]
    variables = {}
    for name, variable in (("x", problem.x), ("y", problem.y)):
        writer.domain(variable.domain, name, variable.dim, f"/problem/{name}/domain")
        variables[name] = {name: {"shape": [variable.dim], "start": variable.start}}
    objective = _sum([*summands, "0 * (x[0] + y[0])"])
    stated = {"minimize": variables["x"], "maximize": variables["y"], "data": writer.data, "objective": objective}
    try:
        model = Model.model_validate(stated | {"subject_to": writer.constraints})
        return Restatement(Draft(model, {}, writer.pointers).form({}), _located(objective, writer.written))
    except ValueError as error:
        cause = (
            error.faults[0].detail.partition(": ")[2] if isinstance(error, ProblemError) else "it has too many terms"
        )
        detail = f"clarabel needs each term to be convex, within the limits of a model; here {cause}"
        raise ProblemError.at("/options/method", detail) from None


def _located(objective: str, written: list[tuple[str, str, Spread]]) -> list[tuple[str, range, Spread]]:
    """The terms stand in the objective in the order in which they were written."""
    found, end = [], 0
    for pointer, formula, factor in written:
        start = objective.index(formula, end)
        found.append((pointer, range(start, end := start + len(formula)), factor))
    return found


def _no_formula() -> ProblemError:
    return ProblemError.at("/options/method", "clarabel needs every term as data, and an oracle has none")


def _sum(summands: list[str]) -> str:
    return f"({' + '.join(summands) or '0'})"


class _Restater:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.data: dict[str, Any] = {}
        self.constraints: list[str] = []
        self.pointers: list[str] = []
        self.written: list[tuple[str, str, Spread]] = []

    def datum(self, field: str, value: Any) -> str:
        if value is None or (np.ndim(value) == 0 and not sp.issparse(value)):
            return f"({float(0 if value is None else value)!r})"
        self.data[name := f"{field}_{len(self.data)}"] = value
        return name

    def image(self, field: str, matrix: AnyMatrix | None, z: str) -> str:
        return z if matrix is None else f"({self.datum(field, self.reader.matrix(matrix))} @ {z})"

    def losses(self, spec: terms.SampleFields, z: str) -> str:
        u, t = self.image("matrix", spec.matrix, z), self.datum("target", spec.target)
        return {
            "squared": f"square({u} - {t}) / 2",
            "absolute": f"abs({u} - {t})",
            "huber": f"huber({u} - {t}, {spec.delta!r}) / 2",
            "logistic": f"logistic(-{t} * {u})",
            "hinge": f"pos(1 - {t} * {u})",
            "sigmoid": f"sigmoid(-{t} * {u})",
        }[spec.loss]

    def noted(self, formula: str, spec: object, at: str) -> str:
        factor: Spread = 1.0
        if isinstance(spec, terms.SampleFields) and spec.loss in ("logistic", "hinge", "sigmoid"):
            factor = -np.asarray(spec.target)
        self.written.append((at, formula, factor))
        return formula

    def term(self, spec: terms.AnyTerm | terms.OracleTerm, name: str, at: str) -> str:
        if isinstance(spec, terms.OracleTerm):
            raise _no_formula()
        z = name if spec.slice is None else f"{name}[{spec.slice[0]}:{spec.slice[1]}]"
        if isinstance(spec, terms.LinearTerm):
            return f"(sum({self.datum('coefficients', spec.coefficients)} * {z}) + {spec.constant!r})"
        if isinstance(spec, terms.CentredTerm):
            z = f"({z} - {self.datum('center', spec.center)})"
        if isinstance(spec, terms.AffineTerm):
            z = f"{self.image('matrix', spec.matrix, z)} + {self.datum('offset', spec.offset)}"
        match spec:
            case terms.SquaredNormTerm():
                formula = f"sum_squares({z}) / 2"
            case terms.PowerNormTerm():
                formula = f"norm({z}) ** {spec.power!r} / {spec.power!r}"
            case terms.QuadraticTerm():
                formula = f"quad_form({z}, {self.datum('matrix', self.reader.matrix(spec.matrix))}) / 2"
            case terms.EntropyTerm():
                formula = f"sum(rel_entr({z}, {1 if spec.prior is None else self.datum('prior', spec.prior)}))"
            case terms.LossTerm():
                formula = f"mean({self.losses(spec, z)})"
            case terms.NormTerm():
                formula = f"{ {'l1': 'norm1', 'l2': 'norm', 'linf': 'norm_inf'}[spec.order] }({z})"
            case terms.MaxAffineTerm():
                formula = f"max({z})"
            case terms.LogSumExpTerm():
                formula = f"log_sum_exp({z})"
            case _:
                assert_never(spec)
        return self.noted(f"({spec.weight!r} * {formula})", spec, at)

    def coupling(self, spec: terms.AnyCoupling | terms.OracleCoupling, at: str) -> str:
        match spec:
            case terms.OracleCoupling():
                raise _no_formula()
            case terms.BilinearCoupling():
                rows, columns = ("y", "x") if spec.rows == "y" else ("x", "y")
                return f"{rows} @ {self.image('matrix', spec.matrix, columns)}"
            case terms.WeightedLossCoupling():
                return self.noted(f"y @ ({spec.weight!r} * {self.losses(spec, 'x')})", spec, at)
            case terms.WeightedTermsCoupling():
                functions = (
                    _sum([self.term(term, "x", f"{at}/functions/{i}/{j}") for j, term in enumerate(each)])
                    for i, each in enumerate(spec.functions)
                )
                return f"y @ hstack([{', '.join(functions)}])"
            case terms.XTermCoupling():
                return self.term(spec.term, "x", f"{at}/term")
            case terms.YTermCoupling():
                return f"-{self.term(spec.term, 'y', f'{at}/term')}"
        summands = [
            self.coupling(item, f"{at}/components/{i}/{j}")
            for i, component in enumerate(spec.components)
            for j, item in enumerate(component)
        ]
        return f"{_sum(summands)} / {len(spec.components)}"

    def require(self, constraint: str, pointer: str) -> None:
        self.constraints.append(constraint)
        self.pointers.append(pointer)

    def bound(self, z: str, dim: int, mark: str, ends: Vec | None, field: str, at: str) -> None:
        """On the entries that have one."""
        if ends is None:
            return
        kept = np.flatnonzero((full(ends, dim) if mark == "<=" else -full(ends, dim)) < NO_BOUND)
        if kept.size == dim:
            self.require(f"{z} {mark} {self.datum(field, ends)}", f"{at}/{field}")
        elif kept.size:
            picks = sp.csr_array((np.ones(kept.size), kept, np.arange(kept.size + 1)), shape=(kept.size, dim))
            self.require(f"{self.datum('picks', picks)} @ {z} {mark} {self.datum(field, ends[kept])}", f"{at}/{field}")

    def domain(self, spec: domains.AnyDomain | None, z: str, dim: int, at: str) -> None:
        if isinstance(spec, domains.Bounded):
            self.bound(z, dim, ">=", spec.lower, "lower", at)
            self.bound(z, dim, "<=", spec.upper, "upper", at)
        if isinstance(spec, domains.NonnegativeDomain | domains.SimplexDomain):
            self.require(f"{z} >= 0", at)
        match spec:
            case domains.SimplexDomain():
                self.require(f"sum({z}) {'<=' if spec.at_most else '=='} {spec.total!r}", f"{at}/total")
            case domains.Round():
                norm = "norm" if isinstance(spec, domains.BallDomain) else "norm1"
                self.require(f"{norm}({z} - {self.datum('center', spec.center)}) <= {spec.radius!r}", f"{at}/radius")
            case domains.PolyhedronDomain():
                self.rows(spec, z, at)
            case domains.ProductDomain():
                first = 0
                for i, block in enumerate(spec.blocks):
                    for copy in range(block.repeat):
                        start, step = (
                            (first + copy, block.repeat) if block.interleaved else (first + copy * block.dim, 1)
                        )
                        part = f"{z}[{start}:{start + step * (block.dim - 1) + 1}:{step}]"
                        self.domain(block.domain, part, block.dim, f"{at}/blocks/{i}/domain")
                    first += block.dim * block.repeat

    def rows(self, spec: domains.PolyhedronDomain, z: str, at: str) -> None:
        if spec.eq_matrix is not None:
            limits = self.datum("eq_vector", spec.eq_vector)
            self.require(f"{self.image('eq_matrix', spec.eq_matrix, z)} == {limits}", f"{at}/eq_matrix")
        if spec.ub_matrix is not None and spec.ub_vector is not None:
            left, binds = self.image("ub_matrix", spec.ub_matrix, z), spec.ub_vector < NO_BOUND
            left = left if binds.all() else f"{self.datum('binds', 1.0 * binds)} * {left}"
            self.require(
                f"{left} <= {self.datum('ub_vector', np.where(binds, spec.ub_vector, 1.0))}", f"{at}/ub_matrix"
            )
