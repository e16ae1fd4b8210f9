"""The scheme `clarabel`, from a normal form to a result."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from solvers.arrays import Vec, largest
from solvers.model.answers import by_name, by_pointer, flattened
from solvers.model.conic.certificate import Verdict, judge, multipliers_of, own_point
from solvers.model.conic.duel import Candidate, Duel
from solvers.model.conic.locals import local_values
from solvers.model.form import Constraint, Form
from solvers.model.watch import Watch
from solvers.problem import dust
from solvers.registry import CONIC
from solvers.result import Plan, Progress, Ray, Result, Status
from solvers.session import ENDINGS
from solvers.spec.request import Options
from solvers.tally import running_tally

NAME = CONIC.name
EVIDENCE = ("conic_x", "conic_y")
MOST_NAMED = 4
"""Constraints in a message."""


@dataclass
class ConicRoute:
    form: Form
    options: Options
    watch: Watch
    plan: Plan
    pointer: str = "/model"
    iterations: int = 0
    rival: float = np.inf
    """The error of an earlier scheme's point, which a checkpoint must beat."""
    best: tuple[Verdict, Candidate] | None = None
    ray: Candidate | None = None
    words: list[str] = field(default_factory=list)
    """The engine's status after each run."""

    def solve(self) -> Result:
        tally = running_tally()
        self.duel = Duel(self.form.game)
        tally.data_entries = max(tally.data_entries, self.duel.programs[0].rows.matrix.nnz)
        tally.enter(NAME)
        try:
            with closing(self._steps()) as steps:  # type: ignore[type-var]
                for outcome in steps:
                    if outcome := outcome or self.watch.stopped(self.options):
                        return self.result(outcome)
        except (MemoryError, np.linalg.LinAlgError) as error:
            self.words.append(f"failed ({error})")
        return self.result("stalled")

    def _seconds(self) -> float:
        return self.options.time_limit - self.watch.seconds

    def _steps(self) -> Iterator[Status | None]:
        for candidate in self.duel.candidates(self.options.tolerance, self._seconds):
            if candidate is None:
                self._report()
                yield None
                continue
            self.iterations += candidate.iterations
            self.words.append(candidate.status)
            if candidate.kind == "ray":
                if descending_side(self.duel, candidate.z) is not None:
                    self.ray = candidate
                    yield "no_saddle_point"
            elif np.isfinite(candidate.z[0].sum() + candidate.z[1].sum()):
                point = own_point(self.form, self.duel, candidate.z)
                local = yield from local_values(self.form, point, self._seconds)
                yield self._examine(judge(self.form, self.duel, candidate.z, local), candidate)
            if candidate.status == "MaxTime":
                yield "time_limit"

    def _examine(self, verdict: Verdict | None, candidate: Candidate) -> Status | None:
        if verdict is None or (self.best is not None and verdict.certificate.error >= self.best[0].certificate.error):
            return None
        self.best = verdict, candidate
        self._report(always=True)
        if verdict.certificate.error <= self.options.tolerance:
            return "solved"
        if self.watch.on_checkpoint is not None and verdict.certificate.error < self.rival:
            self.watch.on_checkpoint(self.result("cancelled"))
        bounded = verdict.certificate.kind == "duality_gap"
        return "stalled" if bounded and verdict.certificate.error < 2 * verdict.floor else None

    def _report(self, *, always: bool = False) -> None:
        if self.watch.on_progress is not None and (self.watch.is_due() or always):
            tally, error = running_tally(), self.best[0].certificate.error if self.best else None
            self.watch.on_progress(
                Progress(
                    method=NAME,
                    seconds=self.watch.seconds,
                    iterations=self.iterations,
                    error=error,
                    oracle_calls=tally.totals(),
                    work=tally.work(),
                )
            )

    def result(self, status: Status) -> Result:
        form, duel, tally = self.form, self.duel, running_tally()
        verdict, candidate = self.best or (None, None)
        multipliers, ray = {}, None
        if candidate is not None:
            multipliers = multipliers_of(duel, 0, candidate.z[0]) | multipliers_of(duel, 1, candidate.z[1])
        message = self._message(status, verdict)
        if self.ray is not None:
            candidate, (ray, message) = self.ray, described_ray(form, duel, self.ray.z)
        retries = [f"Clarabel ran {len(self.words)} times, and said: {', '.join(self.words)}."] * (len(self.words) > 1)
        return Result(
            status=status,
            x=np.zeros(0),
            y=np.zeros(0),
            variables=by_name(form, verdict.point if verdict else {}),
            value=verdict.value if verdict else None,
            certificate=verdict.certificate if verdict else None,
            multipliers=by_pointer(form, multipliers) if verdict else [],
            ray=ray,
            evidence=dict(zip(EVIDENCE, candidate.z, strict=True)) if candidate else {},
            method=NAME,
            plan=self.plan.model_copy(update={"notes": self.plan.notes + retries}),
            oracle_calls=tally.totals(),
            oracle_calls_by_loop=tally.by_loop(),
            work=tally.work(),
            work_by_loop=tally.work_by_loop(),
            iterations=self.iterations,
            solve_seconds=time.perf_counter() - self.watch.began,
            message=message,
            warnings=form.warnings + ([dust.warning(self.pointer, duel.dust)] if duel.dust.size else []),
        )

    def _message(self, status: Status, verdict: Verdict | None) -> str:
        if verdict is None:
            said = f" Clarabel's last word was: {self.words[-1]}." if self.words else ""
            return f"{ENDINGS[status]} with no point to judge. The variables are at their starts.{said}"
        error, tolerance = verdict.certificate.error, self.options.tolerance
        if verdict.certificate.kind == "kkt":
            cause = "no multipliers were found that prove a bound; the optimum may not be attained"
            if verdict.broken is not None:
                cause = f"the best point breaks {verdict.broken[0].place.quoted} by {verdict.broken[1]:.2g}"
            return f"{ENDINGS[status]}: {cause}. The value is not certified."
        if status == "solved":
            return f"Solved: the relative duality gap is {error:.2g}, within the tolerance {tolerance:g}."
        cause = " Double precision can go no further." if error < 100 * verdict.floor else " It has stopped falling."
        return (
            f"{ENDINGS[status]}: at the best point the relative duality gap is {error:.2g}, above the tolerance "
            f"{tolerance:g}.{cause if status == 'stalled' else ''}"
        )


def descending_side(duel: Duel, z: tuple[Vec, Vec]) -> int | None:
    """The player whose program this direction proves unbounded, if any."""
    for side, (program, direction) in enumerate(zip(duel.programs, z, strict=True)):
        if 0 < direction.size == program.cost.size and program.recession.proves_descent(direction):
            return side
    return None


def described_ray(form: Form, duel: Duel, z: tuple[Vec, Vec]) -> tuple[Ray, str]:
    side = descending_side(duel, z)
    assert side is not None
    program, parts = duel.programs[side], (form.game.x, form.game.y)
    own = program.parts(z[side])[0]
    moves = {variable: program.own.values(own, variable, direction=True) for variable in parts[side].variables}
    weights = multipliers_of(duel, side, z[side])
    unit = max(map(largest, (moves if own.any() else weights).values()), default=0.0) or 1.0
    listed = by_pointer(form, {constraint: values / unit for constraint, values in weights.items()})
    if not own.any():
        miss = -float(program.cost @ z[side]) / unit
        named = _conflicting(weights)
        cause = f"the domain of {parts[1 - side].player.title} is empty. {named} cannot all hold"
        return Ray(multipliers=listed), f"{ENDINGS['no_saddle_point']}: {cause}; weighted, they miss by {miss:.3g}."
    names = [variable.name for variable, move in moves.items() if move.any()]
    listing = ", ".join(names[:MOST_NAMED]) + ", …" * (len(names) > MOST_NAMED)
    cause = f"there is a direction of {listing} along which {parts[side].player.title} gains without bound"
    cause += f", whatever {parts[1 - side].player.title} does" * bool(parts[1 - side].variables)
    if not names:
        cause = "the objective is infinite, for an extremum in it has no point that meets its constraints"
    direction = flattened(moves) / unit
    ray = Ray(y=direction, multipliers=listed) if side else Ray(x=direction, multipliers=listed)
    return ray, f"{ENDINGS['no_saddle_point']}: {cause}."


def _conflicting(weights: Mapping[Constraint, Vec]) -> str:
    places = list(dict.fromkeys(c.place for c, values in weights.items() if values.any()))
    named = [f"{place.quoted} ({place.pointer})" for place in places[:MOST_NAMED]]
    more = f" and {len(places) - MOST_NAMED} more" if places[MOST_NAMED:] else ""
    return f"Within the domains of the atoms, {', '.join(named)}{more}" if named else "The atoms' conditions"
