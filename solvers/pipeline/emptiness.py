"""Refuses a polyhedron that provably has no point, before the caller's oracles are asked in search of one."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.treeplex import treeplexes
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import WorkCounter, charge
from saddled.solvers.pipeline.native import NativeRoute
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.portfolio import Portfolio
from saddled.solvers.schemes import engines
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.request import Options

PATIENCE = 5.0
"""Seconds. A case that takes longer to decide is left to the solve."""


def refuse_empty(saddle: Saddle, time_limit: float, should_stop: Callable[[], bool] | None = None) -> None:
    """Raises ProblemError, which names the rows in conflict."""
    for side in (saddle.x, saddle.y):
        rows = tuple(support for support in side.supports if support.is_constraint)
        if not any(support.violations(support.residual(side.start)).any() for support in rows):
            continue
        if len(treeplexes(side)) == len(rows) or sum(support.op.stored for support in rows) > engines.LARGEST / 2:
            continue
        bare = replace(side, simple=Proximable(side.dim, side.simple.terms.box), smooth=(), coupled=(), supports=rows)
        options = Options(method="highs", time_limit=min(time_limit, PATIENCE))
        with WorkCounter().recording() as tally:
            route = NativeRoute(Saddle(bare, Objective.absent()), {}, options, warm=True)
            tally.data_entries = route.data_entries
            with closing(Portfolio([route], Monitor(options, should_stop))) as portfolio:
                if portfolio.run() == "no_saddle_point" and (ray := portfolio.driver.ray) is not None:
                    rows_at = next(pointer for pointer, weights in ray.point.multipliers.items() if weights.any())
                    raise ProblemError.at(rows_at.rpartition("/")[0], ray.words)
        charge(Cost(0.0, tally.work().data_passes * tally.data_entries, tally.work().factorisations))
