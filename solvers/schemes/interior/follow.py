"""Follows the central path, and begins it again in another form or in larger units when it stops making progress."""

from collections.abc import Iterator

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.conjugate import conjugate
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.schemes.interior.path import Path
from saddled.solvers.schemes.iterations.tilt import Tilt, TiltTimer

PATIENCE = 10
"""Steps without progress, after which a path is given up."""
MOST_STEPS = 100
WIDENINGS = 3
TILT_FROM, TILTED_STEPS = 300.0, 6
"""A curved problem is tilted from this many times the target on, for at most this many steps."""


def _tilt(task: Task, path: Path) -> Tilt:
    """Of both players' own coordinates."""
    o, point, rewards = task.oracles, path.point, np.zeros(path.field.size)
    for player, z, first in ((o.x, point.x, 0), (o.y, point.y, path.field.n)):
        if (found := Tilt.of(player, z[: player.dim], task.target)) is not None:
            rewards[first : first + player.dim] = found.rewards
    return Tilt(rewards)


def _follow(task: Task, path: Path) -> Steps:
    n, m, record, since = task.oracles.x.dim, task.oracles.y.dim, 1.0, 0
    tilt, timer, merit = None, TiltTimer(TILT_FROM), np.inf
    for _ in range(MOST_STEPS):
        if not path.field.affine and timer.is_due(merit, task.target, TILTED_STEPS):
            path.reward((tilt := _tilt(task, path)).rewards)
        elif tilt and not timer.left:
            path.reward(0.0)
            tilt = None
        try:
            merit = yield from path.advance()
        except (ArithmeticError, np.linalg.LinAlgError):
            return
        point = path.point
        record, since = (path.fall, 0) if path.fall < 0.5 * record else (record, since + 1)
        check = min(merit, point.gap or merit) <= 30 * task.target or since % 3 == 2
        check |= task.gap == np.inf and path.fall < task.options.tolerance * 30  # the target does not know S yet
        check &= not tilt or tilt.shortfall(point.slope) <= 1
        yield Step(point.x[:n].copy(), point.y[:m].copy(), 0.0 if check else np.inf)
        if since > PATIENCE or not merit > 1e-12 * task.target:
            return


def _paths(task: Task) -> Iterator[Path]:
    """Each starts from the caller's start: an earlier scheme's point, near the boundary, would not help."""
    o = task.oracles
    yield (path := Path(o, o.saddle.x.start, o.saddle.y.start))
    if any(term.is_rounded_kink for term in (*o.x.side.differentiable, *o.y.side.differentiable)):
        task.note("interior_point began again with the sharply bent losses replaced by their conjugates.")
        wide = conjugate(o.saddle)
        yield (path := Path(Oracles.of(wide, ProblemConstants(wide), o.tally), wide.x.start, wide.y.start))
    for _ in range(WIDENINGS):
        path.widen()
        yield path


def run(task: Task) -> Steps:
    task.oracles.enter("newton")
    for path in _paths(task):
        yield from _follow(task, path)
        if task.gap < 1e-11 * task.target / task.options.tolerance:
            return
