"""Counterfactual regret minimisation, for games in sequence form.

It is regret matching⁺ with alternation (Tammelin 2014), discounted regrets (Brown and Sandholm 2019) and a prediction
of the next regret (Farina, Kroer and Sandholm 2021). The constants were chosen on poker, Goofspiel and liar's dice.
"""

from math import exp, inf, log, sqrt

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels.trees import DecisionTree, Learner, Scratch, best_response, match_regrets
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.regret.layout import Decisions, Strategies, decisions_of, losses

NAME = "regret_matching"
OPTIMISM = 0.1
"""The weight of the predicted regret. At 0 Goofspiel takes ten times the rounds, and at 1 poker takes three times."""
DISCOUNT_POWER = 1.5
"""Round t keeps the share tᵖ/(tᵖ + 1) of the regrets."""
AVERAGE_POWER = 3
"""Round t has the weight tᵖ in the average."""
FEWEST_ROUNDS, GROWTH = 16, 0.04
"""Between two measurements of the gap: this many, plus this share of those so far."""
MOST_ENTRIES = 2e7
"""Of one call of the kernel, so that a cancel gets through."""
PLAYED = 0.4
"""The share of the payoffs that a product reads, since most sequences are not played."""
ROUNDS = 2
"""Times tolerance^(−2/3), as is typical of card games."""
FEWEST_SEQUENCES = 400
"""A smaller game is solved exactly, and sooner, as a linear program."""


def _decisions(task: Task) -> tuple[list[Decisions], list[Decisions]] | None:
    if NAME not in task.memory:
        saddle = task.lifting.original
        for_x = decisions_of(saddle.x) if saddle.bilinear and saddle.couplings else None
        for_y = decisions_of(saddle.y) if for_x else None
        task.memory[NAME] = (for_x, for_y) if for_x and for_y else None
    found: tuple[list[Decisions], list[Decisions]] | None = task.memory[NAME]
    return found


def refusal(task: Task) -> str | None:
    return None if _decisions(task) else "needs a bilinear game in which both domains are game trees or simplices"


def speciality(task: Task) -> str | None:
    saddle = task.lifting.original
    large = saddle.has_supports and saddle.x.dim + saddle.y.dim >= FEWEST_SEQUENCES
    return "The rows of the domains are game trees" if large and _decisions(task) else None


def _round_cost(entries: float, sequences: int) -> Cost:
    return cost.compiled(2 * PLAYED * entries, 6 * sequences)


def predicted_cost(task: Task) -> Cost:
    """The gap falls about as the rounds to the power −1.5. It is measured against the largest entry where that is
    small, and chance makes the entries small beside the payoffs."""
    saddle, unit = task.lifting.original, task.target / task.options.tolerance
    chance = min(max(1 / unit, 1.0), sqrt(saddle.x.dim))
    rounds = ROUNDS * exp((task.digits + log(chance)) * 2 / 3)
    entries = sum(coupling.cost.data for coupling in saddle.couplings) / 2
    return cost.sparse_assembly(entries, 8) + rounds * _round_cost(entries, saddle.x.dim + saddle.y.dim)


def _learner(strategies: Strategies, tree: DecisionTree) -> Learner:
    behaviour, plan = strategies.uniform()
    return Learner(tree, np.zeros(plan.size), behaviour, plan, np.zeros(plan.size))


class Safest:
    """The least exploitable plan of one player so far. The gap is the sum of both players' exposures."""

    def __init__(self, me: Learner, other: Learner, scratch: Scratch) -> None:
        self.me, self._trial = me, np.empty(me.plan.size)
        self._exposure = best_response.bound(other.tree, me.tree, self._trial, scratch)
        self.plan: Vec = me.plan
        self.exposure = inf

    def update(self) -> None:
        me = self.me
        for plan in (me.plan_sum, me.plan):
            np.divide(plan, plan[0], out=self._trial)
            if (exposure := self._exposure()) < self.exposure:
                self.plan, self.exposure = self._trial.copy(), exposure


def run(task: Task) -> Steps:
    o, saddle, decisions = task.oracles, task.lifting.original, _decisions(task)
    assert decisions is not None
    of_x, of_y = Strategies(saddle.x, decisions[0]), Strategies(saddle.y, decisions[1])
    matrix, size = losses(saddle, of_x, of_y), max(of_x.size, of_y.size)
    x, y = _learner(of_x, of_x.tree(matrix.T)), _learner(of_y, of_y.tree(-matrix))
    charge(cost.sparse_assembly(matrix.nnz, 8))
    scratch = Scratch(np.empty(size), np.empty(size), np.empty(size), np.empty(size, dtype=np.uint32))
    safest_x, safest_y, done = Safest(x, y, scratch), Safest(y, x, scratch), 0
    o.enter("regrets")
    while True:
        rounds = max(int(min(FEWEST_ROUNDS + GROWTH * done, MOST_ENTRIES / (matrix.nnz + size))), 1)
        rounds = task.affordable(rounds, calls_each=2)
        t, done = np.arange(done + 1.0, done + rounds + 1), done + rounds
        match_regrets(x, y, scratch, 1 / (1 + t**-DISCOUNT_POWER), t**AVERAGE_POWER, OPTIMISM)
        safest_x.update()
        safest_y.update()
        for player in (o.x, o.y):
            o.count_gradient(player, rounds + 2)
        charge((rounds + 2) * _round_cost(matrix.nnz, of_x.size + of_y.size) + cost.vector_ops(100))
        gap = max(safest_x.exposure + safest_y.exposure, 0.0)
        point = of_x.point(safest_x.plan, o.x.dim), of_y.point(safest_y.plan, o.y.dim)
        yield Step(*point, gap, iterations=rounds, sharp=True)


SCHEME = Scheme(
    name=NAME,
    summary="Discounted, predictive CFR⁺ in compiled passes over the game trees, with the exact gap.",
    assumptions="S is bilinear, and each domain is a product of game trees in sequence form and simplices.",
    complexity="O(1/ε²) products in theory; about ε^(−2/3) in practice.",
    run=run,
    cost=predicted_cost,
    refusal=refusal,
    speciality=speciality,
)
