"""The ledger of one solve: oracle calls and arithmetic, by loop.

Operators, terms and factorisations call `charge` as they work, so a scheme cannot forget to.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from saddled.solvers.numerics.cost import Cost
from saddled.solvers.spec.result import Work

ORACLES = (
    "grad_f",
    "prox_f",
    "value_f",
    "grad_x_G",
    "grad_y_G",
    "value_G",
    "grad_h",
    "prox_h",
    "value_h",
    "hess_x",
    "hess_y",
    "grad_f_i",
    "grad_h_i",
    "grad_G_i",
)


def never() -> bool:
    return False


class Account:
    """What one loop has used."""

    __slots__ = ("calls", "data", "factorisations")

    def __init__(self) -> None:
        self.calls: defaultdict[str, int] = defaultdict(int)
        self.data = self.factorisations = 0.0


class WorkCounter:
    def __init__(self) -> None:
        self.loops: defaultdict[str, Account] = defaultdict(Account, certificate=Account())
        self.calls = 0
        self.counts_steps = True
        """Whether the schemes' own counts are kept. With the caller's functions, only calls of those are."""
        self.spent = 0.0
        """The price of all that was charged. Unlike a clock, it is the same on every run."""
        self.data_entries = 1.0
        """The multiplications of one product with all of the caller's matrices: the unit of `data_passes`."""
        self.interpreted: dict[str, float] = {}
        """Seconds for which each kernel ran without its machine code. They decide no bit of an answer."""
        self.is_stopped: Callable[[], object] = never
        """While a scheme steps, whether a cancel or the time limit has come. A wait within a step asks it."""
        self.enter("setup")

    @contextmanager
    def recording(self) -> Iterator["WorkCounter"]:
        """Receive what this thread charges."""
        token = _RECORDING.set(self)
        try:
            yield self
        finally:
            _RECORDING.reset(token)

    def enter(self, loop: str) -> None:
        """Book under this loop from now on."""
        self.loop, self.account = loop, self.loops[loop]

    def count(self, oracle: str, calls: int = 1) -> None:
        if self.counts_steps:
            self.account.calls[oracle] += calls
            self.calls += calls

    def count_call(self, oracle: str) -> None:
        """One call of the caller's own function."""
        self.account.calls[oracle] += 1
        self.calls += 1

    def totals(self) -> dict[str, int]:
        """Every oracle's calls. Few schemes use `hess_x`, so it is listed only once it has been called."""
        found = {oracle: sum(account.calls.get(oracle, 0) for account in self.loops.values()) for oracle in ORACLES}
        return {oracle: calls for oracle, calls in found.items() if calls or oracle != "hess_x"}

    def by_loop(self) -> dict[str, dict[str, int]]:
        return {
            loop: {oracle: account.calls[oracle] for oracle in ORACLES if oracle in account.calls}
            for loop, account in self._used().items()
        }

    def work(self) -> Work:
        return self._work(*self.loops.values())

    def work_by_loop(self) -> dict[str, Work]:
        return {loop: self._work(account) for loop, account in self._used().items()}

    def _work(self, *accounts: Account) -> Work:
        return Work(
            data_passes=sum(account.data for account in accounts) / self.data_entries,
            factorisations=round(sum(account.factorisations for account in accounts)),
        )

    def _used(self) -> dict[str, Account]:
        """In the order of their first use, between the set-up and the certificate."""
        used = [loop for loop, account in self.loops.items() if account.calls or account.data]
        return {loop: self.loops[loop] for loop in ("setup", *(k for k in used if k != "certificate"), "certificate")}


_RECORDING: ContextVar[WorkCounter | None] = ContextVar("tally", default=None)


def running_counter() -> WorkCounter:
    """The tally of the solve in progress; outside a solve, a new one."""
    return _RECORDING.get() or WorkCounter()


def charge(cost: Cost) -> None:
    """Book arithmetic to the solve in progress, if there is one."""
    if (tally := _RECORDING.get()) is not None:
        tally.spent += cost.price
        tally.account.data += cost.data
        tally.account.factorisations += cost.factorisations
