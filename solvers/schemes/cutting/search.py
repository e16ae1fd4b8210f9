"""What the cutting schemes share: minimising a convex g of few variables from inexact replies.

A reply at x is a plane that lies below g everywhere, however loosely the inner problem was solved, and a proved bound
on how far below it lies at x. With U the least upper bound seen, every scheme discards the points where a plane is
above U. So no cut removes a minimiser; a loose reply only makes its cut shallow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from typing import NamedTuple, Protocol

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.bundle import Aggregate, Bundle
from saddled.solvers.schemes.cutting.region import Box, Region

HUGE = 1e300
"""A level above every cut, which unlike ∞ can be multiplied by 0."""


@dataclass(frozen=True, slots=True)
class Reply:
    value: float
    slope: Vec
    error: float
    """g(x) ≤ value + error."""
    point: Vec
    """x, followed by any witnesses of `error`."""
    response: Vec
    """The large variable that gave the plane. Planes combine as their responses do."""


Oracle = Callable[[Vec, float], Inner[Reply]]
"""Takes the point and the error that is wanted."""
Width = Callable[[Vec], float]
"""How much a plane with this slope varies over the part of a localisation set that a cut has to reach."""


def fixed_width(width: float) -> Width:
    return lambda slope: width


class Cut(NamedTuple):
    """Minimisers u satisfy slope·(u − point) + depth ≤ 0."""

    point: Vec
    slope: Vec
    depth: float
    of_objective: bool = True
    """Whether the depth grows as the upper bound falls."""


class Localiser(Protocol):
    """A set that holds the minimisers, and the rule that shrinks it."""

    patience: int
    """Rounds without progress after which it has stalled."""

    def advance(self) -> Inner[bool]:
        """Make one round of cuts. False if no more can be made."""

    def reach(self, point: Vec) -> float:
        """How far the set extends from a point."""


class Search:
    def __init__(self, region: Region, oracle: Oracle, response_size: int) -> None:
        self.region, self.oracle = region, oracle
        self.bundle = Bundle(region, response_size)
        self.upper = inf
        self.best: Cut
        """The cut at the point that gave `upper`."""
        self.best_reply: Reply
        self.recent: list[Cut] = []
        """The last few cuts that the oracle made."""
        self.finest = 0.0
        """No reply needs a smaller error than this."""
        self.remind: Callable[[Vec], None] | None = None
        """Told, before each new point, which old response is best there."""
        self.distort: Callable[[Vec, float, Vec], tuple[float, Vec]] | None = None
        """From a point, and the value and slope of a reply there, the plane that is to be kept."""
        self._accuracy = inf

    @property
    def box(self) -> Box:
        """The region's box, with finite ends put on its open ones."""
        return self.bundle.box

    @property
    def rounding(self) -> float:
        return 4 * EPS * abs(self.upper) if self.upper < inf else 0.0

    def query(self, point: Vec, width: Width, looseness: float, expected: Vec | None = None) -> Inner[Cut]:
        """Ask the oracle at a feasible point, more accurately each time, until the cut is shallow by little.

        The first accuracy is that of the last reply, unless the caller can say what slope is `expected`.
        """
        if expected is not None:
            self._accuracy = looseness * width(expected)
        if self.remind and self.upper < inf and (known := self.bundle.highest_response(point)) is not None:
            self.remind(known)
        while True:
            asked = max(self._accuracy, self.finest, self.rounding)
            cut, error = yield from self.ask(point, asked)
            self._accuracy = looseness * width(cut.slope)
            allowed = max(2 * self._accuracy, self.finest, self.rounding)
            yield None
            if min(-cut.depth, error) <= allowed or not error <= asked:
                self.recent = [*self.recent[-3:], cut]
                return cut

    def central_cut(self, point: Vec) -> Inner[Cut]:
        """A cut through the point, as the paper makes them: from the domain, or from a new reply of full accuracy."""
        self._accuracy = 0.0
        return (yield from self.separate(point, fixed_width(0.0), 0.0, level=inf))._replace(depth=0.0)

    def separate(self, point: Vec, width: Width, looseness: float, level: float | None = None) -> Inner[Cut]:
        """A cut at any point: a row of the domain or an old cut that the point violates, else a new one."""
        excesses = self.bundle.excesses(point, min(self.upper if level is None else level, HUGE))
        worst = int(excesses.argmax())
        if excesses[worst] > 0:
            slope, of_objective = self.bundle.row(worst)
            return Cut(point, slope, float(excesses[worst]), of_objective)
        if (tangent := self.region.tangent(point)) is not None:
            self._store(point, tangent[1], tangent[0], None)
            return Cut(point, *tangent, of_objective=False)
        return (yield from self.query(point, width, looseness))

    def aggregate(self, box: Box) -> Aggregate:
        return self.bundle.aggregate(box, self.best.point, self.upper)

    def ask(self, point: Vec, accuracy: float) -> Inner[tuple[Cut, float]]:
        """One reply at a feasible point, as a cut and its error."""
        reply = yield from self.oracle(self.region.embed(point), accuracy)
        value, slope, bound = reply.value, self.region.slope(reply.slope), reply.value + reply.error
        if self.distort is not None:
            value, slope = self.distort(point, value, slope)
        if not isfinite(bound + float(slope.sum())):
            raise FloatingPointError("the objective overflowed")
        charge(cost.vector_ops(20))
        improved, self.upper = bound < self.upper, min(self.upper, bound)
        cut = Cut(point, slope, value - self.upper - self.rounding)
        if improved:
            self.best, self.best_reply = cut, reply
        self._store(point, value, slope, reply.response)
        return cut, reply.error

    def _store(self, point: Vec, value: float, slope: Vec, response: Vec | None) -> None:
        self.bundle.add(point, value, slope, response)
        self.bundle.make_room(*((self.best.point, self.upper) if self.upper < inf else (point, 0.0)))
