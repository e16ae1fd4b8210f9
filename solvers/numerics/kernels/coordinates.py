"""Steps in one coordinate at a time, on separable terms plus (weight/2)‖Mᵀz − b‖²."""

from typing import NamedTuple

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import FlatRows, Floats, Indices, Ints


class Terms(NamedTuple):
    """(quad/2) z² − pull·z + l1·|z − kink| for lower ≤ z ≤ upper, with an entry for each coordinate."""

    quad: Floats
    pull: Floats
    l1: Floats
    kink: Floats
    lower: Floats
    upper: Floats
    curvature: Floats
    """Of the whole function along the coordinate."""


class State(NamedTuple):
    z: Floats
    residual: Floats
    """weight · (Mᵀz − b)."""
    order: Indices
    """The coordinates, with those that still get steps in front."""
    counters: Ints
    """How many are in front; the state of the random generator; the entries read; the sweeps made."""


QUAD, PULL, L1, KINK, LOWER, UPPER, CURVATURE, FIELDS = range(8)
"""The kernel takes `Terms` as a table by coordinates, so that a random visit costs one line of the cache."""
ACTIVE, SEED, ENTRIES, SWEEPS = range(4)
RELAXATION = 1.4
"""Steps are this many times the exact ones, which saves a quarter of them. Any factor below 2 descends."""
MULTIPLIER, MODULUS = 48271, 2**31 - 1
"""Park and Miller's generator, whose products fit a signed word in Python and in machine code alike."""


def _dot(rows: FlatRows, i: int, v: Floats) -> float:
    """Several sums side by side, since the compiler may not regroup one."""
    values = rows.values[rows.starts[i] : rows.starts[i + 1]]
    a = b = c = d = 0.0
    if rows.columns.size:
        columns = rows.columns[rows.starts[i] : rows.starts[i + 1]]
        for k in range(values.size // 2):
            a += values[2 * k] * v[columns[2 * k]]
            b += values[2 * k + 1] * v[columns[2 * k + 1]]
        return a + b + (values[-1] * v[columns[-1]] if values.size % 2 else 0.0)
    for k in range(values.size // 4):
        a += values[4 * k] * v[4 * k]
        b += values[4 * k + 1] * v[4 * k + 1]
        c += values[4 * k + 2] * v[4 * k + 2]
        d += values[4 * k + 3] * v[4 * k + 3]
    for k in range(values.size - values.size % 4, values.size):
        a += values[k] * v[k]
    return (a + b) + (c + d)


def _add(rows: FlatRows, i: int, factor: float, v: Floats) -> None:
    values = rows.values[rows.starts[i] : rows.starts[i + 1]]
    if rows.columns.size:
        columns = rows.columns[rows.starts[i] : rows.starts[i + 1]]
        for k in range(values.size):
            v[columns[k]] += factor * values[k]
    else:
        for k in range(values.size):
            v[k] += factor * values[k]


def _descent(own: Floats, z: float, slope: float) -> tuple[float, float]:
    """The rates at which the function falls to the left of z, and to the right."""
    left = slope + (own[L1] if z > own[KINK] else -own[L1]) if z > own[LOWER] else -1e300
    right = -slope - (own[L1] if z >= own[KINK] else -own[L1]) if z < own[UPPER] else -1e300
    return left, right


@kernel
def sweep(rows: FlatRows, table: Floats, state: State, weight: float, margin: float, goal: float, most: int) -> float:
    """Sweep in random order until no rate of descent is above `goal`, or `most` entries have been read.

    A coordinate that rests against a bound or a kink by more than the last sweep's worst rate, at first `margin`, is
    left out from then on. Returns that rate.
    """
    z, residual, order, counters = state
    active, seed, entries, worst = counters[ACTIVE], counters[SEED], 0, 0.0
    while entries < most:
        for k in range(active - 1, 0, -1):
            seed = seed * MULTIPLIER % MODULUS
            other = seed * (k + 1) >> 31
            order[k], order[other] = order[other], order[k]
        k, worst = 0, 0.0
        while k < active:
            j = order[k]
            own = table[FIELDS * int(j) :]
            slope = _dot(rows, j, residual) + own[QUAD] * z[j] - own[PULL]
            entries += 4 + int(rows.starts[j + 1] - rows.starts[j])
            descent = max(_descent(own, z[j], slope))
            if descent < -margin:
                active -= 1
                order[k], order[active] = order[active], order[k]
                continue
            k += 1
            if descent > 0.0:
                worst = max(worst, descent)
                length = RELAXATION / own[CURVATURE]
                free, reach = z[j] - length * slope, length * own[L1]
                new = min(max(min(max(free - reach, own[KINK]), free + reach), own[LOWER]), own[UPPER])
                _add(rows, j, weight * (new - z[j]), residual)
                z[j] = new
        counters[SWEEPS] += 1
        margin = worst
        if worst <= goal:
            break
    counters[ACTIVE], counters[SEED], counters[ENTRIES] = active, seed, entries
    return worst


@kernel
def value_sweeps(
    moves: FlatRows, reward: Floats, first: Indices, values: Floats, policy: Indices, sweeps: int
) -> float:
    """Give each state in turn the best offer of its actions, which begin at first[state]. Sweeps go to and fro."""
    for count in range(sweeps):
        for k in range(values.size):
            state, best = values.size - 1 - k if count % 2 else k, -1e300
            for action in range(first[state], first[state + 1]):
                offer = reward[action]
                for entry in range(moves.starts[action], moves.starts[action + 1]):
                    offer += moves.values[entry] * values[moves.columns[entry]]
                if offer > best:
                    best, policy[state] = offer, action
            values[state] = best
    return 0.0
