"""From points of the conic programs to what the checker needs: multipliers, slopes and local variables.

A call's slopes are the Lagrangian's derivatives in the probes that were added to its arguments.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.conic.lifting import Lifted
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Call, Constraint, Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.numerics.arrays import Vec, largest

SIGNS = 1.0, -1.0
"""Of the coupling in what each player minimises."""


@dataclass
class Reading:
    locals: dict[VariableNode, Vec] = field(default_factory=dict)
    multipliers: dict[Constraint, Vec] = field(default_factory=dict)
    slopes: dict[Call, list[Vec]] = field(default_factory=dict)

    def of_player(self, player: Lifted, u: Vec, sigma: Vec, rival: Vec, cost: float = 1.0) -> None:
        """The player minimises `cost` times its own, and rival·(its side of the coupling). σ gives its multipliers.

        An extremum's locals are the multipliers of their optimality, per unit of the extremum's weight. The
        multipliers and slopes within it are those of its own problem, without that weight.
        """
        prices, probes = player.rows.dual @ sigma, player.probes
        for constraint, (cone, span) in player.spans.items():
            self.multipliers[constraint] = cone.multipliers(sigma[span]).reshape(constraint.expression.shape)
        gradient = cost * probes.cost + probes.factor.T @ rival - probes.rows.T @ prices
        for probe, span in probes.spans.items():
            slopes = self.slopes.setdefault(probe.call, [np.zeros(arg.shape) for arg in probe.call.args])
            slopes[probe.argument] = slopes[probe.argument] + gradient[span].reshape(probe.shape)
        for inner in player.extrema:
            weight = float(prices[inner.level].sum())
            point = prices[inner.optimality] / weight if weight > 0 else np.zeros(inner.player.cost.size)
            if weight > 0:
                self.locals |= {variable: inner.player.values(point, variable) for variable in inner.player.columns}
            self.of_player(inner.player, point, inner.sigma.at(u), -inner.weights.at(u))


def read(duel: Duel, z: tuple[Vec, Vec]) -> Reading:
    found, parts = Reading(), [program.parts(point) for program, point in zip(duel.programs, z, strict=True)]
    for side, program in enumerate(duel.programs):
        theirs, sigma = parts[1 - side]
        rival = SIGNS[side] * (program.other.factor @ theirs + program.other.shift)
        found.of_player(program.own, parts[side][0], sigma, rival)
    return found


def point_hints(duel: Duel, z: tuple[Vec, Vec], point: Mapping[VariableNode, Vec], unit: float) -> ModelHints:
    """`point` has the locals at their best responses. Those of the saddle point take their place as anchors."""
    found = read(duel, z)
    return ModelHints(point, found.multipliers, found.slopes, anchors=found.locals, unit=unit)


def ray_hints(form: Form, duel: Duel, side: int, z: Vec) -> tuple[ModelHints, float]:
    """Scaled so that the largest entry of the direction, or else of the multipliers, is 1; and the rate of gain."""
    program, runners = duel.programs[side], (form.game.x, form.game.y)[side].variables

    def at(z: Vec) -> ModelHints:
        (own, sigma), found = program.parts(z), Reading()
        rival = SIGNS[1 - side] * (program.own.factor @ own)
        found.of_player(program.other, np.zeros(program.other.cost.size), sigma, rival, cost=0.0)
        for inner in program.own.extrema:
            nowhere = np.zeros(inner.player.cost.size)
            found.of_player(inner.player, nowhere, inner.sigma.matrix @ own, -(inner.weights.matrix @ own), cost=0.0)
        moves = {variable: program.own.values(own, variable, direction=True) for variable in runners}
        return ModelHints(found.locals | moves, found.multipliers, found.slopes, ray="y" if side else "x")

    rough = at(z)
    unit = max((largest(rough.variables[variable]) for variable in runners), default=0.0)
    unit = unit or max(map(largest, rough.multipliers.values()), default=0.0) or 1.0
    return at(z / unit), -float(program.cost @ z) / unit
