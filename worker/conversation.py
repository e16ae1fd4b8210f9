"""The worker's side of a job with oracles: it answers the solver's queries from the store, and waits for the caller.

The solve stays in memory between answers, so a call costs the same however many went before. After a kill it starts
again and is served the stored answers, which it asks for in the same order.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from saddled.solvers import Query, Result, Unanswered
from saddled.worker.messages import Line, Solving, Waiting
from saddled.worker.slots import Slots
from saddled.worker.store.connection import StoreUnavailable, patiently
from saddled.worker.store.queries import Queries, StoredAnswer, digest_of

_BLOCK, _LOOK_AGAIN = 0.2, 2.0
"""Seconds between looks for a stop, and between looks whether the query is still there, as after a fail-over."""
_BRIEF, _MOST_CREDIT = 0.02, 0.5
"""Each answer earns so many seconds in the worker's spare slot. A job whose steps take longer queues for a slot."""
_PATIENCE = 20
"""A job is parked only after so many times its solving so far, so replays take at most 5% of the waiting."""
_BATCH_BYTES = 2**21


class Conversation:
    """An `Ask`. It is called with a slot, holds none while it waits, and returns with one."""

    def __init__(
        self,
        queries: Queries,
        slots: Slots,
        line: Line,
        clock: Solving,
        stopped: Callable[[], bool],
        *,
        stored: int,
        park_seconds: float,
    ) -> None:
        self._queries, self._slots, self._line, self._clock, self._stopped = queries, slots, line, clock, stopped
        self._stored, self._park_seconds = stored, park_seconds
        self._seen, self._has_asked, self._longest = 0, False, 1
        self._unused: dict[str, StoredAnswer] = {}
        self._credit, self._woke_at = _MOST_CREDIT, 0.0
        self.parking = False

    @property
    def replaying(self) -> bool:
        """Whether the solve is still behind the point that it had reached."""
        return not self._has_asked and (self._seen < self._stored or bool(self._unused))

    def __call__(self, query: Query) -> object:
        if (digest := digest_of(query)) not in self._unused:
            with self._waiting() as solved_for:
                self._await(query, digest, max(self._park_seconds, _PATIENCE * solved_for))
        answer = self._unused.pop(digest)
        if answer.value is None:
            raise query.failure(answer.error or "")
        return np.frombuffer(answer.value, "<f8")

    def counted(self, result: Result) -> Result:
        """With the answers that a replay had no use for, as on another processor. The caller made those calls too."""
        while self._seen < self._stored and patiently(self._read):
            pass
        if not (unused := Counter(answer.oracle for answer in self._unused.values())):
            return result
        totals = result.oracle_calls | {name: result.oracle_calls.get(name, 0) + n for name, n in unused.items()}
        by_loop = result.oracle_calls_by_loop | {"before_restart": dict(unused)}
        return result.model_copy(update={"oracle_calls": totals, "oracle_calls_by_loop": by_loop})

    def _await(self, query: Query, digest: str, patience: float) -> None:
        asked_after, began, looked_at = None, time.monotonic(), 0.0
        while digest not in self._unused:
            now, caught_up = time.monotonic(), self._seen >= self._stored
            self.parking = caught_up and now - began > patience and asked_after == self._seen
            if self.parking or (caught_up and self._stopped()):
                raise Unanswered
            try:
                if caught_up and (asked_after != self._seen or now > looked_at + _LOOK_AGAIN):
                    if asked_after != self._seen or not self._queries.is_open():
                        self._queries.ask(query, digest, self._seen)
                    asked_after, looked_at, self._has_asked = self._seen, now, True
                if not self._read():
                    self._stored = self._seen  # the job was deleted, or a fail-over lost the latest answers
            except StoreUnavailable:
                time.sleep(_BLOCK)

    def _read(self) -> bool:
        """Batches grow, so the size of the answers is known before many are read at once."""
        answers = self._queries.answers(self._seen, 1 + min(self._seen, _BATCH_BYTES // self._longest), _BLOCK)
        self._longest = max([self._longest, *(len(answer.value or b"") for answer in answers)])
        self._unused.update((answer.digest, answer) for answer in answers)
        self._seen += len(answers)
        return bool(answers)

    @contextmanager
    def _waiting(self) -> Iterator[float]:
        """It tells the seconds of solving so far."""
        began, seen = time.monotonic(), self._seen
        self._line.send(Waiting())
        self._slots.give_back()
        self._credit -= began - (self._woke_at or began)
        try:
            yield began - self._clock.since
        finally:
            self._credit = max(min(self._credit + _BRIEF * (self._seen - seen), _MOST_CREDIT), -_MOST_CREDIT)
            if self._credit > 0 or self.parking or self._stopped():
                self._slots.take_briefly()
            else:
                self._slots.take()
            self._woke_at = time.monotonic()
            self._clock = Solving(self._clock.since + self._woke_at - began, self._clock.time_limit)
            self._line.send(self._clock)
