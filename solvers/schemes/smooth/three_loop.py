"""The three-loop framework of Tominin et al. (2023), "On accelerated methods for saddle-point problems with composite
structure".

Loop 1 is a proximal point method in y with the weight H1. Loop 2 solves each of its problems as a minimisation in x,
with an inexact gradient from an inner maximisation and the weight H2. Loop 3 finds the prox of f with the weight H3.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.smooth import stages
from saddled.solvers.schemes.smooth.arrangement import Arrangement, Order, Profile, arrange, cheapest, search_H1
from saddled.solvers.schemes.smooth.loops import NestedLoops
from saddled.solvers.schemes.smooth.printed import ThreeLoops
from saddled.solvers.spec.request import LoopSettings, OraclePrices
from saddled.solvers.spec.result import Bound

LOOPS = ("loop_2", "loop_3")


def settings(o: Oracles, mu_x: float, mu_y: float, task: Task) -> LoopSettings:
    """The caller's settings, with the paper's weights filled in if they are asked for."""
    given = task.options.loops
    if task.paper_variant:
        given = (given or LoopSettings()).model_copy(update={"preset": "paper"})
    if given is None:
        return LoopSettings()
    fixed = given.preset == "paper" or (given.H1, given.H2, given.H3) != (None, None, None)
    outer = given.outer or ("x" if fixed else None)
    if given.preset != "paper":
        return given.model_copy(update={"outer": outer})
    L_G = bounds.joint_constant(o)
    player, inner_mu = (o.x, mu_y) if outer == "x" else (o.y, mu_x)
    H1 = 2 * L_G if given.H1 is None else given.H1
    H2 = given.H2 or 2 * (L_G + 2 * L_G * L_G / (inner_mu + H1)) or None
    return given.model_copy(update={"outer": outer, "H1": H1, "H2": H2, "H3": given.H3 or 2 * player.L or None})


def plan(
    o: Oracles, mu_x: float, mu_y: float, loops: LoopSettings, prices: OraclePrices | None, sampled: bool
) -> Arrangement:
    of_x, of_y = Profile.of(o, mu_x, prices, sampled=sampled), Profile.of(o.swapped(), mu_y, prices, sampled=sampled)
    order: Order = "priced" if loops.H2 is None and loops.H3 is None else "direct"
    return cheapest(
        search_H1(outer, inner, o.L_xy, swapped=name == "y", order=order)
        if loops.H1 is None
        else arrange(outer, inner, o.L_xy, loops.H1, swapped=name == "y", order=order)
        for name, outer, inner in (("x", of_x, of_y), ("y", of_y, of_x))
        if loops.outer in (None, name)
    )


def arranged(task: Task, o: Oracles, *, sampled: bool) -> tuple[Arrangement, LoopSettings]:
    """As printed, the loops change places where f or h has the smaller constant (Theorems 7 and 8)."""
    loops, given = settings(o, o.x.mu, o.y.mu, task), task.options.loops or LoopSettings()
    prices = None if task.paper_variant or o.transcript else task.options.prices  # an oracle's cost has its price
    arrangement = plan(o, o.x.mu, o.y.mu, loops, prices, sampled)
    if task.paper_variant and given.H2 is None and given.H3 is None:
        view = o.swapped() if arrangement.swapped else o
        outside = [
            0 < player.L < L and not (sampled and player.samples)
            for player, L in ((view.x, bounds.joint_constant(o)), (view.y, view.L_yy))
        ]
        arrangement = replace(arrangement, own_outside=outside[0], inner_own_outside=outside[1])
    return arrangement, loops


def describe(view: Oracles, arrangement: Arrangement, loops: LoopSettings) -> str:
    first = f"Loop 1 moves {view.y.name} with H1 = {arrangement.H1:.3g}" if arrangement.H1 else "Loop 1 is skipped"
    outside, inside = (view.x.letter, "G") if arrangement.own_outside else ("G", view.x.letter)
    weights = (loops.H3, loops.H2) if arrangement.own_outside else (loops.H2, loops.H3)
    second, third = (f" with H{i} = {H:.3g}" if H else "" for i, H in zip((2, 3), weights, strict=True))
    if view.x.prox_friendly:
        inside, third = f"the exact prox of {inside}", ""
    return f"{first}; Loop 2 moves {view.x.name} on {outside}{second}; Loop 3 works on {inside}{third}."


def _method(
    task: Task, rng: np.random.Generator | None, o: Oracles, x: Vec, y: Vec, failures: int
) -> Iterator[Step | None]:
    arrangement, loops = arranged(task, o, sampled=rng is not None)
    view, start = (o.swapped(), (y, x)) if arrangement.swapped else (o, (x, y))
    if x is task.x:
        task.note(describe(view, arrangement, loops))
    task.used |= {"loops"} if task.paper_variant else {"loops", "prices"}
    return (ThreeLoops if task.paper_variant else NestedLoops)(
        view, arrangement, failures, LOOPS, loops.H2, loops.H3, rng
    ).steps(*start)


def run(task: Task, *, sampled: bool = False) -> Steps:
    if task.paper_variant:
        task.note(
            "The printed inner accuracies lie far below rounding. Each loop instead starts at its last answer, and "
            "ends once the paper's test (16) holds."
        )
    if task.paper_variant and sampled:
        task.note("L-Katyusha in mini-batches replaces the printed L-SVRG, which is not accelerated.")
    return stages.run(task, partial(_method, task, np.random.default_rng(task.options.seed) if sampled else None))


def _cost(task: Task, *, sampled: bool = False) -> Cost:
    o = task.oracles

    def rate(mu_x: float, mu_y: float) -> Cost:
        return Cost(plan(o, mu_x, mu_y, settings(o, mu_x, mu_y, task), None, sampled).cost)

    return stages.predicted(task, rate)


def _bounds(task: Task, *, sampled: bool = False) -> list[Bound]:
    o = task.oracles
    if not (o.x.mu and o.y.mu):
        return []
    arrangement = arranged(task, o, sampled=sampled)[0]
    reordered = (o.y if arrangement.swapped else o.x).letter if arrangement.own_outside else None
    return bounds.three_loop(o, task.digits, sampled=sampled, reordered=reordered)


def _sampling_refusal(task: Task) -> str | None:
    if task.oracles.x.samples or task.oracles.y.samples:
        return stages.refusal(task)
    return "needs a finite sum in f or h: a `loss` term with a smooth loss, or an oracle with `components`"


SCHEME = Scheme(
    name="three_loop",
    summary="Three nested accelerated loops, which call each of f, G and h only as often as its own constant demands.",
    assumptions=stages.ASSUMPTIONS,
    complexity=(
        "N = Õ(L_G/√(μ_x μ_y)) gradients of G, N √(1 + L_f/L_G) of f and N √(1 + L_h/L_G) of h. Where L_f is below L_G "
        "and f is dear, the loops are reordered and f takes N √(L_f/L_G)."
    ),
    run=run,
    cost=_cost,
    refusal=stages.refusal,
    takes_oracles=True,
    paper="The restarted accelerated meta-algorithm in all three loops and in the inner problems, with two gradients a "
    "step and the weights of Theorem 5. Where L_f is below L_G, Loops 2 and 3 change places as in Theorems 7 and 8.",
    bounds=_bounds,
)
VARIANCE_REDUCED = Scheme(
    name="three_loop_vr",
    summary="three_loop with accelerated variance reduction (L-Katyusha, in mini-batches) for a finite-sum f or h.",
    assumptions=f"f or h has a `loss` term with a smooth loss, or an oracle with `components`. {stages.ASSUMPTIONS}",
    complexity=(
        "As three_loop, but a mean of m terms with the mean constant L̄ takes Õ(m + √(m L̄/H)) component gradients for "
        "each prox with the weight H, instead of Õ(m √(L/H))."
    ),
    run=partial(run, sampled=True),
    cost=partial(_cost, sampled=True),
    reserve=False,
    refusal=_sampling_refusal,
    takes_oracles=True,
    paper="The paper variant of three_loop, with L-Katyusha for the printed L-SVRG, which lacks the claimed bound.",
    bounds=partial(_bounds, sampled=True),
)
