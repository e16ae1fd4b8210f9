"""The `problem` form, traced term by term."""

from collections.abc import Mapping
from typing import assert_never

import numpy as np

from saddled.solvers.check.balls import Array
from saddled.solvers.check.graph import Value
from saddled.solvers.check.library import Library
from saddled.solvers.check.oracles import Testimony, heard
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Trace
from saddled.solvers.spec import domains, terms
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.request import Problem

NO_BOUND = 1e20
"""A bound of this size stands for none."""


def traced(problem: Problem, t: Trace, evidence: Mapping[str, Array]) -> Value:
    """S. The constraints are left in the trace."""
    x, y = t.variable("x", (problem.x.dim,), MINIMISER), t.variable("y", (problem.y.dim,), MAXIMISER)
    for name, variable, z in (("x", problem.x, x), ("y", problem.y, y)):
        _domain(t, variable.domain, z, f"/problem/{name}/domain")
    parts = [_term(t, term, x, f"/problem/f/{i}") for i, term in enumerate(problem.f)]
    parts += [-_term(t, term, y, f"/problem/h/{i}") for i, term in enumerate(problem.h)]
    parts += [_coupling(t, each, x, y, f"/problem/coupling/{i}") for i, each in enumerate(problem.coupling)]
    if oracle_parts(problem):
        parts += heard(problem, Testimony.read(problem, evidence), t, {"x": x, "y": y})
    return _sum(t, parts)


def _sum(t: Trace, parts: list[Value]) -> Value:
    return t.add(*parts) if parts else t.constant(0.0)


def _less(t: Trace, z: Value, centre: Array) -> Value:
    return z if centre is None else t.less(z, t.constant(centre))


def _term(t: Trace, spec: terms.AnyTerm | terms.OracleTerm, z: Value, at: str) -> Value:
    if isinstance(spec, terms.OracleTerm):
        return t.constant(0.0)
    of, z = Library(t, at), z if spec.slice is None else z[slice(*spec.slice)]
    if isinstance(spec, terms.LinearTerm):
        return t.add(t.constant(np.broadcast_to(spec.coefficients, z.shape)) @ z, t.constant(spec.constant))
    weight = t.constant(spec.weight)
    if isinstance(spec, terms.CentredTerm):
        z = _less(t, z, spec.center)
    elif isinstance(spec, terms.AffineTerm):
        z = z if spec.matrix is None else t.matrix(spec.matrix) @ z
        z = z if spec.offset is None else t.add(z, t.constant(spec.offset))
    match spec:
        case terms.SquaredNormTerm():
            return of.sum_squares(z) * Value(weight.ball.scaled(0.5))
        case terms.QuadraticTerm():
            return of._form(z, t.matrix(spec.matrix).ball) * Value(weight.ball.scaled(0.5))
        case terms.PowerNormTerm():
            found = of._over(of.sum_squares(z) if spec.power == 2 else of.power(of.norm(z), spec.power), spec.power)
        case terms.EntropyTerm():
            found = (-of.entr(z) if spec.prior is None else of.rel_entr(z, t.constant(spec.prior))).sum()
        case terms.LossTerm():
            found = of.mean(_losses(of, spec, z))
        case terms.NormTerm():
            found = of.norm(z, {"l1": 1, "l2": 2, "linf": "inf"}[spec.order])
        case terms.MaxAffineTerm():
            found = of.max(z)
        case terms.LogSumExpTerm():
            found = of.log_sum_exp(z)
        case _:
            assert_never(spec)
    return found * weight


def _losses(of: Library, spec: terms.SampleFields, z: Value) -> Value:
    t = of.t
    u, target, half = t.matrix(spec.matrix) @ z, t.constant(spec.target), t.constant(0.5)
    match spec.loss:
        case "squared":
            return of.square(t.less(u, target)) * half
        case "absolute":
            return of.abs(t.less(u, target))
        case "huber":
            return of.huber(t.less(u, target), spec.delta) * half
        case "logistic":
            return of.logistic(u * -target)
        case "hinge":
            return of.pos(t.less(t.constant(1.0), u * target))
        case "sigmoid":
            return of.sigmoid(u * -target)
        case _:
            assert_never(spec.loss)


def _coupling(t: Trace, spec: terms.AnyCoupling | terms.OracleCoupling, x: Value, y: Value, at: str) -> Value:
    match spec:
        case terms.BilinearCoupling():
            return y @ (t.matrix(spec.matrix) @ x) if spec.rows == "y" else x @ (t.matrix(spec.matrix) @ y)
        case terms.WeightedLossCoupling():
            return (y @ _losses(Library(t, at), spec, x)) * t.constant(spec.weight)
        case terms.WeightedTermsCoupling():
            functions = [
                _sum(t, [_term(t, term, x, f"{at}/functions/{i}/{j}") for j, term in enumerate(listed)]).flat
                for i, listed in enumerate(spec.functions)
            ]
            return y @ t.join(functions)
        case terms.XTermCoupling():
            return _term(t, spec.term, x, f"{at}/term")
        case terms.YTermCoupling():
            return -_term(t, spec.term, y, f"{at}/term")
        case terms.MeanCoupling():
            listed = [(f"{at}/components/{i}/{j}", c) for i, cs in enumerate(spec.components) for j, c in enumerate(cs)]
            found = _sum(t, [_coupling(t, each, x, y, pointer) for pointer, each in listed])
            return Library(t, at)._over(found, len(spec.components))
        case terms.OracleCoupling():
            return t.constant(0.0)
        case _:
            assert_never(spec)


def _domain(t: Trace, spec: domains.AnyDomain | None, z: Value, at: str) -> None:
    """The last axis of z runs through one copy of the set."""
    of, last = Library(t, at), len(z.shape) - 1
    if isinstance(spec, domains.Bounded):
        _limit(t, z, spec.lower, -1.0, f"{at}/lower")
        _limit(t, z, spec.upper, 1.0, f"{at}/upper")
    if isinstance(spec, domains.NonnegativeDomain | domains.SimplexDomain):
        t.require(t.constant(0.0), "<=", z, at, at)
    match spec:
        case domains.SimplexDomain():
            t.require(z.sum(last), "<=" if spec.at_most else "==", t.constant(spec.total), f"{at}/total", f"{at}/total")
        case domains.BallDomain() | domains.L1BallDomain():
            size = of.norm(_less(t, z, spec.center), 2 if isinstance(spec, domains.BallDomain) else 1, last)
            t.require(size, "<=", t.constant(spec.radius), f"{at}/radius", f"{at}/radius")
        case domains.PolyhedronDomain():
            _rows(t, spec, z, at)
        case domains.ProductDomain():
            start = 0
            for i, block in spec.runs():
                start += (count := block.dim * block.repeat)
                part = z if count == z.shape[-1] else z[..., start - count : start]
                if block.interleaved:
                    part = part.reshape((-1, block.dim, block.repeat)).transpose(0, 2, 1)
                part = part.reshape((part.count // block.dim, block.dim)) if part.count > block.dim else part.flat
                _domain(t, block.domain, part, f"{at}/blocks/{i}/domain")
        case None | domains.FreeDomain() | domains.BoxDomain() | domains.NonnegativeDomain():
            pass
        case _:
            assert_never(spec)


def _limit(t: Trace, z: Value, ends: Array, sign: float, at: str) -> None:
    if ends is None or not (kept := np.less(sign * ends, NO_BOUND)).any():
        return
    z, limit = (z, t.constant(ends)) if kept.all() else (z[..., np.flatnonzero(kept)], t.constant(ends[kept]))
    t.require(z if sign > 0 else limit, "<=", limit if sign > 0 else z, at, at)


def _rows(t: Trace, spec: domains.PolyhedronDomain, z: Value, at: str) -> None:
    for name, matrix, limits in (("ub", spec.ub_matrix, spec.ub_vector), ("eq", spec.eq_matrix, spec.eq_vector)):
        if matrix is not None and limits is not None:
            rows = t.matrix(matrix) @ z if len(z.shape) == 1 else z @ t.matrix(matrix).T
            if name == "ub" and not np.all(kept := limits < NO_BOUND):
                rows, limits = rows * t.constant(kept), np.where(kept, limits, 1.0)
            key = f"{at}/{name}_matrix"
            t.require(rows, "<=" if name == "ub" else "==", t.constant(limits), key, key)
