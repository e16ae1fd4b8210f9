"""What the driver needs of one formulation of a problem, and what it gets back in the request's own terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.schemes.base import Step, Steps
from saddled.solvers.spec.result import Certificate, Plan


@dataclass(frozen=True)
class Offer:
    """A point or a ray, with what the route's own test makes of it."""

    point: Any
    """With its hints, in the terms of what the route was made from: a `Proposal`, or by the nodes of a model's form."""
    value: float | None = None
    certificate: Certificate | None = None
    words: str = ""
    """What a ray proves, why there is no point, or what else the message should say of the point."""
    explains_stall: bool = False
    """Whether those words are the cause of a stall."""


@dataclass(frozen=True)
class Entrant:
    """A scheme on a route. The traits are those of `Scheme`."""

    name: str
    route: "Route"
    predicted: float
    """In modelled seconds."""
    interruptible: bool = True
    long_steps: bool = False
    steady: bool = False
    least_turn: float = 0.0
    """Where even a look at its progress is dear, the work that it gets before it is first judged."""
    closer_look: Callable[[], float] | None = None
    """A better prediction, which is too dear to make until the scheme is about to get its turn."""

    @property
    def has_trial(self) -> bool:
        """Whether a short turn shows how it does."""
        return self.interruptible and not self.long_steps


@dataclass(frozen=True)
class Best:
    route: "Route"
    verdict: Verdict
    step: Step
    method: str

    @property
    def error(self) -> float:
        """As it counts against the tolerance."""
        return self.route.weighed(self.verdict.error)


@dataclass(eq=False, kw_only=True)
class Route(ABC):
    """A formulation, the schemes that work on it, and its quick test, which says when the checker is worth asking."""

    best: Best | None = None
    notes: list[str] = field(default_factory=list)
    target: float = inf
    """The gap that would pass now."""
    data_entries: float = 1.0
    pass_price: float = 0.0
    """Of one product with all of the data."""
    check_price: float = 1.0
    """Of one quick test, until one has been made."""
    severity: float = 1.0
    """The factor on the quick test's errors. It grows whenever the checker refuses a point that had passed."""
    least_error: float = 0.0
    """After a refusal no error counts as less than this, since the test has shown that it cannot see everything."""

    def weighed(self, error: float) -> float:
        return self.severity * max(error, self.least_error)

    @abstractmethod
    def first(self) -> Entrant:
        """The scheme that the plan begins with."""

    @abstractmethod
    def entrants(self, *, thorough: bool) -> list[Entrant]:
        """Those worth a turn if the first disappoints. With `thorough`, predictions may take passes over the data."""

    @abstractmethod
    def plan(self, ran: str, notes: list[str]) -> Plan:
        """`ran` is the scheme that found the point."""

    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def steps(self, name: str) -> Steps:
        """A new run of this scheme, from the route's best point if it can use one."""

    @abstractmethod
    def assess(self, step: Step) -> Verdict | None:
        """The quick test. It may raise ArithmeticError or LinAlgError."""

    @abstractmethod
    def ray(self, step: Step) -> Offer | None:
        """The proof that there is no saddle point, if the run's steps, or the ray that it offers, come to one."""

    @abstractmethod
    def offer(self, verdict: Verdict | None, *, hints: bool = True) -> Offer:
        """Of a point that was assessed, or else of the start. A checkpoint needs no `hints` for the checker."""

    def start(self) -> Step | None:
        """A point that can be assessed before any scheme has run."""
        return None

    @property
    def defers_start(self) -> bool:
        """Whether that is worth doing only if the first turn ends with no other point."""
        return False

    def aim(self, value: float | None = None) -> None:  # noqa: B027
        """Bring `target` up to date, with a value that a scheme has stated, or else with the best point's."""

    def revise(self) -> None:  # noqa: B027
        """Plan again, after the caller's oracles have refuted a premise."""

    def used_options(self) -> set[str]:
        return set()
