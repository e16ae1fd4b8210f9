"""Working sets around any scheme: solve on a few coordinates, price the rest, and let the most promising join.

On a game this is the double oracle; on a linear program, column or row generation; on a fit, a working set of features
or of samples. Sets only grow, so the rounds are finite.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.base import Inner, Scheme, Step, Steps, Task
from saddled.solvers.schemes.structure import is_linear, regret
from saddled.solvers.schemes.working_set.pricing import Members
from saddled.solvers.schemes.working_set.restriction import holding, restricted

NAME = "working_set"
INNER_SHARE = 0.03
"""A round ends when its own gap is this share of the whole problem's."""
FEWEST_ENTRIES = 100_000
"""On less data the rounds' own overhead is more than they save."""
LOPSIDED, LOPSIDED_DENSE = 10, 100
"""With this many times more coordinates than rows that reach them, most coordinates rest at the solution.

On dense data Newton steps on all of them are quicker up to the second ratio.
"""
UNEVEN = 4.0
"""In a random game, strategies' mean payoffs differ by chance alone and half are played. At this many times that
spread, most strategies are simply bad."""
ROUNDS, TYPICAL_SIZE = 15, 250
"""As is typical where it pays."""


def refusal(task: Task) -> str | None:
    saddle = task.oracles.saddle
    held = any(holding(saddle, side) for side in (saddle.x, saddle.y))
    return None if held else "needs a side with bounds or an l1 term, that only linear maps and losses read"


def _is_uneven_game(o: Oracles) -> bool:
    saddle = o.saddle
    if len(saddle.couplings) != 1 or not isinstance(coupling := saddle.couplings[0], Bilinear) or coupling.op.sparse:
        return False
    if not all(
        len(p.simple.blocks) == 1 and is_linear(replace(p, simple=replace(p.simple, blocks=()))) for p in (o.x, o.y)
    ):
        return False
    sample = coupling.op.matrix[:: max(coupling.op.rows // 16, 1)]
    means = (coupling.values(saddle.x.start), coupling.gradient(saddle.x.start, saddle.y.start))
    chance = (float(sample.std()) * norm(z) for z in (saddle.x.start, saddle.y.start))
    return all(float(mean.std()) > UNEVEN * spread for mean, spread in zip(means, chance, strict=True))


def speciality(task: Task) -> str | None:
    o, saddle = task.oracles, task.oracles.saddle
    if o.data_cost.data < FEWEST_ENTRIES or refusal(task):
        return None
    if _is_uneven_game(o):
        return "Most strategies of the game are far worse than the best"
    for own, other in ((saddle.x, saddle.y), (saddle.y, saddle.x)):
        if holding(saddle, own) and not np.any(own.simple.terms.quad):
            wide = any(own.dim > term.samples and not term.is_least_squares for term in own.smooth)
            sparse_fit = wide and not own.simple.terms.is_quadratic  # least squares have coordinate steps
            ratio = LOPSIDED_DENSE if 2 * o.data_cost.data > own.dim * other.dim else LOPSIDED
            if sparse_fit or (saddle.bilinear and not own.smooth and own.dim > ratio * other.dim):
                return "Most coordinates of one side rest at the solution"
    return None


def predicted_cost(task: Task) -> Cost:
    o = task.oracles
    pricing = o.gradients_cost + o.x.prox_cost + o.y.prox_cost + cost.vector_ops(100, o.x.dim + o.y.dim)
    rows, cols = (min(player.dim or TYPICAL_SIZE, TYPICAL_SIZE) for player in (o.x, o.y))
    rounds = ROUNDS * (pricing + cost.engine(sqrt(rows * cols), rows * cols / 4))
    return rounds if speciality(task) else cost.PROHIBITIVE


def _gap(o: Oracles, x: Vec, y: Vec) -> float:
    return regret(o.x, x, o.slope_x(x, y)) + regret(o.y, y, o.slope_y(x, y))


def _fastest(schemes: Sequence[Scheme], task: Task) -> Scheme:
    specialists = [scheme for scheme in schemes if scheme.speciality(task) and scheme.refusal(task) is None]
    usable = specialists or [scheme for scheme in schemes if scheme.reserve and scheme.refusal(task) is None]
    return min(usable, key=lambda scheme: scheme.cost(task).price)


def _solved(scheme: Scheme, task: Task) -> Inner[tuple[Vec, Vec]]:
    """The best point of a run that meets the task's target, stalls, or has stopped improving."""
    o, best, best_at, due = task.oracles, (task.x, task.y), 0, 0.0
    for count, step in enumerate(scheme.run(task), 1):
        if step is not None and (count >= due or (step.estimate is not None and step.estimate <= task.target)):
            step, due = step.in_double(), 1.2 * count + 4
            x, y = (z if p.simple.contains(z) else p.project(z) for p, z in ((o.x, step.x), (o.y, step.y)))
            if (gap := _gap(o, x, y)) < task.gap:
                best, best_at, task.gap = (x, y), count, gap
            if gap <= task.target or count > 200 + 4 * best_at:
                break
        yield None  # but not after the last step, or a turn could end just before the round's answer is seen
    return best


def run(schemes: Sequence[Scheme], task: Task) -> Steps:
    o, saddle = task.oracles, task.oracles.saddle
    o.enter("pricing")
    slopes = o.slope_x(task.x, task.y), o.slope_y(task.x, task.y)
    sets = [
        Members(p, holding(saddle, p.side), z, slope)
        for p, z, slope in zip((o.x, o.y), (task.x, task.y), slopes, strict=True)
    ]
    gap, inner_gap, changed, stuck = task.gap, 0.0, True, False
    while True:
        changed |= sets[0].grow(slopes[0]) | sets[1].grow(slopes[1])
        if not changed and gap > 10 * max(inner_gap, task.target):  # a sum's multiplier may not be unique
            changed = sets[0].grow(slopes[0], anyway=True) | sets[1].grow(slopes[1], anyway=True)
        if not changed and stuck:
            return
        x, y = (members.selection() for members in sets)
        part = restricted(saddle, x, y)
        part = replace(part, x=sets[0].boxed(part.x), y=sets[1].boxed(part.y))
        target = max(INNER_SHARE * gap, task.target / 3) if changed else min(gap, task.target) / 10
        inner = Task(
            lift(part),
            Oracles.of(part, ProblemConstants(part), o.tally),
            task.options,
            part.x.start,
            part.y.start,
            target,
        )
        scheme = _fastest(schemes, inner)
        task.note(f"{NAME} gave its subproblems to {scheme.name}.")
        found = yield from _solved(scheme, inner)
        o.enter("pricing")
        inner_gap = inner.gap
        point, before, idle = (x.extended(found[0]), y.extended(found[1])), gap, not changed
        changed = sets[0].move(point[0]) | sets[1].move(point[1])
        slopes = o.slope_x(*point), o.slope_y(*point)
        gap = regret(o.x, point[0], slopes[0]) + regret(o.y, point[1], slopes[1])
        yield Step(*point, gap, sharp=True)
        stuck = idle and not gap < before / 2


def around(schemes: Sequence[Scheme]) -> Scheme:
    """The wrapper, which gives each round to the one of these that is predicted fastest on it."""
    return Scheme(
        name=NAME,
        summary="Another scheme on a growing set of strategies, columns, features or samples; the rest is priced.",
        assumptions="One side has bounds or an l1 term, and only linear maps and losses read it.",
        complexity="One call of each gradient for each round, beside those of the subproblems. Often ten rounds.",
        run=partial(run, [scheme for scheme in schemes if not scheme.nonconvex]),
        cost=predicted_cost,
        refusal=refusal,
        speciality=speciality,
        reserve=False,
    )
