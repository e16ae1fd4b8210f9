"""An oracle as one more term: smooth, used by its prox, or a coupling that is curved in both variables.

The functions are asked only at points of their variable's set, the rows of a polyhedron aside.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from saddled.solvers.core.blackbox.transcript import Transcript
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms.couplings import CouplingTerm
from saddled.solvers.core.terms.curved import CurvedCoupling
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Spread, Vec, is_zero, least, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.spectrum import Modulus
from saddled.solvers.spec.terms import OracleTerm as OracleSpec

LEAST_WEIGHT = 1e-6
"""A prox needs a finite step. Where none is set, the weight is this share of the modulus, around the last answer."""
SPLITTING_SHARE, MOST_SPLITS = 0.05, 100
"""A prox that is shared with other terms may be off by this share of its move, or end after so many calls."""
SUBGRADIENT_STEP = 1e-7
"""A prox with so short a step gives a subgradient next to the point, with half of the digits."""


@dataclass(frozen=True, eq=False)
class Argument:
    """One of the caller's variables."""

    name: str
    domain: Proximable

    @property
    def letter(self) -> str:
        return "f" if self.name == "x" else "h"

    @property
    def span(self) -> slice:
        return slice(0, self.domain.dim)

    def admitted(self, z: Vec) -> Vec:
        """The caller's coordinates of a lifted point, in the domain."""
        z = z[self.span]
        return z if self.domain.contains(z) else self.domain.project(z)


class Opaque(Smooth):
    """What has no Hessian, and no constant but those that the caller states."""

    everywhere = False
    weight = 1.0

    def __init__(self, transcript: Transcript, argument: Argument, modulus: float = 0.0, convex: bool = True) -> None:
        self.transcript, self.argument, self.span = transcript, argument, argument.span
        self._modulus, self._convex = modulus, convex

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        raise np.linalg.LinAlgError("an oracle has no Hessian")

    @property
    def convex(self) -> bool:
        return self._convex

    @property
    def modulus(self) -> Modulus:
        return Modulus(self._modulus, self._modulus)


class Stated(Opaque):
    """Zero. It carries what is stated of a coupling's curvature in one variable, as only terms are asked for that."""

    def value(self, z: Vec) -> float:
        return 0.0

    def gradient(self, z: Vec) -> Vec:
        return np.zeros(self.span.stop)

    @property
    def cost(self) -> Cost:
        return cost.FREE


class OracleTerm(Opaque):
    def __init__(self, transcript: Transcript, argument: Argument, modulus: float, convex: bool) -> None:
        super().__init__(transcript, argument, modulus, convex)
        spec = transcript.parts[argument.letter]
        assert isinstance(spec, OracleSpec)
        self.samples, self.batch = spec.components or 0, spec.batch

    def _ask(self, oracle: str, z: Vec, indices: tuple[int, ...] | None = None) -> Vec:
        z = self.argument.admitted(z)
        x, y = (z, None) if self.argument.name == "x" else (None, z)
        return self.transcript(oracle.format(self.argument.letter), x, y, None, indices)

    def value(self, z: Vec) -> float:
        return float(self._ask("value_{}", z))

    def gradient(self, z: Vec) -> Vec:
        return self._ask("grad_{}", z).copy()

    def components(self, z: Vec, indices: list[int]) -> Vec:
        """Their gradients, as rows."""
        batches = (tuple(indices[i : i + self.batch]) for i in range(0, len(indices), self.batch))
        return np.concatenate([self._ask("grad_{}_i", z, batch) for batch in batches])

    @property
    def cost(self) -> Cost:
        return self.transcript.costs[f"grad_{self.argument.letter}"]


class OracleCoupling(CurvedCoupling):
    def __init__(self, transcript: Transcript, x: Argument, y: Argument) -> None:
        self.transcript, self.x, self.y, self.name = transcript, x, y, "an oracle"

    @property
    def couplings(self) -> list[CouplingTerm]:
        return []

    def ask(self, oracle: str, x: Vec, y: Vec) -> Vec:
        return self.transcript(oracle, self.x.admitted(x), self.y.admitted(y))

    def value(self, x: Vec, y: Vec) -> float:
        return float(self.ask("value_G", x, y))

    def section(self, name: str, x: Vec, y: Vec) -> Smooth:
        return Section(self, name, y if name == "x" else x)

    def gradient_cost(self, name: str) -> Cost:
        return self.transcript.costs[f"grad_{name}_G"]

    @cached_property
    def cost(self) -> Cost:
        return self.gradient_cost("x") + self.gradient_cost("y")


class Section(Opaque):
    """The coupling as what one player minimises while the other stays where it is."""

    def __init__(self, coupling: OracleCoupling, name: str, other: Vec) -> None:
        super().__init__(coupling.transcript, coupling.x if name == "x" else coupling.y)
        self.coupling, self.other = coupling, other

    def _signed(self, oracle: str, z: Vec) -> Vec:
        if self.argument.name == "x":
            return self.coupling.ask(oracle, z, self.other).copy()
        return -self.coupling.ask(oracle, self.other, z)

    def value(self, z: Vec) -> float:
        return float(self._signed("value_G", z))

    def gradient(self, z: Vec) -> Vec:
        return self._signed(f"grad_{self.argument.name}_G", z)


@dataclass(eq=False)
class ProxOracle:
    """A term that is known by its value and its prox, with the last point and subgradient that a prox has shown."""

    transcript: Transcript
    argument: Argument
    modulus: float
    point: Vec | None = None
    subgradient: Vec | None = None

    def _ask(self, oracle: str, z: Vec, step: float | None = None) -> Vec:
        x, y = (z, None) if self.argument.name == "x" else (None, z)
        return self.transcript(f"{oracle}_{self.argument.letter}", x, y, step)

    def value(self, z: Vec) -> float:
        return float(self._ask("value", z[self.argument.span]))

    def tangent(self, z: Vec, weight: float) -> tuple[Vec, Vec]:
        """The prox of `z`, and a subgradient there."""
        point = self._ask("prox", z, 1 / weight)
        return point, weight * (z - point)


@dataclass(frozen=True, eq=False)
class WithOracle(Proximable):
    """A simple function plus a term that is known by its prox.

    Their joint prox is found by Dykstra's splitting from the last subgradient. One call is enough where the rest is a
    round quadratic, and mostly one or two once the steps have settled.
    """

    oracle: ProxOracle = field(kw_only=True)

    @cached_property
    def rest(self) -> Proximable:
        return Proximable(self.dim, self.terms, self.blocks, self.constant)

    @cached_property
    def sections(self) -> list[tuple[slice, Proximable]]:
        return []

    @cached_property
    def coercive(self) -> bool:
        return self.oracle.modulus > 0 or self.rest.coercive

    @property
    def is_free_quadratic(self) -> bool:
        return False

    @cached_property
    def cost(self) -> Cost:
        return self.rest.cost + self.oracle.transcript.costs[f"prox_{self.oracle.argument.letter}"]

    def values(self, z: Vec) -> list[float]:
        return [*self.rest.values(z), self.oracle.value(z)]

    def slope(self, z: Vec) -> Vec:
        """Nearly a subgradient of the oracle's term."""
        return self.oracle.tangent(z[self.oracle.argument.span], 1 / SUBGRADIENT_STEP)[1]

    def prox(self, point: Vec, slope: Vec | None, weight: Spread) -> Vec:
        oracle, span = self.oracle, self.oracle.argument.span
        slope = np.zeros(self.dim) if slope is None else slope
        if (floor := LEAST_WEIGHT * (oracle.modulus or 1.0)) > least(weight + self.terms.quad):
            last = point if oracle.point is None else np.concatenate([oracle.point, point[span.stop :]])
            slope, weight = slope + floor * (point - last), weight + floor
        total = np.broadcast_to(weight + self.terms.quad, self.dim)[span]
        alone = oracle.argument.domain.is_free_quadratic and self.rest.is_free_quadratic and is_zero(np.ptp(total))
        pull = np.zeros(self.dim)
        if not alone and oracle.subgradient is not None:
            pull[span] = oracle.subgradient
        for _ in range(MOST_SPLITS):
            z = self.rest.prox(point, slope + pull, weight)
            oracle.point, oracle.subgradient = oracle.tangent(z[span] + pull[span] / total.min(), float(total.min()))
            pull[span] = oracle.subgradient
            if alone:
                return np.concatenate([oracle.point, z[span.stop :]])
            if norm(z[span] - oracle.point) <= SPLITTING_SHARE * norm(z - point) + 4 * EPS * norm(z):
                break
        moved = np.concatenate([oracle.point, z[span.stop :]])
        return moved if self.rest.contains(moved) else z


class BlackBox:
    """A problem's oracles, as they are now believed to be."""

    def __init__(self, transcript: Transcript, ordinary: Saddle) -> None:
        self.transcript, scrutiny = transcript, transcript.scrutiny
        self.arguments = {name: Argument(name, side.simple.domain) for name, side in _sides(ordinary).items()}
        self.coupling = OracleCoupling(transcript, *self.arguments.values()) if "G" in transcript.parts else None
        self.own: dict[str, OracleTerm | ProxOracle] = {}
        self.stated: dict[str, Stated] = {}
        for name, side in _sides(ordinary).items():
            argument, convex = self.arguments[name], scrutiny.convex[name] or name == "y"
            modulus = max(scrutiny.declared.get(f"mu_{name}", 0.0) - side.modulus, 0.0)
            if self.coupling is not None:
                self.stated[name] = Stated(transcript, argument, modulus, convex)
            if isinstance(spec := transcript.parts.get(argument.letter), OracleSpec):
                rest = 0.0 if self.coupling else modulus
                self.own[name] = (
                    ProxOracle(transcript, argument, modulus)
                    if spec.prox
                    else OracleTerm(transcript, argument, rest, convex)
                )

    def added_to(self, saddle: Saddle) -> Saddle:
        """The ordinary part of the problem, or its lifting, with the oracles."""
        x, y = (self._side(name, side) for name, side in _sides(saddle).items())
        return replace(saddle, x=x, y=y, curved=(*saddle.curved, *([self.coupling] if self.coupling else [])))

    def _side(self, name: str, side: Objective) -> Objective:
        own, simple = self.own.get(name), side.simple
        if isinstance(own, ProxOracle):
            side = replace(
                side, simple=WithOracle(simple.dim, simple.terms, simple.blocks, simple.constant, oracle=own)
            )
        elif own is not None:
            side = replace(side, smooth=(*side.smooth, own))
        return replace(side, coupled=(*side.coupled, self.stated[name])) if name in self.stated else side


def _sides(saddle: Saddle) -> dict[str, Objective]:
    return {"x": saddle.x, "y": saddle.y}


def transcript_of(side: Objective) -> Transcript | None:
    if isinstance(side.simple, WithOracle):
        return side.simple.oracle.transcript
    return next((term.transcript for term in side.differentiable if isinstance(term, Opaque)), None)


def is_opaque(side: Objective) -> bool:
    """Whether some oracle takes this player's variable."""
    return transcript_of(side) is not None
