"""What the locals of extrema need beyond reading: a set that is not empty, and one name for all of their copies."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from itertools import takewhile

import numpy as np

from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.form import Extremum, Form, Game, Part
from saddled.solvers.model.names import MAXIMISER, MINIMISER
from saddled.solvers.numerics.arrays import Vec

PATIENCE = 5.0
"""Seconds. A set that takes longer to decide is left to the checker, which asks for a point of it."""
TOLERANCE = 1e-6


def refuse_empty_sets(form: Form, time_limit: float, should_stop: Callable[[], bool] | None) -> None:
    """An extremum over nothing is infinite, and its dual form would then restrict the variables around it.

    A summand of the objective needs no test: there it makes the model unbounded, which a ray proves.
    """
    summands = form.game.x.cost.terms.keys() | form.game.y.cost.terms.keys()
    tested = [extremum for extremum in form.extrema if not extremum.entry and extremum not in summands]
    if not tested:
        return
    start, end = (
        Values({v: v.initial() for v in form.variables.values()}),
        time.perf_counter() + min(time_limit, PATIENCE),
    )
    doubted = [extremum for extremum in tested if any(start.miss(c)[1] for c in extremum.game.y.constraints)]

    def seconds() -> float:
        return 0.0 if should_stop and should_stop() else end - time.perf_counter()

    if doubted and _are_empty(doubted, seconds):
        for extremum in doubted:
            if len(doubted) == 1 or _are_empty([extremum], seconds):
                raise extremum.place.error("the domain is empty: no value of its locals meets its constraints")


def _are_empty(extrema: Sequence[Extremum], seconds: Callable[[], float]) -> bool:
    """Whether the engine finds that of one of their sets, both as it stands and in fitted units."""
    parts, nothing = [extremum.game.y for extremum in extrema], Affine((), {})
    variables, constraints = (
        [v for part in parts for v in part.variables],
        [c for part in parts for c in part.constraints],
    )
    duel = Duel(Game(Part(MINIMISER, [], nothing, []), Part(MAXIMISER, variables, nothing, constraints)))
    rays = 0
    with closing(duel.candidates(TOLERANCE, seconds)) as candidates:
        for candidate in filter(None, takewhile(lambda _: seconds() > 0, candidates)):
            if candidate.residuals is not None or (rays := rays + 1) == 2:
                break
    return rays == 2


def stacked(variables: Mapping[str, Vec]) -> dict[str, Vec]:
    """The copies `z`, `z#1`, … of a local become the rows of `z`."""
    copies = defaultdict[str, dict[int, Vec]](dict)
    for key, value in variables.items():
        name, _, number = key.partition("#")
        copies[name][int(number or 0)] = np.asarray(value)
    return {
        name: each[0]
        if len(each) == 1
        else np.array([each[i].ravel() if each[i].ndim else each[i] for i in sorted(each)])
        for name, each in copies.items()
    }
