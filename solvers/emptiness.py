"""Refuses a polyhedron that provably has no point, before a scheme drifts in search of one."""

import time
from collections.abc import Callable
from dataclasses import replace

from solvers.cost import Cost
from solvers.native import solve_saddle
from solvers.problem.model import Saddle, Side
from solvers.problem.treeplex import treeplexes
from solvers.prox.simple import Simple
from solvers.schemes import engines
from solvers.spec.request import Options
from solvers.tally import Tally, charge

ENGINES = [scheme.name for scheme in engines.SCHEMES]
PATIENCE = 5.0
"""Seconds. A case that takes longer to decide is left to the solve."""


def refuse_empty(saddle: Saddle, time_limit: float, should_stop: Callable[[], bool] | None = None) -> None:
    """Raises ProblemError, which names the rows in conflict."""
    for side in (saddle.x, saddle.y):
        rows = tuple(kink for kink in side.kinks if kink.is_constraint)
        if not any(kink.violations(kink.residual(side.start)).any() for kink in rows):
            continue
        if len(treeplexes(side)) == len(rows) or sum(kink.op.stored for kink in rows) > engines.LARGEST / 2:
            continue
        bare = replace(side, simple=Simple(side.dim, side.simple.terms.box), smooth=(), coupled=(), kinks=rows)
        options = Options(method="highs", time_limit=min(time_limit, PATIENCE))
        with Tally().recording() as tally:
            solve_saddle(
                Saddle(bare, Side.absent()), {}, options, time.perf_counter(), None, should_stop, refuse_empty=True
            )
        charge(Cost(0.0, tally.work().data_passes * tally.data_entries, tally.work().factorisations))
