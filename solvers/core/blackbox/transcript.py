"""The one door to the caller's functions. It counts and prices each call, and asks no question twice."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from hashlib import blake2b
from typing import NoReturn

from saddled.solvers.core.blackbox.scrutiny import Scrutiny
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import WorkCounter, charge
from saddled.solvers.spec.queries import Ask, OracleError, Query, Unanswered
from saddled.solvers.spec.request import Options, OraclePrices
from saddled.solvers.spec.result import Status
from saddled.solvers.spec.terms import OracleCoupling, OracleTerm

CALL = 0.02
"""The modelled seconds of a call of the dearest gradient: some hundred times a step's own arithmetic."""
KEPT_BYTES, ENTRY_BYTES = 128 << 20, 300
"""Beyond this much, the answers that were used longest ago are forgotten; and what one takes besides its numbers."""


class Halt(Exception):
    """No further call will be made. Solving ends with this status, and the best point so far."""

    def __init__(self, status: Status, cause: str = "") -> None:
        super().__init__(cause)
        self.status: Status = status
        self.cause = cause


class Revised(Exception):
    """The answers have contradicted what the plan or the claim rests on, so solving must begin again."""


class Transcript:
    def __init__(
        self,
        ask: Ask,
        parts: Mapping[str, OracleTerm | OracleCoupling],
        scrutiny: Scrutiny,
        options: Options,
        tally: WorkCounter,
        is_cancelled: Callable[[], bool] | None = None,
    ) -> None:
        """`parts` are the oracles under their letters."""
        self.ask, self.parts, self.scrutiny, self.tally, self.is_cancelled = ask, parts, scrutiny, tally, is_cancelled
        self.most_calls, self.costs = options.max_oracle_calls, _costs(parts, options.prices or OraclePrices())
        self.halt: Halt | None = None
        self.failure: str | None = None
        """Of a function."""
        self._answers: OrderedDict[bytes, Vec] = OrderedDict()
        self._bytes = 0
        tally.counts_steps = False

    def __call__(
        self,
        oracle: str,
        x: Vec | None = None,
        y: Vec | None = None,
        step: float | None = None,
        indices: tuple[int, ...] | None = None,
    ) -> Vec:
        """The answer, which may not be written to. Raises Halt, Revised, or FloatingPointError at a runaway point."""
        x, y = (None if z is None else z + 0.0 for z in (x, y))  # a copy, in which −0 is 0
        places = [b"" if z is None else blake2b(z.tobytes(), digest_size=16).digest() for z in (x, y)]
        key = f"{oracle} {step!r} {indices}".encode() + b"".join(places)
        if (answer := self._answers.get(key)) is not None:
            self._answers.move_to_end(key)
            return answer
        own = y if x is None or oracle == "grad_y_G" else x
        assert own is not None
        shape = () if oracle.startswith("value") else own.shape if indices is None else (len(indices), own.size)
        answer = self._asked(Query(self.tally.calls + 1, oracle, shape, x, y, step, indices))
        self._keep(key, answer)
        if step is None and indices is None and self.scrutiny.revised_by(oracle, x, y, places, answer):
            raise Revised
        return answer

    def stop(self, status: Status, cause: str = "") -> Halt:
        """Make no further call. The first cause stands."""
        self.halt = self.halt or Halt(status, cause)
        return self.halt

    def refute(self, constants: list[str], evidence: str) -> NoReturn:
        self.scrutiny.refute(constants, evidence)
        raise Revised

    def _asked(self, query: Query) -> Vec:
        if self.is_cancelled is not None and self.is_cancelled():
            self.stop("cancelled")
        if self.most_calls is not None and query.number > self.most_calls:
            self.stop("oracle_limit")
        if self.halt is not None:
            raise self.halt
        if not query.is_finite:
            raise FloatingPointError("the steps have run off")
        try:
            answer = query.accept(self.ask(query))
        except Unanswered:
            raise self.stop("cancelled") from None
        except OracleError as error:
            self.tally.count_call(query.oracle)
            self.failure = f"{error}."
            raise self.stop("stalled", self.failure) from error
        self.tally.count_call(query.oracle)
        charge(len(query.indices or (0,)) * self.costs[query.oracle])
        return answer

    def _keep(self, key: bytes, answer: Vec) -> None:
        answer.flags.writeable = False
        self._answers[key] = answer
        self._bytes += ENTRY_BYTES + answer.nbytes
        while self._bytes > KEPT_BYTES and len(self._answers) > 2 * len(self.costs):
            self._bytes -= ENTRY_BYTES + self._answers.popitem(last=False)[1].nbytes


def _costs(parts: Mapping[str, OracleTerm | OracleCoupling], prices: OraclePrices) -> dict[str, Cost]:
    """A value or a prox costs as much as a gradient, and the components share one gradient's price."""
    found: dict[str, float] = {}
    for letter, part in parts.items():
        if isinstance(part, OracleCoupling):
            of_x, of_y = prices.grad_x_G, prices.grad_y_G
            found |= {"grad_x_G": of_x, "grad_y_G": of_y, "value_G": min(of_x, of_y)}
        else:
            price = prices.grad_f if letter == "f" else prices.grad_h
            found |= dict.fromkeys((f"value_{letter}", f"grad_{letter}", f"prox_{letter}"), price)
            found[f"grad_{letter}_i"] = price / (part.components or 1)
    dearest = max(found.values())
    return {oracle: Cost(CALL * price / dearest) for oracle, price in found.items()}
