"""The scheme of Alkousa, Gasnikov, Dvurechensky, Sadiev and Razouk (2022): nonconvex in x, uniformly concave in y.

Outside runs their Algorithm 1 on Φ(x) = max over y of S: a proximal gradient step whose weight M doubles until the
descent test holds with slack ε/(10M), from an oracle that is accurate to ε/(20M). Here ε follows the square of the
latest gradient mapping. A step may start from an extrapolated point, and is then kept only if it lowers Φ by a share of
what the test promises a plain step, so the paper's bound on the number of steps still holds.
"""

from dataclasses import dataclass
from math import inf, isfinite, sqrt

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, is_zero, largest, norm
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Inner, Scheme, Step, Steps, Task
from saddled.solvers.schemes.iterations.distances import Euclidean, RelativeEntropy, has_simplex
from saddled.solvers.schemes.iterations.smoothness import LEAST, MOST
from saddled.solvers.schemes.nonconvex import newton
from saddled.solvers.schemes.nonconvex.kinked_prox import KinkedProx
from saddled.solvers.schemes.nonconvex.metric import diagonal_metric
from saddled.solvers.schemes.nonconvex.response import Accuracy, InexactOracle, Response, inner_plan

INNER = (
    "one prox, which is exact",
    "the restarted fast gradient method (order 1)",
    "restarted accelerated Newton steps (order 2)",
)
PRINTED_NOTE = (
    "The test's slack follows the latest gradient mapping. The inner rounds have the lengths (17), with the distance "
    "that the first residual proves for R, and the Lipschitz constant that the steps have found."
)
SLACK, ORACLE_ERROR = 1 / 10, 1 / 20
"""Algorithm 1's slack of the descent test, and its oracles' accuracy, in units of ε/M."""
SHARE = 1 / 5
"""Of the latest gradient mapping, what a gradient may be off by; of its square, ε."""
KEPT = 0.01
"""An extrapolated step must bring this share of the decrease that a plain one promises."""
NONCONVEX_CONDITION = 25.0
"""What runs to a stationary point have behaved like."""


@dataclass
class GradientStep:
    """Algorithm 1's step, with what it carries from one to the next."""

    response: Response
    prox: KinkedProx
    distance: Euclidean
    M: float
    mapping: float
    """The norm of the latest gradient mapping."""
    least_M: float
    eager: bool
    """Whether M is halved after every step, as printed, and not only when the test had room for it."""
    finishing: bool = False
    """Whether the certificate is about to be asked. It needs the duals of kinks to the last digits."""

    @property
    def accuracy(self) -> Accuracy:
        if self.finishing and self.response.prox.supports:
            return Accuracy(0.0, 0.0)
        return Accuracy(SHARE * self.mapping, ORACLE_ERROR * self._epsilon / self.M)

    @property
    def _epsilon(self) -> float:
        return SHARE * self.mapping**2

    def step(self, origin: InexactOracle) -> Inner[tuple[InexactOracle, float, float]]:
        """The next point, the norm of a subgradient of Φ there, and the decrease that the test has promised."""
        while self.M < MOST:
            had, wanted = origin.accuracy, self.accuracy
            if had.gradient > 4 * wanted.gradient or had.value > 16 * wanted.value:
                origin = yield from self.response.evaluate(origin.x, origin.y, wanted)
            weight, entropic = self.M * self.distance.weight, isinstance(self.distance, RelativeEntropy)
            self.prox.accuracy = 0.0 if self.finishing else ORACLE_ERROR * self._epsilon / self.M
            if entropic:
                z = self.distance.prox(origin.x, origin.gradient, self.M)
            else:
                z = yield from self.prox(origin.x, origin.gradient, weight)
            move, square = z - origin.x, self.distance.square(origin.x, z)
            self.mapping = min(self.mapping, self.M * sqrt(square))
            there = yield from self.response.evaluate(z, origin.y, self.accuracy)
            yield None
            excess = _excess(origin, there, move, self.M * square)
            if excess <= self.M * square / 2 + SLACK * self._epsilon / self.M or norm(move) <= 4 * EPS * norm(z):
                promised, self.mapping = self.M * square / 2, self.M * sqrt(square)
                if self.eager or excess <= self.M * square / 5:
                    self.M = max(self.M / 2, self.least_M)
                if entropic:
                    return there, norm(z - self.distance.player.prox(z, there.gradient, 1.0)), promised
                return there, norm(there.gradient - origin.gradient - weight * move), promised
            self.M *= 2
        raise FloatingPointError("no step is short enough")


def _rounding(a: InexactOracle, b: InexactOracle) -> float:
    """A generous bound on the rounding error of the difference of two values."""
    return 1e-12 * (abs(a.value) + abs(b.smooth_value) + float(np.abs(a.gradient) @ np.abs(a.x)))


def _excess(origin: InexactOracle, there: InexactOracle, move: Vec, expected: float) -> float:
    """How far Φ lies above its tangent. Where rounding would swamp the values, the trapezoid rule stands in."""
    if not isfinite(there.value):
        return inf
    if expected < 10 * _rounding(origin, there) or norm(move) < 1e-6 * norm(origin.x):
        return float((there.gradient - origin.gradient) @ move) / 2
    return there.smooth_value - origin.smooth_value - float(origin.gradient @ move)


def _original(task: Task) -> Oracles:
    """Kinks stay in the prox: lifted, they would leave y without its uniform concavity."""
    original, o = task.lifting.original, task.oracles
    return o if original is o.saddle else Oracles.of(original, o.constants.of(original), o.tally)


def _lifted(task: Task, at: InexactOracle, descent: GradientStep, estimate: float) -> Step:
    x, y, lifting = at.x, at.y, task.lifting
    if lifting.in_x:
        x = np.concatenate([x, *(descent.response.prox.duals[support] for support in lifting.in_x)])
    if lifting.in_y:
        y = np.concatenate([y, *(descent.prox.duals[support] for support in lifting.in_y)])
    return Step(x, y, estimate)


def run(task: Task) -> Steps:
    o = _original(task)
    x, y = task.lifting.back(task.x, task.y)
    response = Response(o, y, task.options.inner_order, printed=task.paper_variant)
    entropic = task.options.prox == "entropy" and has_simplex(o.x) and not o.x.side.supports
    plain = entropic or task.paper_variant
    metric = 1.0 if plain or o.saddle.curved or o.transcript else diagonal_metric(o.saddle, response.concavity)
    distance = (RelativeEntropy if entropic else Euclidean)(o.x, metric)
    x = distance.start(x)
    task.used |= {name for name, used in (("prox", entropic), ("inner_order", response.order)) if used}
    if entropic:
        task.note("Steps on simplices are measured by relative entropy.")
    if task.paper_variant:
        task.note(PRINTED_NOTE)
    task.note(f"S is uniformly concave of degree {response.concavity.degree:g}. Inner method: {INNER[response.order]}.")
    if isinstance(metric, np.ndarray):
        task.note("The steps in x are scaled by coordinate, as the data's columns differ widely in size.")
    here = yield from response.evaluate(x, y, Accuracy(inf, task.target))
    pull = norm((here.gradient - o.x.simple.terms.pull) / np.sqrt(metric)) or 1.0
    M = pull / max(largest(x), 1.0)
    descent = GradientStep(
        response, KinkedProx(o.x), distance, M, pull, M * (1e-3 if o.x.side.supports else LEAST), task.paper_variant
    )
    origin, level, run_length, idle = here, inf, 0, 0
    while idle < 4:
        there, residual, promised = yield from descent.step(origin)
        reached = there.value + descent.prox.value(there.x)
        if origin is not here and reached > level - KEPT * promised + _rounding(here, there) + 2 * here.accuracy.value:
            origin, run_length = here, 0
            continue
        move, answer = there.x - here.x, there.y - here.y
        idle = idle + 1 if norm(move) <= 4 * EPS * norm(here.x) else 0
        uphill = float((metric * (origin.x - there.x)) @ move) > 0
        here, level, run_length = there, reached, 0 if uphill or idle else run_length + 1
        unit = task.target / task.options.tolerance
        descent.finishing = residual <= 3 * min(task.options.tolerance, task.target)
        yield _lifted(task, here, descent, promised if o.saddle.convex else 7 * residual * max(unit, 1.0))
        origin = here
        if run_length > 1 and not plain:
            share = (run_length - 1) / (run_length + 2)
            ahead = o.x.project(here.x + share * move) if o.x.must_be_feasible else here.x + share * move
            origin = yield from response.evaluate(ahead, here.y + share * answer, descent.accuracy)
            origin = origin if isfinite(origin.value) else here


def refusal(task: Task) -> str | None:
    original = task.lifting.original
    if task.options.inner_order == 2 and task.oracles.y.is_opaque:
        return "needs Hessians in y for inner_order 2, and an oracle has none. Use inner_order 1"
    if original.weighted_supports:
        return (
            f"needs g(x) to be differentiable, but y weights {original.weighted_supports[0].support.name}. Use a "
            "smooth stand-in there: huber for absolute, logistic for hinge, log_sum_exp for a maximum"
        )
    if (flat := Concavity(original).flat_coordinate()) is not None:
        return (
            f"needs S to be uniformly concave in y, but no term gives y[{flat}] any curvature. Add a squared_norm, "
            "power_norm or entropy term to h; a small weight will do"
        ) + ". Or declare constants.mu_y" * task.oracles.y.is_opaque
    if original.convex and not all(coupling.term.everywhere for coupling in original.weighted_terms):
        return "needs a Hölder gradient in x, which an entropy in `weighted_terms` does not have"
    if task.options.inner_order == 2 and original.y.dim > newton.LARGEST and original.y.differentiable:
        return f"needs y to have at most {newton.LARGEST} coordinates for inner_order 2. Use inner_order 1"
    return None


def _cost(task: Task) -> Cost:
    o, lifted = _original(task), task.oracles
    concavity = Concavity(o.saddle)
    evaluation = (
        cost.vector_ops(30) + o.grad_x_cost + o.x.gradient_cost + inner_plan(o, concavity, task.options.inner_order)[1]
    )
    prox = sum((30 * (cost.vector_ops(30) + o.x.prox_cost + 2 * k.op.cost) for k in o.x.side.supports), o.x.prox_cost)
    if o.kinked:
        return cost.PROHIBITIVE
    condition = NONCONVEX_CONDITION
    if o.saddle.convex:
        condition = 5 * counts.TYPICAL_CONDITION
        if lifted.x.mu > 0 and not is_zero(modulus := o.y.side.modulus):
            condition = (lifted.x.L + lifted.L_xx + lifted.L_xy**2 / modulus) / lifted.x.mu
    return counts.accelerated(condition, task.digits) * (cost.vector_ops(25) + 2.2 * evaluation + 1.3 * prox)


SCHEME = Scheme(
    name="adaptive_uaf",
    summary="An adaptive proximal gradient method on max over y of S, with a restarted accelerated method of order 1 "
    "or 2 inside.",
    assumptions="S is uniformly concave in y, of any degree q ≥ 2, and y weights no nonsmooth term. S need not be "
    "convex in x. No constant is needed.",
    complexity="O(1/ε^q) gradients in x for a gradient mapping of norm ε. For each, O((L/σ)^(2/(3p+1)) ln(1/ε)) inner "
    "steps of order p when q = p + 1; fewer when q is smaller, a power of 1/ε when it is larger.",
    run=run,
    cost=_cost,
    reserve=False,
    refusal=refusal,
    nonconvex=True,
    takes_oracles=True,
    paper="Algorithm 1 with no extrapolation and no scaling, and M halved after every step. Inside runs Algorithm 2, "
    "with the rounds of (17).",
    bounds=lambda task: bounds.adaptive_uaf(
        task.oracles, Concavity(task.lifting.original).degree, task.options.tolerance
    ),
)
