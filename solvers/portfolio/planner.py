"""Chooses the scheme, from the problem's structure and the schemes' predicted costs."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from saddled.solvers.numerics.kernels.runtime import CompilerError
from saddled.solvers.portfolio.registry import CONIC, SCHEMES
from saddled.solvers.portfolio.settings import SETTINGS
from saddled.solvers.schemes.base import Scheme, Task
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.result import Alternative

LOW_DIMENSION = ("dichotomy", "vaidya", "ellipsoid")
OUTER_DESCENT = ("quasi_newton", "augmented_lagrangian")
"""Where both apply they take the same steps."""
HALVED_DIMENSION, CUT_DIMENSION = 5, 100
"""The most coordinates of the smaller variable for which the papers advise the dichotomy, and cutting planes."""
PRINTED_HALVED_DIMENSION = 2
"""The most for which the paper's own experiments find its dichotomy the fastest."""
FEW_PASSES = 3000
"""A specialist that is predicted fewer passes over the data is not compared: no general scheme would need a third."""
NEEDS_DATA = "needs every term as data, and an oracle has none"
ENDLESS = 1e9
"""Stands for a prediction that overflows."""


@dataclass
class Survey:
    """Which schemes apply, and at what price. Each is asked only when its answer is needed."""

    task: Task
    refusals: dict[str, str | None] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)

    def applies(self, name: str) -> bool:
        if name not in self.refusals:
            scheme, convex = SCHEMES[name], self.task.lifting.original.convex
            if self.task.paper_variant and scheme.paper is None:
                self.refusals[name] = "is not from the papers, so it has no paper variant"
            elif self.task.oracles.transcript and not scheme.takes_oracles:
                self.refusals[name] = NEEDS_DATA
            else:
                takes = convex or scheme.nonconvex
                self.refusals[name] = _refusal(scheme, self.task) if takes else "needs S to be convex in x"
        return self.refusals[name] is None

    def ranked(self, names: Iterable[str]) -> list[str]:
        """Those that apply, the fastest first."""
        compared = self.task.oracles.transcript is not None
        usable = [name for name in names if self.applies(name)]
        self.seconds |= {name: prediction(SCHEMES[name], self.task) for name in usable if name not in self.seconds}
        usable = [name for name in usable if compared or not SCHEMES[name].baseline]
        return sorted(usable, key=self.seconds.__getitem__)

    def require(self, method: str) -> None:
        """Raise ProblemError unless the scheme applies, or for `auto` some scheme does."""
        if method in SCHEMES and self.applies(method):
            return
        if not any(map(self.applies, SCHEMES)):
            reasons = "; ".join(f"{name} {self.refusals[name]}" for name, scheme in SCHEMES.items() if scheme.nonconvex)
            raise ProblemError.at("/problem", f"S is not convex in x, and {reasons}")
        if method != "auto":
            is_data = self.task.oracles.transcript is None
            conic = [CONIC.name] * (self.task.lifting.original.convex and is_data and not self.task.paper_variant)
            refusal = self.refusals.get(method, "is not available" if is_data else NEEDS_DATA)
            usable = ", ".join([*filter(self.applies, SCHEMES), *conic])
            unprinted = self.task.paper_variant and method in SCHEMES and SCHEMES[method].paper is None
            raise ProblemError.at(
                "/options/variant" if unprinted else "/options/method",
                f"{method} {refusal}. These schemes apply: {usable}",
            )


@dataclass(frozen=True)
class Choice:
    first: Scheme
    reason: str
    survey: Survey

    @property
    def seconds(self) -> dict[str, float]:
        return self.survey.seconds

    @property
    def compared(self) -> bool:
        """Whether every scheme was asked. A specialist that is sure to be quick starts without that."""
        return len(self.survey.refusals) == len(SCHEMES)

    def alternatives(self) -> list[Alternative]:
        refusals, seconds = self.survey.refusals, self.seconds
        others = sorted(SCHEMES, key=lambda name: (bool(refusals.get(name)), seconds.get(name, ENDLESS)))
        return [
            Alternative(method=name, predicted_seconds=seconds.get(name), refusal=refusals.get(name))
            for name in others
            if name != self.first.name
        ]


def refusals(task: Task) -> None:
    """Raise ProblemError if the scheme that was asked for does not apply, or none does."""
    Survey(task).require(task.options.method)


def choose(task: Task) -> Choice:
    survey, method = Survey(task), task.options.method
    if method != "auto" or not task.lifting.original.convex:
        survey.require(method)
        survey.ranked(SCHEMES)
    name, reason = _by_rule(survey) if method == "auto" else (method, "It was asked for by name.")
    return Choice(SCHEMES[name], reason, survey)


def reserves(task: Task, first: str, *, thorough: bool) -> dict[str, float]:
    """The schemes that take turns with the first once it has stalled or fallen behind, each with its predicted seconds.

    They are those predicted fastest, the specialists, and the interior-point method, which conditioning hurts least.
    """
    if task.options.method != "auto" or not task.lifting.original.convex:
        return {}
    task.thorough, survey = thorough, Survey(task)
    alike = next((names for names in (LOW_DIMENSION, OUTER_DESCENT) if first in names), (first,))
    ranked = survey.ranked(name for name, scheme in SCHEMES.items() if scheme.reserve and name not in alike)
    return {
        name: survey.seconds[name]
        for rank, name in enumerate(ranked)
        if rank < SETTINGS.rivals or name == "interior_point" or SCHEMES[name].speciality(task)
    }


def _refusal(scheme: Scheme, task: Task) -> str | None:
    try:
        return scheme.refusal(task)
    except CompilerError as error:
        return f"needs a compiled kernel, and {error}"


def prediction(scheme: Scheme, task: Task) -> float:
    try:
        seconds = float(scheme.cost(task).price)
    except ArithmeticError:
        seconds = ENDLESS
    return float(f"{seconds:.3g}") if seconds < ENDLESS else ENDLESS


def _by_size(survey: Survey) -> tuple[list[str], str]:
    original = survey.task.lifting.original
    small = min(original.x.dim, original.y.dim)
    size = f"The smaller variable has {small} coordinate{'s' if small > 1 else ''}"
    if small <= HALVED_DIMENSION and (ranked := survey.ranked(["dichotomy"])):
        is_dear = survey.task.paper_variant and small > PRINTED_HALVED_DIMENSION
        advice = " (but from 3 coordinates on, the printed vaidya needs far fewer calls)" * is_dear
        return ranked, f"{size} and its domain fits a box or a triangle{advice}"
    ranked = survey.ranked(["vaidya", "ellipsoid"]) if small <= CUT_DIMENSION else []
    return ranked, f"{size}, few enough for cutting planes"


def _by_structure(survey: Survey) -> tuple[list[str], str]:
    facts = {name: fact for name, scheme in SCHEMES.items() if (fact := scheme.speciality(survey.task))}
    ranked = survey.ranked(facts)
    return ranked, facts[ranked[0]] if ranked else ""


def _by_moduli(survey: Survey) -> tuple[list[str], str]:
    o = survey.task.oracles
    ranked = survey.ranked(["three_loop", "three_loop_vr"]) if o.x.mu > 0 and o.y.mu > 0 else []
    return ranked, "S is strongly convex and strongly concave"


def _by_rule(survey: Survey) -> tuple[str, str]:
    original, seconds = survey.task.lifting.original, survey.seconds
    if not original.convex:
        return "adaptive_uaf", "S is not convex in x, so only a stationary point can be certified."
    coupled = original.couplings or not original.bilinear  # else a small variable says nothing of the work
    for rule in (_by_size, _by_structure, _by_moduli) if coupled else (_by_structure,):
        ranked, fact = rule(survey)
        if not ranked:
            continue
        name, price = ranked[0], seconds[ranked[0]]
        each = sum((item.cost for item in original.curved), survey.task.oracles.data_cost)
        passes = FEW_PASSES * each.price if SCHEMES[name].interruptible else 0.0
        if rule is _by_structure and price <= max(SETTINGS.margin, passes):
            return name, f"{fact}. {name} is made for that."
        # No scheme can save the margin on one that needs less, so the others are then not predicted.
        fastest = survey.ranked(SCHEMES)[0] if price > SETTINGS.margin else name
        for other in SCHEMES:
            survey.applies(other)
        # The dichotomy's inner cost is too hard to predict to rule it out unseen, so it always gets a first turn.
        least, strict = seconds[fastest], survey.task.paper_variant or name == "dichotomy"
        if not strict and SETTINGS.is_much_faster(least, price):
            margin = f"{fastest} is predicted over three times and 0.1 s faster ({least:.2g} s against {price:.2g} s)"
            return fastest, f"{fact}, which points to {name}; but {margin}."
        rival = f", and is predicted faster than {ranked[1]}" if len(ranked) > 1 else ""
        return name, f"{fact}. {name} is made for that{rival}."
    fastest = survey.ranked(SCHEMES)[0]
    return fastest, f"No rule for small or strongly convex problems applies, and {fastest} is predicted fastest."
