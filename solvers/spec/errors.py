"""The one exception that a bad request raises."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request: a JSON pointer into it, and the cause in plain words."""

    pointer: str
    detail: str


class ProblemError(ValueError):
    """The request cannot be solved as it stands."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(tuple(faults))
        self.faults = tuple(faults)

    def __str__(self) -> str:
        return "; ".join(f"{fault.pointer or '/'}: {fault.detail}" for fault in self.faults)

    @classmethod
    def at(cls, pointer: str, detail: str) -> "ProblemError":
        return cls([Fault(pointer, detail)])
