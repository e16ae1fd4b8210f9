"""Studies: a request that is run again with changes, and one that is run for every combination of some values."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import prod
from typing import Annotated, Any

from pydantic import Field, SkipValidation

from saddled.solvers.spec.base import Spec
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.parse import parse, parse_request
from saddled.solvers.spec.patch import check_pointer, escaped, patched
from saddled.solvers.spec.request import SolveRequest

MOST_POINTERS = 100

Values = Annotated[list[Any], Field(strict=True, min_length=1)]


class RerunRequest(Spec):
    """What to change in a job's request."""

    set: dict[str, Any] = Field(default_factory=dict)
    """New values, by JSON pointer into the request, as in {"/options/tolerance": 1e-9}."""
    warm_start: Annotated[bool, Field(strict=True)] = False
    """Whether to start from the job's result."""


class SweepRequest(Spec):
    """A request, and the values to vary in it."""

    request: SkipValidation[SolveRequest]
    """What the jobs have in common. It may leave out what is varied."""
    vary: Annotated[dict[str, Values], Field(min_length=1, max_length=MOST_POINTERS)]
    """Lists of values, by JSON pointer into the request. Each combination makes a job; the last list turns fastest."""
    name: Annotated[str, Field(strict=True, max_length=200)] | None = None
    """Your own label for the sweep. Default: the request's."""


def combination(counts: Sequence[int], index: int) -> list[int]:
    """The place in each list of values that the job with this index takes."""
    places = []
    for count in reversed(counts):
        index, place = divmod(index, count)
        places.append(place)
    return places[::-1]


class Combinations:
    """The requests of a sweep. They share every array and record that is not varied."""

    def __init__(self, document: object) -> None:
        """From a decoded SweepRequest. Raises ProblemError, with pointers into it."""
        sweep = parse(SweepRequest, document)
        if not isinstance(sweep.request, Mapping | SolveRequest):
            raise ProblemError.at("/request", "should be an object")
        for pointer in sweep.vary:
            check_pointer(pointer, "/vary")
        self.vary = sweep.vary
        self.counts = [len(values) for values in sweep.vary.values()]
        self.total = prod(self.counts)
        with self.blame(0):
            self.first = parse_request(patched(sweep.request, self.values(0)))
        self.name = self.first.name if sweep.name is None and "/name" not in sweep.vary else sweep.name

    def places(self, index: int) -> dict[str, int]:
        return dict(zip(self.vary, combination(self.counts, index), strict=True))

    def values(self, index: int) -> dict[str, Any]:
        return {pointer: self.vary[pointer][place] for pointer, place in self.places(index).items()}

    def request(self, index: int) -> SolveRequest:
        with self.blame(index):
            return parse_request(patched(self.first, self.values(index)))

    def first_with(self, pointer: str, place: int) -> SolveRequest:
        """The first request with one other value. Its faults point into the request."""
        return parse_request(patched(self.first, {pointer: self.vary[pointer][place]}))

    @contextmanager
    def blame(self, index: int) -> Iterator[None]:
        """Make the faults of one job's request point into the sweep."""
        try:
            yield
        except ProblemError as error:
            raise type(error)([self._located(fault, index) for fault in error.faults]) from None

    def _located(self, fault: Fault, index: int) -> Fault:
        places = self.places(index)
        for pointer in sorted(places, key=len, reverse=True):
            if f"{fault.pointer}/".startswith(f"{pointer}/"):
                return Fault(f"/vary/{escaped(pointer)}/{places[pointer]}{fault.pointer[len(pointer) :]}", fault.detail)
        taken = ", ".join(f"value {place} of {pointer[:100]}" for pointer, place in places.items() if place)
        return Fault(f"/request{fault.pointer}", f"{fault.detail} (with {taken})" if taken else fault.detail)
