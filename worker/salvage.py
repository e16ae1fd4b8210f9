"""Ends the jobs whose processes had to be killed: at the last checkpoint, else at the start, else with no point.

Working out the start takes reading the request and projecting onto its domain. That is work like any other: it is done
in a process of its own, in a solving slot, for a short time only, and not ahead of a key that is kept waiting.
"""

import multiprocessing
import os
import signal
from multiprocessing.process import BaseProcess

import numpy as np

from saddled import solvers
from saddled.solvers.spec.result import Plan, Result
from saddled.worker.attempt import Attempt
from saddled.worker.processes import cap_memory, die_with
from saddled.worker.records import ErrorDocument
from saddled.worker.runner import failure
from saddled.worker.slots import Slots
from saddled.worker.store.connection import patiently
from saddled.worker.store.leases import Leases

START_GRACE = 0.4
"""Seconds for which a cancel waits for the start to be worked out."""

_MESSAGES = {
    "cancelled": "The job was cancelled in the middle of a long step. This is the best point before that step.",
    "time_limit": "The time limit passed in the middle of a long step. This is the best point before that step.",
}


class Salvage:
    """The keeper's part. Its methods that use the store can be repeated after an outage."""

    def __init__(self, leases: Leases, slots: Slots, memory: int) -> None:
        self._leases, self._slots, self._memory = leases, slots, memory
        self.running: dict[BaseProcess, Attempt] = {}

    def begin(self, attempt: Attempt) -> None:
        status = attempt.killed_for
        changes = {"status": status, "message": _MESSAGES[status], "solve_seconds": attempt.seconds}
        if ending := self._leases.finish_at_checkpoint(attempt.claim, changes, attempt.history):
            attempt.log_end(ending)
            return
        if attempt.is_hurried:
            self.give_up(attempt)
            return
        attempt.reprieve(START_GRACE, as_overtime=True)
        fork = multiprocessing.get_context("fork")
        process = fork.Process(target=self._finish_at_start, args=(attempt, os.getpid()), daemon=True)
        process.start()
        self.running[process] = attempt

    def failed(self) -> list[Attempt]:
        """Kill the processes that are overdue, and tell which have ended without ending their job."""
        attempts = []
        for process, attempt in list(self.running.items()):
            if not process.is_alive():
                del self.running[process]
                attempts += [attempt] if process.exitcode else []
                process.close()
            elif attempt.overdue:
                process.kill()
        return attempts

    def give_up(self, attempt: Attempt) -> None:
        outcome = None if attempt.told_to_stop else _without_a_point(attempt.seconds)
        attempt.log_end(self._leases.finish(attempt.claim, outcome, attempt.history))

    def _finish_at_start(self, attempt: Attempt, keeper: int) -> None:
        die_with(keeper)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self._slots.take()
        cap_memory(self._memory)
        outcome: Result | ErrorDocument
        try:
            request = patiently(lambda: self._leases.request(attempt.claim))
            start = solvers.unstarted_result(request.statement, request.options, attempt.killed_for)
            outcome = solvers.named(request, start).model_copy(update={"solve_seconds": attempt.seconds})
        except Exception as error:
            outcome = failure(error, attempt.claim, self._memory)
        attempt.log_end(patiently(lambda: self._leases.finish(attempt.claim, outcome, attempt.history)))


def _without_a_point(seconds: float) -> Result:
    return Result(
        status="time_limit",
        x=np.zeros(0),
        y=np.zeros(0),
        value=None,
        certificate=None,
        method="auto",
        plan=Plan(method="auto", reason="Solving was stopped before the plan was made."),
        oracle_calls={},
        oracle_calls_by_loop={},
        iterations=0,
        solve_seconds=seconds,
        message="The time limit passed while the problem was being set up, so there is no point. Raise time_limit.",
        warnings=[],
    )
