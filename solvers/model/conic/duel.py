"""Both players' programs, and ever more careful runs of the engine on them."""

import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from saddled.solvers.model.conic import writer
from saddled.solvers.model.conic.engine import Proposal, Seconds, propose, propose_rescaled
from saddled.solvers.model.conic.lifting import lifted_players
from saddled.solvers.model.conic.polish import polished
from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.conic.rays import plainest_ray
from saddled.solvers.model.conic.residuals import Residuals
from saddled.solvers.model.conic.scaling import is_tame
from saddled.solvers.model.form import Game
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.child_process import in_child_process
from saddled.solvers.numerics.work import charge, running_counter
from saddled.solvers.spec.errors import ProblemError

T = TypeVar("T")
SIGNS = 1.0, -1.0
"""Of the coupling in what each player minimises."""
IN_PROCESS, BLOCKS_IN_PROCESS = 20_000, 500_000
"""Up to this many entries, and this many in dense blocks, no step of the engine is long enough to hold up a cancel."""
ACCURACY = 1e-3
"""What the engine is asked for, as a share of the tolerance."""
LOOSEST, TIGHTEST = 1e-8, 1e-12
SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.9, "static_regularization_constant": 1e-11, "equilibrate_enable": False},
)
"""Tried in turn, each on the other player's program. Shorter steps keep exponential cones from jamming."""
NO_RAYS = dict.fromkeys(("tol_infeas_rel", "reduced_tol_infeas_rel"), 0.0)
"""A solution that is very far out looks like a ray. Told that there is none, the engine goes on towards it."""
RESTARTS = 3
"""With each of the settings, further runs that take the last point as their origin."""
POLISHING = 4.0
"""What making the multipliers exact may cost, in units of the solve or of a second. Without it there is no proof."""


@dataclass(frozen=True)
class Candidate:
    z: tuple[Vec, Vec]
    """For each player its u, and the σ of the other's multipliers. Of a ray only the runner's, or none at all."""
    iterations: int
    status: str
    """The engine's own word."""
    program: ConicProgram
    residuals: Residuals | None = None
    """None for a ray."""


class Duel:
    def __init__(self, game: Game, *, plain_rays: bool = True) -> None:
        """Raises ProblemError if both programs are beyond the limit."""
        self.plain_rays = plain_rays
        self.players, self._programs = lifted_players(game), dict[int, ConicProgram]()
        pairs, stored = (self.players, self.players[::-1]), sum(player.rows.matrix.nnz for player in self.players)
        self._sizes = [stored + own.rows.blocks + other.rows.whole_blocks for own, other in pairs]
        heights = [own.rows.offset.size + other.cost.size + np.sum(~other.rows.is_equation) for own, other in pairs]
        self.first = min((0, 1), key=lambda side: (self._sizes[side], heights[side]))
        if (program := self.program(self.first)) is None:
            limit = f"more than {writer.MOST_ENTRIES:,} entries, the limit"
            raise ProblemError.at("/model", f"with its semidefinite cones, the conic program has {limit}")
        self.stored = int(program.rows.matrix.nnz)
        self.entries = self._sizes[self.first] - stored + self.stored

    def program(self, side: int) -> ConicProgram | None:
        """None if it is beyond the limit."""
        if side not in self._programs and self._sizes[side] <= writer.MOST_ENTRIES:
            self._programs[side] = ConicProgram.of(self.players[side], self.players[1 - side], SIGNS[side])
        return self._programs.get(side)

    def parts(self, side: int, z: Vec) -> tuple[Vec, Vec]:
        """u and σ."""
        n = self.players[side].cost.size
        return z[:n], z[n : n + self.players[1 - side].rows.offset.size]

    def candidates(self, tolerance: float, seconds: Seconds) -> Generator[Candidate | None, None, None]:
        """With None in between whenever the caller may stop."""
        accuracy = min(max(ACCURACY * tolerance, TIGHTEST), LOOSEST)
        asked = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel"), accuracy)
        program = self._programs[self.first]
        if is_tame(program.rows, program.cost, program.curvature):
            yield from self._attempt(self.first, propose, asked, seconds)
        for turn, settings in enumerate(SETTINGS):
            side, about, chosen = (self.first + turn) % 2, None, asked | settings
            side = side if self._sizes[side] == self._sizes[self.first] else self.first
            for _ in range(1 + RESTARTS):
                engine = partial(propose_rescaled, about=about, doubt_bounds=turn != 1)
                proposal = yield from self._attempt(side, engine, chosen, seconds)
                if proposal.kind != "point":  # and its ray was not accepted
                    chosen = chosen | NO_RAYS
                elif np.isfinite(proposal.z.sum() + proposal.multipliers.sum()):
                    about = proposal
                else:
                    break

    def _attempt(
        self, side: int, engine: Callable[..., Proposal], settings: dict[str, Any], seconds: Seconds
    ) -> Generator[Candidate | None, None, Proposal]:
        program, z = self.program(side), [np.zeros(0), np.zeros(0)]
        assert program is not None
        found, residuals = (yield from self._run(partial(engine, program, settings), seconds)), None
        charge(cost.engine(found.iterations, self.entries, found.iterations + 1))
        if found.kind == "point":
            wanted = found.status.endswith("Solved") and any(player.extrema for player in self.players)
            best = (
                polished(program, found, cost.Cost(POLISHING * max(running_counter().spent, 1.0))) if wanted else found
            )
            z[side], z[1 - side], residuals = best.z, program.reply(best.multipliers), Residuals.of(program, found)
        else:
            runner = side if found.kind == "unbounded" else 1 - side
            plainest = partial(plainest_ray, self.program, runner, settings)
            ray = (yield from self._run(plainest, seconds)) if self.plain_rays else None
            runner, direction = ray or (runner, found.z if runner == side else program.reply(found.multipliers))
            z[runner] = direction
        yield Candidate((z[0], z[1]), found.iterations, found.status, program, residuals)
        return found

    def _run(self, call: Callable[[Seconds], T], seconds: Seconds) -> Generator[None, None, T]:
        """A child process has only the clock. A cancel is seen here, and ends it."""
        yield None
        if self.stored <= IN_PROCESS and self.entries - self.stored <= BLOCKS_IN_PROCESS:
            return call(seconds)
        deadline = time.perf_counter() + seconds()
        return (yield from in_child_process(lambda: call(lambda: deadline - time.perf_counter())))
