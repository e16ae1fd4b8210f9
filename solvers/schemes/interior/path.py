"""Mehrotra's predictor and corrector steps along the central path of a saddle problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.flatten import flatten
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, norm
from saddled.solvers.numerics.linalg.symmetric import Factoriser, Solve
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.interior.barriers import Barrier, Bordered, BoundBarrier, Move
from saddled.solvers.schemes.interior.field import Field
from saddled.solvers.schemes.interior.semidefinite import Reduced, Semidefinite
from saddled.solvers.schemes.interior.start import centred_barriers, find_units, inside, shares

ROUGH = 1e-6
"""A Newton step with a larger relative error shows that the pivots have become too small."""
TO_BOUNDARY = 0.99
"""A step goes at most this share of the way to the nearest barrier."""
CAUTION = 0.09
"""That share falls by up to this as the step gets shorter, which keeps the next one long (Toh, Todd and Tütüncü)."""
SHORT = 0.1
"""A corrected step that reaches less far is compared with a plain one that aims nearer the centre."""
LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e2
"""Of the proximal term, in units of the merit. It rises tenfold after a step that had to be cut back."""
MOST_HALVINGS = 30
LONG, RECENTRINGS = 0.8, 4
"""A step that reaches less far is corrected towards the centre, at most this often."""


@dataclass(frozen=True)
class PathPoint:
    z: Vec
    x: Vec
    y: Vec
    slope: Vec
    barriers: list[Barrier]

    @cached_property
    def gap(self) -> float:
        return sum(barrier.gap for barrier in self.barriers)

    @cached_property
    def residual(self) -> Vec:
        force = np.zeros(self.z.size)
        for barrier in self.barriers:
            barrier.push(barrier.multiplier, force)
        return self.slope - force


@dataclass(frozen=True)
class Direction:
    dz: Vec
    moves: list[Move]
    reach: float
    aims: list[Vec]
    curvature: float
    """dz·M·dz, for the matrix M of the Newton step."""


class Path:
    def __init__(self, oracles: Oracles, x: Vec, y: Vec, units: Vec | None = None) -> None:
        """`units` says how far from (x, y) the solution may lie, if that is known."""
        flat = flatten(oracles)
        self.field = field = Field(Oracles.of(flat, ProblemConstants(flat), oracles.tally))
        z = np.concatenate([x, flat.x.start[x.size :], y, flat.y.start[y.size :]])
        most = np.append(shares(oracles.x.simple, flat.x.dim), shares(oracles.y.simple, flat.y.dim))
        self._centre(z, find_units(field, z, most) if units is None else units)
        self.degree = max(sum(barrier.degree for barrier in self.point.barriers), 1)
        self.factorise = Factoriser()
        self._rewards: Spread = 0.0

    def _centre(self, z: Vec, units: Vec) -> None:
        bare = self._at(inside(self.field, z, units), [])
        self.point = replace(bare, barriers=centred_barriers(self.field, bare.z, bare.slope, units))
        self.units, self.damping = units, LEAST_DAMPING
        self.floor = 0.0
        """The least weight of the proximal term. It rises after each rough step."""
        self.fall = 1.0
        """By how much the steps have lowered the merit, each in the sizes of its own time."""

    def widen(self) -> None:
        """Begin again near the present point, in larger units."""
        self.reward(0.0)
        field, z = self.field, self.point.z
        self._centre(z, np.minimum(10 * np.maximum(self.units, np.abs(z)), field.upper - field.lower))

    def reward(self, rewards: Spread) -> None:
        """Pay each coordinate this much for rising."""
        change, self._rewards = rewards - self._rewards, rewards
        self.field.pull = self.field.pull + change
        self.point = replace(self.point, slope=self.point.slope - change * self.field.moving)

    def _at(self, z: Vec, barriers: list[Barrier]) -> PathPoint:
        x, y = z[: self.field.n], z[self.field.n :]
        return PathPoint(z, x, y, self.field(x, y), barriers)

    @property
    def sizes(self) -> Vec:
        """How far each coordinate may be expected to move."""
        field = self.field
        return np.asarray(np.minimum(np.abs(self.point.z) + self.units, field.upper - field.lower) * field.moving)

    def merit(self, point: PathPoint, sizes: Vec) -> float:
        """In the units of S, and zero only at a solution."""
        return point.gap + norm(point.residual * sizes) * sqrt(sizes.size)

    def _factor(self, sizes: Vec, merit: float) -> Solve:
        """A proximal term that fades with the merit gives every free coordinate some curvature."""
        point = self.point
        added = Bordered(max(self.damping * merit, self.floor) / sizes.size / (sizes * sizes + TINY))
        for barrier in point.barriers:
            barrier.add_curvature(added)
        system = self.field.system(point.x, point.y, added)
        cones = [barrier for barrier in point.barriers if isinstance(barrier, Semidefinite)]
        solve = Reduced(system, cones, self.field.signs, self.factorise) if cones else self.factorise(system)
        charge(cost.vector_ops(200, sizes.size))
        return solve

    def _direction(self, solve: Solve, level: float, predicted: Direction | None = None) -> Direction:
        barriers = enumerate(self.point.barriers)
        return self._aimed(solve, [b.aim(level, predicted.moves[i] if predicted else None) for i, b in barriers])

    def _recentred(self, solve: Solve, direction: Direction, level: float) -> Direction:
        """Beside a cone, which would not be recentred with them, it does the bounds no good."""
        barriers = [barrier for barrier in self.point.barriers if isinstance(barrier, BoundBarrier)]
        for _ in range(RECENTRINGS if len(barriers) == len(self.point.barriers) else 0):
            if direction.reach >= LONG:
                break
            hoped, each = 1.5 * direction.reach + 0.2, zip(barriers, direction.aims, direction.moves, strict=True)
            aims = [aim + barrier.recentring(move, hoped, level) for barrier, aim, move in each]
            if (found := self._aimed(solve, aims)).reach < 1.1 * direction.reach:
                return max(direction, found, key=lambda option: option.reach)
            direction = found
        return direction

    def _aimed(self, solve: Solve, aims: list[Vec]) -> Direction:
        barriers, force = self.point.barriers, -self.point.slope
        for barrier, aim in zip(barriers, aims, strict=True):
            barrier.push(aim, force)
        dz = solve(self.field.signs * force) * self.field.moving
        moves = [barrier.follow(dz, aim) for barrier, aim in zip(barriers, aims, strict=True)]
        reach = min((b.reach(m) for b, m in zip(barriers, moves, strict=True)), default=inf)
        return Direction(dz, moves, reach, aims, float(force @ dz))

    def _barriers_after(self, direction: Direction, length: float) -> list[Barrier]:
        return [b.moved(move, length) for b, move in zip(self.point.barriers, direction.moves, strict=True)]

    def _after(self, direction: Direction, length: float) -> PathPoint:
        field, barriers = self.field, self._barriers_after(direction, length)
        z = self.point.z + length * direction.dz
        for barrier in barriers:
            if isinstance(barrier, BoundBarrier):  # the slack is exact where the sum has cancelled
                bound = (field.lower if barrier.sign > 0 else field.upper)[barrier.index]
                z[barrier.index] = np.where(bound == 0, barrier.sign * barrier.s, z[barrier.index])
        point = self._at(np.minimum(np.maximum(z, field.lower), field.upper), barriers)
        return point if field.affine else _absorbed(point)

    def advance(self) -> Inner[float]:
        """Take one step, and return the new merit."""
        point, sizes = self.point, self.sizes
        merit = self.merit(point, sizes)
        solve = self._factor(sizes, merit)
        yield None
        direction, share = self._direction(solve, 0.0), 0.0
        if point.barriers:
            hoped = sum(barrier.gap for barrier in self._barriers_after(direction, min(1.0, direction.reach)))
            share = min(max(hoped / point.gap, 1e-2), 1.0) ** 3
            if not self.field.affine:  # the gap must not run ahead of the residual
                share = max(share, min(0.5, 0.01 * (merit - point.gap) / point.gap))
            direction = self._direction(solve, share * point.gap / self.degree, direction)
            if direction.reach < SHORT:
                plain = self._direction(solve, max(share, 0.3) * point.gap / self.degree)
                direction = max(direction, plain, key=lambda option: option.reach)
            direction = self._recentred(solve, direction, share * point.gap / self.degree)
        if self.factorise.error > ROUGH:
            self.floor = min(100 * max(self.damping * merit, self.floor), max(self.floor, 100 * merit))
        elif self.factorise.error < 1e-3 * ROUGH:
            self.floor /= 5
        length = min(1.0, (TO_BOUNDARY - CAUTION * max(1 - direction.reach, 0.0)) * direction.reach)
        for attempt in range(MOST_HALVINGS):
            after = self._after(direction, length)
            reached = self.merit(after, sizes)
            curvature = float((after.slope - point.slope) @ direction.dz)
            lower = reached <= (1 - 0.01 * length) * merit
            as_modelled = reached <= 10 * merit and curvature <= 0.9 * direction.curvature
            if reached < inf and (self.field.affine or lower or as_modelled):
                self.damping = (
                    min(self.damping * 10, MOST_DAMPING) if attempt > 2 else max(self.damping / 10, LEAST_DAMPING)
                )
                self.point, self.fall = after, self.fall * reached / (merit or 1.0)
                return reached
            length /= 2
            if attempt == 1 and point.barriers:  # only the plain Newton direction is sure to lower the merit
                direction = self._direction(solve, min(max(share, 0.1), 0.5) * point.gap / self.degree)
                length = min(2 * length, TO_BOUNDARY * direction.reach)
            yield None
        raise FloatingPointError("no step lowers the merit")


def _absorbed(point: PathPoint) -> PathPoint:
    """Let the bounds' multipliers take up what the linear model missed, as far as they stay near their values."""
    residual, barriers = point.residual.copy(), []
    for barrier in point.barriers:
        if isinstance(barrier, BoundBarrier):
            change = np.clip(barrier.sign * residual[barrier.index], -0.5 * barrier.multiplier, barrier.multiplier)
            residual[barrier.index] -= barrier.sign * change
            barrier = replace(barrier, multiplier=barrier.multiplier + change)
        barriers.append(barrier)
    return replace(point, barriers=barriers)
