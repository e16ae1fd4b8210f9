"""A rule for each class of CVXPY's and DSP's atoms that a model has. The names are those of CVXPY 1.7.5 and later."""

import numpy as np

from saddled.bridge import affine
from saddled.bridge.constraints import implied_constraints, write_constraint
from saddled.bridge.nodes import Node, kind, locals_of, positions
from saddled.bridge.writer import Formula, Rule, Shape, Writer, call, number, product, reshaped

NAMED_POWERS = {2.0: "square", 0.5: "sqrt", -1.0: "inv_pos"}
WHOLE_LINE = (2, 4, 8, 16)
"""The powers that a model takes of any number."""


def _same(atom: str) -> Rule:
    return lambda w, node: call(atom, *w.operands(node.args, node.shape))


def _whole(atom: str) -> Rule:
    """An atom that makes one number of vectors and matrices. CVXPY gives some of them axes of length 1."""

    def rule(w: Writer, node: Node) -> Formula | None:
        if any(each.ndim > 2 for each in node.args):
            return None
        return reshaped(call(atom, *map(w, node.args)), (), node.shape)

    return rule


def _grouped(w: Writer, node: Node) -> tuple[Formula, int | None, Shape]:
    """The first argument and the axis along which a model reduces it alike, and the shape of the outcome."""
    argument = node.args[0]
    if node.size == 1:
        return w(argument), None, ()
    axes = [each % argument.ndim for each in np.atleast_1d(node.axis).tolist()]
    if argument.ndim == 2 and len(axes) == 1:
        return w(argument), axes[0], (node.size,)
    groups = np.moveaxis(positions(argument.shape), axes, range(len(axes))).reshape((-1, node.size), order="F")
    return w.entries(argument, groups), 0, (node.size,)


def _reduction(atom: str) -> Rule:
    def rule(w: Writer, node: Node) -> Formula:
        inner, axis, shape = _grouped(w, node)
        return reshaped(call(atom, inner, axis=axis), shape, node.shape)

    return rule


def _norm(w: Writer, node: Node) -> Formula:
    inner, axis, shape = _grouped(w, node)
    inner = w.flat(node.args[0]) if axis is None else inner
    return reshaped(call("norm", inner, number(node.original_p), axis=axis), shape, node.shape)


def _power(w: Writer, node: Node) -> Formula:
    """CVXPY's cones give the whole line to the powers of 2, and its exact cone to every even power."""
    p, inner = float(w.value(node.p)), w(node.args[0])
    if p == 0:
        return w.datum(np.ones(node.shape))
    if p == 1 or p in NAMED_POWERS:
        return inner if p == 1 else call(NAMED_POWERS[p], inner)
    is_even = p > 2 and (p % 2 == 0 if kind(node) == "Power" else np.log2(p).is_integer())
    return call("power", call("abs", inner) if is_even and p not in WHOLE_LINE else inner, number(p))


def _maximum(w: Writer, node: Node) -> Formula:
    first, *others = map(str, w.operands(node.args, node.shape))
    return call("pos", first) if others == ["0"] else call("maximum", first, *others)


def _huber(w: Writer, node: Node) -> Formula | None:
    return call("huber", w(node.args[0]), number(w.value(node.M))) if node.M.is_constant() else None


def _quad_over_lin(w: Writer, node: Node) -> Formula | None:
    (inner, axis, shape), below = _grouped(w, node), node.args[1]
    if not below.is_constant():
        return None if shape else reshaped(call("quad_over_lin", inner, w(below)), (), node.shape)
    squares = call("sum", call("square", inner), axis=axis) if shape else call("sum_squares", inner)
    divisor = reshaped(w(below), below.shape, ())
    return reshaped(squares if divisor.text == "1" else product(squares, "/", divisor), shape, node.shape)


def _sum_largest(w: Writer, node: Node) -> Formula | None:
    if node.size > 1:
        return None
    return reshaped(call("sum_largest", w(node.args[0]), number(w.value(node.k))), (), node.shape)


def _geo_mean(w: Writer, node: Node) -> Formula | None:
    (argument,) = node.args
    if node.size > 1 or len(node.w) != argument.size or len(set(node.w)) > 1:
        return None
    return reshaped(call("geo_mean", w(argument)), (), node.shape)


def _of_vectors(atom: str, count: int) -> Rule:
    """An atom whose first arguments are vectors, which CVXPY may hold as columns."""

    def rule(w: Writer, node: Node) -> Formula:
        return reshaped(call(atom, *map(w.flat, node.args[:count]), *map(w, node.args[count:])), (), node.shape)

    return rule


def _extremum(atom: str) -> Rule:
    def rule(w: Writer, node: Node) -> Formula:
        if not (own := locals_of(node)):
            return w(node.f)
        with w.extremum(node, own) as scope:
            function = reshaped(w(node.f), node.f.shape, ())
            constraints = [text for each in node.constraints for text in write_constraint(w, each)]
            for _, local in list(scope.variables.values()):
                constraints += implied_constraints(w, local)
        if not scope.variables:
            return reshaped(function, (), node.shape)
        return reshaped(call(atom, function, f"[{', '.join(constraints + scope.constraints)}]"), (), node.shape)

    return rule


RULES: dict[str, Rule] = {
    **affine.RULES,
    **{name: _same(name) for name in ("abs", "exp", "log", "log1p", "logistic", "entr", "rel_entr", "kl_div")},
    "minimum": _same("minimum"),
    "maximum": _maximum,
    **dict.fromkeys(("huber", "HuberAtom"), _huber),
    **dict.fromkeys(("power", "Power", "PowerApprox"), _power),
    "Sum": _reduction("sum"),
    **{name: _reduction(name) for name in ("max", "min", "log_sum_exp", "norm1", "norm_inf")},
    **dict.fromkeys(("Pnorm", "PnormApprox"), _norm),
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _of_vectors("quad_form", 1),
    "sum_largest": _sum_largest,
    **dict.fromkeys(("geo_mean", "GeoMean", "GeoMeanApprox"), _geo_mean),
    **{name: _whole(name) for name in ("lambda_max", "sigma_max", "normNuc", "log_det")},
    "MatrixFrac": _whole("matrix_frac"),
    **{name: _of_vectors(name, 2) for name in ("inner", "saddle_inner", "weighted_log_sum_exp", "weighted_norm2")},
    "saddle_quad_form": _of_vectors("saddle_quad_form", 1),
    "quasidef_quad_form": lambda w, node: call("quasidef_quad_form", *map(w, (*node.args, node.P, node.Q, node.S))),
    **dict.fromkeys(("saddle_max", "conjugate"), _extremum("saddle_max")),
    "saddle_min": _extremum("saddle_min"),
}
