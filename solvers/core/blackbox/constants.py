"""The constants of a problem with oracles: the caller's, or else a few steps of the power method on differences.

Every call is counted, so the steps are few and their result is rough. It is marked as local, which lets the schemes
raise it. No modulus is estimated: a few differences can only overstate one.
"""

from functools import cached_property

import numpy as np

from saddled.solvers.core.blackbox.terms import BlackBox, OracleTerm
from saddled.solvers.core.problem.constants import BLOCKS, NAMES, ProblemConstants
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.spec.result import Constant

STRIDE = 0.05
"""Of one probe, as a share of the start's size or of the domain's width. Rounding and noise are not felt at it."""
STEPS, PRINTED_STEPS = 2, 6
"""Of the power method. The printed schemes never adapt their steps, so they need better constants."""
MARGIN = 1.2
"""The power method approaches a constant from below."""


class Probes:
    """A walk from the start that moves one variable at a time, each along the last change of its gradient."""

    def __init__(self, box: BlackBox, x: Vec, y: Vec, *, printed: bool) -> None:
        self.box, self.start, self.steps = box, {"x": x, "y": y}, PRINTED_STEPS if printed else STEPS
        self.found: dict[str, float] = {}

    def size(self, name: str) -> float:
        """A typical length of the variable."""
        lower, upper = self.box.arguments[name].domain.hull
        return min(max(norm(self.start[name]), 1.0), norm(upper - lower))

    def moved(self, name: str, z: Vec, direction: Vec) -> Vec:
        """A stride along a direction, or against it if the domain leaves more room there."""
        argument, rng = self.box.arguments[name], np.random.default_rng(0)
        noise = rng.standard_normal(z.size)
        direction = direction / (norm(direction) or 1.0) + 0.1 * noise / norm(noise)
        step = STRIDE * self.size(name) / norm(direction) * direction
        ahead, behind = argument.admitted(z + step), argument.admitted(z - step)
        return ahead if 2 * norm(ahead - z) >= norm(behind - z) else behind

    @cached_property
    def first(self) -> dict[str, Vec]:
        """Each variable's first probe, downhill from the start. The opening test of convexity shares it."""
        box, (x, y), found = self.box, self.start.values(), {}
        for name, z in self.start.items():
            terms = [own] if isinstance(own := box.own.get(name), OracleTerm) else []
            sections = [box.coupling.section(name, x, y)] if box.coupling else []
            found[name] = self.moved(name, z, -sum((term.gradient(z) for term in (*terms, *sections)), 0 * z))
        return found

    @property
    def is_complete(self) -> bool:
        """Whether every constant is known with no further call."""
        box, declared = self.box, self.box.transcript.scrutiny.declared
        own = [f"L_{each.argument.letter}" for each in box.own.values() if isinstance(each, OracleTerm)]
        blocks = BLOCKS if box.coupling and "L_G" not in declared else ()
        return all(name in self.found or name in declared for name in (*own, *blocks))

    def constant(self, name: str) -> float | None:
        """None if no oracle adds to it."""
        if name not in self.found:
            tally = self.box.transcript.tally
            loop = tally.loop
            tally.enter("setup")
            if name in BLOCKS and self.box.coupling is not None:
                self.found |= self._of_coupling()
            elif name not in BLOCKS and isinstance(own := self.box.own.get("x" if name == "L_f" else "y"), OracleTerm):
                self.found[name] = self._of_term(own)
            tally.enter(loop)
        return None if name not in self.found else MARGIN * self.found[name]

    def _of_term(self, term: OracleTerm) -> float:
        name, found = term.argument.name, 0.0
        z, ahead = self.start[name], self.first[name]
        for _ in range(self.steps + 1):
            change = term.gradient(ahead) - term.gradient(z)
            found = max(found, norm(change) / (norm(ahead - z) or 1.0))
            ahead = self.moved(name, z, change)
        return found

    def _of_coupling(self) -> dict[str, float]:
        """The walk goes on from its last point, since a factor that is 0 at the start hides the other's curvature."""
        coupling, at, found = self.box.coupling, dict(self.start), dict.fromkeys(BLOCKS, 0.0)
        assert coupling is not None

        def gradients() -> dict[str, Vec]:
            return {name: coupling.ask(f"grad_{name}_G", at["x"], at["y"]) for name in at}

        before, pulls = gradients(), {name: 0 * z for name, z in at.items()}
        for count in range(2 * self.steps):
            name, other = ("y", "x") if count % 2 == 0 else ("x", "y")
            last, at[name] = at[name], self.moved(name, at[name], pulls[name]) if count else self.first[name]
            after, length = gradients(), norm(at[name] - last) or 1.0
            own, across = after[name] - before[name], after[other] - before[other]
            found[f"L_{name * 2}"] = max(found[f"L_{name * 2}"], norm(own) / length)
            found["L_xy"] = max(found["L_xy"], norm(across) / length)
            pulls[name], before = own, after
            pulls[other] = across + pulls[other] * (1 if pulls[other] @ across >= 0 else -1)
        return found


class BlackBoxConstants(ProblemConstants):
    def __init__(self, saddle: Saddle, ordinary: ProblemConstants, probes: Probes) -> None:
        """`ordinary` are those of the same problem without its oracles, with the caller's that hold for it."""
        super().__init__(saddle, ordinary.given)
        self.ordinary, self.probes = ordinary, probes
        self.original: ProblemConstants | None = None
        """Before lifting."""

    def _compute(self, name: str) -> tuple[float, bool]:
        value, local = self.ordinary._computed(name)
        if name.startswith("mu"):
            return (self._side(name).modulus if self.saddle.convex or name == "mu_y" else 0.0), False
        declared = self.probes.box.transcript.scrutiny.declared
        stated = declared.get(name, declared.get("L_G") if name in BLOCKS else None)
        if stated is not None:
            return value + stated, local
        probed = self.probes.constant(name)
        return (value, local) if probed is None else (value + probed, True)

    def of(self, original: Saddle) -> ProblemConstants:
        return self.original or self

    def report(self) -> dict[str, Constant]:
        """It makes no call, so a constant that no scheme has asked for has no value."""
        found = {name: self._from_data.get(name, (None,))[0] for name in (*NAMES, "L_G")}
        found |= {name: self[name] for name in ("mu_x", "mu_y")}
        return {
            name: Constant(value=self.given.get(name, value), source="given" if name in self.given else "computed")
            for name, value in found.items()
        }
