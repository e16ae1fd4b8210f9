"""CVXPY's constraints, and those that a variable's attributes stand for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from saddled.bridge.affine import negated, total
from saddled.bridge.nodes import EXTREMA, Array, Evaluator, Node, dense, kind, positions, refusal, shown
from saddled.bridge.residuals import RELATIONS, holds
from saddled.bridge.writer import Binding, Formula, Shape, Writer, call, held, product, reshaped

UNSOLVED = {"boolean": "boolean", "integer": "integer", "complex": "complex", "imag": "complex", "hermitian": "complex"}
TRAITS = {"nonneg": {"nonneg", "pos"}, "PSD": {"PSD"}, "symmetric": {"symmetric", "NSD"}}
CONSTRAINED = {"nonpos", "neg", "diag", "sparsity", "bounds"}
CONSTANT_SLACK = 1e-9
"""By how much, relative to its terms, a constraint without variables may miss: CVXPY's solvers allow about this."""


class Written(NamedTuple):
    texts: list[str]
    duals: Callable[[Sequence[Array]], list[Array]] | None = None
    """From the multipliers of the texts to the values of the constraint's dual variables."""


def write_constraint(w: Writer, constraint: Node) -> list[str]:
    return priced(w, constraint, wanted=False).texts


def priced(w: Writer, constraint: Node, *, wanted: bool = True) -> Written:
    name, arguments = kind(constraint), constraint.args
    if name == "SvecPSD":
        return Written(_triangles(w, constraint))
    if name not in (*RELATIONS, *CONES, "PSD"):
        parts, own = _approximation(constraint), constraint.variables()
        w.adopt({each for part in parts for each in part.variables()} - set(own), own)
        return Written([text for each in parts for text in write_constraint(w, each)])
    if not all(each.size for each in arguments):
        return Written([], lambda _: [np.zeros(each.shape) for each in constraint.dual_variables])
    if all(each.is_constant() for each in arguments) and not _has_extremum(constraint):
        w.fix(constraint.parameters())
        texts = [] if holds(constraint, Evaluator({}, {}), CONSTANT_SLACK) else _contradiction(w, constraint)
        return Written(texts, lambda _: [np.zeros(each.shape) for each in constraint.dual_variables])
    if name in RELATIONS:
        return _relation(w, constraint)
    if name == "PSD":
        return _semidefinite(w, arguments[0])
    if not wanted:
        return Written(CONES[name](w, constraint, *map(w.flat, arguments)))
    # A cone's dual values are the multipliers of the equations that tie a copy to each of its arguments.
    copies = [w.new((each.size,), constraint, "in_cone") for each in arguments]
    ties = [f"{copy} == {w.flat(each)}" for copy, each in zip(copies, arguments, strict=True)]
    return Written(ties + CONES[name](w, constraint, *copies), lambda values: _cone_duals(constraint, values))


def _has_extremum(node: Node) -> bool:
    return kind(node) in EXTREMA or any(map(_has_extremum, getattr(node, "args", ())))


def _contradiction(w: Writer, constraint: Node) -> list[str]:
    """What no point meets, in a form that gets a proof."""
    return [f"1 <= {w.new((), constraint, 'impossible')} <= 0"]


def _in_shape(values: Array, shape: Shape) -> Array:
    return np.reshape(values, shape, order="C" if len(shape) <= 2 else "F")


def _summands(node: Node, sign: float) -> Iterator[tuple[float, Node]]:
    if kind(node) == "NegExpression":
        yield from _summands(node.args[0], -sign)
    elif kind(node) in ("AddExpression", "Promote", "broadcast_to"):
        for each in node.args:
            yield from _summands(each, sign)
    else:
        yield sign, node


def _relation(w: Writer, constraint: Node) -> Written:
    relation, shape = RELATIONS[kind(constraint)], constraint.shape
    summands = [each for side, sign in zip(constraint.args, (1, -1), strict=False) for each in _summands(side, sign)]
    constants = [Evaluator({}, {})(node) for _, node in summands if node.is_constant() and not _has_extremum(node)]
    if any(np.isinf(getattr(each, "data", each) if hasattr(each, "nnz") else each).any() for each in constants):
        return _finite_rows(w, constraint, summands)
    sides = [*w.operands(constraint.args, shape), "0"]
    return Written([f"{sides[0]} {relation} {sides[1]}"], lambda values: [_in_shape(values[0], shape)])


def _finite_rows(w: Writer, constraint: Node, summands: list[tuple[float, Node]]) -> Written:
    """An infinite side is no limit, or one that nothing meets."""
    relation, shape = RELATIONS[kind(constraint)], constraint.shape
    constant = sum((sign * dense(w.value(node)) for sign, node in summands if node.is_constant()), np.zeros(shape))
    kept = np.isfinite(constant)
    if (constant[~kept] != {"<=": -np.inf, ">=": np.inf}.get(relation, np.nan)).any():
        return Written(_contradiction(w, constraint))
    terms = []
    for sign, node in summands if kept.any() else ():
        if not node.is_constant():
            term = w.entries(node, np.broadcast_to(positions(node.shape if node.size > 1 else ()), shape)[kept])
            terms.append(term if sign > 0 else negated(term))

    def duals(values: Sequence[Array]) -> list[Array]:
        found = np.zeros(shape)
        found[kept] = values[0] if values else 0.0
        return [found]

    return Written([f"{total(terms)} {relation} {w.datum(-constant[kept])}"] if terms else [], duals)


def _semidefinite(w: Writer, matrix: Node) -> Written:
    """CVXPY constrains the symmetric part, of each matrix if there are further axes."""
    shape = matrix.shape
    blocks = positions(shape).reshape(-1, *shape[-2:])
    texts = [
        each.within(Binding.WHOLE) for each in ([w.entries(matrix, b) for b in blocks] if shape[2:] else [w(matrix)])
    ]
    written = [f"{text} >> 0" if matrix.is_symmetric() else f"({text} + {text}.T) / 2 >> 0" for text in texts]
    return Written(written, lambda values: [np.reshape(values, shape)])


def _triangles(w: Writer, constraint: Node) -> list[str]:
    """Semidefinite matrices as CVXPY hands them to Clarabel: upper triangles by columns, off the diagonal times √2."""
    (entries,), order = constraint.args, constraint._cone_size()
    i, j = np.indices((order, order))
    index = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
    scale = w.datum(np.where(i == j, np.sqrt(2), 1.0))
    return [f"{scale} * {w.entries(entries, first + index)} >> 0" for first in range(0, entries.size, index.max() + 1)]


def _by_cone(entries: Formula, node: Node, axis: int) -> tuple[Formula, int | None]:
    return (reshaped(entries, (node.size,), node.shape), axis) if node.ndim == 2 else (entries, None)


def _second_order(w: Writer, cone: Node, bound: Formula, entries: Formula) -> list[str]:
    vectors, axis = _by_cone(entries, cone.args[1], cone.axis)
    return [f"{call('norm', vectors, 2, axis=axis)} <= {bound}"]


def _rotated(w: Writer, cone: Node, t: Formula, u: Formula, entries: Formula) -> list[str]:
    """‖x‖² ≤ 2tu, turned by 45 degrees."""
    count, X = cone.num_cones(), cone.args[2]
    vectors = reshaped(entries, (X.size,), X.shape if count > 1 else (X.size, 1)).within(Binding.WHOLE)
    columns = f"{vectors}.T" if count > 1 and cone.axis == 1 else vectors
    return [f"norm(vstack([sqrt(2) * {columns}, {total([t, negated(u)])}]), 2, axis=0) <= {total([t, u])}"]


def _exponential(w: Writer, cone: Node, x: Formula, y: Formula, z: Formula) -> list[str]:
    """y exp(x / y) ≤ z."""
    return [f"{x} + {call('rel_entr', y, z)} <= 0"]


def _power(w: Writer, cone: Node, x: Formula, y: Formula, z: Formula) -> list[str]:
    """|z| ≤ t ≤ xᵅy¹⁻ᵅ. Its logarithm, times t, is a sum of relative entropies."""
    t, share = w.new((cone.args[2].size,), cone, "mean"), dense(w.value(cone.alpha)).ravel(order="F")
    terms = [product(w.datum(each), "*", call("rel_entr", t, leg)) for each, leg in ((share, x), (1 - share, y))]
    return [f"abs({z}) <= {t}", f"{total(terms)} <= 0"]


def _general_power(w: Writer, cone: Node, entries: Formula, z: Formula) -> list[str]:
    t, shares = w.new((cone.args[1].size,), cone, "mean"), dense(w.value(cone.alpha))
    legs, axis = _by_cone(entries, cone.args[0], cone.axis)
    terms = product(w.datum(shares), "*", call("rel_entr", f"{t}[:, None]" if axis == 1 else t, legs))
    return [f"abs({z}) <= {t}", f"{call('sum', terms, axis=axis)} <= 0"]


CONES: dict[str, Callable[..., list[str]]] = {
    "SOC": _second_order,
    "RSOC": _rotated,
    "ExpCone": _exponential,
    "PowCone3D": _power,
    "PowCone3DApprox": _power,
    "PowConeND": _general_power,
}


def _cone_duals(cone: Node, values: Sequence[Array]) -> list[Array]:
    found = [np.reshape(each, node.shape, order="F") for each, node in zip(values, cone.args, strict=False)]
    if kind(cone) == "SOC":  # whether a vector's dual is a column depends on CVXPY's version
        cone.save_dual_value(np.zeros(cone.size))
        return [each.reshape(np.shape(dual.value)) for each, dual in zip(found, cone.dual_variables, strict=True)]
    return found


def _approximation(constraint: Node) -> list[Node]:
    """The cones that CVXPY defines as quadratures are the constraints that it builds for them."""
    if kind(constraint) not in ("RelEntrConeQuad", "OpRelEntrConeQuad"):
        raise refusal(f"the constraint {kind(constraint)} has no counterpart in a model: {shown(constraint)}")
    try:
        from cvxpy.reductions.cone2cone import approx
    except ImportError:  # its name before CVXPY 1.8
        from cvxpy.reductions.cone2cone import approximations as approx
    first, others = getattr(approx, f"{kind(constraint)}_canon")(constraint, constraint.args)
    return [first, *others]


def declaration(variable: Node) -> dict[str, Any]:
    has = _attributes(variable)
    for name in has - CONSTRAINED.union(*TRAITS.values()):
        what = UNSOLVED.get(name, name)
        raise refusal(f"the variable {variable.name()} is {what}; only real, continuous ones are solved")
    traits = [trait for trait, any_of in TRAITS.items() if has & any_of and (trait == "nonneg" or variable.ndim == 2)]
    return {"shape": list(held(variable.shape))} | dict.fromkeys(traits, True)


def _attributes(variable: Node) -> set[str]:
    unset = [name for name, value in variable.attributes.items() if isinstance(value, list | bool | None) and not value]
    return set(variable.attributes) - set(unset)


def implied_constraints(w: Writer, variable: Node) -> Iterator[str]:
    """For the attributes that a model's variables do not have."""
    has, shape = _attributes(variable), variable.shape
    if has & {"nonpos", "neg"}:
        yield f"{w(variable)} <= 0"
    if has & {"symmetric", "PSD", "NSD"} and len(shape) > 2 and shape[-1] > 1:
        (i, j), at = np.triu_indices(shape[-1], 1), positions(shape)
        yield f"{w.entries(variable, at[..., i, j])} == {w.entries(variable, at[..., j, i])}"
    if "PSD" in has and len(shape) > 2:
        yield from _semidefinite(w, variable).texts
    if "NSD" in has:
        yield from _semidefinite(w, -variable).texts if len(shape) > 2 else [f"{w(variable)} << 0"]
    if has & {"diag", "sparsity"}:
        zero: Array = np.ones(shape, dtype=bool)
        zero[(..., *np.diag_indices(shape[-1])) if "diag" in has else tuple(variable.sparse_idx)] = False
        yield from _bound(w, variable, "==", np.where(zero, 0.0, np.inf))
    for relation, bound in zip((">=", "<="), variable.attributes["bounds"] or (), strict=False):
        if bound is not None:
            yield from _bound(w, variable, relation, dense(w.value(bound)))


def _bound(w: Writer, variable: Node, relation: str, bound: Array) -> Iterator[str]:
    """On the entries at which it is finite."""
    limits = np.broadcast_to(bound, variable.shape)
    finite = np.isfinite(limits)
    if finite.all():
        yield f"{w(variable)} {relation} {w.datum(limits.flat[0] if np.ptp(limits) == 0 else limits)}"
    elif finite.any():
        yield f"{w.entries(variable, positions(variable.shape)[finite])} {relation} {w.datum(limits[finite])}"
