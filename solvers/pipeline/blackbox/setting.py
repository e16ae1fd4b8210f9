"""A problem with oracles as the schemes get it, under what is believed of the oracles now."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.core.blackbox.constants import BlackBoxConstants, Probes
from saddled.solvers.core.blackbox.terms import BlackBox, OracleTerm, ProxOracle, WithOracle
from saddled.solvers.core.blackbox.transcript import Transcript
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import TYPED, ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.schemes.base import Task
from saddled.solvers.schemes.cutting.outer_function import own_slope
from saddled.solvers.spec import Options

SHORT_STEP = 1e6
"""The weight of a prox that is to leave a point where it is, unless the term is infinite there."""
PROX_NOISE = 1e-7
"""Of a subgradient from such a prox, beside the size of the point."""
Tilts = Mapping[str, Vec]
"""By player, a slope that the schemes see added to what it minimises. The certificate does not."""


def plus_slope(side: Objective, slope: Vec, constant: float = 0.0) -> Objective:
    """`slope` may leave out the coordinates that lifting has added."""
    simple = side.simple
    terms = replace(simple.terms, linear=simple.terms.linear + np.pad(slope, (0, side.dim - slope.size)))
    return replace(side, simple=replace(simple, terms=terms, constant=simple.constant + constant))


def _tilted(saddle: Saddle, tilts: Tilts) -> Saddle:
    x, y = (plus_slope(side, tilts.get(name, np.zeros(0))) for name, side in (("x", saddle.x), ("y", saddle.y)))
    return replace(saddle, x=x, y=y)


class Setting:
    def __init__(
        self, ordinary: Lifting, transcript: Transcript, options: Options, start: tuple[Vec, Vec], tilts: Tilts
    ) -> None:
        """`ordinary` is the problem without its oracles, and `start` a point of its lifting. No call is made."""
        self.ordinary, self.transcript, self.scrutiny = ordinary, transcript, transcript.scrutiny
        self.box = box = BlackBox(transcript, ordinary.original)
        original = box.added_to(ordinary.original)
        lifted = original if ordinary.saddle is ordinary.original else box.added_to(ordinary.saddle)
        self.probes = Probes(box, *ordinary.back(*start), printed=options.variant == "paper")
        known = ProblemConstants(ordinary.original, self.scrutiny.declared)
        self.constants = constants = BlackBoxConstants(original, known, self.probes)
        if lifted is not original:
            constants = BlackBoxConstants(lifted, known.carried_to(ordinary.saddle), self.probes)
            constants.original = self.constants
        self.oracles = Oracles.of(original, self.constants, transcript.tally)
        if tilts:
            is_lifted, original = lifted is not original, _tilted(original, tilts)
            lifted = _tilted(lifted, tilts) if is_lifted else original
        lifting = replace(ordinary, original=original, saddle=lifted)
        self.task = Task(lifting, Oracles.of(lifted, constants, transcript.tally), options, *start, options.tolerance)

    def view(self, name: str) -> Oracles:
        """With this player as the minimiser."""
        return self.oracles if name == "x" else self.oracles.swapped()

    def without_oracles(self, name: str) -> Oracles:
        """The same view of the ordinary terms alone."""
        o = Oracles.of(self.ordinary.original, self.constants.ordinary, self.transcript.tally)
        return o if name == "x" else o.swapped()

    def settle(self) -> None:
        """Move the start to where a term that is known by its prox is finite."""
        task, o = self.task, self.task.oracles
        task.x, task.y = (
            player.simple.prox(z, None, SHORT_STEP) if isinstance(player.simple, WithOracle) else z
            for player, z in ((o.x, task.x), (o.y, task.y))
        )
        self.probes.start = dict(zip("xy", self.ordinary.back(task.x, task.y), strict=True))

    def open(self) -> None:
        """One probe in each variable, with its values. A wrong gradient or a far too large modulus shows at once."""
        start = self.probes.start
        for name, other in ("xy", "yx"):
            if self.view(name).x.is_opaque:
                self.probe(name, start[name], self.probes.first[name], start[other])

    def probe(self, name: str, z: Vec, ahead: Vec, other: Vec) -> None:
        """Ask at a second point, and hold the declared modulus to both answers. Raises Revised."""
        view, box = self.view(name), self.box
        if isinstance(own := box.own.get(name), OracleTerm):
            own.value(ahead)
        if box.coupling is not None:
            box.coupling.value(*((ahead, other) if name == "x" else (other, ahead)))
        rise, length = float((own_slope(view, ahead, other) - own_slope(view, z, other)) @ (ahead - z)), norm(ahead - z)
        modulus, noise = self.scrutiny.declared.get(f"mu_{name}", 0.0), self.noise(name, z)
        if modulus and rise + 2 * noise * length < (1 - TYPED) * modulus * length**2:
            evidence = f"between two points the curvature is only {max(rise, 0.0) / length**2:.3g}"
            self.transcript.refute([f"mu_{name}"], evidence)

    def noise(self, name: str, z: Vec) -> float:
        """Of this player's whole slope."""
        by_prox = isinstance(self.box.own.get(name), ProxOracle)
        return self.scrutiny.noise(name) + by_prox * PROX_NOISE * max(norm(z), 1.0)
