"""Solves (C + Σ BᵀDB) d = b by conjugate gradients, where the B are Jacobians on a tape and the D are metrics."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from saddled.solvers.check.balls import Array
from saddled.solvers.check.graph import Node
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.numerics.linalg.symmetric import sparse_solver
from saddled.solvers.numerics.work import charge, running_counter
from saddled.solvers.witness.opponent import Opponent
from saddled.solvers.witness.rules import Metric
from saddled.solvers.witness.tape import Tape, TooLarge, scaled_rows, spread

Solve = Callable[[Array], Array]
QUICK_STEPS, ROUGH_STEPS = 10, 100
"""With a diagonal preconditioner, before a factorisation is thought of. The second is for equations with slack."""
FACTORED_STEPS = 60
"""The factorisation leaves out what is not diagonal in the metrics, and these steps make up for it."""
MOST_STEPS = 400
PROBES = 6
REDUCTION = 1e-10
"""Of the residual in one solve. The caller refines."""
ORTHOGONAL_ORDER, DENSE_ORDER = 300, 3000
"""Up to the first order a QR factorisation, which does not square the condition; up to the second, Cholesky's."""
FEW_PRODUCTS = 3e6
"""A QR factorisation of no more multiplications is quicker than the quick steps. A larger one is a last resort."""
FEW_ROWS = 8
"""Rows that are this many times fewer than the unknowns border the matrix, and so do long ones."""
ROOT_ENTRIES = 100_000
"""Up to this size a metric that is far from diagonal enters the factorisation whole."""
MOST_PRODUCTS, LONG_ROW = 3e6, 30
"""Where multiplying the rows out would take more than the first, those longer than the second stay as they are."""
LEAST_ALLOWED = 0.5
"""Modelled seconds that a factorisation may take, however quick the solve was."""


def affordable() -> float:
    """The modelled seconds that one dear step towards a witness may take: as many as the solve has."""
    return max(LEAST_ALLOWED, running_counter().spent)


@dataclass(frozen=True)
class Term:
    node: Node
    diagonal: Array
    apply: Callable[[Array], Array]
    root: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, node: Node, metric: Metric, weight: Array) -> "Term":
        weight, root = np.maximum(weight, 0.0), metric.root
        return cls(
            node,
            np.broadcast_to(weight * metric.diagonal, node.shape),
            lambda change: weight * metric.times(change),
            None if root is None else lambda columns: np.sqrt(np.max(weight)) * root(columns),
        )


@dataclass(frozen=True)
class System:
    tape: Tape
    slopes: Mapping[Node, Array]
    terms: Sequence[Term]
    compliance: Array
    """C, which is diagonal."""
    free: Array
    """The other coordinates stay at 0, and their equations are left out."""
    opponent: Opponent | None

    def _pulled(self, listed: Iterable[tuple[Node, Array]], power: int = 0) -> Array:
        seeds: dict[Node, Array] = {}
        for node, weight in listed:
            seeds[node] = seeds[node] + weight if node in seeds else weight
        return self.tape.pull(
            seeds, lambda node, weight: spread(node, weight) * self.slopes[node] ** (power or 1), power
        )

    def opponents_slope(self, move: Array) -> Array:
        """What a move of the opponent adds to the player's slope."""
        return self._pulled(self.opponent.seeds(move)) if self.opponent else 0.0

    def _opponents_diagonal(self) -> Array:
        """Exact for a Lagrangian, and else estimated from random moves."""
        if self.opponent is None:
            return 0.0
        if self.opponent.is_multiplier:
            return self._pulled(((node, w * w) for node, w in self.opponent.seeds(np.sqrt(self.opponent.readiness))), 2)
        moves = np.random.default_rng(0).normal(size=(PROBES, self.opponent.tape.size)) * np.sqrt(
            self.opponent.readiness
        )
        return np.mean([self._pulled(self.opponent.seeds(move)) ** 2 for move in moves], axis=0)

    @cached_property
    def _own(self) -> Array:
        return self.compliance + self._opponents_diagonal()

    @cached_property
    def _scale(self) -> Array:
        """It makes the diagonal 1, and is 0 where an equation is left out."""
        diagonal = self._pulled(((term.node, term.diagonal) for term in self.terms), 2) + self._own
        return np.where(self.free & (diagonal > 0) & np.isfinite(diagonal), 1 / np.sqrt(diagonal), 0.0)

    def times(self, d: Array) -> Array:
        changes = self.tape.push(self.tape.symmetrised(d), self.slopes)
        seeds = [(term.node, term.apply(changes[term.node])) for term in self.terms]
        seeds += self.opponent.seeds(self.opponent.answer(changes)) if self.opponent else []
        return self._pulled(seeds) + self.compliance * d

    def _apply(self, d: Array) -> Array:
        return self._scale * self.times(d * self._scale)

    def iterate(
        self,
        target: Array,
        slack: Array,
        steps: int,
        precondition: Solve | None = None,
        start: Array = None,
    ) -> tuple[Array, bool]:
        """The best of so many steps, and whether it misses no equation by more than its slack."""
        kept = (scale := self._scale) > 0
        start = np.zeros(target.size) if start is None else np.where(kept, start / scale, 0.0)
        found, done = _conjugate_gradients(
            self._apply, np.where(kept, target * scale, 0.0), start, precondition or (lambda r: r), steps, slack * scale
        )
        return self.tape.symmetrised(found * scale), done

    def solve(self, target: Array, slack: Array, earlier: list[Solve], *, thorough: bool) -> Array:
        """Each equation may be missed by its slack. `earlier` keeps the last factorisation, which may serve again."""
        found, scale = None, self._scale
        is_small = self.tape.size**2 * (self.tape.size + sum(term.diagonal.size for term in self.terms)) <= FEW_PRODUCTS
        if not (thorough or is_small):
            steps = ROUGH_STEPS if ((slack * scale)[scale > 0] > 0).all() else QUICK_STEPS
            found, done = self.iterate(target, slack, steps, *map(self._rescaled, earlier))
            if done:
                return found
        if (factored := self._factored(scale, self._own, orthogonal=thorough or is_small)) is None:
            return self.iterate(target, slack, MOST_STEPS, None, found)[0]
        earlier[:] = [lambda residual: scale * factored(scale * residual)]
        return self.iterate(target, slack, FACTORED_STEPS, factored, found)[0]

    def _rescaled(self, solve: Solve) -> Solve:
        back = np.where(self._scale > 0, 1 / self._scale, 0.0)
        return lambda residual: back * solve(back * residual)

    def _factored(self, scale: Array, own: Array, *, orthogonal: bool) -> Solve | None:
        used, most = np.flatnonzero(scale), cost.Cost(affordable())
        try:
            jacobians = self.tape.jacobians(self.slopes)
        except TooLarge:
            return None
        blocks, own = [], (own * scale * scale)[used]
        for term in self.terms:
            if term.root and term.diagonal.size * used.size <= ROOT_ENTRIES:
                columns = jacobians[term.node][:, used] * scale[used]
                blocks.append(term.root(columns.toarray() if sp.issparse(columns) else columns))
                continue
            rows = np.flatnonzero(weights := np.ravel(term.diagonal))
            block = jacobians[term.node] if rows.size == weights.size else jacobians[term.node][rows]
            block = scaled_rows(np.sqrt(weights[rows]), block if used.size == scale.size else block[:, used])
            if sp.issparse(block):
                block.data *= scale[used][block.indices]
            blocks.append(block[np.diff(block.indptr) > 0] if sp.issparse(block) else block * scale[used])
        if not used.size or (solve := _solver(blocks, own, most, orthogonal=orthogonal)) is None:
            return None

        def whole(residual: Array) -> Array:
            found = np.zeros(residual.size)
            found[used] = solve(residual[used])
            return found

        return whole


def _solver(blocks: list[Array], own: Array, most: cost.Cost, *, orthogonal: bool) -> Solve | None:
    """For diag(own) + Σ BᵀB, whose diagonal is about 1. A ridge of the size of its rounding makes it definite."""
    order, rows = own.size, sum(block.shape[0] for block in blocks)
    dense = [block for block in blocks if not sp.issparse(block)]
    price = cost.matrix_product(order, rows + order, order) * 2
    if orthogonal and order <= ORTHOGONAL_ORDER and price < most:
        charge(price)
        stacked = np.vstack([np.diag(np.sqrt(own + 1e-28)), *(b.toarray() if sp.issparse(b) else b for b in blocks)])
        root = np.asfortranarray(np.linalg.qr(stacked, "r"))
        return lambda residual: lapack.dpotrs(root, residual)[0]
    if dense and order <= DENSE_ORDER:
        if not (price := cost.matrix_product(order, sum(map(len, dense)) + order, order)) < most:
            return None
        charge(price)
        gram = sum(block.T @ block if not sp.issparse(block) else (block.T @ block).toarray() for block in blocks)
        return cholesky(gram, own + 1e-13 * order**0.5)
    stacked = sp.vstack([sp.csr_array((0, order)), *map(sp.csr_array, blocks)], format="csr")
    products = np.diff(stacked.indptr).astype(np.float64) ** 2
    longest = 10 * order if products.sum() < MOST_PRODUCTS else min(10 * order, LONG_ROW**2)
    long = products > (1 if (products > 1).sum() < order / FEW_ROWS else longest)
    short, border = stacked[~long], stacked[long]
    corner = short.T @ short + sp.diags_array(own + (1e-10 if long.any() else 1e-14))
    system = sp.block_array([[corner, border.T], [border, -sp.eye_array(border.shape[0])]]) if long.any() else corner
    solve = sparse_solver(sp.csr_array(system), most)
    return solve and (lambda r: solve(np.append(r, np.zeros(border.shape[0])))[:order])


def _conjugate_gradients(
    apply: Callable[[Array], Array],
    target: Array,
    start: Array,
    precondition: Solve,
    steps: int,
    slack: Array,
) -> tuple[Array, bool]:
    """The iterate of least residual, since the system may be singular and have no solution; and whether it is done."""
    found, residual = start, target - apply(start) if start.any() else target
    enough, best, least = REDUCTION**2 * float(target @ target), start, float(residual @ residual)
    direction, before = np.zeros(target.size), np.inf
    for _ in range(steps):
        if least <= enough or running_counter().is_stopped():
            break
        turned = precondition(residual)
        direction, before = turned + (now := float(residual @ turned)) / before * direction, now
        if not (bend := float(direction @ (image := apply(direction)))) > 0 or not now > 0:
            break
        found, residual = found + now / bend * direction, residual - now / bend * image
        if (abs(residual) <= slack).all():
            return found, True
        if (size := float(residual @ residual)) < least or best is start:
            best, least = found, size
    return best, least <= enough
