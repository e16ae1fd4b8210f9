"""The search for the one multiplier that makes a block separable."""

from collections.abc import Callable

import numpy as np

from saddled.solvers.numerics.arrays import TINY, Spread, Vec

Trial = Callable[[float], tuple[float, Vec]]
"""For a multiplier: an excess that falls as the multiplier grows, and the point."""

USUAL_TRIALS = 20
"""Of a search that runs to the last bit, as measured."""
EXTREME = 1e250
"""No multiplier is sought beyond this or its inverse, where its products with the data would overflow."""
FIRST_LEAP, LONGEST_LEAP = 4.0, 1e16
"""A bracket is sought by factors that square each time, up to the range of one double's digits."""
NARROW = 16
"""Within this ratio a bracket is narrow enough to be interpolated; a wider one is halved in its logarithm."""
MOST_TRIALS = 400
"""Every fourth halves the bracket, so these narrow it by 2¹⁰⁰."""


def crossing(trial: Trial, low: float, high: float, enough: float = 0.0) -> Vec:
    """The point at which the excess is zero, given that it is not negative at `low` nor positive at `high`.

    The last bracket is interpolated, which also settles a jump where a linear function has many minimisers.
    """
    (above, z_low), (below, z_high) = trial(low), trial(high)
    weight_low, weight_high, side = above, below, 0
    for step in range(MOST_TRIALS):
        if above <= enough or -below <= enough:
            return z_low if above <= enough else z_high
        nu = low + (high - low) * weight_low / (weight_low - weight_high)
        if step % 4 == 3 or not low < nu < high:
            nu = (low + high) / 2
            if not low < nu < high:
                break
        excess, z = trial(nu)
        if excess > 0:
            low, above, z_low, weight_low = nu, excess, z, excess
            weight_high, side = weight_high / (2 if side > 0 else 1), 1
        else:
            high, below, z_high, weight_high = nu, excess, z, excess
            weight_low, side = weight_low / (2 if side < 0 else 1), -1
    share = above / (above - below)
    between = (1 - share) * z_low + share * z_high
    return np.asarray(np.clip(between, np.minimum(z_low, z_high), np.maximum(z_low, z_high)))


def crossings(trial: Callable[[Vec], tuple[Vec, Vec]], low: Vec, high: Vec, enough: Spread) -> Vec:
    """`crossing` for many blocks at once. Multipliers and excesses are columns, and a point has a row for each."""
    (above, z_low), (below, z_high) = trial(low), trial(high)
    weight_low, weight_high, rose = above, below, np.zeros(low.shape, dtype=bool)
    for step in range(MOST_TRIALS):
        middle = (low + high) / 2
        unsettled = (above > enough) & (-below > enough) & (low < middle) & (middle < high)
        if not unsettled.any():
            break
        nu = low + (high - low) * weight_low / (weight_low - weight_high)
        nu = np.where((low < nu) & (nu < high) & (step % 4 != 3), nu, middle)
        excess, z = trial(nu)
        up, down = unsettled & (excess > 0), unsettled & (excess <= 0)
        weight_low = np.where(up, excess, np.where(rose, weight_low, weight_low / 2))
        weight_high = np.where(down, excess, np.where(rose, weight_high / 2, weight_high))
        low, above, z_low = (np.where(up, new, old) for new, old in ((nu, low), (excess, above), (z, z_low)))
        high, below, z_high = (np.where(down, new, old) for new, old in ((nu, high), (excess, below), (z, z_high)))
        rose = up
    share = np.where(above <= enough, 0.0, np.where(-below <= enough, 1.0, above / (above - below)))
    between = (1 - share) * z_low + share * z_high
    return np.asarray(np.clip(between, np.minimum(z_low, z_high), np.maximum(z_low, z_high)))


def positive_crossing(trial: Trial, guess: float, enough: float = 0.0) -> Vec:
    """`crossing` for a multiplier that may be any positive number."""
    if not guess < np.inf:
        raise FloatingPointError("the slopes of a prox have overflowed")
    low = high = min(max(guess, TINY), EXTREME)
    factor = FIRST_LEAP
    while trial(high)[0] > 0 and high < EXTREME:
        low, high, factor = high, min(high * factor, EXTREME), min(factor**2, LONGEST_LEAP)
    while low == high or trial(low)[0] < 0:
        if low < 1 / EXTREME:
            return trial(low)[1]
        low, high, factor = low / factor, low, min(factor**2, LONGEST_LEAP)
    while high > NARROW * low:
        middle = low**0.5 * high**0.5
        low, high = (middle, high) if trial(middle)[0] > 0 else (low, middle)
    return crossing(trial, low, high, enough)
