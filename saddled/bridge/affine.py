"""Rules for CVXPY's affine atoms."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.bridge.nodes import Evaluator, Node, dense, kind, positions, refusal, shown
from saddled.bridge.writer import Binding, Formula, Rule, Writer, call, product, reshaped


def total(terms: list[Formula]) -> Formula:
    first, *others = map(str, terms)
    signed = (f"- {text[1:]}" if text.startswith("-") else f"+ {text}" for text in others)
    return Formula(" ".join([first, *signed]), Binding.SUM) if others else terms[0]


def negated(formula: Formula) -> Formula:
    """The sign goes through a product, but not through a sum or another sign."""
    enclosed = formula.binding == Binding.SUM or formula.text.startswith("-")
    return Formula(f"-({formula})" if enclosed else f"-{formula}", Binding.PRODUCT)


def _entrywise(operator: str) -> Rule:
    def rule(w: Writer, node: Node) -> Formula:
        left, right = w.operands(node.args, node.shape)
        return product(left, operator, right)

    return rule


def _matmul(w: Writer, node: Node) -> Formula | None:
    left, right = node.args
    if 0 in (left.ndim, right.ndim):
        return _entrywise("*")(w, node)
    if left.ndim <= 2 and right.ndim <= 2:
        return reshaped(product(w(left), "@", w(right)), left.shape[:-1] + right.shape[1:], node.shape)
    rows = np.atleast_2d(positions(left.shape))[..., :, None, :]
    columns = positions(right.shape if right.ndim > 1 else (*right.shape, 1)).swapaxes(-1, -2)[..., None, :, :]
    i, j = (index.reshape((node.size, -1), order="F") for index in np.broadcast_arrays(rows, columns))
    return reshaped(
        call("sum", product(w.entries(left, i), "*", w.entries(right, j)), axis=1), (node.size,), node.shape
    )


def _rearranged(w: Writer, node: Node) -> Formula:
    """An atom that moves entries about and may add zeros. What it does to their positions tells how."""
    ends = np.cumsum([0, *(each.size for each in node.args)])
    counted = [1.0 + first + positions(each.shape) for first, each in zip(ends, node.args, strict=False)]
    index = dense(node.numeric(counted)).reshape(node.shape).astype(int) - 1
    parts = [each for each in node.args if each.size]
    if len(parts) == 1 and index.min() >= 0:
        return w.entries(parts[0], index)
    listed = [*(str(w.flat(each)) for each in parts), *["0"] * bool(index.min() < 0)]
    return w.picked(call("hstack", f"[{', '.join(listed)}]"), index)


def _spelt(rule: Rule) -> Rule:
    """An atom that rearranges, by its own spelling where a model has one: that shows its structure."""

    def either(w: Writer, node: Node) -> Formula:
        fits = all(each.ndim <= 2 and each.size for each in (node, *node.args))
        return (rule(w, node) if fits else None) or _rearranged(w, node)

    return either


def _index(w: Writer, node: Node) -> Formula | None:
    (argument,), key = node.args, node.get_data()[1]
    key, steps = key if isinstance(key, tuple) else (key,), []
    for part, size in zip(key, argument.shape, strict=False):
        if isinstance(part, int | np.integer):
            steps.append(str(part % size))
        elif isinstance(part, slice) and (span := range(size)[part]).step > 0:
            step = f":{span.step}" if span.step > 1 else ""
            steps.append(f"{span.start or ''}:{span.stop if span.stop < size else ''}{step}")
        else:
            return None
    if not steps or len(steps) < len(key):
        return None
    return Formula(f"{w(argument).within(Binding.WHOLE)}[{', '.join(steps)}]")


def _transpose(w: Writer, node: Node) -> Formula:
    inner = w(node.args[0])
    turns = node.ndim == 2 and (node.axes is None or node.axes[0] % 2 == 1)
    return Formula(f"{inner.within(Binding.WHOLE)}.T") if turns else inner


def _reshape(w: Writer, node: Node) -> Formula:
    (argument,) = node.args
    if node.order == "C" and node.shape and node.shape != argument.shape:
        return call("reshape", w(argument), tuple(map(int, node.shape)), order="'C'")
    return reshaped(w(argument), argument.shape, node.shape)


def _stack(atom: str) -> Rule:
    return lambda w, node: call(atom, f"[{', '.join(str(w(each)) for each in node.args)}]")


def _diagonal(w: Writer, node: Node) -> Formula | None:
    return None if node.k or 1 in node.shape else call("diag", w(node.args[0]))


def _cumsum(w: Writer, node: Node) -> Formula:
    (argument,) = node.args
    if argument.ndim == 1 or (argument.ndim == 2 and node.axis is not None):
        return call("cumsum", w(argument), axis=node.axis or None)
    return _linear(w, node) if argument.ndim else reshaped(w(argument), (), node.shape)


def _trace(w: Writer, node: Node) -> Formula:
    return call("trace", w(node.args[0])) if node.args[0].ndim == 2 else _linear(w, node)


def _linear(w: Writer, node: Node) -> Formula:
    """As the sparse matrix that CVXPY gives for its derivative."""
    import cvxpy

    if node.is_constant():
        return w.datum(w.value(node), shape=node.shape)
    stand_ins = [
        cvxpy.Constant(w.value(each)) if each.is_constant() else cvxpy.Variable(each.shape) for each in node.args
    ]
    moving = [(each, new) for each, new in zip(node.args, stand_ins, strict=True) if not each.is_constant()]
    copy = node.copy(stand_ins)
    if not copy.is_affine():
        raise refusal(f"CVXPY's {kind(node)} needs one constant argument: {shown(node)}")
    for _, new in moving:
        new.value = np.zeros(new.shape)
    offset = dense(Evaluator({new.id: new.value for _, new in moving}, {})(copy)).ravel(order="F")
    slopes, terms = copy.grad, [w.datum(offset)] if offset.any() else []
    for each, new in moving:
        slope: Any = slopes[new] if sp.issparse(slopes[new]) else np.reshape(slopes[new], (new.size, node.size))
        terms.append(product(w.datum(sp.csr_array(slope.T)), "@", w.flat(each)))
    return reshaped(total(terms), (node.size,), node.shape)


UNCHANGED = (
    "conj",
    "real",
    *(f"{each}_wrap" for each in ("nonneg", "nonpos", "psd", "nsd", "symmetric", "hermitian", "skew_symmetric")),
)

RULES: dict[str, Rule] = {
    "AddExpression": lambda w, node: total(w.operands(node.args, node.shape)),
    "NegExpression": lambda w, node: negated(w(node.args[0])),
    "multiply": _entrywise("*"),
    "DivExpression": _entrywise("/"),
    "MulExpression": _matmul,
    **dict.fromkeys(("Promote", "broadcast_to"), lambda w, node: w.stretched(node.args[0], node.shape)),
    **dict.fromkeys(UNCHANGED, lambda w, node: w(node.args[0])),
    "imag": lambda w, node: product(Formula("0"), "*", w(node.args[0])),
    "index": _spelt(_index),
    "transpose": _spelt(_transpose),
    "reshape": _spelt(_reshape),
    "Hstack": _spelt(_stack("hstack")),
    "Vstack": _spelt(_stack("vstack")),
    **dict.fromkeys(("diag_vec", "diag_mat"), _spelt(_diagonal)),
    **dict.fromkeys(("special_index", "Concatenate", "upper_tri"), _rearranged),
    **dict.fromkeys(("trace", "Trace"), _trace),
    "cumsum": _cumsum,
    **dict.fromkeys(("kron", "conv", "convolve"), _linear),
}
