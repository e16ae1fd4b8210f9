"""The loops that `three_loop`, `three_loop_vr` and `nested_fgm` share, built to an arrangement."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import ParamSpec

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.numerics.arrays import EPS, Vec, least, norm
from saddled.solvers.schemes.base import Step
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.accelerated import (
    Accelerated,
    Exact,
    Explicit,
    LoopLevel,
    ProxModel,
    SmoothPart,
)
from saddled.solvers.schemes.iterations.extrapolation import Nesterov
from saddled.solvers.schemes.iterations.smoothness import Secant, Smoothness
from saddled.solvers.schemes.smooth.arrangement import Arrangement
from saddled.solvers.schemes.smooth.katyusha import Katyusha
from saddled.solvers.schemes.smooth.max_function import MaxFunction
from saddled.solvers.schemes.smooth.rank import InducedModulus

P = ParamSpec("P")
LEVEL_SLACK, RESPONSE_SLACK, LOOP_2_SHARE = (0.5, 0.2), (0.3, 0.1), (0.25, 0.05)
"""What a level, an inner maximisation and Loop 2 may leave, beside the step above: at first, and after a failure."""
LEAST_WEIGHT = 1e-3
"""A part that is all but linear gets this share of the modulus as its weight."""


def _booked(player: Player, loop: str, oracle: Callable[P, Vec]) -> Callable[P, Vec]:
    def call(*args: P.args, **kwargs: P.kwargs) -> Vec:
        player.tally.enter(loop)
        return oracle(*args, **kwargs)

    return call


def _explicit(player: Player, slope: Callable[[Vec], Vec], smoothness: Smoothness) -> Explicit:
    smoothness.error = player.gradient_error
    return Explicit(slope, smoothness, player.project if player.is_opaque else None, changes=False)


@dataclass
class NestedLoops:
    oracles: Oracles
    """A view whose x is the outer variable."""
    arrangement: Arrangement
    failures: int
    """Of earlier attempts. Each makes the steps safer."""
    loops: tuple[str, str]
    """The names under which the outer side's two levels are counted."""
    H2: float | None = None
    H3: float | None = None
    rng: np.random.Generator | None = None
    """Turns on variance reduction for the finite sums in f and h."""
    induced: InducedModulus = field(default_factory=InducedModulus)

    def __post_init__(self) -> None:
        o, plan = self.oracles, self.arrangement
        local = o.L_is_local or bool(self.failures or o.constants.given)
        bound = o.L_xx + o.L_xy * o.L_xy / (o.y.mu + plan.H1)
        smoothness, slack = self._smoothness(bound, o.x.mu, self.H2, local=local), RESPONSE_SLACK[self.failures > 0]
        self.g = MaxFunction(o, smoothness, self.loops[plan.own_outside], plan.H1, slack, self.induced.on_range_only)
        self._equip(self.g, ("inner_max", "inner_max" if o.y.prox_friendly else "inner_prox"), plan.inner_own_outside)
        top = self._stack(o.x, self.g, self.loops, plan.own_outside, self.H3)
        assert isinstance(top, Accelerated)
        self.top, self.share = top, LOOP_2_SHARE[self.failures > 0]

    def _equip(self, g: MaxFunction, loops: tuple[str, str], own_outside: bool) -> None:
        """Give a max-function the levels that find its y."""
        o = g.oracles
        g.inner_slope = _booked(o.y, loops[own_outside], lambda y: -o.grad_y(g.x, y))
        g.inner_smoothness = self._smoothness(o.L_yy, o.y.mu, None)
        g.smoothness.error = o.x.gradient_error + o.y.gradient_error * o.L_xy / (o.y.mu + g.weight)
        coupled = None if o.linear_in_y else _explicit(o.y, g.inner_slope, g.inner_smoothness)
        g.inner = self._stack(o.y, coupled, loops, own_outside, None)

    def _weight(self, bound: float, mu: float, fixed: float | None) -> float:
        return (max(bound, LEAST_WEIGHT * mu) if fixed is None else fixed) * 4.0 ** max(self.failures - 1, 0)

    def _smoothness(self, bound: float, mu: float, fixed: float | None, *, local: bool = True) -> Smoothness:
        value = self._weight(bound, mu, fixed)
        if fixed is not None:
            return Smoothness(value)
        lowest = value if self.failures else min(value, max(mu, 50 * EPS * value))
        return Secant(value, lowest, value, decay=0.5, local=local)

    def _level(self, part: SmoothPart, below: LoopLevel, mu: float, induced: float = 0.0) -> LoopLevel:
        return Accelerated(part, below, mu, LEVEL_SLACK[self.failures > 0], induced=induced)

    def _stack(
        self, player: Player, coupled: SmoothPart | None, loops: tuple[str, str], own_outside: bool, fixed: float | None
    ) -> LoopLevel:
        """The levels of one player. `coupled` is the part that comes from G."""
        exact = Exact(_booked(player, loops[1], player.prox), min(least(player.simple.curvature), player.mu))
        induced = self.induced.modulus if player is self.oracles.x else 0.0

        def own(below: LoopLevel, mu: float, loop: str) -> LoopLevel:
            if self.rng is not None and player.samples:
                return Katyusha(player, loops[1], exact, mu, fixed, self.failures, self.rng)
            smoothness = self._smoothness(player.L, player.mu, fixed)
            return self._level(_explicit(player, _booked(player, loop, player.gradient), smoothness), below, mu)

        if coupled is None:
            return exact if player.prox_friendly else own(exact, player.mu, loops[1])
        if player.prox_friendly:
            return self._level(coupled, exact, player.mu + induced)
        if own_outside:
            below = self._level(coupled, exact, exact.mu, induced)
            return own(below, player.mu + (0.0 if self.induced.on_range_only else induced), loops[0])
        flat = (self.oracles if player is self.oracles.y else self.oracles.swapped()).linear_in_y
        return self._level(coupled, own(exact, player.mu if flat else exact.mu, loops[1]), player.mu + induced)

    def steps(self, x: Vec, y: Vec) -> Iterator[Step | None]:
        """Loop 1: the accelerated proximal point method in y. With H1 = 0 its first step never ends."""
        o, g, H1 = self.oracles, self.g, self.arrangement.H1
        momentum, previous, centre = Nesterov(y, o.y.mu, o.y.mu), x, y
        while True:
            x = yield from self._loop_2(x, centre)
            centre = momentum.advance(centre, g.response, H1)
            x, previous = x + momentum.coefficient * (x - previous), x

    def _loop_2(self, x: Vec, centre: Vec) -> Generator[Step | None, None, Vec]:
        """Steps in x, until the pair's error is small beside y's move from the centre."""
        o, g, H1 = self.oracles, self.g, self.arrangement.H1
        g.recentre(centre)
        for answer in self.top.steps(ProxModel(x), x):
            if answer is None:
                yield None
                continue
            x, (y, error, _) = answer.point, g.response
            lag = sqrt(g.smoothness.value) * norm(x - g.x)
            pull = H1 * norm(y - centre) if H1 else 0.0
            of_x, of_y = answer.residual * answer.residual / self.top.mu, error + sqrt(g.modulus) * lag + pull
            yield Step(x, y, (of_x + of_y * of_y / o.y.mu) / 2).seen_from(o)
            close = H1 and of_x + error * error / g.modulus + lag * lag <= self.share * pull * pull / H1
            if close and (yield from self._confirmed(x, centre)):
                break
        return x

    def _confirmed(self, x: Vec, centre: Vec) -> Inner[bool]:
        yield from ()
        return True
