"""The loop that the ellipsoid, Vaidya and dichotomy schemes share: cut, combine the cuts, offer a candidate."""

from collections.abc import Callable
from math import inf

import numpy as np

from saddled.solvers.bounds.verdict import Mixture
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner, Step, Steps, Task
from saddled.solvers.schemes.cutting.bundle import Aggregate
from saddled.solvers.schemes.cutting.enclosure import Enclosure
from saddled.solvers.schemes.cutting.outer_function import OuterFunction
from saddled.solvers.schemes.cutting.roles import Roles
from saddled.solvers.schemes.cutting.search import Localiser, Search, fixed_width

CRAMPED = 20.0
"""A box grows once the bound rests on its added ends by this many times the gap that is left within it."""
RESTARTS = 2
"""How often a set that can be cut no further is built anew from the cuts, while no progress comes of it."""
INNER_SHARE = 1 / 8
"""Of the gap that is wanted, what the inner solves may leave."""
PROGRESS = 0.9
"""A round counts as progress if it leaves less than this share of the gap."""
SETTLED = 1e-3
"""A bound that moves by less than this share of the gap is likely to be exact."""
NEAR = 1.5
"""A check is asked for at this many times the target, and again each time that the gap has fallen to a third."""


class OuterLoop:
    def __init__(self, task: Task, roles: Roles, localiser: Callable[[Search], Localiser]) -> None:
        view, region = roles.view, roles.region
        self.task, self.roles, self.view, self.region, self.localiser = task, roles, view, region, localiser
        x, y = task.start(view)
        self.function = OuterFunction(roles.inner, task.lifting, view.y.project(y[: view.y.dim]))
        self.search = Search(region, self.function, self.function.size)
        self.search.finest = INNER_SHARE * task.target
        if not view.y.mu and roles.inner.kind != "closed form":  # the best y jumps, and descent is slow to follow it
            self.search.remind = self.function.resume_from
        self.enclosure = Enclosure(self.search, region.coordinates(view.x.project(x[: view.x.dim])))
        self._checked = inf
        """The gap at which the certificate was last asked for."""
        self._lowest = -inf

    def run(self) -> Steps:
        o, search = self.view, self.search
        o.enter("cuts")
        if o.transcript is not None:
            o.transcript.scrutiny.tolerated = {o.x.name}
        self.task.note(f"{o.x.name} is localised by cuts, and {o.y.name} found by {self.roles.inner.description}.")
        if not self.region.dim:
            yield from self._respond_only()
            return
        if not self.region.box.finite:
            yield from self._enclose()
        method, alive = self.localiser(search), True
        while alive and search.upper == inf:
            alive = yield from method.advance()
        if search.upper < inf:
            yield from self._rounds(method, alive)

    def _rounds(self, method: Localiser, alive: bool) -> Steps:
        """Rounds of cuts until the gap is lost in rounding, or neither a new set nor a larger box helps."""
        search, record, idle, restarts = self.search, inf, 0, 0
        while True:
            aggregate = yield from self._combine()
            within, boundary_gap = max(search.upper - aggregate.lowest, 0.0), self.enclosure.boundary_gap(aggregate)
            gap, idle = within + boundary_gap, idle + 1
            if gap < PROGRESS * record:
                record, idle, restarts = gap, 0, 0
            search.finest = INNER_SHARE * min(self.task.target, gap)
            stuck = not alive or idle > method.patience
            exhausted = gap <= 4 * search.rounding or (stuck and restarts >= RESTARTS)
            cramped = boundary_gap > max(within * (1 if stuck else CRAMPED), 4 * search.rounding)
            step = yield from self._candidate(aggregate, gap, insist=exhausted or cramped)
            yield step
            if search.distort is not None:  # noise spoils the weights of the cuts, but not the values
                yield self.function.candidate(search.best_reply, search.best_reply.response, 0.0)
            if exhausted or (cramped and not self.enclosure.grow(aggregate)):
                return
            if cramped or stuck:
                method, idle, restarts = self.localiser(search), 0, restarts + 1
                record = inf if cramped else record
            alive = yield from method.advance()

    def _respond_only(self) -> Steps:
        """The small variable's domain is one point."""
        x = self.region.embed(np.zeros(0))
        for share in (0.1, 1e-3, 1e-6):
            reply = yield from self.function(x, share * self.task.target)
            yield self.function.candidate(reply, reply.response, 0.0)

    def _enclose(self) -> Steps:
        o = self.view
        curvature = o.x.mu + o.x.L + o.L_xx + o.L_xy**2 / o.y.mu if self.roles.shape == "smooth" else 0.0
        moves = 0
        for moved in self.enclosure.find(o.x.mu, curvature):
            moves += bool(moved)
            if moved and moves > 4:  # g may fall for ever, which the driver can tell from points that run off
                yield self.function.candidate(self.search.best_reply, self.search.best_reply.response, 0.0)
            else:
                yield None
        self.task.note(f"The domain of {o.x.name} is unbounded, and was boxed {self.enclosure.account}.")

    def _combine(self) -> Inner[Aggregate]:
        """The best combination of the cuts. Where they may be exact, as in a game, its own minimiser is tried."""
        search = self.search
        aggregate = search.aggregate(search.box)
        gap = search.upper - aggregate.lowest
        settled, self._lowest = abs(aggregate.lowest - self._lowest) <= SETTLED * gap, aggregate.lowest
        exact = (settled or self.roles.shape == "polyhedral") and not self.task.paper_variant
        if exact and gap > 4 * search.rounding and self.region.contains(aggregate.point):
            yield from search.query(aggregate.point, fixed_width(gap), 0.01)
            if search.upper - aggregate.lowest > SETTLED * gap:
                return search.aggregate(search.box)
        return aggregate

    def _candidate(self, aggregate: Aggregate, gap: float, *, insist: bool) -> Inner[Step]:
        """The cuts' own gap says when a check can pass, so the driver is asked for one just then."""
        best, response, target = self.search.best_reply, aggregate.response(), self.task.target
        charge(cost.vector_ops(2 * len(aggregate.parts), response.size))
        is_due = gap <= min(NEAR * target, self._checked / 3)
        self._checked = gap if is_due else self._checked
        if self.view.transcript is not None:  # the cuts themselves are the proof, which then costs no further gradient
            weights, responses = (np.array(column) for column in zip(*aggregate.parts, strict=True))
            mixture = Mixture(weights, np.array([self.region.embed(u) for u in aggregate.origins]), responses)
            return self.function.candidate(best, response, 0.0 if insist or is_due else inf, mixture=mixture)
        if not is_due:
            return self.function.candidate(best, response, 0.0 if insist else inf)
        reach = max(1.0, float(np.abs(self.search.best.point).max()))
        anchor = yield from self.function.anchor(best, response, reach, INNER_SHARE * max(gap, SETTLED * target))
        return self.function.candidate(best, response, 0.0, anchor)
