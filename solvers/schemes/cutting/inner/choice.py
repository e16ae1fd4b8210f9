"""Which solver an inner problem gets, and about what one warm-started solve costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from saddled.solvers.core import typical
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.couplings import Bilinear, WeightedLoss, WeightedTerm
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, Quadratic, Smooth
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes.cutting.inner.direct import Bisection, ClosedForm, has_closed_form, one_entry_a_row, splits
from saddled.solvers.schemes.cutting.inner.first_order import FirstOrder
from saddled.solvers.schemes.cutting.inner.newton import QuasiNewton
from saddled.solvers.schemes.cutting.inner.objective import Objective, Solver
from saddled.solvers.schemes.cutting.inner.subspace import Subspace
from saddled.solvers.schemes.cutting.inner.supports import AugmentedLagrangian, Smoothed

Kind = Literal["closed form", "bisection by coordinate", "quasi-Newton steps", "sliding", "accelerated gradients"]
SLIDING_RATIO = 30.0
"""Below this ratio of their Lipschitz constants, G and h are cheaper to treat as one."""
LARGEST_FACTORED = 2000

MOST_FORMS, LEAST_FILL = 12, 300
"""A subspace keeps each direction's image under each form. That pays for few forms with this many entries a row."""


@dataclass(frozen=True)
class InnerProblem:
    """The best response of a view's y. With `with_kinks` off, the kinks are the caller's to linearise."""

    oracles: Oracles
    with_supports: bool = True
    printed: bool = False
    """Whether only the paper's methods may be used: a prox, bisection, or the accelerated meta-algorithm."""

    @property
    def supports(self) -> list[SupportTerm]:
        o = self.oracles
        weighted = [item.support for item in o.saddle.weighted_supports if o.is_swapped]
        return [*o.y.side.supports, *weighted] if self.with_supports else []

    @property
    def terms(self) -> list[Smooth]:
        o = self.oracles
        return [*o.y.side.differentiable, *(coupling.term for coupling in o.saddle.weighted_terms if o.is_swapped)]

    @property
    def losses(self) -> list[WeightedLoss]:
        return [
            coupling
            for coupling in self.oracles.saddle.couplings
            if self.oracles.is_swapped and isinstance(coupling, WeightedLoss)
        ]

    @property
    def is_general(self) -> bool:
        """Whether G is curved in y beyond `terms` and `losses`."""
        o = self.oracles
        known = all(isinstance(coupling, Bilinear | WeightedLoss | WeightedTerm) for coupling in o.saddle.couplings)
        return bool(o.saddle.curved) or (o.is_swapped and not known)

    @property
    def is_bounded(self) -> bool:
        """Whether there is a best response to every x, with an error that can be proved."""
        player = self.oracles.y
        if player.simple.coercive:
            return True
        down, up = player.simple.open_ends
        return not ((down | up) & (np.asarray(player.side.proved_curvature) == 0)).any()

    @cached_property
    def kind(self) -> Kind:
        o, simple, smooth = self.oracles, self.oracles.y.simple, not self.supports
        if o.y.is_opaque and (self.is_general or self.terms) and not self.printed:
            exact = smooth and simple.is_free_quadratic and not o.y.gradient_error
            return "quasi-Newton steps" if exact else "accelerated gradients"
        plain = smooth and not self.is_general
        if plain and not self.losses and all(map(has_closed_form, self.terms)):
            return "closed form"
        if plain and simple.bounded and not simple.blocks and self._splits():
            return "bisection by coordinate"
        smooth = smooth and all(term.everywhere for term in self.terms)
        ratio = max(o.y.L / o.L_yy, o.L_yy / o.y.L) if smooth and o.y.L > 0 and o.L_yy > 0 else 0.0
        if ratio > (0.0 if self.printed else SLIDING_RATIO):
            return "sliding"
        return "quasi-Newton steps" if simple.is_free_quadratic and not self.printed else "accelerated gradients"

    def _splits(self) -> bool:
        return all(map(splits, self.terms)) and all(one_entry_a_row(coupling.data.op) for coupling in self.losses)

    @cached_property
    def _weighted_forms(self) -> list[Quadratic]:
        """All the terms, if they are a few large quadratic forms whose weights change; else none."""
        o, terms = self.oracles, self.terms
        forms = [term for term in terms if isinstance(term, Quadratic)]
        suited = o.is_swapped and not o.saddle.bilinear and not (self.supports or self.losses or self.is_general)
        suited = suited and o.y.mu > 0
        worthwhile = (
            len(forms) == len(terms) <= MOST_FORMS and sum(form.op.stored for form in forms) > LEAST_FILL * o.y.dim
        )
        return forms if suited and worthwhile and self.kind == "quasi-Newton steps" else []

    @property
    def description(self) -> str:
        if self._weighted_forms:
            return "minimising over a growing subspace"
        kind = self.kind
        method = "the restarted meta-algorithm" if self.printed and kind == "accelerated gradients" else kind
        return f"the method of multipliers over {method}" if self.supports else method

    @property
    def step_cost(self) -> Cost:
        o = self.oracles
        gradient = o.y.gradient_cost + (cost.FREE if o.linear_in_y else o.grad_y_cost + o.grad_x_cost)
        supports = (cost.vector_ops(16) + 2 * support.op.cost for support in self.supports)
        return sum(supports, gradient + cost.vector_ops(28, o.y.dim))

    @property
    def factor_cost(self) -> Cost:
        m = self.oracles.y.dim
        if m > LARGEST_FACTORED or self.supports or self.oracles.y.is_opaque:
            return cost.PROHIBITIVE
        ops = [coupling.data.op for coupling in self.losses] + [
            term.data.op for term in self.terms if isinstance(term, MeanLoss)
        ]
        ops += [term.op for term in self.terms if isinstance(term, LogSumExp)]
        return sum(map(cost.gram, ops), cost.dense_factorisation(m) + cost.vector_ops(5 * len(self.terms), m * m))

    def solves_cost(self, calls: float) -> Cost:
        """Of this many solves, each a little more accurate than the last."""
        o, kind, step = self.oracles, self.kind, self.step_cost
        if kind == "closed form":
            return calls * (o.y.prox_cost + (2 * step if self.terms else cost.FREE))
        if kind == "bisection by coordinate":
            return calls * (step + o.y.prox_cost) * counts.warm_bisections(self._condition())
        steps = counts.warm_steps(self._condition(), kinked=bool(self.supports))
        if kind != "quasi-Newton steps":
            return calls * (2 + steps * (3 if kind == "sliding" else 1)) * (step + o.y.prox_cost)
        if o.y.is_opaque:
            return 2 * calls * (1 + steps) * step  # a value beside each gradient
        if all(term.is_quadratic for term in self.terms) and o.saddle.bilinear:
            return min(calls * steps * step, 1.2 * calls * step + 2 * self.factor_cost)
        if self._weighted_forms:
            return (1.5 * calls + 30 * steps) * step
        growth = 1.0 if o.saddle.bilinear else 2.5  # the weights, and with them the curvature, outgrow their start
        return growth * min(calls * steps * step, 2 * calls * step + 4 * self.factor_cost)

    def _condition(self) -> float:
        """As the steps will meet it."""
        o = self.oracles
        L = typical.own(o.y) + o.L_yy
        if o.y.is_opaque:
            return L / max(o.y.mu, L / counts.ORACLE_CONDITION) if L else 0.0
        worst = counts.WORST_CONDITION if o.y.mu > 0 and not o.y.simple.bounded else counts.TYPICAL_CONDITION
        return min(L / o.y.mu, worst) if o.y.mu > 0 else worst

    def solver(self, budget: int) -> tuple[Objective, Solver]:
        """`budget` bounds the steps of one solve."""
        if not self.supports:
            objective = Objective(self.oracles)
            return objective, self._smooth_solver(objective, budget)
        smoothed = Smoothed(self.oracles)
        return smoothed, AugmentedLagrangian(smoothed, self._smooth_solver(smoothed, budget))

    def _smooth_solver(self, objective: Objective, budget: int) -> Solver:
        o, kind = self.oracles, self.kind
        if kind == "closed form":
            return ClosedForm(objective)
        if kind == "bisection by coordinate":
            return Bisection(objective)
        if kind == "sliding":
            parts = [(objective.own_slope, o.y.L), (objective.coupling_slope, o.L_yy)]
            return FirstOrder(objective, parts, budget, printed=self.printed)
        L = (o.y.L + o.L_yy) or 1.0
        if kind == "quasi-Newton steps":
            steps = QuasiNewton(objective, L, self.factor_cost / self.step_cost, budget)
            return Subspace(steps, self._weighted_forms) if self._weighted_forms else steps
        return FirstOrder(
            objective, [(objective.step_slope, L if self.printed else L / 10)], budget, printed=self.printed
        )
