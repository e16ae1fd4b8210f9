"""The solver's own schemes on the caller's oracles. Whenever the answers refute a premise, it plans again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.bounds.hints import point_hints, problem_proposal
from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.core.blackbox.scrutiny import Scrutiny
from saddled.solvers.core.blackbox.transcript import CALL, Halt, Revised, Transcript
from saddled.solvers.core.oracles import operators
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.reformulate.decoupled import Reduced
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.core.reformulate.variables import ChangeOfVariables
from saddled.solvers.numerics.arrays import least
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.pipeline.blackbox import planning
from saddled.solvers.pipeline.blackbox.judge import OracleJudge, OracleVerdict
from saddled.solvers.pipeline.blackbox.setting import Setting, Tilts
from saddled.solvers.portfolio import planner
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.registry import SCHEMES
from saddled.solvers.portfolio.route import Entrant, Offer, Route
from saddled.solvers.schemes.base import Step, Steps
from saddled.solvers.spec import Problem
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.queries import Ask, Query, Unanswered, oracle_parts
from saddled.solvers.spec.result import Bound, Plan
from saddled.solvers.witness.proposal import Proposal

CHECK_CALLS = 7
"""Three values and four gradients."""
UNCHECKED_CALLS = 10 * CHECK_CALLS
"""After a failure no point can be checked. So one is whenever the priced calls have doubled, and grown by so many."""
TRUST = 2.5
"""A trial of another scheme costs calls, so each first gets this many times what it is predicted."""
UNPROVED_SHARE = 0.01
"""Cuts may yet close an open end, so their residuals must fall to this share of the tolerance before they give up."""
MARGIN_SHARE, TILTED_GROWTH = 0.4, 5.0
"""Tightened constraints may cost this share of the tolerance, and are given up once the calls have grown so much."""
SINGLE = (
    "The answers are in single precision, and the certificate takes them as exact. Compute in double precision, or "
    "state value_error and gradient_error."
)


def _unanswered(query: Query) -> object:
    raise Unanswered


@dataclass(frozen=True)
class Caller:
    """Who answers. By default nobody does, which is enough for refusals and for a plan."""

    ask: Ask = _unanswered
    is_remote: bool = False
    """Whether waiting for an answer is kept out of the time limit."""


class OracleRoute(Route):
    """A tally must be recording. Raises ProblemError, before any call, if the scheme that was asked for cannot run."""

    def __init__(
        self, problem: Problem, ordinary: Saddle, given: Mapping[str, float], monitor: Monitor, caller: Caller
    ) -> None:
        super().__init__()
        self.problem, self.options, self.given, self.lifting = problem, monitor.options, given, lift(ordinary)
        parts = {letter: part for letter, (_, part) in oracle_parts(problem).items()}
        self.scrutiny, ask = (
            Scrutiny(parts, given),
            monitor.off_the_clock(caller.ask) if caller.is_remote else caller.ask,
        )
        self.transcript = Transcript(ask, parts, self.scrutiny, self.options, running_counter(), monitor.should_stop)
        self.data_entries = (
            sum(op.stored for op in operators(ordinary) if op.is_data) or ordinary.x.dim + ordinary.y.dim
        )
        self.pass_price, self.check_price = 0.0, CHECK_CALLS * CALL
        self._checked_at, self._refutations, self.notes = 0.0, 0, self.lifting.notes()
        self._start = Step(self.lifting.saddle.x.start, self.lifting.saddle.y.start)
        self._tilts: Tilts = {}
        self._tilted_at = inf
        self._set_up()
        planner.refusals(self.task)
        self.revise()

    def _set_up(self) -> None:
        self.setting = Setting(self.lifting, self.transcript, self.options, (self._start.x, self._start.y), self._tilts)
        self.task, self.scrutiny.tolerated = self.setting.task, set()
        self.task.notes, self.task.used = self.notes, {"prices"}
        self._judge = OracleJudge(self.problem, self.setting, local=self._is_local())
        self._bounds: dict[str, list[Bound]] = {}

    def _is_local(self) -> bool:
        """Whether stationarity is what can be claimed: x is nonconvex, or nothing that was stated bounds its gain."""
        saddle = self.setting.oracles.saddle
        if not self.scrutiny.convex["y"] or saddle.weighted_supports or Concavity(saddle).flat_coordinate() is not None:
            return False
        if not saddle.convex:
            return True
        if self.given.get("mu_x") or "x" in self.scrutiny.kinked:
            return False
        has_gap = saddle.x.simple.coercive or least(saddle.x.proved_curvature) > 0
        return not has_gap or (self.options.method == "adaptive_uaf" and not saddle.x.modulus)

    def revise(self) -> None:
        """Plan from the best point so far. Its verdict stays only if it has bounds, and no premise has been refuted."""
        best, self.best, self.severity, self.least_error = self.best, None, 1.0, 0.0
        if best is not None:
            self._start = Step(best.step.x, best.step.y)
            self.notes.append("The answers contradicted the plan, which was made anew from the best point.")
        self.choice = self._settled_choice()
        if best is not None and best.verdict.kind == "duality_gap" and len(self.scrutiny.warnings) == self._refutations:
            self.best = best
        self._refutations = len(self.scrutiny.warnings)

    def _settled_choice(self) -> planner.Choice:
        while True:
            self._set_up()
            try:
                return self._choose()
            except Revised:
                continue
            except (Halt, ArithmeticError):
                return planning.unweighed(self.task, "No constant was estimated before solving ended.")

    def _choose(self) -> planner.Choice:
        tally, setting = self.transcript.tally, self.setting
        tally.enter("setup")
        setting.settle()
        self._start = Step(self.task.x, self.task.y)
        tally.enter("certificate")
        self.task.target = self.options.tolerance * self._judge(self._start).unit
        tally.enter("setup")
        setting.open()
        try:
            if not self.scrutiny.convex["y"]:
                raise self.transcript.stop("stalled", "Only x may be nonconvex.")
            return planning.choose(self.task)
        except ProblemError as error:
            raise self.transcript.stop("stalled", f"After what the answers showed, {error.faults[0].detail}.") from None

    def _entrant(self, name: str, predicted: float) -> Entrant:
        return Entrant(name, self, predicted, least_turn=TRUST * predicted)

    def first(self) -> Entrant:
        return self._entrant(self.choice.first.name, self.choice.seconds.get(self.choice.first.name, 0.0))

    def entrants(self, *, thorough: bool) -> list[Entrant]:
        return [self._entrant(*item) for item in planning.reserves(self.choice).items()]

    def plan(self, ran: str, notes: list[str]) -> Plan:
        """Predictions are in priced calls, so none is given as seconds."""
        alternatives = [each.model_copy(update={"predicted_seconds": None}) for each in self.choice.alternatives()]
        return Plan(
            method=self.choice.first.name,
            reason=self.choice.reason,
            alternatives=alternatives,
            bounds=self._bounds.get(ran, []),
            constants=self.setting.constants.report(),
            notes=notes,
        )

    def warnings(self) -> list[str]:
        scrutiny, failure = self.scrutiny, filter(None, [self.transcript.failure])
        return [*self.lifting.original.warnings, *scrutiny.warnings, *[SINGLE] * scrutiny.is_single, *failure]

    def used_options(self) -> set[str]:
        return self.task.used

    def start(self) -> Step:
        return self._start

    def steps(self, name: str) -> Steps:
        if self.transcript.halt is not None:
            raise self.transcript.halt
        if self.best is not None:
            self.task.x, self.task.y = self.best.step.x, self.best.step.y
        self.scrutiny.tolerated = set()
        for step in SCHEMES[name].run(self.task):
            if name not in self._bounds and self.setting.probes.is_complete:
                self._bounds[name] = SCHEMES[name].bounds(self.task)
            unchecked = self.transcript.tally.spent - self._checked_at
            if step is not None and unchecked > max(self._checked_at, UNCHECKED_CALLS * CALL):
                step = replace(step, estimate=0.0, sharp=False)
            yield step
            if self.transcript.halt is not None:
                raise self.transcript.halt

    def aim(self, value: float | None = None) -> None:
        if self.best is not None:
            self.target = self.task.target = self.options.tolerance * self.best.verdict.unit / self.severity
            self.task.gap = self.best.error * self.target / self.options.tolerance

    def assess(self, step: Step) -> Verdict:
        verdict, self._checked_at = self._judge(step), self.transcript.tally.spent
        enough = self.options.tolerance * (UNPROVED_SHARE if step.mixture else 1.0)
        is_near = bool(verdict.unproved) and max(verdict.unproved.values()) <= enough
        if is_near and not self._tilts and (tilts := self._inward(verdict)):
            self._tilts, self._tilted_at, self._start, self.best = tilts, self._checked_at, Step(step.x, step.y), None
            self.notes.append(f"Slopes towards the open ends of {' and '.join(tilts)} were aimed a margin inside.")
            raise Revised
        if self._checked_at > TILTED_GROWTH * self._tilted_at if self._tilts else is_near:
            self.transcript.stop("stalled", "The residuals are within the tolerance.")
        return verdict

    def _inward(self, verdict: OracleVerdict) -> Tilts:
        """A multiplier's gain is bounded once its constraint holds strictly. So tighten that, at a share of the gap."""
        players = {name: self.setting.view(name).x for name in verdict.unproved}
        if any(planning.free_ends(player) or not self.scrutiny.convex[name] for name, player in players.items()):
            return {}
        tilts, budget = {}, MARGIN_SHARE * self.options.tolerance * verdict.unit / len(players)
        for name, player in players.items():
            (down, up), (lower, upper), z = player.simple.open_ends, player.simple.hull, getattr(verdict, name)
            reach = float((z - lower)[up].sum() + (upper - z)[down].sum())
            tilts[name] = budget / (reach or 1.0) * np.subtract(down, up, dtype=float)
        return {name: tilt for name, tilt in tilts.items() if tilt.any()}

    def ray(self, step: Step) -> Offer | None:
        """Finitely many answers prove nothing about infinity."""
        return None

    def offer(self, verdict: Verdict | None, *, hints: bool = True) -> Offer:
        halt, saddle = self.transcript.halt, self.lifting.original
        words = [halt.cause] if halt is not None and halt.cause else []
        if not isinstance(verdict, OracleVerdict):
            x, y = self.lifting.back(self._start.x, self._start.y)
            return Offer(Proposal({"x": x + 0.0, "y": y + 0.0}), words=" ".join(words) or "no point was evaluated.")
        if needed := [name for name in verdict.unproved if self.scrutiny.convex[name]]:
            moduli = " and ".join(f"constants.mu_{name}" for name in needed)
            words.append(f"A bound on the value needs a bounded domain for {' and '.join(needed)}, or a true {moduli}.")
        if self.scrutiny.kinked:
            words.append(
                f"A gradient jumps in {' and '.join(sorted(self.scrutiny.kinked))}, which suits cutting planes."
            )
        if 4 * verdict.floor > verdict.error and any(
            p.gradient_error or p.value_error for p in self.transcript.parts.values()
        ):
            words.append("The oracles' stated errors allow little less.")
        proposal = problem_proposal(point_hints(verdict, self.lifting, ChangeOfVariables(saddle), Reduced(saddle, {})))
        refuted = frozenset(name for name, convex in self.scrutiny.convex.items() if not convex)
        proposal = replace(proposal, answers=replace(verdict.testimony, refuted=refuted).evidence())
        return Offer(proposal, verdict.value, verdict.certificate(), " ".join(words), explains_stall=bool(words))
