"""Solves (C + Σ BᵀDB) d = b by conjugate gradients, where the B are Jacobians on a tape and the D are metrics."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from saddled.solvers.check.balls import Array
from saddled.solvers.check.graph import Node
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.witness.factoring import Solve, Term, factored
from saddled.solvers.witness.opponent import Opponent
from saddled.solvers.witness.tape import Tape, spread


class Effort(NamedTuple):
    """Steps of conjugate gradients: in all, and within which the residual must halve."""

    steps: int
    patience: int


QUICK, ROUGH = Effort(100, 3), Effort(100, 100)
"""With a diagonal preconditioner, before a factorisation is thought of. The second is for equations with slack."""
FACTORED = Effort(60, 12)
"""The factorisation may leave out what is not diagonal in a metric, and these steps make up for it."""
UNFACTORED = Effort(400, 400)
PROBES = 6
REDUCTION = 1e-10
"""Of the residual in one solve. The caller refines."""
SOLVED = 1e-6
"""Of the true residual. That of the conjugate gradients drifts from it where the system is all but singular."""
FEW_PRODUCTS = 3e6
"""A QR factorisation of no more multiplications is quicker than the quick steps. A larger one is a last resort."""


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
    ridge: float = 0.0
    """A share of the diagonal. It keeps the step finite where rounding leaves a singular system no solution."""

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
    def diagonal(self) -> Array:
        return self._pulled(((term.node, term.diagonal) for term in self.terms), 2) + self._own

    @cached_property
    def _scale(self) -> Array:
        """It makes the diagonal 1, and is 0 where an equation is left out."""
        diagonal = self.diagonal
        return np.where(self.free & (diagonal > 0) & np.isfinite(diagonal), 1 / np.sqrt(diagonal), 0.0)

    def times(self, d: Array) -> Array:
        changes = self.tape.push(self.tape.symmetrised(d), self.slopes)
        seeds = [(term.node, term.times(changes[term.node])) for term in self.terms]
        seeds += self.opponent.seeds(self.opponent.answer(changes)) if self.opponent else []
        return self._pulled(seeds) + self.compliance * d

    def _apply(self, d: Array) -> Array:
        found = self._scale * self.times(d * self._scale)
        return found + self.ridge * d if self.ridge else found

    def iterate(
        self,
        target: Array,
        slack: Array,
        effort: Effort,
        precondition: Solve | None = None,
        start: Array = None,
    ) -> tuple[Array, bool]:
        """The best of so many steps, and whether it misses no equation by more than its slack."""
        kept = (scale := self._scale) > 0
        start = np.zeros(target.size) if start is None else np.where(kept, start / scale, 0.0)
        target, turn = np.where(kept, target * scale, 0.0), precondition or (lambda residual: residual)
        found, done = _conjugate_gradients(self._apply, target, start, turn, *effort, slack * scale)
        return self.tape.symmetrised(found * scale), done

    def solve(
        self, target: Array, slack: Array, noise: Array, earlier: list[Solve], *, thorough: bool
    ) -> tuple[Array, bool]:
        """The solution, and whether it is one. An equation may be missed by its slack or its noise.

        `earlier` keeps the last factorisation for reuse.
        """
        found, scale = None, self._scale
        effort, slack = ROUGH if ((slack * scale)[scale > 0] > 0).all() else QUICK, np.maximum(slack, noise)
        size = self.tape.size
        is_small = size * size * (size + sum(prod(term.node.shape) for term in self.terms)) <= FEW_PRODUCTS
        if not (thorough or is_small):
            found, done = self.iterate(target, slack, effort, *map(self._rescaled, earlier))
            if done:
                return found, True
        direct = factored(self.tape, self.slopes, self.terms, self._own, scale, orthogonal=thorough or is_small)
        if direct is not None:
            earlier[:] = [lambda residual: scale * direct(scale * residual)]
        found = self.iterate(target, slack, UNFACTORED if direct is None else FACTORED, direct, found)[0]
        left, whole = (np.linalg.norm(scale * each) for each in (self.times(found) - target, target))
        return found, bool(left <= SOLVED * whole)

    def _rescaled(self, solve: Solve) -> Solve:
        back = np.where(self._scale > 0, 1 / self._scale, 0.0)
        return lambda residual: back * solve(back * residual)


def _conjugate_gradients(
    apply: Callable[[Array], Array],
    target: Array,
    start: Array,
    precondition: Solve,
    steps: int,
    patience: int,
    slack: Array,
) -> tuple[Array, bool]:
    """The iterate of least residual, since the system may be singular and have no solution; and whether it is done."""
    found, residual = start, target - apply(start) if start.any() else target
    enough, best, least = REDUCTION**2 * float(target @ target), start, float(residual @ residual)
    direction, before, record, deadline = np.zeros(target.size), np.inf, least, patience
    for step in range(steps):
        record, deadline = (least, step + max(patience, step // 3)) if least < record / 4 else (record, deadline)
        if least <= enough or step >= deadline or running_counter().is_stopped():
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
