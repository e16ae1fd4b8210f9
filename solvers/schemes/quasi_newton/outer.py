"""The outer function: S at the other player's best response, where that response has a closed form."""

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.problem.diagonal import term_diagonal
from saddled.solvers.core.terms.couplings import Bilinear, WeightedLoss, WeightedTerm
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, full, gather, is_zero, least
from saddled.solvers.schemes.iterations.quasi_newton import Sample


def is_curved(player: Player) -> bool:
    """Whether its best response is unique. An entropy sees to that even where it has no modulus."""
    return least(player.simple.curvature + player.simple.terms.entropy) > 0


def softness(player: Player, response: Vec) -> Vec:
    """How far each coordinate of a best response follows its slope, bounds aside."""
    terms = player.simple.terms
    return 1 / full(
        terms.quad + (0.0 if is_zero(terms.entropy) else terms.entropy / np.maximum(response, TINY)), player.dim
    )


def obstacle(view: Oracles, *, regularised: bool = False) -> str | None:
    """Why this view's outer function is not a smooth one over a box, or None if it is."""
    outer, inner = view.x, view.y
    if not outer.dim:
        return "a variable to descend in"
    if not (inner.prox_friendly and view.linear_in_y and (regularised or is_curved(inner))):
        return f"a side whose best response is a {'' if regularised else 'strictly convex '}prox"
    if outer.simple.blocks or not is_zero(outer.simple.terms.entropy):
        return "the outer variable to lie in a box, with no entropy or norm beyond l1"
    return None


def evaluate(view: Oracles, u: Vec, previous: Vec) -> Sample:
    outer, inner, terms = view.x, view.y, view.x.simple.terms
    response = inner.prox(previous, -view.grad_y(u, previous), 0.0)
    parts = (outer.value(u), view.coupling(u, response), -inner.value(response))
    gradient = view.slope_x(u, response) + (terms.quad * u - terms.pull)
    return Sample(u, sum(parts), sum(map(abs, parts)), gradient, response)


def diagonal(view: Oracles, at: Sample) -> Spread:
    """Roughly the diagonal of the outer function's Hessian, which takes the units out of the coordinates."""
    soft = float(np.mean(softness(view.y, at.response))) if view.y.dim else 0.0
    pieces = [(term.span, term_diagonal(term)) for term in view.x.side.differentiable]
    for coupling in view.saddle.couplings:
        if isinstance(coupling, Bilinear):
            span, squares = (
                (coupling.rows, coupling.op.row_squares)
                if view.is_swapped
                else (coupling.cols, coupling.op.column_squares)
            )
            pieces.append((span, soft * squares))
        elif isinstance(coupling, WeightedLoss):
            data, slopes = coupling.data, coupling.weight * coupling.data.slopes(at.point)
            bend = coupling.weight * float(at.response[coupling.rows].mean()) * data.loss.most_curvature
            pieces.append((coupling.cols, (bend + soft * float(np.mean(slopes**2))) * data.op.column_squares))
        elif isinstance(coupling, WeightedTerm):
            pieces.append((coupling.cols, max(float(at.response[coupling.row]), 1.0) * term_diagonal(coupling.term)))
    total = gather(view.x.dim, pieces) + view.x.simple.terms.quad
    return np.where(total > 0, total, total.max() or 1.0)
