"""Which scheme spends the fewest priced calls. Beside those, a scheme's own arithmetic is next to nothing."""

from dataclasses import replace
from math import sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.numerics.cost.counts import ORACLE_CONDITION
from saddled.solvers.portfolio.planner import ENDLESS, HALVED_DIMENSION, LOW_DIMENSION, Choice, Survey, prediction
from saddled.solvers.portfolio.registry import SCHEMES
from saddled.solvers.portfolio.settings import SETTINGS
from saddled.solvers.schemes.base import Task

WITHOUT_CONSTANTS = ("optimistic", "mirror_prox")
"""The general schemes that rely on no constant, and so take gradients that jump."""
SURENESS = 2.0
"""The count of cuts depends on neither conditioning nor kinks, which probes may miss. That is worth this factor."""


def unweighed(task: Task, reason: str) -> Choice:
    """The scheme that was asked for, or else one that needs no constant. With no prediction, no oracle is asked."""
    survey, method = Survey(task), task.options.method
    usable = list(filter(survey.applies, SCHEMES))
    general = next((name for name in WITHOUT_CONSTANTS if name in usable), "adaptive_uaf")
    return Choice(SCHEMES[general if method == "auto" else method], reason, survey)


def choose(task: Task) -> Choice:
    survey, method = Survey(task), task.options.method
    survey.require(method)
    if method != "auto":
        return unweighed(task, "It was asked for by name.")
    typical = replace(task, oracles=_typically_curved(task.oracles))
    for name in filter(survey.applies, SCHEMES):
        if name in LOW_DIMENSION:
            survey.seconds[name] = prediction(SCHEMES[name], task)
        elif task.oracles.kinked and name not in WITHOUT_CONSTANTS:
            survey.seconds[name] = ENDLESS
        else:
            survey.seconds[name] = prediction(SCHEMES[name], task if SCHEMES[name].nonconvex else typical)
    ranked = survey.ranked(SCHEMES)
    reason = "is predicted the fewest priced calls" if len(ranked) > 1 else "is the one scheme that applies"
    name, cutting = ranked[0], survey.ranked(LOW_DIMENSION)
    is_small = min(task.lifting.original.x.dim, task.lifting.original.y.dim) <= HALVED_DIMENSION
    if is_small and cutting and survey.seconds[name] < survey.seconds[cutting[0]] <= SURENESS * survey.seconds[name]:
        name, reason = cutting[0], f"is predicted nearly as few priced calls as {name}, and its count is surer"
    return Choice(SCHEMES[name], f"{name} {reason}.", survey)


def reserves(choice: Choice) -> dict[str, float]:
    """The schemes that are predicted next, and those that rely on no constant."""
    ranked = [name for name in sorted(choice.seconds, key=choice.seconds.__getitem__) if name != choice.first.name]
    kept = [name for name in ranked if SCHEMES[name].reserve and choice.seconds[name] < ENDLESS]
    return {name: choice.seconds[name] for name in ranked if name in (*kept[: SETTINGS.rivals], *WITHOUT_CONSTANTS)}


def free_ends(player: Player) -> bool:
    """Whether a coordinate can go both ways for ever with no modulus. Only a combination of cuts bounds its gain."""
    down, up = player.simple.open_ends
    return not player.mu and bool(np.any(down & up))


def _typically_curved(o: Oracles) -> Oracles:
    """With the moduli that a run is likely to meet, which are seldom declared and far above those that are.

    Where the probes have shown no curvature at all, the problem is taken for a game, which has none to meet.
    """
    L_x, L_y = o.x.L + o.L_xx, o.y.L + o.L_yy
    mu_x, mu_y = max(o.x.mu, L_x / ORACLE_CONDITION), max(o.y.mu, L_y / ORACLE_CONDITION)
    if not (mu_x or mu_y) or free_ends(o.x) or free_ends(o.y):
        return o
    product = (o.L_xy / ORACLE_CONDITION) ** 2
    mu_x, mu_y = mu_x or product / mu_y, mu_y or product / mu_x
    factor = max(sqrt(product / (mu_x * mu_y)), 1.0) if product else 1.0
    return o.regularised(factor * mu_x - o.x.mu, o.x.side.start, factor * mu_y - o.y.mu, o.y.side.start)
