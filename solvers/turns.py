"""Which scheme runs next: the one that is expected to finish soonest, by what has been seen so far.

A prediction is only a first guess. Once a scheme runs, the rate at which its error falls per unit of counted work
replaces it. All amounts are prices, so no clock is read and every run of a request takes the same turns.
"""

from dataclasses import dataclass, field
from math import expm1, inf, log, sqrt
from typing import Literal

from solvers import planner
from solvers.driver import Driver, Run
from solvers.registry import SCHEMES
from solvers.result import Status
from solvers.stopping import Schedule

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
"""Predicting the rivals takes some 30 passes over the data, which is to be a small share of the first scheme's trial."""
FACTORING_PASSES = 2000
"""Twenty Newton steps cost more than this many passes even if nothing fills in, for assembling their systems."""
MUCH = 1.0
"""Work beside which a few trials cost little."""
LONG, MISJUDGED = 3.0, 10.0
"""Predictions over the first are worst cases that say little. Every rival within the second factor then gets a trial."""


@dataclass(eq=False)
class Contender:
    run: Run
    predicted: float
    history: list[tuple[float, float]] = field(default_factory=list)
    """Its work and its least error, at the start and after each turn."""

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


class Turns:
    def __init__(self, driver: Driver, choice: planner.Choice) -> None:
        self.driver, self.task, self.least_predicted = driver, driver.task, min(choice.seconds.values())
        self.started: list[Run] = []
        self.first = self.leader = self._contender(choice.first.name, choice.seconds[choice.first.name])
        self._rivals: list[Contender] | None = None

    def _contender(self, name: str, predicted: float) -> Contender:
        return Contender(Run(SCHEMES[name], Schedule(self.task.options.tolerance)), predicted)

    def rivals(self, left: float) -> list[Contender]:
        """Finding them takes passes over the data, so it waits until the first scheme has disappointed.

        Sparse patterns are weighed only once the leader has more work left than factorisations would take at best.
        """
        thorough = left > FACTORING_PASSES * self.task.oracles.data_cost.price
        if self._rivals is None or (thorough and not self.task.thorough):
            found = planner.reserves(self.task, self.first.run.scheme.name, thorough=thorough)
            tried = {run.scheme.name for run in self.started}
            self._rivals = [rival for rival in self._rivals or [] if rival.history or rival is self.first]
            self._rivals += [self._contender(name, seconds) for name, seconds in found.items() if name not in tried]
        return self._rivals

    def play(self) -> Status:
        first_turn = min(FIRST_SHARE * self.least_predicted, max(FIRST_SHARE * MUCH, self._surveys))
        if (scout := self._scout()) is not None:
            self._hand_over(scout, "has long steps, and waited", paused=True)
        while True:
            leader, outcome = self.leader, self._turn(self.leader, first_turn)
            if outcome != "paused" and (outcome != "stalled" or self._at_rounding() or not self.rivals(inf)):
                return outcome
            left = inf if outcome == "stalled" else leader.expected(self.task.options.tolerance)
            if (rival := self._challenger(left)) is not None:
                first_turn, paused = min(FIRST_SHARE * rival.predicted, left / HORIZON, MUCH), outcome == "paused"
                self._hand_over(rival, "was closing the gap too slowly" if paused else "stalled", paused=paused)

    def _hand_over(self, rival: Contender, cause: str, *, paused: bool) -> None:
        self.task.note(f"{self.leader.run.scheme.name} {cause}, and {rival.run.scheme.name} took over.")
        self._rivals = [other for other in self._rivals or [] if other is not rival] + [self.leader] * paused
        self.leader = rival

    @property
    def _surveys(self) -> float:
        return SURVEY_PASSES * self.task.oracles.data_cost.price

    def _deserves_trial(self, rival: Contender) -> bool:
        scheme = rival.run.scheme
        cheap = scheme.interruptible and not scheme.long_steps and not rival.history
        return cheap and rival.predicted <= MISJUDGED * self.first.predicted and self.first.predicted > LONG

    def _scout(self) -> Contender | None:
        """The rival that is tried before a scheme whose first step would take longer than that trial."""
        if not self.first.run.scheme.long_steps or self.first.predicted <= LONG or self.task.as_printed:
            return None
        return next(filter(self._deserves_trial, self.rivals(self.first.predicted)), None)

    def _owed(self, spent: float, left: float) -> bool:
        """Whether a specialist has had less than half of all work. Its error often rests until it is suddenly exact."""
        first, run = self.first, self.first.run
        alive = left < inf if self.leader is first else first in (self._rivals or [])
        return alive and 2 * run.work < spent and bool(run.scheme.speciality(self.task))

    def _challenger(self, left: float) -> Contender | None:
        """The rival that is expected sooner than the leader, which has this much work left."""
        work, predicted, tolerance = self.leader.run.work, self.leader.predicted, self.task.options.tolerance
        grace = planner.MARGIN + min(self.least_predicted, planner.MARGIN)  # until then no rival is much faster
        if work < min(predicted, max(grace, self._surveys)) and left < inf and len(self.started) == 1:
            return None
        spent = sum(run.work for run in self.started)
        for rival in self._rivals or [] if spent > MUCH else []:
            if not (rival.run.scheme.interruptible or rival.history) and spent >= rival.predicted:
                return rival  # forecasts can promise an early end for ever
        if left <= max(planner.MARGIN, work / LOYALTY):
            return None
        if left > work and self._owed(spent, left):
            return None if self.leader is self.first else self.first
        if left > max(MUCH, LOYALTY * work) and (untried := next(filter(self._deserves_trial, self.rivals(left)), None)):
            return untried
        handicap = 1 / DOUBT if work > predicted or left > MUCH else LOYALTY

        def expected(rival: Contender) -> float:
            if rival.history:
                return rival.expected(tolerance)
            if not rival.run.scheme.interruptible and left < inf:  # its trial would be its whole run
                return LOYALTY * rival.predicted if work >= rival.predicted else inf
            if rival.run.scheme.long_steps and left < inf and spent < FIRST_SHARE * rival.predicted:
                return inf
            return handicap * rival.predicted

        rival = min(self.rivals(left), key=expected, default=None)
        return rival if rival is not None and expected(rival) < left else None

    def _turn(self, contender: Contender, first_turn: float) -> Status | Literal["paused"]:
        driver, run, history = self.driver, contender.run, contender.history
        if not history:
            self.started.append(run)
            history.append((0.0, driver.least_error))
        alone = self.task.options.method != "auto" or self.task.as_printed or self._exhausted
        outcome = driver.drive(run, inf if alone else max(GROWTH * run.work or first_turn, SHORTEST_TURN))
        best = driver.best.verdict.error if driver.best and driver.best.method == run.scheme.name else inf
        history.append((run.work, min(best, run.watch.record, run.schedule.least_sharp)))
        return outcome

    @property
    def _exhausted(self) -> bool:
        return self._rivals == [] and self.task.thorough

    def _at_rounding(self) -> bool:
        """Whether no other scheme could do better."""
        best = self.driver.best
        return best is not None and best.verdict.error < max(1e-14, 4 * best.verdict.floor)
