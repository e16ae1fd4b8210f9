"""What a scheme is given, and what it gives back.

A scheme is a generator. It yields a `Step` for each outer iterate, and `None` after any other bounded piece of work,
so that the driver can stop it at any depth. It holds no clock and never decides that it has converged; if it returns,
it has stalled. It never writes to an array that it has yielded or passed to an oracle.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from saddled.solvers.bounds.verdict import Mixture
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.iterations import Inner as Inner
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Bound


@dataclass(frozen=True, slots=True)
class Step:
    """A candidate answer, in the lifted variables."""

    x: Vec
    y: Vec
    estimate: float | None = None
    """A number that falls like the certificate's gap, which spares most checks. 0 asks for a check now."""
    anchor_x: Vec | None = None
    """A point near the best response to y. The certificate may linearise there, instead of at x."""
    anchor_y: Vec | None = None
    iterations: int = 1
    """How many a compiled kernel or an engine has made since the last step."""
    sharp: bool = False
    """Whether `estimate` is the gap that the certificate will find. Checks then wait until it is small enough."""
    value: float | None = None
    """S at the point, if the scheme knows it. The target follows it between checks."""
    final: bool = False
    """Whether the scheme takes it for exact, as an engine does its answer. The certificate then tries every repair."""
    ray: tuple[str, Vec] | None = None
    """A player, and a direction along which it seems to gain for ever. The point is then not checked."""
    mixture: Mixture | None = None
    """For the caller's own oracles, whose tangent at one point proves little at a kink."""

    def in_double(self) -> "Step":
        """A scheme may work in single precision. Nothing outside it does."""
        if self.x.dtype == self.y.dtype == np.float64:
            return self
        return replace(self, x=self.x.astype(np.float64), y=self.y.astype(np.float64))

    def seen_from(self, oracles: Oracles) -> "Step":
        """This step, made in a view that may be swapped, in the caller's order."""
        if not oracles.is_swapped:
            return self
        mixture = self.mixture and Mixture(self.mixture.weights, self.mixture.y, self.mixture.x)
        return replace(self, x=self.y, y=self.x, anchor_x=self.anchor_y, anchor_y=self.anchor_x, mixture=mixture)


Steps: TypeAlias = Generator[Step | None, None, None]


@dataclass
class Task:
    lifting: Lifting
    oracles: Oracles
    """Of the lifted problem."""
    options: Options
    x: Vec
    """Where to start: the caller's start, or the best point of an earlier scheme."""
    y: Vec
    target: float
    """The gap that would pass now. The driver keeps it current; inner accuracies and regularisation follow it."""
    gap: float = np.inf
    """The best certified error so far, in the units of `target`."""
    thorough: bool = False
    """Whether predictions may take a pass over the data. They may once much work is at stake."""
    used: set[str] = field(default_factory=set)
    """The options that a scheme has acted on. Any other that is meant for a scheme earns a warning."""
    notes: list[str] = field(default_factory=list)
    """Lines for the plan."""
    memory: dict[str, Any] = field(default_factory=dict, init=False)
    """What a scheme has worked out for its refusal or its prediction, under its own name."""

    def start(self, view: Oracles) -> tuple[Vec, Vec]:
        return (self.y, self.x) if view.is_swapped else (self.x, self.y)

    def affordable(self, steps: int, calls_each: int) -> int:
        """How many of these steps a kernel may take at once, so that the driver can keep the limit on oracle calls."""
        most = self.options.max_oracle_calls
        return steps if most is None else max(min(steps, (most - self.oracles.tally.calls) // (8 * calls_each)), 1)

    def note(self, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)

    @property
    def paper_variant(self) -> bool:
        """Whether the scheme is to run as its paper states it."""
        return self.options.variant == "paper"

    @property
    def digits(self) -> float:
        """ln(1/tolerance), as far as doubles go: the factor in the cost of a linearly convergent scheme."""
        return float(-np.log(min(max(self.options.tolerance, 1e-15), 0.1)))


@dataclass(frozen=True)
class Scheme:
    name: str
    summary: str
    assumptions: str
    complexity: str
    run: Callable[[Task], Steps]
    cost: Callable[[Task], Cost]
    """Its predicted counts, each times the cost of what it counts. Every request asks, so this must be quick."""
    refusal: Callable[[Task], str | None] = lambda task: None
    """The missing assumption, worded to follow the scheme's name ("needs ..."), or None if the scheme applies."""
    nonconvex: bool = False
    """Whether it takes a problem that is not convex in x."""
    takes_oracles: bool = False
    """Whether it needs only values, gradients and proxes, and no matrix."""
    baseline: bool = False
    """Whether it is there to be compared with. `auto` then weighs it only for the caller's own oracles."""
    speciality: Callable[[Task], str | None] = lambda task: None
    """The structure that it is made for, as a sentence without its stop, if the problem has it. It then runs first."""
    reserve: bool = True
    """Whether `auto` may hand over to it. Of several schemes that fail alike, one is enough."""
    interruptible: bool = True
    """Whether it charges as it goes, so that a turn can be cut short. An outside engine does not."""
    long_steps: bool = False
    """Whether one step is a large share of its run, so that it has no cheap trial."""
    steady: bool = False
    """Whether it takes Newton steps, so that its error falls no more slowly than it has, and often plunges."""
    paper: str | None = None
    """What `variant: "paper"` runs. A scheme without it refuses that variant."""
    bounds: Callable[[Task], list[Bound]] = lambda task: []
    """Its theorem's counts at the problem's constants."""
