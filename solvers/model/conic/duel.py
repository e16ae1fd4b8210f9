"""Both players' programs, and the search for points of them that hold to rounding."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from solvers import cost
from solvers.apart import apart
from solvers.arrays import Vec
from solvers.model.conic.cones import Semidefinite
from solvers.model.conic.engine import Proposal, propose
from solvers.model.conic.lifting import lifted_players
from solvers.model.conic.program import Program
from solvers.model.conic.repair import repaired
from solvers.model.conic.scaling import Units, fit
from solvers.model.form import Game
from solvers.tally import charge

T = TypeVar("T")
IN_PROCESS = 20_000
"""Up to this many entries, no step of the engine is long enough to hold up a cancel."""
ACCURACY = 1e-3
"""What the engine is asked for, as a share of the tolerance."""
LOOSEST, TIGHTEST = 1e-8, 1e-12
SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.9, "static_regularization_constant": 1e-11, "equilibrate_enable": False},
)
"""Tried in turn, each on the other player's program. Shorter steps keep exponential cones from jamming."""
RESTARTS = 2
"""With each of the settings, further runs that take the last point as their origin."""


@dataclass(frozen=True)
class Candidate:
    kind: Literal["points", "ray"]
    z: tuple[Vec, Vec]
    """A point of each player's program. For a ray, a direction of one program, and no entries for the other."""
    iterations: int
    status: str
    """The engine's own word."""


class Duel:
    def __init__(self, game: Game) -> None:
        x, y, self.constant = lifted_players(game)
        self.programs = Program.of(x, y, 1.0), Program.of(y, x, -1.0)
        rows = self.programs[0].rows
        blocks = sum(count * cone.size**2 for cone, count in rows.cones if isinstance(cone, Semidefinite))
        self.entries = int(rows.matrix.nnz + blocks)

    @cached_property
    def units(self) -> list[Units]:
        return [
            fit(p.rows.matrix, p.rows.offset, p.cost, p.curvature, p.rows.repeated(lambda cone: cone.freedom))
            for p in self.programs
        ]

    def candidates(self, tolerance: float, seconds: Callable[[], float]) -> Iterator[Candidate | None]:
        """Ever more careful attempts, with None in between whenever the caller may stop. `seconds` are those left."""
        first = int(self.programs[1].rows.offset.size < self.programs[0].rows.offset.size)
        accuracy = min(max(ACCURACY * tolerance, TIGHTEST), LOOSEST)
        asked = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel"), accuracy)
        for turn, settings in enumerate(SETTINGS):
            side, about = (first + turn) % 2, None
            for _ in range(1 + RESTARTS):
                limited = asked | settings | {"time_limit": max(seconds(), 0.0) * 0.8}
                about = yield from self._run(propose, self.programs[side], about, limited)
                charge(cost.engine(about.iterations, self.entries, about.iterations + 1))
                yield (yield from self._run(self._mended, side, about))
                if about.kind != "point" or not np.isfinite(about.z.sum() + about.multipliers.sum()):
                    break

    def _run(self, function: Callable[..., T], *args: Any) -> Generator[None, None, T]:
        yield None
        return function(*args) if self.entries <= IN_PROCESS else (yield from apart(lambda: function(*args)))

    def _mended(self, side: int, proposal: Proposal) -> Candidate:
        is_ray = proposal.kind != "point"
        offers = {
            side: (proposal.z, proposal.slacks),
            1 - side: self.programs[side].reply(proposal.z * (not is_ray), proposal.multipliers),
        }
        z = [np.zeros(0), np.zeros(0)]
        if is_ray:
            side = side if proposal.kind == "unbounded" else 1 - side
            z[side] = self._direction(side, *offers[side])
        else:
            for i, (point, slacks) in offers.items():
                found = repaired(self.programs[i].rows, point, slacks, self.units[i])
                z[i] = point if found is None else found
        return Candidate("ray" if is_ray else "points", (z[0], z[1]), proposal.iterations, proposal.status)

    def _direction(self, side: int, z: Vec, slacks: Vec) -> Vec:
        """One in which the player's own variables stand still is preferred: it shows that the other has no point."""
        program, units = self.programs[side].recession, self.units[side]
        extra = program.rows.offset.size - slacks.size
        units = Units(np.r_[units.rows, 1 / units.columns[self.programs[side].curvature != 0]], units.columns, 1.0)
        still = np.where(np.arange(z.size) < program.own.cost.size, 0.0, z)
        if still.any() and program.own.cost.size:
            own = np.arange(slacks.size) < program.own.rows.offset.size
            found = repaired(program.rows, still, np.r_[slacks * ~own, np.zeros(extra)], units, still == 0)
            if found is not None and program.proves_descent(found):
                return found
        found = repaired(program.rows, z, np.r_[slacks, np.zeros(extra)], units)
        return z if found is None else found
