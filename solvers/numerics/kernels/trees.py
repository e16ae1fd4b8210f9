"""Passes over the trees of a game in sequence form: regret matching, and best responses."""

from typing import NamedTuple

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import FlatRows, Floats, Indices, Ints


class DecisionTree(NamedTuple):
    """One player's decisions, in groups from the leaves up. Sequence 0 is the empty one.

    The decisions of a group have equally many actions and none is above another, so they are handled side by side:
    action a of its k-th decision is the sequence first + a·decisions + k.
    """

    first: Ints
    decisions: Ints
    actions: Ints
    parent: Indices
    """Of each sequence."""
    payoffs: FlatRows
    """Row j: what a unit of this player's sequence j is worth to each sequence of the other."""


class Learner(NamedTuple):
    tree: DecisionTree
    regret: Floats
    behaviour: Floats
    plan: Floats
    plan_sum: Floats


class Scratch(NamedTuple):
    """Each is as long as the longer plan."""

    worth: Floats
    mean: Floats
    mass: Floats
    played: Indices


def _fill(values: Floats, value: float) -> None:
    for k in range(values.size):
        values[k] = value


def _worths(payoffs: FlatRows, plan: Floats, scratch: Scratch) -> None:
    """Of the other's sequences against this plan. Most sequences are not played, and cost nothing."""
    (starts, columns, values), worth, played, count = payoffs, scratch.worth, scratch.played, 0
    _fill(worth, 0.0)
    for j in range(plan.size):
        played[count] = j
        count += (plan[j] != 0.0) & (starts[j] != starts[j + 1])
    for k in range(count):
        weight = plan[played[k]]
        for entry in range(starts[played[k]], starts[played[k] + 1]):
            worth[columns[entry]] += weight * values[entry]


def _learn(me: Learner, group: int, scratch: Scratch, keep: float, optimism: float) -> None:
    """Add the regrets, clip them at 0, and play in proportion to them and their prediction."""
    first, count = me.tree.first[group], me.tree.decisions[group]
    mean, mass, parent = scratch.mean[:count], scratch.mass[:count], me.tree.parent[first:]
    actions = range(me.tree.actions[group])
    _fill(mean, 0.0)
    _fill(mass, 0.0)
    for action in actions:
        start = first + action * count
        behaviour, worth = me.behaviour[start:], scratch.worth[start:]
        for k in range(count):
            mean[k] += behaviour[k] * worth[k]
    for k in range(count):
        scratch.worth[parent[k]] += mean[k]
    for action in actions:
        start = first + action * count
        regret, worth = me.regret[start:], scratch.worth[start:]
        for k in range(count):
            gain = worth[k] - mean[k]
            regret[k] = clipped = max(keep * regret[k] + gain, 0.0)
            worth[k] = hope = max(clipped + optimism * gain, 0.0)
            mass[k] += hope
    for action in actions:
        start = first + action * count
        behaviour, worth = me.behaviour[start:], scratch.worth[start:]
        for k in range(count):
            share, old = worth[k] / max(mass[k], 1e-300), behaviour[k]
            behaviour[k] = share if mass[k] > 1e-300 else old


def _realise(me: Learner, group: int, reach: Floats, weight: float) -> None:
    first, count = me.tree.first[group], me.tree.decisions[group]
    parent = me.tree.parent[first:]
    for k in range(count):
        reach[k] = me.plan[parent[k]]
    for action in range(me.tree.actions[group]):
        start = first + action * count
        behaviour, plan, plan_sum = me.behaviour[start:], me.plan[start:], me.plan_sum[start:]
        for k in range(count):
            plan[k] = chance = reach[k] * behaviour[k]
            plan_sum[k] += weight * chance


@kernel
def match_regrets(x: Learner, y: Learner, scratch: Scratch, keeps: Floats, weights: Floats, optimism: float) -> float:
    """One alternating round for each entry of `keeps`, the regrets' discount, and of `weights`, the plans' weight."""
    for turn in range(2 * weights.size):
        me, other = (y, x) if turn % 2 else (x, y)
        _worths(other.tree.payoffs, other.plan, scratch)
        for group in range(me.tree.first.size):
            _learn(me, group, scratch, keeps[turn // 2], optimism)
        me.plan_sum[0] += weights[turn // 2]
        for group in range(me.tree.first.size - 1, -1, -1):
            _realise(me, group, scratch.mean, weights[turn // 2])
    return 0.0


@kernel
def best_response(me: DecisionTree, other: DecisionTree, plan: Floats, scratch: Scratch) -> float:
    """The most that one player can get against the other's plan."""
    _worths(other.payoffs, plan, scratch)
    worth = scratch.worth
    for group in range(me.first.size):
        first, count = me.first[group], me.decisions[group]
        best, parent = worth[first:], me.parent[first:]
        for action in range(1, me.actions[group]):
            rival = worth[first + action * count :]
            for k in range(count):
                best[k] = max(best[k], rival[k])
        for k in range(count):
            worth[parent[k]] += best[k]
    return float(worth[0])
