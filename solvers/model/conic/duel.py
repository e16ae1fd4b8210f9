"""Both players' programs, and the search for points of them that hold to rounding."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from saddled.solvers.core.problem.round_off import dust
from saddled.solvers.model.conic.engine import Proposal, propose
from saddled.solvers.model.conic.lifting import lifted_players
from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.conic.rays import proved_ray
from saddled.solvers.model.conic.repair import repaired
from saddled.solvers.model.conic.scaling import Units, fit
from saddled.solvers.model.conic.semidefinite import Semidefinite
from saddled.solvers.model.form import Constraint, Game
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.child_process import in_child_process
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import WorkCounter, charge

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
NO_RAYS = dict.fromkeys(("tol_infeas_rel", "reduced_tol_infeas_rel"), 0.0)
"""A solution that is very far out looks like a ray. Told that there is none, the engine goes on towards it."""
ENGINE_SHARE = 0.8
"""Of the time that is left. The rest is for mending the point at which the engine stops."""
RESTARTS = 3
"""With each of the settings, further runs that take the last point as their origin."""


@dataclass(frozen=True)
class ConicCandidate:
    kind: Literal["points", "ray"]
    z: tuple[Vec, Vec]
    """A point of each player's program. For a ray, a direction of one program, and no entries for the other."""
    iterations: int
    status: str
    """The engine's own word."""


class Duel:
    def __init__(self, game: Game) -> None:
        x, y, self.constant = lifted_players(game)
        self.programs = ConicProgram.of(x, y, 1.0), ConicProgram.of(y, x, -1.0)
        self._stated = [side.rows.offset.copy() for side in (x, y)]
        self.dust = np.concatenate([_sweep(program) for program in self.programs])
        """Right sides that were taken as 0."""
        if self.dust.size:
            self.programs = ConicProgram.of(x, y, 1.0), ConicProgram.of(y, x, -1.0)
        rows = self.programs[0].rows
        blocks = sum(count * cone.size**2 for cone, count in rows.cones if isinstance(cone, Semidefinite))
        self.entries = int(rows.matrix.nnz + blocks)

    def swept(self) -> dict[Constraint, Vec]:
        """What was added to a constraint's expression to clear its dust."""
        sides = zip(self.programs, self._stated, strict=True) if self.dust.size else ()
        return {
            c: (stated - p.own.rows.offset)[span]
            for p, stated in sides
            for c, (cone, span) in p.own.spans.items()
            if cone.size == 1
        }

    @cached_property
    def units(self) -> list[Units]:
        return [
            fit(
                p.rows.matrix,
                p.rows.offset,
                p.cost,
                p.curvature,
                p.rows.freedom,
                p.rows.is_inequality & (p.rows.offset > 0),
            )
            for p in self.programs
        ]

    def candidates(self, tolerance: float, seconds: Callable[[], float]) -> Iterator[ConicCandidate | None]:
        """Ever more careful attempts, with None in between whenever the caller may stop. `seconds` are those left."""
        first = int(self.programs[1].rows.offset.size < self.programs[0].rows.offset.size)
        accuracy = min(max(ACCURACY * tolerance, TIGHTEST), LOOSEST)
        asked = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel"), accuracy)
        for turn, settings in enumerate(SETTINGS):
            side, about, chosen = (first + turn) % 2, None, asked | settings
            for _ in range(1 + RESTARTS):
                limited = chosen | {"time_limit": max(seconds(), 0.0) * ENGINE_SHARE}
                proposal = yield from self._run(propose, self.programs[side], about, limited, turn != 1)
                charge(cost.engine(proposal.iterations, self.entries, proposal.iterations + 1))
                yield (yield from self._run(self._mended, side, proposal, limited))
                if proposal.kind != "point":  # and its ray was not accepted
                    chosen = chosen | NO_RAYS
                elif np.isfinite(proposal.z.sum() + proposal.multipliers.sum()):
                    about = proposal
                else:
                    break

    def _run(self, function: Callable[..., T], *args: Any) -> Generator[None, None, T]:
        yield None
        if self.entries <= IN_PROCESS:
            return function(*args)

        def counted() -> tuple[T, cost.Cost]:
            with WorkCounter().recording() as tally:
                return function(*args), cost.Cost(tally.spent, tally.account.data, tally.account.factorisations)

        found, spent = yield from in_child_process(counted)
        charge(spent)
        return found

    def _mended(self, side: int, proposal: Proposal, settings: dict[str, Any]) -> ConicCandidate:
        is_ray = proposal.kind != "point"
        offers = {
            side: (proposal.z, proposal.slacks),
            1 - side: self.programs[side].reply(proposal.z * (not is_ray), proposal.multipliers),
        }
        z = [np.zeros(0), np.zeros(0)]
        if is_ray:
            side = side if proposal.kind == "unbounded" else 1 - side
            if (ray := proved_ray(self.programs, self.units, side, offers[side][0], settings)) is not None:
                z[ray[0]] = ray[1]
        else:
            for i, (point, slacks) in offers.items():
                found = repaired(self.programs[i].rows, point, slacks, self.units[i])
                z[i] = point if found is None else found
        return ConicCandidate("ray" if is_ray else "points", (z[0], z[1]), proposal.iterations, proposal.status)


def _sweep(program: ConicProgram) -> Vec:
    """Takes what is left of a cancellation, such as 0.3 − 0.1 − 0.2, out of the two players' linear rows and costs."""
    rows, own = program.rows, program.own.rows.offset.size
    linear = rows.is_equation | rows.is_inequality
    found = dust(Operator(rows.matrix), rows.offset * linear)
    program.own.rows.offset[found[found < own]] = 0.0
    program.other.cost[found[found >= own] - own] += rows.offset[found[found >= own]]
    return rows.offset[found]
