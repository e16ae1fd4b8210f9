"""Policy iteration, for the linear program of a discounted Markov decision process.

One player holds the values v, at a cost c·v; the other weighs the rows Bv + r ≤ 0, one for each action of each state.
A row has one negative entry, at its state, which outweighs the rest. Between exact evaluations, Gauss-Seidel sweeps of
value iteration carry improvements across the states, which saves most of the factorisations.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import bicgstab, splu

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Mat, Vec, compact, full, is_zero, largest, least, most, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels.coordinates import value_sweeps
from saddled.solvers.numerics.kernels.signature import indices, rows_of
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner, Scheme, Step, Steps, Task
from saddled.solvers.schemes.structure import CouplingMatrix, is_linear, views

NAME = "policy_iteration"
SWEEPS = 30
"""Between two evaluations. They cost about half of a factorisation on a grid."""
ALWAYS_FACTORED, WIDEST_BAND = 1000, 3.0
"""More states are factored only if a move spans at most this many times the root of their number. A chain with longer
moves would fill the factors, but it mixes fast, which suits a Krylov method."""
KRYLOV_STEPS = 50
FEWEST_STATES = 200
"""A smaller linear program is no slower in a general engine, which needs no compiled kernel."""
TYPICAL_POLICIES = 6


@dataclass(frozen=True)
class Process:
    """Action a, of the state `state[a]`, offers it (moves·v)ₐ + rewardₐ. The actions are sorted by state."""

    view: Oracles
    sign: float
    """The view's x is this times v: −1 where v stands for costs that are minimised."""
    row: Vec
    """Of each action, in the view's y."""
    own: Vec
    """The size of that row's negative entry."""
    state: Vec
    moves: Mat
    reward: Vec
    weights: Vec
    """c."""

    @cached_property
    def factors_thinly(self) -> bool:
        """Whether the states are few, or can be ordered into a band no wider than that of a grid."""
        if (size := self.weights.size) <= ALWAYS_FACTORED:
            return True
        entries = sp.coo_array(self.moves)
        graph = sp.csr_array((np.ones(entries.nnz), (self.state[entries.row], entries.col)), shape=(size, size))
        place = np.argsort(reverse_cuthill_mckee(graph))
        charge(cost.sparse_assembly(entries.nnz, 2))
        return float(np.abs(place[self.state[entries.row]] - place[entries.col]).mean()) <= WIDEST_BAND * sqrt(size)


def _read(view: Oracles) -> Process | None:
    values, rows, coupling = view.x.simple.terms, view.y.simple.terms, CouplingMatrix(view)
    if not (is_linear(view.x) and is_linear(view.y) and view.y.dim >= view.x.dim > 0):
        return None
    if values.has_lower or values.has_upper or rows.has_upper or not is_zero(rows.lower):
        return None
    sign = 1.0 if most(values.linear) > 0 else -1.0
    if least(weights := sign * full(values.linear, view.x.dim)) < 0:
        return None
    ones = np.ones(view.x.dim)  # two quick tests, before any matrix is built
    if not most(sums := sign * coupling.mul(ones)) < 0 or is_zero(compact(coupling.abs_mul(ones) + sums)):
        return None
    b = sign * coupling.sparse()
    negative, owner = b.data < 0, np.repeat(np.arange(view.y.dim), np.diff(b.indptr))
    row, state, own = owner[negative], b.indices[negative], -b.data[negative]
    if not np.array_equal(row, np.arange(view.y.dim)) or np.unique(state).size < view.x.dim:
        return None
    b.data = np.where(negative, 0.0, b.data / own[owner])
    b.eliminate_zeros()
    if most(b @ np.ones(view.x.dim)) > 1 - 1e-12:
        return None
    row = np.argsort(state, kind="stable")
    reward = -full(rows.linear, view.y.dim) / own
    return Process(view, sign, row, own[row], state[row], b[row], reward[row], weights)


def process_of(task: Task) -> Process | None:
    if NAME not in task.memory:
        task.memory[NAME] = next(filter(None, map(_read, views(task.oracles))), None)
    found: Process | None = task.memory[NAME]
    return found


def speciality(task: Task) -> str | None:
    large = min(task.oracles.x.dim, task.oracles.y.dim) >= FEWEST_STATES
    return "The rows are those of a discounted Markov decision process" if large and process_of(task) else None


def predicted_cost(task: Task) -> Cost:
    process = process_of(task)
    assert process is not None
    entries, states = process.moves.nnz, process.weights.size
    sweeps = cost.compiled(SWEEPS * entries, 4 * SWEEPS * process.reward.size)
    krylov = 3 * KRYLOV_STEPS * _krylov_step(entries * states / process.reward.size + states, states)
    return TYPICAL_POLICIES * (
        sweeps + (cost.sparse_factorisation(states, entries) if process.factors_thinly else krylov)
    )


def _krylov_step(entries: float, states: int) -> Cost:
    return 2 * cost.sparse_product(entries, states) + cost.vector_ops(15, states)


class Evaluation:
    """Solves with I − P, and with its transpose, for the transitions P of one policy."""

    def __init__(self, process: Process) -> None:
        self.direct = process.factors_thinly
        self._factors: Any = None

    def of(self, transitions: Mat) -> None:
        self.matrix, self._factors = sp.eye_array(transitions.shape[0], format="csr") - transitions, None
        charge(cost.sparse_assembly(transitions.nnz, 2))

    def solve(self, right: Vec, guess: Vec, *, transposed: bool = False) -> Inner[Vec]:
        if not self.direct:
            return (yield from _iterated(self.matrix.T if transposed else self.matrix, right, guess))
        if self._factors is None:  # the diagonal dominates, so no pivoting is needed
            self._factors = splu(self.matrix.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            charge(cost.sparse_factorisation(right.size, self._factors.nnz))
        return np.asarray(self._factors.solve(right, "N" if transposed else "T"))


def _iterated(a: Mat, right: Vec, z: Vec) -> Inner[Vec]:
    """Rounds of BiCGSTAB on the residual, for as long as they lower it."""
    residual, each = right - a @ z, _krylov_step(a.nnz, z.size)
    while (size := largest(residual)) > 4 * EPS * largest(z):
        enough = max(1e-8, EPS * largest(z) / size)
        step, _ = bicgstab(a, residual / size, rtol=enough, maxiter=KRYLOV_STEPS, callback=lambda _: charge(each))
        trial = z + size * step
        if not norm(left := right - a @ trial) < 0.9 * norm(residual):
            break
        z, residual = trial, left
        yield None
    return z


def run(task: Task) -> Steps:
    process = process_of(task)
    assert process is not None
    view, moves, reward, states = process.view, process.moves, process.reward, process.weights.size
    view.enter("policies")
    first = indices(np.searchsorted(process.state, np.arange(states + 1)))
    v, policy, evaluation, occupancy = np.zeros(states), first[:-1].copy(), Evaluation(process), process.weights
    rows, leak = rows_of(moves), 1 - moves @ np.ones(states)
    while True:
        value_sweeps(rows, reward, first, v, policy, SWEEPS)
        charge(cost.compiled(SWEEPS * moves.nnz, 4 * SWEEPS * reward.size))
        view.count_gradient(view.y, SWEEPS + 1)
        evaluation.of(moves[policy])
        v = yield from evaluation.solve(reward[policy], v)
        occupancy = yield from evaluation.solve(process.weights, occupancy, transposed=True)
        advantage, y = moves @ v + reward - v[process.state], np.zeros(view.y.dim)
        y[process.row[policy]] = np.maximum(occupancy, 0.0) / process.own[policy]
        lift = most(np.maximum(advantage + 32 * EPS * largest(v), 0.0) / leak)  # of all values, until the rows hold
        yield Step(process.sign * (v + lift), y, lift * float(process.weights.sum()), sharp=True).seen_from(view)
        if most(advantage) <= 4 * largest(advantage[policy]) + 4 * EPS * largest(v):
            return


SCHEME = Scheme(
    name=NAME,
    summary="Policy iteration, with compiled Gauss-Seidel sweeps between the exact evaluations.",
    assumptions="S is the linear program of a discounted Markov decision process.",
    complexity="Finite; in practice under ten sparse solves.",
    run=run,
    cost=predicted_cost,
    refusal=lambda task: None if process_of(task) else "needs the linear program of a discounted decision process",
    speciality=speciality,
)
