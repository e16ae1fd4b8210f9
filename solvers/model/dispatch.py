"""Chooses a model's route: the solver's own schemes if every piece has a place in them, and otherwise Clarabel."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from saddled.solvers.model.conic.estimate import predicted_seconds
from saddled.solvers.model.conic.route import NAME, ConicRoute
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering import Lowered, NoNativeForm, lower
from saddled.solvers.model.native import NativeRoute, disagreement, unproved
from saddled.solvers.model.origin import is_too_far
from saddled.solvers.model.watch import Watch
from saddled.solvers.numerics.arrays import TINY
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.portfolio.session import ENDINGS
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Plan, Result, Status

HEAD_START, PATIENCE = 0.1, 2.0
"""Before Clarabel tries, the other schemes get these modelled seconds, and this many times its predicted ones."""
RECHECKED = 100_000
"""Up to this many entries it takes no time to speak of to evaluate the caller's objective once more."""


def lowered_or_plan(form: Form, options: Options) -> Lowered | Plan:
    """Raises ProblemError if the scheme that was asked for cannot take the model."""
    if options.method == NAME:
        return plan_by_name(form, options)
    only_native = _only_native(form, options)
    if not form.variables:
        if only_native:
            raise ProblemError.at("/model/minimize", "the model has no variables for a scheme to move")
        return Plan(method=NAME, reason="The model has no variables, so there is only its objective to evaluate.")
    try:
        lowered = lower(form)
    except NoNativeForm as refusal:
        if only_native:
            raise _refusal(form, options, refusal.piece) from None
        reason = "A piece of the model has no place in the other schemes, so all of it becomes one conic program."
        return Plan(method=NAME, reason=reason, notes=[f"The model went to Clarabel because {refusal.piece}."])
    if only_native or (piece := lowered.slow_piece) is None:
        return lowered
    reason = "The other schemes apply, but are many times slower on a piece of the model."
    return Plan(method=NAME, reason=reason, notes=[f"The model went to Clarabel because {piece}."])


def _only_native(form: Form, options: Options) -> bool:
    return form.nonconvex is not None or options.variant == "paper" or options.method != "auto"


def plan_by_name(form: Form, options: Options) -> Plan:
    if form.nonconvex is not None:
        cause = f"{NAME} needs S to be convex in x, and {form.nonconvex.place.quoted} is not"
        raise ProblemError.at("/options/method", cause)
    if options.variant == "paper":
        raise ProblemError.at("/options/variant", f"{NAME} is not from the papers, so it has no paper variant")
    return Plan(method=NAME, reason="It was asked for by name.")


def _refusal(form: Form, options: Options, piece: str) -> ProblemError:
    if form.nonconvex is not None:
        return form.nonconvex.place.error(f"this is not convex, so only the solver's own schemes apply, but {piece}")
    if options.method == "auto":
        return ProblemError.at("/options/variant", f"no scheme from the papers can take this model: {piece}")
    cause = f"{options.method} cannot take this model: {piece}. These schemes apply: {NAME}"
    return ProblemError.at("/options/method", cause)


@dataclass
class Dispatch:
    form: Form
    options: Options
    watch: Watch
    entries: int
    """Of the data, the variables and all subexpressions."""
    _overran: bool = field(default=False, init=False)

    def solve(self) -> Result:
        form, options, watch = self.form, self.options, self.watch
        route = lowered_or_plan(form, options)
        if isinstance(route, Plan):
            return ConicRoute(form, options, watch, route).solve()
        native = NativeRoute(form, route, options, watch)
        may_hand_over = not _only_native(form, options) and options.max_oracle_calls is None
        if not may_hand_over:
            return self._checked(native.solve(watch.should_stop))
        try:
            first = self._checked(native.solve(self._should_stop))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            plan = Plan(method=NAME, reason=f"The arithmetic of the other schemes broke down on this data: {error}.")
            return ConicRoute(form, options, watch, plan).solve()
        if first.status == "solved" and first.certificate is not None and first.certificate.kind == "kkt":
            return self._second_opinion(first) if self._conic_seconds <= HEAD_START else first
        if not (self._overran or first.status == "stalled"):
            return first
        return _ended(first, "stalled") if self._is_too_far(first) else self._hand_over(first, native)

    def _second_opinion(self, first: Result) -> Result:
        """Small residuals do not bound the value. Clarabel's answer replaces the first if its bounds refute that."""
        quiet, plan = replace(self.watch, on_progress=None, on_checkpoint=None), first.plan
        try:
            second = ConicRoute(self.form, self.options, quiet, plan, iterations=first.iterations).solve()
        except ProblemError:  # the conic program is beyond its limits
            return first
        bounds, refuted = second.certificate, second.status == "no_saddle_point"
        if second.status == "solved" and bounds and bounds.lower is not None and bounds.upper is not None:
            slack = self.options.tolerance * (bounds.upper - bounds.lower) / (bounds.error + TINY)
            refuted = first.value is None or not bounds.lower - slack <= first.value <= bounds.upper + slack
            note = f"{NAME} bounded the value, and {first.method} is within the tolerance of its bounds."
        elif not refuted:
            note = f"{NAME} was asked for bounds on the value, and proved none."
        if refuted:
            note = f"{first.method} found small residuals, but {NAME} proved its value wrong, and took over."
        second = second.model_copy(update={"plan": _noted(plan, [*plan.notes, note])})
        return second if refuted else _with_totals(first, second)

    def _hand_over(self, first: Result, native: NativeRoute) -> Result:
        """To Clarabel; and back, if it fails where the other schemes were only slow."""
        ending = "took longer than Clarabel is predicted to" if self._overran else "stalled"
        plan = _noted(first.plan, [*first.plan.notes, f"{first.method} {ending}, and {NAME} took over."])
        route = ConicRoute(self.form, self.options, self.watch, plan, iterations=first.iterations, rival=_error(first))
        try:
            second = _better(first, route.solve())
        except ProblemError:  # the conic program is beyond its limits
            second = _ended(first, "stalled")
        if second.status != "stalled" or not self._overran or self._is_too_far(second):
            return second
        third = self._checked(native.solve(self.watch.should_stop))
        plan = _noted(third.plan, [*second.plan.notes, f"{NAME} failed, and the other schemes began again."])
        return _better(
            second, third.model_copy(update={"plan": plan, "iterations": second.iterations + third.iterations})
        )

    def _is_too_far(self, result: Result) -> bool:
        return is_too_far(self.form, result.variables, self.options.tolerance)

    def _should_stop(self) -> bool:
        if self.watch.should_stop is not None and self.watch.should_stop():
            return True
        spent = running_counter().spent
        self._overran = spent > HEAD_START and spent > HEAD_START + PATIENCE * self._conic_seconds
        return self._overran

    @cached_property
    def _conic_seconds(self) -> float:
        return predicted_seconds(self.form)

    def _checked(self, result: Result) -> Result:
        self._overran = self._overran and result.status == "cancelled"
        if result.status != "solved" or self.entries > RECHECKED:
            return result
        if (cause := disagreement(self.form, result, self.options.tolerance)) is None:
            return result
        return unproved(result, f"{result.method} ended, but {cause}")


def _error(result: Result) -> float:
    return float("inf") if result.certificate is None else result.certificate.error


def _better(earlier: Result, later: Result) -> Result:
    """The later result, with the earlier one's point if that is the better certified."""
    if later.status in ("solved", "no_saddle_point") or _error(later) <= _error(earlier):
        return later
    return _with_totals(_ended(earlier, later.status), later)


def _with_totals(earlier: Result, later: Result) -> Result:
    totals = ("plan", "oracle_calls", "oracle_calls_by_loop", "work", "work_by_loop", "iterations", "solve_seconds")
    return earlier.model_copy(update={name: getattr(later, name) for name in totals})


def _ended(result: Result, status: Status) -> Result:
    message = ENDINGS[status] + result.message.removeprefix(ENDINGS[result.status])
    return result.model_copy(update={"status": status, "message": message})


def _noted(plan: Plan, notes: list[str]) -> Plan:
    return plan.model_copy(update={"notes": notes})
