"""The scheme `clarabel`, from a normal form to a result."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.core.problem import round_off as dust
from saddled.solvers.model.answers import by_name, by_pointer
from saddled.solvers.model.conic.certificate import ConicVerdict, judge, multipliers_of, own_point
from saddled.solvers.model.conic.duel import ConicCandidate, Duel
from saddled.solvers.model.conic.locals import local_values
from saddled.solvers.model.conic.proofs import descending_side, described_ray
from saddled.solvers.model.form import Form
from saddled.solvers.model.watch import Watch
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.portfolio.registry import CONIC
from saddled.solvers.portfolio.session import ENDINGS, SCHEME_OPTIONS
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Plan, Progress, Result, Status

NAME = CONIC.name
EVIDENCE = ("conic_x", "conic_y")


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
    best: tuple[ConicVerdict, ConicCandidate] | None = None
    ray: ConicCandidate | None = None
    words: list[str] = field(default_factory=list)
    """The engine's status after each run."""

    def solve(self) -> Result:
        tally = running_counter()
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

    def _examine(self, verdict: ConicVerdict | None, candidate: ConicCandidate) -> Status | None:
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
            tally, error = running_counter(), self.best[0].certificate.error if self.best else None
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
        form, duel, tally = self.form, self.duel, running_counter()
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
            warnings=self._warnings(),
        )

    def _warnings(self) -> list[str]:
        given = self.options.model_dump(include=set(SCHEME_OPTIONS), exclude_defaults=True)
        unused = [f"options.{name} was not used by {NAME}. It applies to {SCHEME_OPTIONS[name]}." for name in given]
        unused += [f"The constants were not used: {NAME} needs none."] * bool(self.form.constants)
        swept = [dust.warning(self.pointer, self.duel.dust)] if self.duel.dust.size else []
        return [*self.form.warnings, *swept, *(unused if self.plan.method == NAME else [])]

    def _message(self, status: Status, verdict: ConicVerdict | None) -> str:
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
