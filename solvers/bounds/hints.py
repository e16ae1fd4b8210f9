"""What a verdict or a ray tells the checker, in the coordinates of the problem as it was built."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from saddled.solvers.bounds.multipliers import Duals, conflict, multipliers
from saddled.solvers.bounds.rays import Contest, Proof
from saddled.solvers.bounds.response import gain
from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.reformulate.decoupled import Reduced
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.core.reformulate.substitution import counterparts
from saddled.solvers.core.reformulate.variables import ChangeOfVariables
from saddled.solvers.core.terms import provenance
from saddled.solvers.numerics.arrays import Vec, largest
from saddled.solvers.spec.result import Multipliers
from saddled.solvers.witness.proposal import Proposal


@dataclass(frozen=True)
class Hints:
    """The fields of a `Proposal`, with "x" and "y" for names."""

    reduced: Reduced
    point: Mapping[str, Vec]
    duals: Duals
    anchors: Mapping[str, Vec] = field(default_factory=dict)
    shares: tuple[float, float] = (1.0, 1.0)
    responses: Mapping[str, Vec] = field(default_factory=dict)
    unit: float | None = None
    ray: Literal["x", "y"] | None = None

    @property
    def direction(self) -> Vec:
        """Of a ray."""
        saddle = self.reduced.saddle
        return self.point["x"][: saddle.x.dim] if self.ray == "x" else self.point["y"][: saddle.y.dim]

    def row_weights(self) -> list[Multipliers]:
        saddle = self.reduced.saddle
        if self.ray is not None:
            return conflict(saddle, self.ray, self.direction, self.duals)
        return multipliers(saddle, self.point["x"][: saddle.x.dim], self.point["y"][: saddle.y.dim], self.duals)

    def slopes(self) -> Iterator[provenance.Traced]:
        """A ray's proof has only those of the terms that stand under the runner's weights."""
        saddle = self.reduced.saddle
        for support in () if self.ray else (*saddle.x.supports, *saddle.y.supports):
            if support.trace is not provenance.untraced:
                yield from support.slopes(support.nearest(self.duals[support]))
        for weighted in () if self.ray == "x" else saddle.weighted_supports:
            support, factor = weighted.support, weighted.factor(self.point["y"])
            yield from support.slopes(support.witness(self.duals[support], factor), factor)


def point_hints(verdict: Verdict, lifting: Lifting, change: ChangeOfVariables, reduced: Reduced) -> Hints:
    candidate = verdict.candidate
    assert candidate is not None

    def outer(x: Vec | None, y: Vec | None) -> dict[str, Vec]:
        found = {name: change.outer(name, z) + 0.0 for name, z in (("x", x), ("y", y)) if z is not None}
        return {name: reduced.answers.get(name, z) for name, z in found.items()}

    moves = verdict.moves
    return Hints(
        reduced,
        outer(verdict.x, verdict.y),
        _duals(lifting, reduced.saddle, candidate.x, candidate.y),
        outer(candidate.anchor_x, candidate.anchor_y),
        (candidate.share_x, candidate.share_y),
        {} if moves is None else outer(verdict.x + moves[0], verdict.y + moves[1]),
        verdict.unit,
    )


def ray_hints(proof: Proof, lifting: Lifting, change: ChangeOfVariables, reduced: Reduced) -> tuple[Hints, float]:
    """With the largest entry 1, and the rate of gain then. The other player stands where the proof linearises."""
    saddle, lifted = reduced.saddle, lifting.saddle
    runner: Literal["x", "y"] = "x" if proof.name == "x" else "y"
    other, dims = "y" if runner == "x" else "x", {"x": saddle.x.dim, "y": saddle.y.dim}
    along = {"x": np.zeros(lifted.x.dim), "y": np.zeros(lifted.y.dim), runner: proof.direction}
    own = change.outer(runner, proof.direction[: dims[runner]])
    duals = _duals(lifting, saddle, along["x"], along["y"])
    weights = (largest(item.values) for item in conflict(saddle, runner, own, duals))
    factor = 1 / (largest(own) or max(weights, default=0.0) or 1.0)
    base = proof.base if proof.base.size else getattr(lifted, other).start
    point = {runner: factor * own + 0.0, other: change.outer(other, base[: dims[other]])}
    point |= {name: 0 * z if name == runner else z for name, z in reduced.answers.items()}
    responses = {}
    if not (proof.quadratic or other in reduced.answers):
        contest = Contest.of(lifted, runner, base)
        move = gain(contest.other.simple.domain, contest.base, -contest.answer.mul(proof.direction), 0.0).move
        responses[other] = change.outer(other, (contest.base + move)[: dims[other]])
    duals = {support: factor * values for support, values in duals.items()}
    return Hints(reduced, point, duals, responses=responses, ray=runner), proof.rate * factor ** (1 + proof.quadratic)


def _duals(lifting: Lifting, saddle: Saddle, x: Vec, y: Vec) -> Duals:
    found = lifting.duals(x, y)
    return {support: found[own] for support, own in counterparts(saddle, lifting.original).items()}


def problem_proposal(hints: Hints) -> Proposal:
    """For a request in the `problem` form."""
    listed = {item.pointer: item.values for item in hints.row_weights()}
    slopes = {(pointer, ""): found for pointer, found in provenance.summed(hints.slopes()).items()}
    return Proposal(hints.point, listed, slopes, hints.anchors, hints.shares, hints.responses, hints.unit, hints.ray)
