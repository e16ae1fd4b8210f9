"""Which scheme runs next. Each has an expected remaining work, and the leader gives way only to a much smaller one.

A prediction is only a first guess. Once a scheme runs, the rate at which its error falls per unit of counted work
replaces it. All amounts are prices, so no clock is read and every run of a request takes the same turns.
"""

from dataclasses import dataclass, field, replace
from math import expm1, inf, log, sqrt
from typing import Literal

from saddled.solvers.portfolio.driver import Driver, Run
from saddled.solvers.portfolio.planner import LOW_DIMENSION
from saddled.solvers.portfolio.route import Entrant, Route
from saddled.solvers.portfolio.settings import SETTINGS
from saddled.solvers.portfolio.stopping import Schedule
from saddled.solvers.spec.result import Status

HALF_THE_DIGITS = 1e-8
"""More rounding than this is seldom the problem's own. It comes of a point that has run far out."""


@dataclass(eq=False)
class Member:
    """Of the portfolio."""

    run: Run
    trial: float
    """The work of its first turn."""
    promised: float
    """The least work in all that its prediction or a forecast has given."""
    history: list[tuple[float, float]] = field(default_factory=list)
    """Its work and its least error, at the start and after each turn."""

    @property
    def is_unseen(self) -> bool:
        """Whether it has shown no point yet, as a direct method does not until it is done."""
        return not self.history or self.history[-1][1] == inf

    def expected(self, tolerance: float) -> float:
        """The work that it still needs. Its prediction has half a say until it is refuted.

        What lies beyond the horizon is doubted, for errors often rest and then plunge, and predictions are worst cases.
        """
        predicted, work = self.run.entrant.predicted, self.run.work
        if self.is_unseen:
            left = max(predicted - work, work)
        elif self.run.entrant.steady:  # without a rate, it goes on until it has had what a rival is expected to need
            left = min(self.forecast(tolerance), max(predicted - work, SETTINGS.factor * work))
        else:
            left = min(self.forecast(tolerance), SETTINGS.horizon**2 * work)
            if work < predicted:
                left = min(left, sqrt(left * max(predicted - work, work)))
        left = min(left, sqrt(left * SETTINGS.horizon * max(work, self.trial)))
        return max(left, work - self.promised)  # or forecasts could promise an early end for ever

    def forecast(self, tolerance: float) -> float:
        """If its error goes on falling as it did over the later half of its run.

        That may be a constant factor for each unit of work, or for each doubling of it: the forecast lies between.
        """
        work, error = self.history[-1]
        earlier_work, earlier = next(entry for entry in reversed(self.history) if entry[0] <= work / 2)
        if not 0 < error < earlier < inf:
            return inf
        windows = max(log(error / tolerance), 0.0) / log(earlier / error)
        linear = windows * (work - earlier_work)
        if self.run.entrant.steady:
            return linear
        sublinear = work * expm1(min(windows * log(work / earlier_work), 50.0)) if earlier_work else linear
        return sqrt(linear * sublinear)


class Policy:
    def __init__(self, driver: Driver) -> None:
        self.driver, self.tolerance, self.routes = driver, driver.options.tolerance, list(driver.routes)
        self.started: list[Run] = []
        self.notes: list[str] = []
        self._pass_price = self.routes[0].pass_price
        self.first = self.leader = self._member(self.routes[0].first())
        if self.first.run.name in LOW_DIMENSION:
            self.first.trial = max(self.first.trial, min(self.first.promised, SETTINGS.head_start))
        self._alone = driver.options.method != "auto" or driver.options.variant == "paper"
        """Whether the leader keeps its turn unless it stalls."""
        self._rivals: list[Member] = []
        self._surveyed: Literal["no", "quickly", "thoroughly"] = "no"

    def play(self) -> Status:
        """Until a quick test passes, a limit is met, or every scheme has stalled."""
        while True:
            leader = self.leader
            if not self._alone and (leader.history or not leader.run.entrant.has_trial):
                left = leader.expected(self.tolerance)
                if (rival := self._challenger(left)) is not None:
                    slow = "was closing the gap too slowly" if leader.history else "would take long for its first step"
                    self._hand_over(rival, slow)
                    self._rivals.append(leader)
            if (outcome := self._turn(self.leader)) == "paused":
                continue
            if outcome != "stalled" or not self._replace_leader():
                return outcome

    def has_cheap_route(self, besides: Route) -> bool:
        tried = {run.route for run in self.started} | {besides, self.first.run.route}
        entrants = (route.first() for route in self.routes if route not in tried)
        most = max(SETTINGS.margin, sum(run.work for run in self.started))
        return any(each.predicted <= most and (not each.closer_look or each.closer_look() <= most) for each in entrants)

    def leave(self, route: Route, cause: str) -> bool:
        """Give this route no more turns. False if there is no other."""
        self.routes = [other for other in self.routes if other is not route]
        self._rivals = [rival for rival in self._rivals if rival.run.route is not route]
        if self.leader.run.route is route and (rival := self._challenger(inf)) is not None:
            self._hand_over(rival, cause)
        return self.leader.run.route is not route

    def _member(self, entrant: Entrant) -> Member:
        passes = SETTINGS.trial_passes * self._pass_price if entrant.has_trial else inf
        trial = max(min(SETTINGS.trial_share * entrant.predicted, passes), SETTINGS.shortest_turn, entrant.least_turn)
        return Member(Run(entrant, Schedule(self.tolerance)), trial, entrant.predicted)

    def _turn(self, member: Member) -> Status | Literal["paused"]:
        driver, run, history = self.driver, member.run, member.history
        if not history:
            self.started.append(run)
            history.append((0.0, driver.least_error))
        outcome = driver.drive(run, inf if self._alone else max(SETTINGS.growth * run.work, member.trial))
        history.append((run.work, min(run.least_error, run.schedule.least_sharp)))
        member.promised = min(member.promised, run.work + member.forecast(self.tolerance))
        return outcome

    def _challenger(self, left: float) -> Member | None:
        """The rival that is to go on in place of the leader, which has this much work left.

        One that has no cheap trial may be a waste of all that it needs, so it waits until a fair share of that has
        been spent. What an engine was charged in advance does not count.
        """
        if left <= SETTINGS.margin:
            return None
        self._survey(left)
        spent = (
            inf if left == inf else sum(run.work for run in self.started if run.iterations or run.entrant.interruptible)
        )
        expected = {rival: rival.expected(self.tolerance) for rival in self._rivals}
        ready = [
            rival
            for rival, work in expected.items()
            if rival.run.entrant.has_trial
            or rival is self.first
            or not rival.is_unseen
            or SETTINGS.factor * spent >= work
        ]
        rival = min(ready, key=lambda rival: (expected[rival], rival.run.entrant.predicted), default=None)
        if rival is None or not SETTINGS.is_much_faster(expected[rival], left):
            return None
        if (look := (entrant := rival.run.entrant).closer_look) is None:
            return rival
        self._rivals[self._rivals.index(rival)] = self._member(replace(entrant, predicted=look(), closer_look=None))
        return self._challenger(left)

    def _survey(self, left: float) -> None:
        """Finding the rivals takes passes over the data, so it waits until there is something to gain."""
        thorough = left > SETTINGS.factoring_passes * self._pass_price
        if self._surveyed == "thoroughly" or (self._surveyed == "quickly" and not thorough):
            return
        self._surveyed = "thoroughly" if thorough else "quickly"
        known = {run.name for run in (*self.started, self.first.run, self.leader.run)}
        found = [entrant for route in self.routes for entrant in route.entrants(thorough=thorough)]
        self._rivals = [rival for rival in self._rivals if rival.run.name in known]
        self._rivals += [self._member(entrant) for entrant in found if entrant.name not in known]

    def _replace_leader(self) -> bool:
        """After it has stalled. At rounding no scheme of its route could do better, nor another route unless the
        checker has refused this one, or the rounding is that of multipliers which have run off."""
        route = self.leader.run.route
        if route.best is not None and route.best.verdict.error < max(1e-14, 4 * route.best.verdict.floor):
            return (route.severity > 1 or route.best.verdict.error > HALF_THE_DIGITS) and self.leave(route, "stalled")
        if (rival := self._challenger(inf)) is not None:
            self._hand_over(rival, "stalled")
        return rival is not None

    def _hand_over(self, rival: Member, cause: str) -> None:
        if (note := f"{self.leader.run.name} {cause}, and {rival.run.name} took over.") not in self.notes:
            self.notes.append(note)
        self._rivals.remove(rival)
        self.leader = rival
