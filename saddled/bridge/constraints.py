"""CVXPY's constraints, and those that a variable's attributes stand for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.bridge.writer import Binding, Node, Writer, call, kinds, refusal, shown, value_of

COMPARED = {"Inequality": "<=", "Equality": "=="}
AGAINST_ZERO = {"Zero": "==", "NonNeg": ">=", "NonPos": "<="}
UNSOLVED = {"boolean": "boolean", "integer": "integer", "complex": "complex", "imag": "complex", "hermitian": "complex"}


def write_constraint(w: Writer, constraint: Node) -> str:
    kind, arguments = kinds(constraint)[0], constraint.args
    if kind in COMPARED:
        return f" {COMPARED[kind]} ".join(map(str, w.broadcast(arguments)))
    if kind in AGAINST_ZERO:
        return f"{w(arguments[0])} {AGAINST_ZERO[kind]} 0"
    if kind == "PSD":  # CVXPY constrains the symmetric part
        matrix = w(arguments[0]).within(Binding.WHOLE)
        return f"{matrix} >> 0" if arguments[0].is_symmetric() else f"({matrix} + {matrix}.T) / 2 >> 0"
    if kind == "SOC":
        bound, vectors = arguments
        axis = constraint.axis if len(vectors.shape) == 2 else None
        return f"{call('norm', w(vectors), 2, axis=axis)} <= {w(bound)}"
    if kind == "ExpCone":  # y exp(x / y) <= z
        x, y, z = map(w, arguments)
        return f"{x} + {call('rel_entr', y, z)} <= 0"
    raise refusal(f"CVXPY's {kind} constraint has no counterpart in a model: {shown(constraint)}")


def declaration(variable: Node) -> dict[str, Any]:
    has = {name for name, value in variable.attributes.items() if _is_set(value)}
    for name in has & UNSOLVED.keys():
        raise refusal(f"the variable {variable.name()} is {UNSOLVED[name]}; only real, continuous ones are solved")
    traits = {"nonneg": {"nonneg", "pos"}, "PSD": {"PSD"}, "symmetric": {"symmetric", "NSD"}}
    return {"shape": list(map(int, variable.shape))} | {trait: True for trait, any_of in traits.items() if has & any_of}


def _is_set(attribute: object) -> bool:
    return attribute is not None and attribute is not False


def implied_constraints(w: Writer, variable: Node) -> Iterator[str]:
    """For the attributes that a model's variables do not have."""
    name, attributes = w(variable), variable.attributes
    if attributes["nonpos"] or attributes["neg"]:
        yield f"{name} <= 0"
    if attributes["NSD"]:
        yield f"{name} << 0"
    if attributes["diag"] or _is_set(attributes["sparsity"]):
        zero = np.ones(variable.shape, dtype=bool)
        zero[np.diag_indices(variable.shape[0]) if attributes["diag"] else tuple(variable.sparse_idx)] = False
        yield from _bound(w, variable, "==", np.where(zero, 0.0, np.inf))
    for relation, bound in zip((">=", "<="), attributes["bounds"] or (), strict=False):
        if bound is not None:
            bound = value_of(bound)
            yield from _bound(w, variable, relation, bound.toarray() if sp.issparse(bound) else bound)


def _bound(w: Writer, variable: Node, relation: str, bound: Any) -> Iterator[str]:
    """On the entries at which it is finite."""
    limits = np.broadcast_to(bound, variable.shape)
    finite = np.isfinite(limits).ravel(order="F")
    if finite.all():
        yield f"{w(variable)} {relation} {w.datum(limits.flat[0] if np.ptp(limits) == 0 else limits)}"
    elif finite.any():
        picker = sp.eye_array(finite.size, format="csr")[np.flatnonzero(finite)]
        yield f"{w.datum(picker)} @ {w.flat(variable)} {relation} {w.datum(limits.ravel(order='F')[finite])}"
