"""The native route: a problem of the core under the solver's own schemes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from saddled.solvers.bounds import attainment, wording
from saddled.solvers.bounds.descent_ray import DescentRay
from saddled.solvers.bounds.hints import Hints, point_hints, problem_proposal, ray_hints
from saddled.solvers.bounds.position import feasible
from saddled.solvers.bounds.rays import RayFinder
from saddled.solvers.bounds.stationarity import StationarityJudge
from saddled.solvers.bounds.termination import TerminationCheck
from saddled.solvers.bounds.verdict import Candidate, Verdict
from saddled.solvers.core.oracles import Oracles, operators
from saddled.solvers.core.problem.constants import BoundedConstants, ProblemConstants
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.problem.round_off import without_round_off
from saddled.solvers.core.problem.scale import objective_scale
from saddled.solvers.core.reformulate.decoupled import Reduced, without_decoupled
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.core.reformulate.variables import ChangeOfVariables
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.work import charge, running_counter
from saddled.solvers.portfolio import planner
from saddled.solvers.portfolio.registry import SCHEMES
from saddled.solvers.portfolio.route import Entrant, Offer, Route
from saddled.solvers.portfolio.settings import SETTINGS
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Plan
from saddled.solvers.witness.proposal import Proposal

LARGE = 1_000_000
"""From these coordinates on the start is always checked. The gap's unit needs it, and later that takes more memory."""


@dataclass(frozen=True)
class Prepared:
    reduced: Reduced
    """The caller's problem, less its round-off and a decoupled player."""
    coordinates: ChangeOfVariables
    task: Task
    constants: ProblemConstants
    warnings: list[str]

    @classmethod
    def of(cls, saddle: Saddle, given: Mapping[str, float], options: Options) -> "Prepared":
        """A decoupled player stays if the caller states constants, or names a scheme that applies with it."""
        whole = Reduced(without_round_off(saddle), {})
        fewer = whole if given else without_decoupled(whole.saddle)
        for reduced in (whole, fewer) if fewer.answers and options.method in SCHEMES else (fewer,):
            change, constants = ChangeOfVariables.of(reduced.saddle), ProblemConstants(reduced.saddle)
            warnings, lifting = [*reduced.saddle.warnings, *constants.accept(given)], lift(change.saddle)
            own, lifted = ProblemConstants(change.saddle) if change.change else constants, lifting.saddle
            oracles = Oracles.of(lifted, own.carried_to(lifted), running_counter())
            task = Task(lifting, oracles, options, lifted.x.start, lifted.y.start, options.tolerance)
            if reduced is fewer or SCHEMES[options.method].refusal(task) is None:
                break
        task.notes += [
            *change.notes,
            *["The given constants do not hold in these coordinates."] * bool(given and change.change),
        ]
        return cls(reduced, change, task, constants, warnings)

    @cached_property
    def oracles(self) -> Oracles:
        """Of the problem before lifting."""
        return Oracles.of(self.coordinates.saddle, self.constants, self.task.oracles.tally)

    @cached_property
    def scale(self) -> float:
        return objective_scale(self.coordinates.saddle)

    def judge(self) -> TerminationCheck | StationarityJudge:
        task, tolerance = self.task, self.task.options.tolerance
        if self.coordinates.saddle.convex:
            return TerminationCheck(task.lifting, self.oracles, task.oracles, self.scale, tolerance)
        return StationarityJudge(task.lifting, self.oracles, self.scale, tolerance)

    def ray_finder(self) -> RayFinder | DescentRay:
        return (RayFinder if self.coordinates.saddle.convex else DescentRay)(self.task.lifting)


class NativeRoute(Route):
    """Its answers are those of the `problem` form. A tally must be recording."""

    def __init__(self, saddle: Saddle, given: Mapping[str, float], options: Options, *, warm: bool) -> None:
        """`given` holds the caller's constants. `warm` says that the start may be the answer."""
        super().__init__()
        self.prepared = prepared = Prepared.of(saddle, given, options)
        task = self.task = prepared.task
        self.options = options
        self.target = self._least_target = task.target = options.tolerance * prepared.scale
        self.choice = choice = planner.choose(task)
        self._judge, self._find_ray = prepared.judge(), prepared.ray_finder()
        stated, known = prepared.constants.saddle, prepared.constants
        entries = sum(op.stored for op in operators(stated) if op.is_data)
        self.data_entries = entries or max(stated.x.dim + stated.y.dim, 1)
        self._constants = (known if choice.compared else BoundedConstants(stated, known.given)).report()
        self._bounds = {choice.first.name: choice.first.bounds(task)}
        self._start, coordinates = Step(task.x, task.y), task.x.size + task.y.size
        watched = warm or options.fine_trace or options.max_oracle_calls
        quick = not choice.compared or (options.method == "auto" and self.first().predicted <= SETTINGS.margin)
        self._hurried = quick and not (watched or task.paper_variant) and coordinates < LARGE
        o, dims = task.oracles, task.lifting.original.x.dim + task.lifting.original.y.dim
        self._check_arithmetic = cost.vector_ops(80) + cost.vector_ops(25, dims) + o.x.prox_cost + o.y.prox_cost
        self.pass_price, self.check_price = o.data_cost.price, (self._check_arithmetic + 2 * o.data_cost).price
        self.notes = task.notes
        self.notes[:0] = task.lifting.notes()
        self._unattained = self._has_stepped = False

    def _entrant(self, name: str, predicted: float) -> Entrant:
        scheme = SCHEMES[name]
        return Entrant(name, self, predicted, scheme.interruptible, scheme.long_steps, scheme.steady)

    def first(self) -> Entrant:
        return self._entrant(self.choice.first.name, self.choice.seconds[self.choice.first.name])

    def entrants(self, *, thorough: bool) -> list[Entrant]:
        found = planner.reserves(self.task, self.choice.first.name, thorough=thorough)
        return [self._entrant(name, predicted) for name, predicted in found.items()]

    def plan(self, ran: str, notes: list[str]) -> Plan:
        choice = self.choice
        if choice.compared and not self._has_stepped:  # the plan is all that there is to show
            choice.survey.ranked(SCHEMES)
        return Plan(
            method=choice.first.name,
            reason=choice.reason,
            predicted_seconds=choice.seconds[choice.first.name],
            alternatives=choice.alternatives(),
            bounds=self._bounds.get(ran, []),
            constants=self._constants,
            notes=notes,
        )

    def warnings(self) -> list[str]:
        return [*self.prepared.warnings, *[attainment.WARNING] * self._unattained]

    def used_options(self) -> set[str]:
        return self.task.used

    def start(self) -> Step:
        return self._start

    @property
    def defers_start(self) -> bool:
        """Our own start is hardly worth a check before a quick scheme."""
        return self._hurried

    def steps(self, name: str) -> Steps:
        if name not in self._bounds:
            self._bounds[name] = SCHEMES[name].bounds(self.task)
        if self.best is not None:
            start = self.best.step.in_double()
            self.task.x, self.task.y = start.x, start.y
        self._has_stepped = True
        yield from SCHEMES[name].run(self.task)

    def aim(self, value: float | None = None) -> None:
        task, best, tolerance = self.task, self.best, self.options.tolerance
        size = abs(value if value is not None else best.verdict.value if best else 0.0)
        strictness = (best.verdict.strictness if best else 1.0) / self.severity
        self.target = task.target = strictness * max(self._least_target, tolerance * size)
        if value is None and best is not None:
            task.gap = best.error * task.target / tolerance

    def assess(self, step: Step) -> Verdict:
        step, original = self._in_double(step), self.task.lifting.original
        anchor_x = None if step.anchor_x is None else step.anchor_x[: original.x.dim]
        anchor_y = None if step.anchor_y is None else step.anchor_y[: original.y.dim]
        verdict = self._judge(Candidate(step.x, step.y, anchor_x, anchor_y), step.final)
        if self.weighed(verdict.error) <= self.options.tolerance and original.convex:
            self._unattained = attainment.is_unattained(self.prepared.oracles, verdict)
        charge(self._check_arithmetic)
        return verdict

    def _in_double(self, step: Step) -> Step:
        """Single precision misses a ball by its rounding. Mended here, there is one point to hold and not two."""
        saddle = self.task.lifting.saddle
        if (double := step.in_double()) is step or saddle is not self.task.lifting.original:
            return double
        return replace(double, x=feasible(saddle.x, double.x), y=feasible(saddle.y, double.y))

    def ray(self, step: Step) -> Offer | None:
        step, prepared = step.in_double(), self.prepared
        if (proof := self._find_ray(step.x, step.y, step.ray)) is None:
            return None
        hints, rate = ray_hints(proof, self.task.lifting, prepared.coordinates, prepared.reduced)
        return Offer(
            self.stated(hints), words=wording.of_ray(proof, hints.direction, hints.row_weights(), rate, self.entry)
        )

    def offer(self, verdict: Verdict | None, *, hints: bool = True) -> Offer:
        prepared, lifting = self.prepared, self.task.lifting
        if verdict is None:
            x, y = lifting.back(self._start.x, self._start.y)
            point = {name: prepared.coordinates.outer(name, z) + 0.0 for name, z in (("x", x), ("y", y))}
            words = "S overflowed at every point that was tried. Rescale the data."
            return Offer(self.bare(point | prepared.reduced.answers), words=words)
        found = point_hints(verdict, lifting, prepared.coordinates, prepared.reduced)
        return Offer(self.stated(found), self.value(found, verdict), verdict.certificate())

    def stated(self, hints: Hints) -> object:
        return problem_proposal(hints)

    def bare(self, point: Mapping[str, Vec]) -> object:
        return Proposal(point)

    def value(self, hints: Hints, verdict: Verdict) -> float:
        return verdict.value

    def entry(self, player: str, index: int) -> str:
        """The caller's name for a coordinate."""
        return f"{player}[{index}]"
