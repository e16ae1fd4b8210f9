"""Counts a model's variables from a point near its answer, where the caller's own origin is too far away.

(x − a)·(y − b) is multiplied out on every route. If a and b are large, as dates are, its terms then cancel to noise,
although the formula as it is written loses nothing. Read with each variable counted from a point nearby, it has no
large terms at all. The formulas tell where that is: their affine pieces are all small there.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode
from saddled.solvers.model.form import Call, Extremum, Form, Product
from saddled.solvers.model.ranges import nonzeros
from saddled.solvers.numerics.arrays import EPS, Vec, full, largest
from saddled.solvers.witness.proposal import Proposal

FAR = 1e3
"""A point is far if the products' offsets are this many times what the factors come to there, and than 1."""
INEQUALITY = 1e-8
"""The weight of an inequality, which may be slack by any amount. It places only what nothing else does."""
MOST_STEPS, REFINEMENTS = 100, 3
"""Of the least-squares fit, which need not be exact."""
KEPT_BITS = 32
"""Of an origin's entries, so that sums of many of them are exact."""
NOTE = "The variables were counted from a point near the answer, as their own origin is far away."

Origin = Mapping[str, Vec]


def nearby(form: Form) -> Origin:
    """Empty if the caller's origin will do."""
    pairs = [pair for game in (form.game, *(extremum.game for extremum in form.extrema)) for pair in game.pairs]
    if not pairs:
        return {}
    pieces = list(_affine_pieces(form))
    far = {player for piece, _ in pieces if largest(np.atleast_1d(piece.offset)) > FAR for player in piece.players}
    players: set[Owner] = set()
    for pair in pairs:
        if (both := pair.x.players | pair.y.players) <= far:
            players |= both
    origin = dict[str, Vec]()
    for player in players:
        variables = [variable for variable in form.variables.values() if player in variable.players]
        origin |= _fitted(variables, [(piece, weight) for piece, weight in pieces if player in piece.players])
    at = {variable: np.ravel(origin[name]) for name, variable in form.variables.items() if name in origin}
    factors = (factor for pair in pairs for factor in (pair.x, pair.y) if factor.terms.keys() <= at.keys())
    return origin if any(_cancels(factor, at) for factor in factors) else {}


def _affine_pieces(form: Form) -> Iterator[tuple[Affine, float]]:
    """The arguments, factors and constraints that are affine in the variables, each with its weight in the fit."""
    parts = (form.game.x, form.game.y, *(extremum.game.y for extremum in form.extrema))
    waiting = [(c.expression, 1.0 if c.kind == "==" else INEQUALITY) for part in parts for c in part.constraints]
    waiting, seen = [*waiting, (form.objective, 0.0)], set[Node]()
    while waiting:
        piece, weight = waiting.pop()
        if weight and piece.terms and all(isinstance(node, VariableNode) for node in piece.terms):
            yield piece, weight
        for node in (node for node in piece.terms if node not in seen):
            seen.add(node)
            if isinstance(node, Call):
                waiting += [(arg, 1.0) for arg in node.args]
            elif isinstance(node, Product):
                waiting += [(node.left, 1.0), (node.right, 1.0)]
            elif isinstance(node, Extremum):
                waiting.append((node.objective, 0.0))


def _fitted(variables: list[VariableNode], pieces: list[tuple[Affine, float]]) -> dict[str, Vec]:
    """The point within the variables' bounds at which the pieces' rows, each of length 1, are least."""
    ends = np.cumsum([0, *(variable.size for variable in variables)])
    first: dict[Node, int] = dict(zip(variables, ends, strict=False))
    blocks, offsets = [], []
    for piece, weight in pieces:
        triples = [(v, i, j + first[node]) for node, op in piece.terms.items() for v, i, j in [nonzeros(op)]]
        values, i, j = map(np.concatenate, zip(*triples, strict=True))
        lengths = np.sqrt(np.bincount(i, values**2, piece.size))
        scale = np.divide(weight, lengths, out=np.zeros(piece.size), where=lengths > 0)
        blocks.append(sp.csr_array((values * scale[i], (i, j)), shape=(piece.size, ends[-1])))
        offsets.append(scale * full(piece.offset, piece.size))
    matrix, offset, z = sp.vstack(blocks, format="csr"), np.concatenate(offsets), np.zeros(ends[-1])
    for _ in range(REFINEMENTS):
        z -= lsmr(matrix, matrix @ z + offset, atol=EPS, btol=EPS, conlim=0, maxiter=MOST_STEPS)[0]
    found = {}
    for variable, part in zip(variables, np.split(np.nan_to_num(z), ends[1:-1]), strict=True):
        point = np.clip(part, variable.lower, variable.upper).reshape(variable.shape)
        found[variable.name] = _shortened((point + point.T) / 2 if variable.symmetric else point)
    return found


def _cancels(factor: Affine, at: Mapping[Node, Vec] | Mapping[VariableNode, Vec]) -> bool:
    points = [(op, at[node]) for node, op in factor.terms.items() if isinstance(node, VariableNode)]
    value = sum((op.mul(z) for op, z in points), full(factor.offset, factor.size))
    terms = sum((op.abs_mul(np.abs(z)) for op, z in points), np.zeros(factor.size))
    return bool(np.any(terms > FAR * np.maximum(np.abs(value), 1.0)))


def _shortened(value: Vec) -> Vec:
    """Whole numbers, so that a variable which is near 0 stays as it is."""
    mantissas, exponents = np.frexp(np.where(np.abs(value) > FAR, np.rint(value), 0.0))
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS))


def moved(proposal: Proposal, origin: Origin) -> Proposal:
    """From the variables about an origin to the caller's. A direction is the same in both."""
    if not origin or proposal.ray is not None:
        return proposal

    def counted(point: Mapping[str, Vec]) -> dict[str, Vec]:
        return {name: np.asarray(origin.get(name, 0.0) + value) for name, value in point.items()}

    found = map(counted, (proposal.variables, proposal.anchors, proposal.responses))
    return replace(proposal, variables=next(found), anchors=next(found), responses=next(found))
