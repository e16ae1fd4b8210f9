"""The schemes of all routes take turns until a quick test passes. If the checker then refuses, they go on."""

from collections import Counter
from dataclasses import dataclass, replace
from math import isfinite

from saddled.solvers.core.blackbox.transcript import Halt, Revised
from saddled.solvers.numerics.arrays import EPS
from saddled.solvers.portfolio.driver import UNCHECKED, Driver
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.policy import Policy
from saddled.solvers.portfolio.route import Offer, Route
from saddled.solvers.portfolio.stopping import StallDetector, is_rounding
from saddled.solvers.spec.result import Status

MOST_REFUSALS = 4
"""A route whose answers were refused this often is taken to mistranslate the problem, and gets no more turns."""
TIGHTENING = (4.0, 30.0)
"""After a refusal the quick test's error must fall by a factor between these: by twice what the checker missed by."""


@dataclass(frozen=True)
class Outcome:
    status: Status
    """As the quick test has it."""
    method: str
    offer: Offer
    at_rounding: bool = False
    """Whether rounding is all that is left of the error."""


class Portfolio:
    def __init__(self, routes: list[Route], monitor: Monitor) -> None:
        """The plan is that of the first route."""
        self.routes, self.tolerance = routes, monitor.options.tolerance
        self.driver = Driver(routes, monitor)
        self.policy = Policy(self.driver)
        self.status: Status | None = None
        self._refusals: Counter[Route] = Counter()

    def run(self) -> Status:
        while self.status is None:
            try:
                passes = not self.routes[0].defers_start and self.driver.start_passes(self.policy.leader.run)
                self.status = "solved" if passes else self.policy.play()
            except Halt as halt:
                self.status = halt.status
            except Revised:
                self.close()
                self.routes[0].revise()
                self.driver = Driver(self.routes, self.driver.monitor)
                self.policy = Policy(self.driver)
        return self.status

    def outcome(self, *, hints: bool = True) -> Outcome:
        """The ray or the best point so far. While it runs, that is what a cancel would leave."""
        status, best = self.status or "cancelled", self.driver.best
        if status == "no_saddle_point" and self.driver.ray is not None:
            return Outcome(status, self.policy.leader.run.name, self.driver.ray)
        if best is None:
            return Outcome(status, self.policy.first.run.name, self.routes[0].offer(None))
        offer = best.route.offer(best.verdict, hints=hints)
        return Outcome(status, best.method, offer, is_rounding(best.verdict.error, best.verdict.floor))

    def refused(self, error: float | None) -> None:
        """The checker has refused what passed, and found this error. The next `run` aims higher, or hands over.

        An engine's answers are few, and owe nothing to each other, so the next one is asked no more than this was.
        """
        best, run = self.driver.best, self.policy.leader.run
        if self.status == "solved" and best is not None and not run.entrant.interruptible:
            route, found = best.route, max(error or UNCHECKED, (1 + 8 * EPS) * self.tolerance)
            route.best = replace(best, verdict=replace(best.verdict, error=found))
            self.driver.bounded.discard(route)
            run.least_error = route.best.error
        elif self.status == "solved" and best is not None:
            route, (least, most) = best.route, TIGHTENING
            missed = 2 * error / self.tolerance if error is not None and isfinite(error) else most
            route.least_error = max(route.least_error, best.verdict.floor, EPS)
            route.severity *= min(max(missed, least), most) * self.tolerance / best.error
            route.aim()
            self.driver.bounded.discard(route)
            run.stall, run.least_error = StallDetector(best.error, run.work), best.error
        elif self.status == "no_saddle_point":
            route = run.route
        else:
            return
        self.status = None
        self._refusals[route] += 1
        if self._refusals[route] >= MOST_REFUSALS and not self.policy.leave(route, "gave answers that were refused"):
            self.status = "stalled"

    def seek_bounds(self) -> bool:
        """Small residuals do not bound the value. True if another route is cheap enough to be asked for bounds."""
        best = self.driver.best
        if self.status != "solved" or best is None or not self.policy.has_cheap_route(best.route):
            return False
        self.policy.leave(best.route, "found small residuals but no bounds")
        best.route.best, self.status = None, None
        return True

    def notes(self) -> list[str]:
        return [*(note for route in self.routes for note in route.notes), *self.policy.notes]

    def close(self) -> None:
        """Ends the runs, and with them any child process."""
        for run in self.policy.started:
            if run.steps is not None:
                run.steps.close()
