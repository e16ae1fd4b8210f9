"""Splits an objective into each player's own cost, inner products of the two, and saddle functions."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model import algebra
from saddled.solvers.model.convexity import Prover
from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode
from saddled.solvers.model.form import Call, Constraint, Coupling, Game, Pair, Part, Product
from saddled.solvers.numerics.arrays import Vec, compact
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator, best_form
from saddled.solvers.spec.limits import MOST_ENTRIES

Holdings = tuple[Owner, list[VariableNode], list[Constraint]]


def split(objective: Affine, x: Holdings, y: Holdings, prover: Prover | None, *, outermost: bool = False) -> Game:
    """Without a prover, the objective is taken to obey the rules."""
    own: tuple[dict[Node, Operator], dict[Node, Operator]] = {}, {}
    pairs, couplings = [], []
    for node, weights in objective.coefficients().items():
        if not np.isfinite(weights).all():
            raise node.place.error("its coefficient in the objective overflows")
        if isinstance(node, Product):
            pairs += [_pair(node, weights, x[0], prover, outermost)] if weights.any() else []
        elif len(node.players) == 2:
            assert isinstance(node, Call)
            couplings += [_coupling(call, weight, x[0], y[0]) for call, weight in _by_weight(node, weights)]
        elif x[0] in node.players or (not node.players and weights[0] > 0):
            own[0][node] = _row(weights)
        else:
            own[1][node] = _row(-weights)
    parts = [Part(side[0], side[1], Affine((), terms), side[2]) for side, terms in zip((x, y), own, strict=True)]
    if prover is not None:
        prover.cost(parts[0].cost, x[0], minimises=True, may_be_nonconvex=outermost)
        prover.cost(parts[1].cost, y[0], minimises=False, may_be_nonconvex=False)
    return Game(parts[0], parts[1], pairs, couplings, float(np.sum(objective.offset)))


def _row(weights: Vec) -> Operator:
    """A cost's coefficients are not among the matrices whose products are counted."""
    same = compact(weights)
    return Operator(weights[None, :], is_data=False) if isinstance(same, np.ndarray) else maps.row(same, weights.size)


def _by_weight(call: Call, weights: Vec) -> Iterator[tuple[Call, float]]:
    """A saddle function as scalar ones, each of the entries that have the same weight."""
    for weight in np.unique(weights[weights != 0]):
        if (summed := call.function.summed) is None:
            yield call, float(weight)
        else:
            args = [arg.flat if (weights == weight).all() else arg.flat[weights == weight] for arg in call.args]
            yield Call(summed, args, call.params, (), call.place), float(weight)


def _coupling(call: Call, weight: float, x: Owner, y: Owner) -> Coupling:
    if (x in call.args[0].players) != (weight > 0):
        owner = x if x in call.args[0].players else y
        raise call.place.error(
            f"a saddle atom is convex in its first argument, which here belongs to {owner.title}, so it must be "
            f"{'added' if owner is x else 'subtracted'}; or swap the roles of the variables"
        )
    return Coupling(weight, call)


def _pair(product: Product, weights: Vec, x: Owner, prover: Prover | None, outermost: bool) -> Pair:
    left, right = product.left, product.right
    if product.of_matrices:
        left, right, weights = _entrywise(product, weights)
    sides = [(left, False), (right, product.right_is_weight)]
    (of_x, x_is_weight), (of_y, y_is_weight) = sides if x in left.players else sides[::-1]
    if prover is not None:
        prover.factor(of_x, of_y, weights, product.place, other_is_weight=y_is_weight, may_be_nonconvex=outermost)
        prover.factor(of_y, of_x, -weights, product.place, other_is_weight=x_is_weight, may_be_nonconvex=False)
    of_x, of_y = of_x.flat, of_y.flat
    if not weights.all():
        kept = np.flatnonzero(weights)
        of_x, of_y, weights = of_x[kept], of_y[kept], weights[kept]
    return Pair(of_x * compact(weights), of_y, product.place)


def _entrywise(product: Product, weights: Vec) -> tuple[Affine, Affine, Vec]:
    """⟨C, L R⟩ as a weighted sum of entrywise products."""
    left = product.left.reshaped((1, *product.left.shape)[-2:])
    right = product.right.reshaped((*product.right.shape, 1)[:2])
    table = weights.reshape(left.shape[0], right.shape[1])
    if left.is_affine and right.is_affine:
        if _is_multiple_of_identity(table):
            return left, right.T, np.full(left.size, table[0, 0])
        factor = best_form(sp.csr_array(table)) if np.count_nonzero(table) < table.size / 10 else table
        if left.size <= right.size:
            return left, algebra.matmul(Affine.of(factor), right.T), np.ones(left.size)
        return algebra.matmul(Affine.of(factor.T), left), right.T, np.ones(right.size)
    i, j = np.nonzero(table)
    if i.size * left.shape[1] > MOST_ENTRIES:
        raise product.place.error(f"this is a sum of more than {MOST_ENTRIES:,} products, which is the limit")
    return left[i], right.T[j], np.repeat(table[i, j], left.shape[1])


def _is_multiple_of_identity(table: Vec) -> bool:
    corner, order = table[0, 0], len(table)
    return bool(corner and table.shape[1] == order == np.count_nonzero(table) and (table.diagonal() == corner).all())
