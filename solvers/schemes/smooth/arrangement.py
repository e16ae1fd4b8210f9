"""The arrangement of the nested loops, and its priced cost."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import sqrt
from typing import Literal, TypeAlias

from saddled.solvers.core import typical
from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.schemes.iterations.accelerated import step_cost
from saddled.solvers.schemes.smooth.katyusha import Batching
from saddled.solvers.spec.request import OraclePrices

Order: TypeAlias = Literal["priced", "sliding", "direct"]
"""What is linearised outside: whichever part makes it cheaper, the one with the smaller constant, or G's."""
ALIKE = 4.0
"""Constants within this factor of each other count as equal: sliding would gain nothing."""
WITHOUT_LOOP_1 = 0.8
"""A run that is never restarted from a new centre needs this share of the steps."""


@dataclass(frozen=True)
class Profile:
    """What the plan knows of one player."""

    mu: float
    own: float
    """The constant of its own smooth terms; 0 if its prox does everything."""
    curvature: float
    """The constant of G in this variable alone."""
    least_coupling: float
    """σ²_min of the coupling, by which the other side lends this one a modulus."""
    own_price: float
    coupling_price: float
    prox_price: float
    sampled_price: Callable[[float], float] | None = None
    """The price of a variance-reduced solve of its own function, by condition number."""

    @classmethod
    def of(cls, view: Oracles, mu: float, prices: OraclePrices | None, *, sampled: bool = False) -> "Profile":
        """Of the view's minimiser. Without prices by hand, a price is the modelled time of a call and its step."""
        player: Player = view.x
        own = 0.0 if player.prox_friendly else max(typical.own(player), 1e-9 * mu)
        shape = mu, own, view.L_xx, typical.least_coupling(view)
        batching = Batching(player) if sampled and player.samples else None
        if prices is None:
            step = step_cost(player.dim)
            costs = (player.gradient_cost + step).price, (view.grad_x_cost + step).price, player.prox_cost.price
            return cls(*shape, *costs, batching.price if batching else None)
        price, coupling = (prices.grad_f, prices.grad_x_G) if player.name == "x" else (prices.grad_h, prices.grad_y_G)
        passes = (lambda condition: 1.5 * price * batching.epochs(condition)) if batching else None
        return cls(*shape, price, coupling, 0.0 if own else price, passes)

    def modulus(self, other: "Profile", weight: float = 0.0) -> float:
        """Of the function that is left when the other player, with this proximal weight, has made its best response."""
        return self.mu + self.least_coupling / (other.mu + other.own + other.curvature + weight)

    def cost(
        self, curvature: float, coupling_price: float, modulus: float, *, own_outside: bool, nested: bool
    ) -> float:
        """Of shrinking the error by a constant factor, where G's part has the constant `curvature`.

        A nested solve starts cold and must pass a test, which takes about twice as many steps.
        """
        (top, top_price), (low, low_price) = (curvature, coupling_price), (self.own, self.own_price)
        if own_outside:
            (top, top_price), (low, low_price) = (low, low_price), (top, top_price)
        steps = 1 + 2 * sqrt(top / modulus) if nested else sqrt(1 + top / modulus)
        if not self.own:
            return steps * (top_price + self.prox_price)
        condition = low / (top + modulus)
        if self.sampled_price is not None:
            return steps * (top_price + self.sampled_price(condition))
        return steps * (top_price + (1 + 2 * sqrt(condition)) * (low_price + self.prox_price))


@dataclass(frozen=True)
class Arrangement:
    swapped: bool
    """Whether the caller's y is the outer variable."""
    H1: float
    own_outside: bool
    """Whether the outer player's own function is linearised outside G's part, so that it is called less often."""
    inner_own_outside: bool
    cost: float


def arrange(outer: Profile, inner: Profile, L_xy: float, H1: float, *, swapped: bool, order: Order) -> Arrangement:
    """The cheaper order of the loops on each side."""
    modulus = inner.mu + H1

    def best(side: Profile, curvature: float, price: float, mu: float, nested: bool) -> tuple[float, bool]:
        may_invert = order != "direct" and 0 < ALIKE * side.own < curvature and side.sampled_price is None
        options = (False,) if not may_invert else (True,) if order == "sliding" else (False, True)
        return min((side.cost(curvature, price, mu, own_outside=flag, nested=nested), flag) for flag in options)

    response, inner_own_outside = best(inner, inner.curvature, inner.coupling_price, modulus, True)
    run, own_outside = best(
        outer, outer.curvature + L_xy * L_xy / modulus, outer.coupling_price + response, outer.modulus(inner, H1), False
    )
    return Arrangement(
        swapped,
        H1,
        own_outside,
        inner_own_outside,
        run * (sqrt(1 + H1 / inner.modulus(outer)) if H1 else WITHOUT_LOOP_1),
    )


def cheapest(arrangements: Iterable[Arrangement]) -> Arrangement:
    return min(arrangements, key=lambda arrangement: arrangement.cost)


def search_H1(outer: Profile, inner: Profile, L_xy: float, *, swapped: bool, order: Order) -> Arrangement:
    """The cheapest arrangement with μ_y + H1 = 2ʲ μ_y."""
    best = arrange(outer, inner, L_xy, 0.0, swapped=swapped, order=order)
    for j in range(2, 80):
        arrangement = arrange(outer, inner, L_xy, inner.mu * (2.0**j - 1), swapped=swapped, order=order)
        if not arrangement.cost < 2 * best.cost:
            break
        best = cheapest((best, arrangement))
    return best
