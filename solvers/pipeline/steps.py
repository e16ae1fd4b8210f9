"""The one way through: read, presolve, formulate, let the portfolio run, check, report."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from saddled.solvers.check.findings import Statement
from saddled.solvers.core.problem import round_off
from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.pipeline.answer import Answer
from saddled.solvers.pipeline.attempt import Attempt
from saddled.solvers.pipeline.blackbox.route import Caller
from saddled.solvers.pipeline.certify import Refusal, certify
from saddled.solvers.pipeline.formulating import formulate
from saddled.solvers.pipeline.parts import Parts
from saddled.solvers.pipeline.presolving import Presolved, presolve, read
from saddled.solvers.pipeline.report import Listeners, Report
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.portfolio import Outcome, Portfolio
from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.result import Result

Check = Callable[[Outcome], Answer | Refusal]


def solve(
    statement: Problem | Model,
    matrices: Mapping[str, Mat],
    options: Options,
    listeners: Listeners,
    since: Result | None,
    caller: Caller,
) -> Result:
    """`since` is an earlier result whose time and counts go on."""
    written = Statement(statement, matrices)
    monitor = Monitor(options, listeners.should_stop)

    def check(outcome: Outcome) -> Answer | Refusal:
        offer = outcome.offer
        if offer.certificate is None and offer.point.ray is None:
            return Answer(offer.point.variables)
        tally.enter("certificate")
        tally.is_stopped = monitor.with_grace()
        proposal = replace(offer.point, swept=round_off.has_guessed())
        return certify(written, options.tolerance, proposal, offer.value, offer.certificate)

    def attempt(presolved: Presolved) -> Attempt:
        routes = [formulate(part, monitor, caller) for part in presolved.parts]
        parts = Parts([running.enter_context(closing(Portfolio(each, monitor))) for each in routes], presolved)
        return Attempt(Report(statement, reading, parts, monitor, listeners, since), *decide(parts, check))

    with np.errstate(all="ignore"), WorkCounter().recording() as tally, ExitStack() as running:
        reading = read(statement, matrices)
        with round_off.sweeping() as dropped:
            best = attempt(presolve(reading, options))
        if best.is_in_doubt(swept=bool(dropped)) and monitor.interruption() is None and not oracle_parts(statement):
            best = attempt(presolve(reading, options, as_written=True)).or_better(best)
        return best.report.final(best.outcome, best.found)


def decide(parts: Parts, check: Check) -> tuple[Outcome, Answer | Refusal]:
    """Runs the portfolio until the checker accepts a claim, or until it can go no further."""
    unbounded: tuple[Outcome, Answer] | None = None
    """An accepted answer that has small residuals but no bounds. It stands unless another route proves more."""
    refusal: Refusal | None = None
    while True:
        outcome = parts.run()
        found = check(outcome)
        if isinstance(found, Refusal):
            if parts.refused((refusal := found).error):
                continue
        elif parts.passes(found):
            if found.certificate is None or found.certificate.kind != "kkt" or not parts.seek_bounds():
                return outcome, found
            unbounded = outcome, found
            continue
        elif refusal is not None:
            found = replace(refusal, answer=found)
        return unbounded or (outcome, found)
