"""From points of the conic programs to what the checker needs: multipliers, slopes and local variables.

A call's slopes are the Lagrangian's derivatives in the probes that were added to its arguments.
"""

from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.model.conic.duel import SIGNS, Duel
from saddled.solvers.model.conic.lifting import Lifted
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Call, Constraint, Extremum, Form, Game
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.numerics.arrays import Vec, largest

SLACK = 1e-7
"""Of the objective's terms. A constraint that is worth less does not bind, though no other may be worth more."""


@dataclass
class Reading:
    locals: dict[VariableNode, Vec] = field(default_factory=dict)
    multipliers: dict[Constraint, Vec] = field(default_factory=dict)
    slopes: dict[Call, list[Vec]] = field(default_factory=dict)
    gaps: dict[Extremum, float] = field(default_factory=dict)
    """How far each one's locals may be from their best, beside its terms. A slack constraint leaves them anywhere."""

    def update(self, other: "Reading") -> None:
        self.locals |= other.locals
        self.multipliers |= other.multipliers
        self.slopes |= other.slopes

    def of_player(self, player: Lifted, u: Vec, sigma: Vec, rival: Vec, cost: float = 1.0) -> None:
        """The player minimises `cost` times its own, and rival·(its side of the coupling). σ gives its multipliers.

        An extremum's locals are the multipliers of their optimality, per unit of the extremum's weight. The
        multipliers and slopes within it are those of its own problem, without that weight.
        """
        prices, probes = player.rows.dual.times(sigma), player.probes
        for constraint, (cone, span) in player.spans.items():
            self.multipliers[constraint] = cone.multipliers(sigma[span]).reshape(constraint.expression.shape)
        gradient = cost * probes.cost + probes.factor.transposed_times(rival) - probes.rows.transposed_times(prices)
        for probe, span in probes.spans.items():
            slopes = self.slopes.setdefault(probe.call, [np.zeros(arg.shape) for arg in probe.call.args])
            slopes[probe.argument] = slopes[probe.argument] + gradient[span].reshape(probe.shape)
        scale = largest(player.rows.sizes(u)) if player.extrema else 0.0
        worth_of_all = abs(cost) * largest(u) * (largest(player.cost) + largest(player.curvature) * largest(u))
        for inner in player.extrema:
            weight = float(prices[inner.level].sum())
            point = prices[inner.optimality] / weight if weight > 0 else np.zeros(inner.player.cost.size)
            if weight > 0:
                self.locals |= {variable: inner.player.values(point, variable) for variable in inner.player.columns}
            rows, theirs = inner.player.rows, inner.sigma.at(u)
            worth = rows.dual.times(theirs)
            gap, terms = abs(rows.at(point) @ worth), rows.sizes(point) @ np.abs(worth)
            # At a kink all locals are best, but only these are duals.
            binds = weight * scale > max(float(gap) * largest(prices), SLACK * worth_of_all)
            self.gaps[inner.extremum] = 0.0 if binds else float(gap / terms) if weight > 0 and terms else np.inf
            self.of_player(inner.player, point, theirs, -inner.weights.at(u))


def read(duel: Duel, z: tuple[Vec, Vec]) -> Reading:
    found, parts = Reading(), [duel.parts(side, point) for side, point in enumerate(z)]
    for side, own in enumerate(duel.players):
        other, (theirs, sigma) = duel.players[1 - side], parts[1 - side]
        found.of_player(own, parts[side][0], sigma, SIGNS[side] * (other.factor.times(theirs) + other.shift))
    return found


def own_point(game: Game, duel: Duel, z: tuple[Vec, Vec]) -> dict[VariableNode, Vec]:
    """The two players' variables."""
    parts = zip((game.x, game.y), duel.players, z, strict=True)
    return {variable: player.values(u, variable) for part, player, u in parts for variable in part.variables}


def ray_hints(form: Form, duel: Duel, side: int, z: Vec) -> tuple[ModelHints, float]:
    """Scaled so that the largest entry of the direction, or else of the multipliers, is 1; and the rate of gain."""
    runner, other, runners = duel.players[side], duel.players[1 - side], (form.game.x, form.game.y)[side].variables

    def at(z: Vec) -> ModelHints:
        (own, sigma), found = duel.parts(side, z), Reading()
        rival = SIGNS[1 - side] * runner.factor.times(own)
        found.of_player(other, np.zeros(other.cost.size), sigma, rival, cost=0.0)
        for inner in runner.extrema:
            nowhere = np.zeros(inner.player.cost.size)
            found.of_player(
                inner.player, nowhere, inner.sigma.matrix.times(own), -inner.weights.matrix.times(own), cost=0.0
            )
        moves = {variable: runner.values(own, variable, direction=True) for variable in runners}
        return ModelHints(found.locals | moves, found.multipliers, found.slopes, ray="y" if side else "x")

    rough = at(z)
    unit = max((largest(rough.variables[variable]) for variable in runners), default=0.0)
    unit = unit or max(map(largest, rough.multipliers.values()), default=0.0) or 1.0
    own, sigma = duel.parts(side, z / unit)
    slope = runner.cost + SIGNS[side] * runner.factor.transposed_times(other.shift)
    return at(z / unit), -float(slope @ own + other.rows.dual.times(sigma) @ other.rows.offset)
