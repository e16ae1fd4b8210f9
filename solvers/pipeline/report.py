"""The one place that builds a `Result`, and the reports of a solve that is under way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saddled.solvers.model.answers import worst_violation
from saddled.solvers.model.extrema import stacked
from saddled.solvers.numerics.work import WorkCounter, running_counter
from saddled.solvers.pipeline.answer import Answer, as_proposed
from saddled.solvers.pipeline.certify import Refusal
from saddled.solvers.pipeline.parts import Parts
from saddled.solvers.pipeline.presolving import Catalogued, Centred
from saddled.solvers.pipeline.resume import carried
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.portfolio import Outcome
from saddled.solvers.spec import Model, Problem
from saddled.solvers.spec.result import Plan, Progress, Result, Status

ENDINGS: dict[Status, str] = {
    "solved": "Solved",
    "time_limit": "Stopped at the time limit",
    "oracle_limit": "Stopped at the limit on oracle calls",
    "cancelled": "Cancelled",
    "stalled": "Stalled",
    "no_saddle_point": "There is no saddle point",
}
KINDS = {"duality_gap": "duality gap", "kkt": "KKT error", "stationarity": "stationarity error"}
KKT_CAVEAT = "This certifies small residuals, not the value: no bound on the value was proved."
CAVEATS = {"kkt": KKT_CAVEAT, "stationarity": "S is not known to be convex in x, so this is a local claim."}
SCHEME_OPTIONS = {
    "prices": "the tuned three_loop and three_loop_vr",
    "loops": "three_loop and three_loop_vr",
    "inner_order": "adaptive_uaf, unless one prox is the best response",
    "prox": "mirror_prox on a simplex, and to adaptive_uaf with x on a simplex and no nonsmooth term",
    "noise": "ellipsoid, vaidya and dichotomy",
    "noise_allowance": "ellipsoid, vaidya and dichotomy with options.noise",
}
FIRST_CHECKPOINT, CHECKPOINT_INTERVAL, CHECKPOINT_SHARE = 0.2, 1.0, 0.05
"""Seconds until the first checkpoint and between two, and the most of the time that they may take."""


@dataclass(frozen=True)
class Listeners:
    on_progress: Callable[[Progress], None] | None = None
    should_stop: Callable[[], bool] | None = None
    on_checkpoint: Callable[[Result], None] | None = None


@dataclass(frozen=True)
class Effort:
    tally: WorkCounter
    iterations: int = 0
    seconds: float = 0.0
    since: Result | None = None
    """An earlier result, whose time and counts are added."""


def result_of(
    statement: Problem | Model,
    status: Status,
    answer: Answer,
    method: str,
    plan: Plan,
    message: str,
    warnings: list[str],
    effort: Effort,
) -> Result:
    by_name, tally = isinstance(statement, Model), effort.tally
    return Result(
        status=status,
        x=np.zeros(0) if by_name else answer.variables["x"],
        y=np.zeros(0) if by_name else answer.variables["y"],
        variables=stacked(answer.variables) if by_name else {},
        value=answer.value,
        certificate=answer.certificate,
        multipliers=answer.multipliers,
        ray=answer.ray,
        evidence=dict(answer.evidence),
        method=method,
        plan=plan,
        message=message,
        warnings=warnings,
        **carried(
            effort.since,
            oracle_calls=tally.totals(),
            oracle_calls_by_loop=tally.by_loop(),
            work=tally.work(),
            work_by_loop=tally.work_by_loop(),
            iterations=effort.iterations,
            solve_seconds=effort.seconds,
        ),
    )


class Report:
    def __init__(
        self,
        statement: Problem | Model,
        reading: Centred | Catalogued,
        parts: Parts,
        monitor: Monitor,
        listeners: Listeners,
        since: Result | None,
    ) -> None:
        self.statement, self.reading, self.parts = statement, reading, parts
        self.monitor, self.listeners, self.since, self.tally = monitor, listeners, since, running_counter()
        self.tally.data_entries = sum(portfolio.routes[0].data_entries for portfolio in parts.portfolios)
        self._next_checkpoint, self._saved = FIRST_CHECKPOINT, list[object]()
        self._told, monitor.on_progress = 0.0, self._progress

    def final(self, outcome: Outcome, found: Answer | Refusal) -> Result:
        """Progress has had the quick test's errors. Where the checker proves a smaller one, it ends with that."""
        result = self._judged(outcome, found)
        if result.certificate is not None and result.certificate.error < self._told:
            self._tell(result.method, result.certificate.error)
        return result

    def _judged(self, outcome: Outcome, found: Answer | Refusal) -> Result:
        if isinstance(found, Answer) and self.parts.passes(found):
            return self._result("solved" if found.ray is None else "no_saddle_point", outcome, found)
        status = "stalled" if outcome.status in ("solved", "no_saddle_point") else outcome.status
        if isinstance(found, Answer):
            return self._result(status, outcome, found)
        answer = found.answer or Answer(outcome.offer.point.variables, outcome.offer.value)
        return self._result(status, outcome, answer, f"The checker refused an answer: {found.words}.")

    def _tell(self, method: str, error: float | None) -> None:
        monitor, tally, tell = self.monitor, self.tally, self.listeners.on_progress
        self._told = error or 0.0
        if tell is not None:
            counts = carried(self.since, iterations=monitor.iterations, oracle_calls=tally.totals(), work=tally.work())
            seconds = monitor.seconds + (self.since.solve_seconds if self.since else 0.0)
            tell(Progress(method=method, seconds=seconds, error=error, **counts))

    def _progress(self, method: str, error: float | None) -> None:
        monitor = self.monitor
        self._tell(method, error)
        unfinished = error is not None and error > monitor.options.tolerance
        if self.listeners.on_checkpoint and unfinished and monitor.seconds >= self._next_checkpoint:
            self._checkpoint(self.listeners.on_checkpoint)

    def _checkpoint(self, save: Callable[[Result], None]) -> None:
        """What a cancel would leave, as the routes have it. The clock decides when, so its work is not counted."""
        began, bests = self.monitor.seconds, [portfolio.driver.best for portfolio in self.parts.portfolios]
        if self._saved and all(now is then for now, then in zip(bests, self._saved, strict=True)):
            return
        with WorkCounter().recording():
            offer = (outcome := self.parts.outcome(hints=False)).offer
            answer = as_proposed(self.statement, offer.point, offer.value, offer.certificate)
            save(self._result("cancelled", outcome, answer))
        self._saved = list(bests)
        self._next_checkpoint = began + max(CHECKPOINT_INTERVAL, (self.monitor.seconds - began) / CHECKPOINT_SHARE)

    def _result(self, status: Status, outcome: Outcome, answer: Answer, refusal: str = "") -> Result:
        portfolios, since = self.parts.portfolios, self.since
        notes = [*self.parts.presolved.notes, *(note for portfolio in portfolios for note in portfolio.notes())]
        if since is not None:
            notes.append(f"Resumed from the best point after {since.solve_seconds:.3g} s, with its time and counts.")
        plan = portfolios[0].routes[0].plan(outcome.method, list(dict.fromkeys(notes)))
        message = " ".join(filter(None, [*self._sentences(status, outcome, answer, refused=bool(refusal)), refusal]))
        effort = Effort(self.tally, self.monitor.iterations, self.monitor.seconds, since)
        return result_of(self.statement, status, answer, outcome.method, plan, message, self._warnings(), effort)

    def _warnings(self) -> list[str]:
        routes = [route for portfolio in self.parts.portfolios for route in portfolio.routes]
        runs = [run for portfolio in self.parts.portfolios for run in portfolio.policy.started]
        ran = " or ".join(dict.fromkeys(run.name for run in runs))
        named = (options := self.monitor.options).model_fields_set & SCHEME_OPTIONS.keys()
        given = options.model_dump(include=named, exclude_defaults=True) if ran and named else {}
        unused = [
            f"options.{name} was not used by {ran}. It applies to {SCHEME_OPTIONS[name]}."
            for name in given
            if not any(name in route.used_options() for route in routes)
        ]
        return list(dict.fromkeys([*(text for route in routes for text in route.warnings()), *unused]))

    def _sentences(self, status: Status, outcome: Outcome, answer: Answer, *, refused: bool) -> list[str]:
        ending, certificate, tolerance = ENDINGS[status], answer.certificate, self.monitor.options.tolerance
        if certificate is None:
            nothing = refused or outcome.offer.certificate is not None
            return [f"{ending}: {'nothing is certified.' if nothing else outcome.offer.words}", self._broken(answer)]
        measure = f"relative {KINDS[certificate.kind]} is {certificate.error:.2g}"
        if status == "solved":
            return [f"Solved: the {measure}, within the tolerance {tolerance:g}.", CAVEATS.get(certificate.kind, "")]
        cause = "Double precision can go no further." if outcome.at_rounding else "It has stopped falling."
        return [
            f"{ending}: at the best point the {measure}, above the tolerance {tolerance:g}.",
            cause if status == "stalled" and not (refused or outcome.offer.explains_stall) else "",
            self._broken(answer),
            outcome.offer.words,
        ]

    def _broken(self, answer: Answer) -> str:
        """By how much the point of an unfinished run breaks the constraints."""
        if answer.value is None or answer.ray is not None:
            return ""
        if isinstance(reading := self.reading, Catalogued):
            miss = answer.certificate.infeasibility if answer.certificate else None
            return f"The point breaks a row of a polyhedron by {miss:.2g} of that row's terms." if miss else ""
        point = {name: value - reading.origin.get(name, 0.0) for name, value in answer.variables.items()}
        if (worst := worst_violation(reading.form, point)) is None:
            return ""
        return f"The variables break the constraints by up to {worst[1]:.2g}, in {worst[0].place.quoted}."
