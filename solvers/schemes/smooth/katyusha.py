"""L-Katyusha (Kovalev, Horváth and Richtárik, arXiv:1901.08689) as a level for a finite-sum f or h.

Samples are drawn in mini-batches, each in proportion to its smoothness. The batch is the largest that keeps the bound
of Õ(m + √(m L̄/μ)) component gradients, so that a step is two small matrix products.
"""

from dataclasses import dataclass
from math import ceil, inf, sqrt

import numpy as np

from saddled.solvers.core.blackbox.terms import OracleTerm
from saddled.solvers.core.oracles import Player
from saddled.solvers.core.terms.smooth import MeanLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, gather, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.iterations.accelerated import MOST_FOLDS, Allowance, Exact, LoopLevel, ProxModel, step_cost
from saddled.solvers.schemes.iterations.extrapolation import Answer

UNEVEN = 2.0
"""Until they have been sampled, an oracle's components are taken to be this many times as curved as their mean."""


def _mean_smoothness(term: MeanLoss | OracleTerm, L: float) -> float:
    if isinstance(term, OracleTerm):
        return UNEVEN * L
    return term.share * term.data.loss.most_curvature * term.data.op.frobenius**2


class Batching:
    """How one player's finite sums are split between two snapshots, and what that costs."""

    def __init__(self, player: Player) -> None:
        self.player = player
        self.sums = [term for term in player.side.smooth if isinstance(term, MeanLoss | OracleTerm) and term.samples]
        self.others = tuple(term for term in player.side.smooth if term not in self.sums)
        self.mean_smoothness = sum(_mean_smoothness(term, player.L) for term in self.sums)

    def length(self, condition: float) -> float:
        """The expected number of steps between snapshots. Together they draw half as many samples as there are."""
        spread = max(self.mean_smoothness / self.player.L, 1.0) if self.player.L else 1.0
        return max(min(sqrt(self.player.samples / spread), 2 + 3 * sqrt(condition)), 1.0)

    def step_cost(self, length: float) -> Cost:
        drawn = sum((2.5 / length * term.cost + cost.vector_ops(10) for term in self.sums), step_cost(self.player.dim))
        drawn += cost.sparse_assembly(
            0, sum(isinstance(term, MeanLoss) and term.data.op.sparse for term in self.sums) / 2
        )
        return sum((term.cost for term in self.others), drawn + self.player.prox_cost)

    def epochs(self, condition: float) -> float:
        """In one solve."""
        return 1 + 4 * sqrt(condition) / self.length(condition)

    def price(self, condition: float) -> float:
        """Of one solve."""
        length = self.length(condition)
        epoch = self.player.gradient_cost + (2 + length) * self.step_cost(length)
        return 1.3 * self.epochs(condition) * epoch.price


class Sampler:
    """Unbiased estimates of how one finite sum's gradient has changed since the snapshot."""

    def __init__(self, term: MeanLoss) -> None:
        self.term, op = term, term.data.op
        self.matrix = op.matrix.tocsr() if op.sparse else np.require(op.matrix, requirements="C")
        squares = op.row_squares
        tickets = np.maximum(np.ceil(4 * squares / (squares.mean() or 1.0)), 1).astype(np.intp)
        self.urn = np.repeat(np.arange(op.rows), tickets)
        """Each row's number, about in proportion to its smoothness, so that a draw takes constant time."""
        self.weights = term.share * self.urn.size / tickets
        self.slopes, self.smoothness = np.zeros(op.rows), _mean_smoothness(term, 0.0)

    def rest_at(self, snapshot: Vec) -> None:
        self.slopes = self.term.data.slopes(snapshot)

    def change(self, z: Vec, size: int, rng: np.random.Generator) -> Vec:
        data, rows = self.term.data, self.urn[(self.urn.size * rng.random(size)).astype(np.intp)]
        batch = Operator(self.matrix[rows] if data.op.sparse else self.matrix.take(rows, axis=0))
        charge(cost.vector_ops(10, size) + (cost.sparse_assembly(0, 0.5) if batch.sparse else 3 * batch.cost.off_data))
        slopes = data.loss.of_rows(rows).slope(batch.mul(z[data.span]), data.target[rows])
        return batch.rmul((slopes - self.slopes[rows]) * self.weights[rows]) / size


class OracleSampler:
    """The same for an oracle's components, drawn evenly. Their smoothness is what the draws have shown."""

    def __init__(self, term: OracleTerm, L: float) -> None:
        self.term, self.smoothness = term, _mean_smoothness(term, L)
        self.snapshot = np.zeros(0)
        self._at_snapshot: dict[int, Vec] = {}
        self._squares = self._rises = 0.0

    def rest_at(self, snapshot: Vec) -> None:
        if self._rises > 0:
            self.smoothness = max(self._squares / self._rises, self.smoothness / 2)
        self.snapshot, self._at_snapshot, self._squares, self._rises = snapshot, {}, 0.0, 0.0

    def change(self, z: Vec, size: int, rng: np.random.Generator) -> Vec:
        term, known = self.term, self._at_snapshot
        drawn: list[int] = np.sort(rng.choice(term.samples, min(size, term.samples), replace=False)).tolist()
        move = (z - self.snapshot)[term.span]
        if not move.any():
            return move
        if missing := [index for index in drawn if index not in known]:
            known |= zip(missing, term.components(self.snapshot, missing), strict=True)
        changes = term.components(z, drawn) - [known[index] for index in drawn]
        self._squares += float(np.sum(changes * changes)) / float(move @ move)
        self._rises += float(np.sum(changes @ move)) / float(move @ move)
        return np.asarray(changes.mean(axis=0))


@dataclass(frozen=True)
class Snapshot:
    point: Vec
    gradient: Vec
    of_sums: Vec
    """The part of the gradient that comes from the finite sums."""


class Katyusha(LoopLevel):
    def __init__(
        self,
        player: Player,
        loop: str,
        below: Exact,
        mu: float,
        fixed: float | None,
        failures: int,
        rng: np.random.Generator,
    ) -> None:
        self.player, self.loop, self.below, self.mu, self.rng = player, loop, below, mu, rng
        self.batching = Batching(self.player)
        self.samplers = [
            OracleSampler(term, player.L) if isinstance(term, OracleTerm) else Sampler(term)
            for term in self.batching.sums
        ]
        self.margin = 2.0**failures
        self.L = self.margin * (fixed or max(self.player.L, 1e-3 * self.player.mu))
        self.snapshot: Snapshot | None = None

    def _take_snapshot(self, point: Vec) -> Snapshot:
        player, last = self.player, self.snapshot
        player.tally.enter(self.loop)
        gradient = player.gradient(point)
        for sampler in self.samplers:
            sampler.rest_at(point)
        if last is not None and (moved := norm(point - last.point)) > 1e-8 * norm(point):
            seen = norm(gradient - last.gradient) / moved
            self.L = 2 * seen if seen > 1.01 * self.L else self.L
        self.snapshot = Snapshot(point, gradient, player.side.gradient(tuple(self.batching.sums), point))
        return self.snapshot

    def solve(self, model: ProxModel, start: Vec, allowed: Allowance) -> Inner[Answer]:
        """The snapshot does not depend on the model, so one solve's last is the next one's first."""
        snapshot = self.snapshot or self._take_snapshot(start)
        y = z = start
        epochs = 0
        while True:
            step = model.plus(snapshot.point, snapshot.gradient, self.L)
            answer = self.below.prox(step.centre, step.slope, step.weight)
            residual, condition = self.L * norm(answer - snapshot.point), self.L / (self.mu + model.weight)
            good = not max(allowed(answer), 4 * EPS * self.L * norm(answer)) < residual < inf
            if good or epochs > MOST_FOLDS * self.batching.epochs(condition):
                return Answer(answer, residual)
            if float((snapshot.point - answer) @ (z - y)) > 0:
                z = y
            y, z = yield from self._epoch(model, snapshot, y, z)
            snapshot, epochs = self._take_snapshot(y), epochs + 1
            yield None

    def _epoch(self, model: ProxModel, snapshot: Snapshot, y: Vec, z: Vec) -> Inner[tuple[Vec, Vec]]:
        """The steps until the coin calls for a new snapshot."""
        player, batching, rng, mu = self.player, self.batching, self.rng, self.mu + model.weight
        length = batching.length(self.L / mu)
        sizes = [ceil(term.samples / (2 * length)) for term in batching.sums]
        noise = self.margin * sum(sampler.smoothness / n for sampler, n in zip(self.samplers, sizes, strict=True))
        L = max(self.L, noise) + noise
        anchor = noise / (4 * L)
        lead = min(sqrt(mu / L), 0.5)
        own_mu = self.mu - self.below.mu
        weight = lead * L + own_mu + model.weight
        base = snapshot.of_sums - model.weight * model.centre
        base = base if model.slope is None else base + model.slope
        tether = anchor * snapshot.point
        calls, arithmetic = sum(sizes) + len(batching.others), step_cost(player.dim)
        for _ in range(rng.geometric(1 / length)):
            x = lead * z + tether + (1 - lead - anchor) * y
            pieces = [(s.term.span, s.change(x, size, rng)) for s, size in zip(self.samplers, sizes, strict=True)]
            pieces += [(term.span, term.gradient(x)) for term in batching.others]
            player.tally.count(f"grad_{player.letter}_i", calls)
            charge(arithmetic)
            slope = gather(player.dim, pieces) + base + model.weight * z
            moved = player.prox(z, slope + own_mu * (z - x) if own_mu else slope, weight)
            y, z = x + lead * (moved - z), moved
            yield None
        return y, z
