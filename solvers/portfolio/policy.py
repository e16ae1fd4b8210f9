"""Which scheme runs next: the one that is expected to finish soonest, by what has been seen so far.

A prediction is only a first guess. Once a scheme runs, the rate at which its error falls per unit of counted work
replaces it. All amounts are prices, so no clock is read and every run of a request takes the same turns.
"""

from dataclasses import dataclass, field
from math import expm1, inf, log, sqrt
from typing import Literal

from saddled.solvers.portfolio import planner
from saddled.solvers.portfolio.driver import Driver, Run
from saddled.solvers.portfolio.route import Entrant, Route
from saddled.solvers.portfolio.stopping import Schedule
from saddled.solvers.spec.result import Status

SHORTEST_TURN = 0.04
"""Less work than this shows no rate."""
FIRST_SHARE = 0.25
"""A first turn is this share of the least prediction, so that set-up is over before a scheme is judged."""
GROWTH = 1.5
"""A scheme is judged again each time that its work has grown by this factor."""
HORIZON = 10.0
"""A forecast is at most this many times the work done, as errors often rest and then plunge.

So a scheme that shows no progress still gets a tenth of what the leader is expected to need.
"""
LOYALTY = 2.0
"""An untried scheme must be predicted this many times sooner than the running one is expected."""
DOUBT = 2.5
"""Once predictions have proved wrong, or much work is at stake, one that is predicted this much later gets a trial."""
SURVEY_PASSES = 100
"""Predicting the rivals takes some 30 passes over the data, which is to be a small share of the first turn."""
FACTORING_PASSES = 2000
"""Twenty Newton steps cost more than this many passes even if nothing fills in, for assembling their systems."""
MUCH = 1.0
"""Work beside which a few trials cost little."""
LONG, MISJUDGED = 3.0, 10.0
"""Predictions over the first are worst cases that say little. Each rival within the second factor gets a trial."""
LONG_PASSES = 5000
"""A prediction of fewer passes is long only because the data is large. The worst cases seen had over 20,000."""


@dataclass(eq=False)
class Contender:
    run: Run
    predicted: float
    history: list[tuple[float, float]] = field(default_factory=list)
    """Its work and its least error, at the start and after each turn."""
    promised: float = inf
    """The least work in all that a forecast has given."""

    def expected(self, tolerance: float) -> float:
        """The work that it still needs, if its error goes on falling as it did over the later half of its run.

        That may be a constant factor for each unit of work, or for each doubling of it: the forecast lies between.
        """
        work = self.run.work
        earlier_work, earlier = next(entry for entry in reversed(self.history) if entry[0] <= work / 2)
        error, forecast = self.history[-1][1], HORIZON * work
        if 0 < error < earlier < inf:
            windows = max(log(error / tolerance), 0.0) / log(earlier / error)
            linear = windows * (work - earlier_work)
            sublinear = work * expm1(min(windows * log(work / earlier_work), 50.0)) if earlier_work else linear
            forecast = min(forecast, sqrt(linear * sublinear))
        if work < self.predicted:  # the prediction has not been refuted, and has half a say
            forecast = min(forecast, sqrt(forecast * max(self.predicted - work, work)))
        return forecast


class Policy:
    def __init__(self, driver: Driver) -> None:
        self.driver, self.options, self.routes = driver, driver.options, list(driver.routes)
        self.started: list[Run] = []
        self.notes: list[str] = []
        self.first = self.leader = self._contender(self.routes[0].first())
        self.least_predicted, self._pass_price = self.first.predicted, self.routes[0].pass_price
        self._rivals: list[Contender] | None = None
        self._thorough = False

    def _contender(self, entrant: Entrant) -> Contender:
        return Contender(Run(entrant, Schedule(self.options.tolerance)), entrant.predicted)

    def rivals(self, left: float) -> list[Contender]:
        """Finding them takes passes over the data, so it waits until the first scheme has disappointed.

        Sparse patterns are weighed only once the leader has more work left than factorisations would take at best.
        """
        thorough = left > FACTORING_PASSES * self._pass_price
        if self._rivals is None or (thorough and not self._thorough):
            found = [entrant for route in self.routes for entrant in route.entrants(thorough=thorough)]
            tried = {run.name for run in (*self.started, self.first.run, self.leader.run)}
            self._rivals = [rival for rival in self._rivals or [] if rival.history or rival is self.first]
            self._rivals += [self._contender(entrant) for entrant in found if entrant.name not in tried]
            self._thorough = thorough
        return self._rivals

    def has_cheap_route(self, besides: Route) -> bool:
        tried = {run.route for run in self.started} | {besides, self.first.run.route}
        return any(route.first().predicted <= planner.MARGIN for route in self.routes if route not in tried)

    def leave(self, route: Route, cause: str) -> bool:
        """Give this route no more turns. False if there is no other."""
        self.routes = [other for other in self.routes if other is not route]
        self._rivals = [rival for rival in self.rivals(inf) if rival.run.route is not route]
        if self.leader.run.route is route and self._rivals:
            self._hand_over(min(self._rivals, key=lambda rival: rival.predicted), cause, paused=False)
        return self.leader.run.route is not route

    def play(self) -> Status:
        first_turn = min(FIRST_SHARE * self.least_predicted, max(FIRST_SHARE * MUCH, self._surveys))
        waits = self.first.run.entrant.long_steps and self.options.variant != "paper" and not self.started
        if waits and (scout := self._unproved(self.first.predicted)) is not None:
            self._hand_over(scout, "would take long for its first step", paused=True)
        while True:
            leader, outcome = self.leader, self._turn(self.leader, first_turn)
            if outcome == "stalled" and self._at_rounding():
                if leader.run.route.severity == 1 or not self.leave(leader.run.route, "stalled"):
                    return outcome
                continue
            if outcome != "paused" and (outcome != "stalled" or not self.rivals(inf)):
                return outcome
            left = inf if outcome == "stalled" else leader.expected(self.options.tolerance)
            if left < HORIZON * leader.run.work:  # the horizon itself promises nothing
                leader.promised = min(leader.promised, leader.run.work + left)
            if (rival := self._challenger(left)) is not None:
                first_turn, paused = min(FIRST_SHARE * rival.predicted, left / HORIZON, MUCH), outcome == "paused"
                self._hand_over(rival, "was closing the gap too slowly" if paused else "stalled", paused=paused)

    def _hand_over(self, rival: Contender, cause: str, *, paused: bool) -> None:
        if (note := f"{self.leader.run.name} {cause}, and {rival.run.name} took over.") not in self.notes:
            self.notes.append(note)
        self._rivals = [other for other in self._rivals or [] if other is not rival] + [self.leader] * paused
        self.leader = rival

    @property
    def _surveys(self) -> float:
        return SURVEY_PASSES * self._pass_price

    @property
    def _spent(self) -> float:
        return sum(run.work for run in self.started)

    def _unproved(self, left: float) -> Contender | None:
        """An untried rival with a cheap trial, where all predictions are too long to be trusted."""
        long = max(LONG, LONG_PASSES * self._pass_price)
        for rival in self.rivals(left) if self.first.predicted > long else ():
            cheap = rival.run.entrant.interruptible and not rival.run.entrant.long_steps
            if cheap and not rival.history and rival.predicted <= MISJUDGED * self.first.predicted:
                return rival
        return None

    def _overdue_engine(self) -> Contender | None:
        """Forecasts can promise an early end for ever. An engine ends that once it would have been done."""
        if self._spent > MUCH and self.leader.run.work > LOYALTY * self.leader.promised:
            for rival in self._rivals or ():
                if not (rival.run.entrant.interruptible or rival.history) and self._spent >= rival.predicted:
                    return rival
        return None

    def _is_owed(self, left: float) -> bool:
        """Whether a specialist has had under half of all work. Its error often rests until it is suddenly exact."""
        first, run = self.first, self.first.run
        alive = left < inf if self.leader is first else first in (self._rivals or ())
        return alive and 2 * run.work < self._spent and run.entrant.specialist

    def _challenger(self, left: float) -> Contender | None:
        """The rival that is to go on in place of the leader, which has this much work left."""
        work, predicted = self.leader.run.work, self.leader.predicted
        grace = planner.MARGIN + min(self.least_predicted, planner.MARGIN)  # until then no rival is much faster
        if work < min(predicted, max(grace, self._surveys)) and left < inf and len(self.started) == 1:
            return None
        if (engine := self._overdue_engine()) is not None or left <= max(planner.MARGIN, work / LOYALTY):
            return engine
        if left > work and self._is_owed(left):
            return None if self.leader is self.first else self.first
        if left > max(MUCH, LOYALTY * work) and (untried := self._unproved(left)) is not None:
            return untried
        rival = min(self.rivals(left), key=lambda other: self._expected(other, left), default=None)
        return rival if rival is not None and self._expected(rival, left) < left else None

    def _expected(self, rival: Contender, left: float) -> float:
        """Its forecast, or else its prediction with a handicap."""
        work, scheme = self.leader.run.work, rival.run.entrant
        if rival.history:
            return rival.expected(self.options.tolerance)
        if not scheme.interruptible and left < inf:  # its trial would be its whole run
            return LOYALTY * rival.predicted if work >= rival.predicted else inf
        if scheme.long_steps and left < inf and self._spent < FIRST_SHARE * rival.predicted:
            return inf
        return rival.predicted * (1 / DOUBT if work > self.leader.predicted or left > MUCH else LOYALTY)

    def _turn(self, contender: Contender, first_turn: float) -> Status | Literal["paused"]:
        driver, run, history = self.driver, contender.run, contender.history
        if not history:
            self.started.append(run)
            history.append((0.0, driver.least_error))
        alone = self.options.method != "auto" or self.options.variant == "paper" or self._exhausted
        least = max(SHORTEST_TURN, run.entrant.least_turn)
        outcome = driver.drive(run, inf if alone else max(GROWTH * run.work or first_turn, least))
        best = driver.best.error if driver.best and driver.best.method == run.name else inf
        history.append((run.work, min(best, run.watch.record, run.schedule.least_sharp)))
        return outcome

    @property
    def _exhausted(self) -> bool:
        return self._rivals == [] and self._thorough

    def _at_rounding(self) -> bool:
        """Whether no other scheme could do better."""
        best = self.leader.run.route.best
        return best is not None and best.verdict.error < max(1e-14, 4 * best.verdict.floor)
