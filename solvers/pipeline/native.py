"""Solves a problem of the core, from whichever form it was read, and states the result in its caller's terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.bounds import attainment, evidence
from saddled.solvers.bounds.descent_ray import DescentRay
from saddled.solvers.bounds.evidence import Duals
from saddled.solvers.bounds.rays import Proof, RayFinder
from saddled.solvers.bounds.stationarity import StationarityJudge
from saddled.solvers.bounds.termination import TerminationCheck
from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.problem.round_off import without_round_off
from saddled.solvers.core.problem.scale import objective_scale
from saddled.solvers.core.reformulate.decoupled import Reduced, without_decoupled
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.core.reformulate.substitution import counterparts
from saddled.solvers.core.reformulate.variables import ChangeOfVariables
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.portfolio import planner
from saddled.solvers.portfolio.driver import Driver
from saddled.solvers.portfolio.registry import SCHEMES
from saddled.solvers.portfolio.session import Session
from saddled.solvers.schemes.base import Task
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Multipliers, Progress, Ray, Result

KKT_CAVEAT = "This certifies small residuals, not the value: no bound on the value was proved."

Present = Callable[[Result, Duals, Duals], Result]
"""Restates a result, given the duals of the problem's support terms at its point, and along its ray."""


@dataclass(frozen=True)
class Prepared:
    reduced: Reduced
    """The caller's problem, less its dust and an idle player."""
    frame: ChangeOfVariables
    task: Task
    constants: ProblemConstants
    warnings: list[str]

    @classmethod
    def of(cls, saddle: Saddle, given: Mapping[str, float], options: Options) -> "Prepared":
        """An idle player stays if the caller states constants, or names a scheme that applies as the problem stands."""
        whole = Reduced(without_round_off(saddle), {})
        fewer = whole if given else without_decoupled(whole.saddle)
        for reduced in (whole, fewer) if fewer.answers and options.method in SCHEMES else (fewer,):
            frame, constants = ChangeOfVariables.of(reduced.saddle), ProblemConstants(reduced.saddle)
            warnings, lifting = [*reduced.saddle.warnings, *constants.accept(given)], lift(frame.saddle)
            own, lifted = ProblemConstants(frame.saddle) if frame.changes else constants, lifting.saddle
            oracles = Oracles.of(lifted, own.carried_to(lifted), running_counter())
            task = Task(lifting, oracles, options, lifted.x.start, lifted.y.start, options.tolerance)
            if reduced is fewer or SCHEMES[options.method].refusal(task) is None:
                break
        task.notes += [
            *frame.notes,
            *["The given constants do not hold in these coordinates."] * bool(given and frame.changes),
        ]
        return cls(reduced, frame, task, constants, warnings)

    @cached_property
    def oracles(self) -> Oracles:
        """Of the problem before lifting."""
        return Oracles.of(self.frame.saddle, self.constants, self.task.oracles.tally)

    @cached_property
    def scale(self) -> float:
        return objective_scale(self.frame.saddle)

    def judge(self) -> TerminationCheck | StationarityJudge:
        task, tolerance = self.task, self.task.options.tolerance
        if self.frame.saddle.convex:
            return TerminationCheck(task.lifting, self.oracles, task.oracles, self.frame, self.scale, tolerance)
        return StationarityJudge(task.lifting, self.oracles, self.scale, tolerance)

    def ray_finder(self) -> RayFinder | DescentRay:
        return (RayFinder if self.frame.saddle.convex else DescentRay)(self.task.lifting)

    def duals(self, x: Vec, y: Vec) -> Duals:
        """Of the caller's support terms, from a point of the lifted problem."""
        found = self.task.lifting.duals(x, y)
        return {support: found[own] for support, own in counterparts(self.reduced.saddle, self.frame.saddle).items()}

    def multipliers(self, verdict: Verdict) -> list[Multipliers]:
        saddle, candidate = self.reduced.saddle, verdict.candidate
        if candidate is None or not (saddle.x.rows or saddle.y.rows):
            return []
        x, y = self.frame.outer("x", verdict.x), self.frame.outer("y", verdict.y)
        return evidence.multipliers(saddle, x, y, self.duals(candidate.x, candidate.y))

    def point(self, verdict: Verdict) -> tuple[dict[str, object], Duals]:
        """The fields of a result that hold the point and its evidence."""
        assert verdict.candidate is not None
        x, y = self.frame.outer("x", verdict.x) + 0.0, self.frame.outer("y", verdict.y) + 0.0
        duals = self.duals(verdict.candidate.x, verdict.candidate.y)
        witnesses = evidence.witnesses(verdict, framed=bool(self.frame.changes))
        return {"x": x, "y": y, "multipliers": self.multipliers(verdict), "evidence": witnesses}, duals

    def ray(self, proof: Proof) -> tuple[Ray, str, Duals]:
        """In the caller's terms, and in words."""
        saddle, lifted, name = self.reduced.saddle, self.task.lifting.saddle, proof.name
        points = {"x": np.zeros(lifted.x.dim), "y": np.zeros(lifted.y.dim), name: proof.direction}
        own = self.frame.outer(name, proof.direction[: (saddle.x if name == "x" else saddle.y).dim], direction=True)
        duals = self.duals(points["x"], points["y"])
        factor = evidence.normalised(own, evidence.conflict(saddle, proof, own, duals))
        own, duals = factor * own + 0.0, {support: factor * values for support, values in duals.items()}
        weights = evidence.conflict(saddle, proof, own, duals)
        words = evidence.words(proof, own, weights, proof.rate * factor ** (1 + proof.quadratic))
        return Ray.model_validate({name: own if own.any() else None, "multipliers": weights}), words, duals


def solve_saddle(
    saddle: Saddle,
    given: Mapping[str, float],
    options: Options,
    began: float,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    on_checkpoint: Callable[[Result], None] | None = None,
    *,
    warm: bool = True,
    present: Present | None = None,
    on_plan: Callable[[str], None] | None = None,
    refuse_empty: bool = False,
) -> Result:
    """`given` holds the caller's constants, and `began` is the `perf_counter` from which the time limit counts.

    A tally must be recording. `warm` says that the start may be the answer. `on_plan` is told the first scheme before
    it runs. With `refuse_empty`, a polyhedron with no point raises ProblemError.
    """
    prepared = Prepared.of(saddle, given, options)
    task = prepared.task
    task.target = options.tolerance * prepared.scale
    choice = planner.choose(task)
    if on_plan is not None:
        on_plan(choice.first.name)
    driver = Driver(task, prepared.judge(), prepared.ray_finder(), began, should_stop, on_progress)

    def stated(result: Result) -> Result:
        duals: Duals = {}
        along: Duals = {}
        if driver.best is not None:
            fields, duals = prepared.point(driver.best.verdict)
        else:
            fields = {name: prepared.frame.outer(name, getattr(result, name)) + 0.0 for name in "xy"}
        if result.status == "no_saddle_point" and driver.proof is not None:
            ray, words, along = prepared.ray(driver.proof)
            if refuse_empty and ray.x is None and ray.y is None and ray.multipliers:
                pointer = next(item.pointer for item in ray.multipliers if item.values.any()).rpartition("/")[0]
                raise ProblemError.at(pointer, f"the domain is empty: {words.partition(': ')[2]}")
            fields |= {
                "ray": ray,
                "message": f"{result.message}{words}",
                "evidence": evidence.ray_witnesses(driver.proof),
            }
        elif result.status == "solved" and driver.best is not None and driver.best.verdict.kind == "kkt":
            fields["message"] = f"{result.message} {KKT_CAVEAT}"
        result = prepared.reduced.restored(result.model_copy(update=fields))
        return result if present is None else present(result, duals, along)

    def on_solved(verdict: Verdict) -> None:
        if prepared.frame.saddle.convex and attainment.is_unattained(prepared.oracles, verdict):
            prepared.warnings.append(attainment.WARNING)

    driver.on_solved = on_solved
    checkpoint = None if on_checkpoint is None else lambda result: on_checkpoint(stated(result))
    return stated(Session(driver, choice, prepared.constants, prepared.warnings, checkpoint).solve(warm=warm))
