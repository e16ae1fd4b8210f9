"""Thins a solver's progress reports to a trace of bounded length."""

from saddled.solvers.spec.result import Progress
from saddled.worker.messages import Advanced
from saddled.worker.store.leases import History

_LEAST_STEP = 1e-4
_GROWTH = 1.02


class TraceBuffer:
    """Keeps a report if it is 2% later than the last one kept. That fills the stored trace after about three weeks."""

    def __init__(self) -> None:
        self._latest: Progress | None = None
        self._points: list[str] = []
        self._taken = 0
        self._next_at = 0.0

    def add(self, progress: Progress) -> None:
        self._latest = progress
        if progress.seconds >= self._next_at:
            self._next_at = max(progress.seconds * _GROWTH, progress.seconds + _LEAST_STEP)
            self._points.append(progress.model_dump_json())

    def take(self) -> Advanced:
        """What has come since the last call. Something must have."""
        assert self._latest is not None
        fresh, self._taken = self._points[self._taken :], len(self._points)
        return Advanced(self._latest.model_dump_json(), fresh)

    def whole(self) -> History:
        return History(self._latest.model_dump_json() if self._latest else None, self._points)
