"""What the interior-point method would cost, from the sizes of the blocks of its Newton system."""

from dataclasses import dataclass
from math import log

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import Block, L1Ball, Simplices, Spectral, Sum
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedTerm
from saddled.solvers.core.terms.smooth import Quadratic, Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import is_zero, part, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.ordering import MOST_HUBS, Ordering, cheapest_split, ordered
from saddled.solvers.numerics.linalg.symmetric import ALL_DENSE, USUAL_USES
from saddled.solvers.schemes.base import Task
from saddled.solvers.schemes.interior.barriers import is_wide
from saddled.solvers.schemes.interior.rectangles import rectangles_of
from saddled.solvers.schemes.interior.semidefinite import MOST_MET, TABLE_PASSES, elimination_cost, step_cost, triangle
from saddled.solvers.schemes.quasi_newton.outer import is_curved

MOST_ENTRIES = 4e7
"""Of the factors. Past this they would dwarf the data."""
HASTY_USES = 5
"""Before much is at stake, an order is sought as if for this few factorisations."""
LONG, MOST_SEARCHED = 5, 5e6
"""Entries in each line of a sparse matrix, and in all, between which dense data is looked for in it."""
LOPSIDED, FEWEST_DENSE = 10, 50_000
"""From this ratio of rows to columns and these entries on, Gram matrices beat the pivots of a simplex method."""


@dataclass(frozen=True)
class Effort:
    step: Cost
    entries: float


def _is_round(block: Block) -> bool:
    return not isinstance(block, Sum | Simplices | L1Ball | Spectral)


def _matrices(side: Objective) -> list[Spectral]:
    return [block for block in side.simple.blocks if isinstance(block, Spectral)]


def _overlap(first: slice, second: slice) -> int:
    return max(min(first.stop, second.stop) - max(first.start, second.start), 0)


def _semidefinite(saddle: Saddle) -> tuple[Cost, int, set[object]]:
    """What the cones cost in a step, the order of the dense part that they leave, and the terms that this covers."""
    step, kept, met, covered = cost.FREE, 0, [0], set[object]()
    smaller, _ = sorted((saddle.x, saddle.y), key=lambda side: sum(width(block.span) for block in _matrices(side)))
    for side, other in ((saddle.x, saddle.y), (saddle.y, saddle.x)):
        mirrored = sum(width(block.span) - triangle(block.shape[0]) for block in _matrices(other))
        for block in _matrices(side):
            order, span, rows, entries = block.shape[0], block.span, 0, 0.0
            plain = is_zero(part(side.simple.terms.quad, span)) and not (side is smaller and _matrices(other))
            for item in saddle.couplings:
                own, far = (item.cols, item.rows) if side is saddle.x else (item.rows, item.cols)
                if (share := _overlap(own, span) / width(own)) and (op := item.operator) is not None:
                    rows, entries = rows + width(far), entries + share * op.stored
                    plain &= isinstance(item, Bilinear) or side is saddle.y
                    covered |= {item} if isinstance(item, Bilinear) else set()
            rows = min(rows + order * len(saddle.curved), other.dim - mirrored)
            for term in (term for term in side.differentiable if _overlap(term.span, span)):
                op = term.operator
                plain &= op is not None and is_wide(op) and not term.has_full_hessian
                rows, entries = (rows + op.rows, entries + op.stored) if op else (rows, entries)
            step += step_cost(order) + cost.sparse_assembly(entries, 6)
            if plain and rows <= MOST_MET * triangle(order):
                step += elimination_cost(rows, order, entries)
                met.append(rows)
            else:
                kept += triangle(order)
                step += cost.vector_ops(2 * TABLE_PASSES, triangle(order) ** 2)
                step += min(
                    cost.compiled(entries**2 / max(rows, 1)),
                    cost.matrix_product(triangle(order), rows, triangle(order)),
                )
    return step, kept + max(met), covered


def _effort(saddle: Saddle, *, look: bool, thorough: bool) -> Effort:
    """`look` allows a pass over the sparse patterns; without it they are taken to fill in completely."""
    sides = (saddle.x, saddle.y)
    size = sum(
        side.dim * (1 + (not is_zero(side.simple.terms.l1)))
        + sum(1 + 3 * width(block.span) * isinstance(block, L1Ball) for block in side.simple.blocks)
        for side in sides
    )
    terms: list[Smooth] = [*saddle.x.differentiable, *saddle.y.differentiable]
    step = cost.vector_ops(330, 1.5 * size) + sum(
        (cost.vector_ops(400, 0.5 * size) for side in sides if any(map(_is_round, side.simple.blocks))), cost.FREE
    )
    step = sum((*(6 * term.cost for term in terms), *(10 * coupling.cost for coupling in saddle.couplings)), step)
    cones, order, covered = _semidefinite(saddle)
    step, hubs = step + cones, {order}
    tangled = linked = stored = products = 0
    items: list[Smooth | CouplingTerm] = [
        *terms,
        *saddle.couplings,
        *(coupling for item in saddle.curved for coupling in item.couplings),
    ]
    for item in items:
        if (op := item.operator) is None or item in covered:
            continue
        inner = item.term if isinstance(item, WeightedTerm) else item
        bordered = isinstance(item, Bilinear) or is_wide(op)
        entries = op.stored
        if isinstance(item, Bilinear) and op.sparse and LONG * max(op.rows, op.cols) < entries < MOST_SEARCHED:
            for _, _, block in rectangles_of(op, op.matrix)[1]:
                hubs.add(short := min(block.shape))
                step += cost.vector_ops(8, block.size) + cost.matrix_product(short, block.size / short, short)
                entries = rectangles_of(op, op.matrix)[0].nnz
        if isinstance(inner, Smooth) and inner.has_full_hessian:
            hubs.add(op.cols)
            step += inner.hessian_cost
        elif not op.sparse:
            short = min(op.rows, op.cols) if bordered else op.cols
            hubs.add(short)
            step += cost.vector_ops(8, op.stored)
            step += cost.FREE if isinstance(inner, Quadratic) else cost.matrix_product(short, op.stored / short, short)
        elif entries > max(op.rows, op.cols) or is_wide(op):
            if bordered:
                linked += min(op.rows, op.cols)
            else:
                tangled = max(tangled, op.cols)
            stored += entries
            products += (own := entries**2 // max(op.rows, op.cols))
            step += cost.sparse_assembly(entries if bordered else 3 * entries + 0.2 * own, 0)
    if size <= ALL_DENSE:
        return Effort(step + cost.dense_factorisation(size), size**2)
    core, tangled = sum(hubs), max(tangled, min(linked, saddle.x.dim, saddle.y.dim))
    step += cost.sparse_assembly(3 * size, matrices=3)
    filled = Effort(
        step
        + cost.compiled(products / 2)
        + cost.dense_factorisation(core + tangled) * (1 if tangled <= MOST_HUBS else 10),
        (core + tangled) ** 2,
    )
    if not look or saddle.curved or order or tangled < 500 or stored > (2e6 if thorough else 4e5):
        return filled
    if (found := _ordering(saddle, USUAL_USES if thorough else HASTY_USES)) is None:
        return filled
    corner, size = found.order.size - found.counts.size, found.order.size
    sparse = step + cost.vector_ops(4, size * core) + cheapest_split(found.counts, size + core)[1]
    return min(filled, Effort(sparse, (corner + core) ** 2 + found.counts.sum()), key=lambda effort: effort.step)


def _ordering(saddle: Saddle, uses: int) -> Ordering | None:
    """Of the sparse blocks together. None if they fill in."""
    n, size, pairs = saddle.x.dim, saddle.x.dim + saddle.y.dim, []
    placed = [
        (n + coupling.rows.start, coupling.cols.start, coupling)
        for coupling in saddle.couplings
        if not isinstance(coupling, WeightedTerm)
    ]
    owned = [(0, term) for term in (*saddle.x.differentiable, *(coupling.term for coupling in saddle.weighted_terms))]
    for start, term in (*owned, *((n, term) for term in saddle.y.differentiable)):
        if (op := term.operator) is not None and op.sparse and not term.is_entrywise:
            coo, first = op.matrix.tocoo(), start + term.span.start
            square = isinstance(term, Quadratic)
            pairs.append((coo.row + (first if square else size), coo.col + first))
            size += 0 if square else op.rows
    for top, left, coupling in placed:
        if (op := coupling.operator) is not None and op.sparse:
            coo = sp.coo_array(
                rectangles_of(op, op.matrix)[0] if isinstance(coupling, Bilinear) else coupling.jacobian(saddle.x.start)
            )
            pairs.append((coo.row + top, coo.col + left))
    i, j = map(np.concatenate, zip(*pairs, strict=True))
    none = np.zeros(size, bool)
    try:
        return ordered(np.arange(size) < n, i, j, none, none, uses)
    except np.linalg.LinAlgError:
        return None


def _judged(task: Task) -> Effort:
    """A strongly convex side makes the first-order schemes fast, so the patterns are not worth a look at first."""
    o = task.oracles
    look = task.thorough or task.options.method == "interior_point"
    look = look or not (o.x.mu > 0 or o.y.mu > 0) or o.x.dim + o.y.dim < 5000
    if (key := f"interior_point {look} {task.thorough}") not in task.memory:
        task.memory[key] = _effort(o.saddle, look=look, thorough=task.thorough)
    effort: Effort = task.memory[key]
    return effort


def refusal(task: Task) -> str | None:
    if not all(side.simple.has_barrier for side in (task.oracles.saddle.x, task.oracles.saddle.y)):
        return "has no barrier for singular values, or for exponential and power cones"
    entries = _judged(task).entries
    if entries > MOST_ENTRIES:
        return f"needs a Newton system that can be factored, and this one could fill to {entries:.0e} entries"
    return None


def speciality(task: Task) -> str | None:
    o = task.oracles
    if o.transcript:
        return None
    if _matrices(o.saddle.x) or _matrices(o.saddle.y):
        return "A semidefinite cone has a barrier"
    if any(not (item.is_linear_in("x") or item.is_linear_in("y")) for item in o.saddle.curved):
        return "The coupling is curved in both players"
    few, many = sorted((o.x, o.y), key=lambda player: player.dim)
    dense = o.saddle.bilinear and o.data_cost.data >= max(few.dim * many.dim / 2, FEWEST_DENSE)
    flat = not (few.side.differentiable or many.side.differentiable) and not (few.mu or is_curved(many))
    return "A few coordinates face many dense rows" if dense and flat and 0 < LOPSIDED * few.dim <= many.dim else None


def predicted_cost(task: Task) -> Cost:
    o = task.oracles
    steps = 2 + 0.35 * task.digits + log(1 + o.x.dim + o.y.dim) * (0.8 if o.saddle.bilinear else 1.2)
    return cost.vector_ops(1300) + steps * _judged(task).step
