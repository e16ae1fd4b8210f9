"""A rule for each class of CVXPY's and DSP's atoms. The names are those of CVXPY 1.7.5 and of the current release."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.bridge.constraints import implied_constraints, write_constraint
from saddled.bridge.writer import (
    Binding,
    Formula,
    Node,
    Rule,
    Writer,
    call,
    kinds,
    number,
    refusal,
    reshaped,
    shown,
    value_of,
)


def _add(w: Writer, node: Node) -> Formula:
    first, *others = map(str, w.broadcast(node.args))
    signed = (f"- {text[1:]}" if text.startswith("-") else f"+ {text}" for text in others)
    return Formula(" ".join([first, *signed]), Binding.SUM)


def _product(left: Formula, operator: str, right: Formula) -> Formula:
    return Formula(f"{left.within(Binding.PRODUCT)} {operator} {right.within(Binding.WHOLE)}", Binding.PRODUCT)


def _entrywise(operator: str) -> Rule:
    def rule(w: Writer, node: Node) -> Formula:
        left, right = w.broadcast(node.args)
        return _product(left, operator, right)

    return rule


def _matmul(w: Writer, node: Node) -> Formula:
    left, right = node.args
    if 0 in (len(left.shape), len(right.shape)):
        return _product(w(left), "*", w(right))
    return _product(w(left), "@", w(right))


def _stretch(w: Writer, node: Node) -> Formula:
    return _product(w(node.args[0]), "*", w.datum(np.ones(node.shape)))


def _index(w: Writer, node: Node) -> Formula:
    (argument,), key = node.args, node.get_data()[1]
    steps = []
    for part, size in zip(key if isinstance(key, tuple) else (key,), argument.shape, strict=False):
        if isinstance(part, int | np.integer):
            steps.append(str(part % size))
        elif isinstance(part, slice) and (span := range(size)[part]).step > 0:
            step = f":{span.step}" if span.step > 1 else ""
            steps.append(f"{span.start or ''}:{span.stop if span.stop < size else ''}{step}")
        else:
            return _linear(w, node)
    return Formula(f"{w(argument).within(Binding.WHOLE)}[{', '.join(steps)}]") if steps else w(argument)


def _transpose(w: Writer, node: Node) -> Formula:
    inner = w(node.args[0])
    turns = len(node.shape) == 2 and tuple(node.axes or ()) != (0, 1)
    return Formula(f"{inner.within(Binding.WHOLE)}.T") if turns else inner


def _reshape(w: Writer, node: Node) -> Formula:
    inner = w(node.args[0])
    return inner if node.shape == node.args[0].shape else reshaped(inner, node.shape, node.order)


def _stack(atom: str) -> Rule:
    return lambda w, node: call(atom, f"[{', '.join(str(w(each)) for each in node.args)}]")


def _diagonal(w: Writer, node: Node) -> Formula:
    return _linear(w, node) if node.k else _shaped(call("diag", w(node.args[0])), node)


def _linear(w: Writer, node: Node) -> Formula:
    """Any other affine atom, as the sparse matrix that CVXPY gives for its derivative."""
    import cvxpy

    if node.is_constant():
        return w.datum(value_of(node))
    stand_ins = [each if each.is_constant() else cvxpy.Variable(each.shape) for each in node.args]
    moving = [(each, new) for each, new in zip(node.args, stand_ins, strict=True) if new is not each]
    copy = node.copy(stand_ins)
    if not copy.is_affine():
        raise refusal(f"CVXPY's {kinds(node)[0]} needs one constant argument: {shown(node)}")
    for _, new in moving:
        new.value = np.zeros(new.shape)
    offset, slopes = np.ravel(value_of(copy), order="F"), copy.grad
    terms = [w.datum(offset)] if offset.any() else []
    for each, new in moving:
        slope = slopes[new] if sp.issparse(slopes[new]) else np.reshape(slopes[new], (new.size, node.size))
        terms.append(_product(w.datum(sp.csr_array(slope.T)), "@", w.flat(each)))
    total = Formula(" + ".join(map(str, terms)), Binding.SUM)
    return total if len(node.shape) == 1 else reshaped(total, node.shape)


def _shaped(formula: Formula, node: Node) -> Formula:
    """CVXPY gives some scalars, and whatever keeps its dimensions, axes of length 1."""
    return reshaped(formula, node.shape) if 1 in node.shape else formula


def _axis(node: Node) -> int | None:
    axis, rank = getattr(node, "axis", None), len(node.args[0].shape)
    if isinstance(axis, tuple):
        axis = axis[0] if len(axis) == 1 else None
    return None if axis is None or rank < 2 else int(axis) % rank


def _same(atom: str) -> Rule:
    return lambda w, node: call(atom, *w.broadcast(node.args))


def _reduction(atom: str) -> Rule:
    return lambda w, node: _shaped(call(atom, w(node.args[0]), axis=_axis(node)), node)


def _whole(atom: str) -> Rule:
    return lambda w, node: _shaped(call(atom, *map(w, node.args)), node)


def _norm(w: Writer, node: Node) -> Formula:
    (argument,), axis = node.args, _axis(node)
    inner = w.flat(argument) if axis is None else w(argument)
    return _shaped(call("norm", inner, number(node.original_p), axis=axis), node)


def _power(w: Writer, node: Node) -> Formula:
    p, inner = float(value_of(node.p)), w(node.args[0])
    if p == 0:
        return w.datum(np.ones(node.shape))
    named = {2.0: "square", 0.5: "sqrt", -1.0: "inv_pos"}.get(p)
    return inner if p == 1 else call(named, inner) if named else call("power", inner, number(p))


def _maximum(w: Writer, node: Node) -> Formula:
    first, *others = map(str, w.broadcast(node.args))
    return call("pos", first) if others == ["0"] else call("maximum", first, *others)


def _quad_over_lin(w: Writer, node: Node) -> Formula:
    (above, below), axis = node.args, _axis(node)
    if not below.is_constant():
        if axis is not None:
            raise refusal(f"quad_over_lin along an axis needs a constant divisor: {shown(node)}")
        return _shaped(call("quad_over_lin", w(above), w(below)), node)
    squares = call("sum_squares", w(above)) if axis is None else call("sum", call("square", w(above)), axis=axis)
    return _shaped(squares if str(w(below)) == "1" else _product(squares, "/", w(below)), node)


def _quad_form(w: Writer, node: Node) -> Formula:
    vector, matrix = node.args
    if vector.is_constant():
        return _shaped(_product(_product(w.flat(vector), "@", w(matrix)), "@", w.flat(vector)), node)
    return _shaped(call("quad_form", w.flat(vector), w(matrix)), node)


def _sum_largest(w: Writer, node: Node) -> Formula:
    """Between two whole numbers of entries, the sum is linear in their number."""
    (argument,), axis = node.args, _axis(node)
    if axis is not None:
        raise refusal(f"sum_largest along an axis has no counterpart in a model: {shown(node)}")
    whole, part = divmod(min(float(node.k), argument.size), 1)
    shares = [(int(whole), 1 - part), (int(whole) + 1, part)]
    terms = [(call("sum_largest", w.flat(argument), k), share) for k, share in shares if k and share]
    text = " + ".join(str(term if share == 1 else _product(number(share), "*", term)) for term, share in terms)
    return _shaped(Formula(text, Binding.SUM), node)


def _geo_mean(w: Writer, node: Node) -> Formula:
    """Whole weights repeat their entries."""
    (argument,), weights = node.args, [Fraction(each) for each in node.w]
    if _axis(node) is not None or node.approx_error > 1e-12:
        raise refusal(f"geo_mean takes no axis here, and only weights in the ratios of small integers: {shown(node)}")
    if len(set(weights)) == 1 and len(weights) == argument.size:
        return _shaped(call("geo_mean", w.flat(argument)), node)
    weighted: Any = np.arange(argument.size)
    common = math.lcm(*(each.denominator for each in weights))
    picked = np.repeat(
        weighted if len(weights) == argument.size else weighted[node._keep], [int(each * common) for each in weights]
    )
    picker = sp.eye_array(argument.size, format="csr")[picked]
    return _shaped(call("geo_mean", _product(w.datum(picker), "@", w.flat(argument))), node)


def _saddle(atom: str) -> Rule:
    return lambda w, node: call(atom, *map(w.flat, node.args))


def _extremum(atom: str) -> Rule:
    def rule(w: Writer, node: Node) -> Formula:
        local_variables = node.concave_variables() if atom == "saddle_max" else node.convex_variables()
        if not local_variables:
            return w(node.f)
        function = w(node.f) if not node.f.shape else reshaped(w(node.f), ())
        constraints = [write_constraint(w, each) for each in node.constraints]
        for local in local_variables:
            constraints += implied_constraints(w, local)
        return _shaped(call(atom, function, f"[{', '.join(constraints)}]"), node)

    return rule


RULES: dict[str, Rule] = {
    "AddExpression": _add,
    "NegExpression": lambda w, node: Formula("-" + _operand(w(node.args[0])), Binding.PRODUCT),
    "multiply": _entrywise("*"),
    "DivExpression": _entrywise("/"),
    "MulExpression": _matmul,
    **dict.fromkeys(("Promote", "broadcast_to"), _stretch),
    **dict.fromkeys(("Wrap", "conj", "real"), lambda w, node: w(node.args[0])),
    "index": _index,
    "transpose": _transpose,
    "reshape": _reshape,
    "Hstack": _stack("hstack"),
    "Vstack": _stack("vstack"),
    **dict.fromkeys(("diag_vec", "diag_mat"), _diagonal),
    **dict.fromkeys(("trace", "Trace"), _whole("trace")),
    "cumsum": lambda w, node: call("cumsum", w(node.args[0])) if len(node.args[0].shape) == 1 else _linear(w, node),
    "Sum": _reduction("sum"),
    "AffAtom": _linear,
    **{name: _same(name) for name in ("abs", "exp", "log", "log1p", "logistic", "entr", "rel_entr", "kl_div")},
    "minimum": _same("minimum"),
    "maximum": _maximum,
    "huber": lambda w, node: call("huber", w(node.args[0]), number(value_of(node.M))),
    **dict.fromkeys(("power", "Power"), _power),
    **{name: _reduction(name) for name in ("max", "min", "log_sum_exp", "norm1", "norm_inf")},
    "Pnorm": _norm,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "sum_largest": _sum_largest,
    **dict.fromkeys(("geo_mean", "GeoMean"), _geo_mean),
    **{name: _whole(name) for name in ("lambda_max", "sigma_max", "normNuc", "log_det")},
    "MatrixFrac": _whole("matrix_frac"),
    **{name: _saddle(name) for name in ("inner", "saddle_inner", "weighted_log_sum_exp", "weighted_norm2")},
    "saddle_quad_form": lambda w, node: call("saddle_quad_form", w.flat(node.args[0]), w(node.args[1])),
    "quasidef_quad_form": lambda w, node: call("quasidef_quad_form", *map(w, (*node.args, node.P, node.Q, node.S))),
    **{name: _extremum(name) for name in ("saddle_max", "saddle_min")},
}


def _operand(formula: Formula) -> str:
    """What may follow a minus sign: the sign goes through a product, but not through a sum or another sign."""
    return f"({formula})" if formula.binding == Binding.SUM or formula.text.startswith("-") else formula.text
