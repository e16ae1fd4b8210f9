"""The nested fast gradient method of Alkousa et al. (2020), "Accelerated methods for saddle-point problems".

It minimises f(x) + g(x), where g's gradient is a (δ, L)-oracle that an inner fast gradient method provides. On each
side the term with the smaller constant is linearised outside the other (sliding), so the two are counted apart.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.smooth import stages
from saddled.solvers.schemes.smooth.arrangement import Arrangement, Profile, arrange
from saddled.solvers.schemes.smooth.loops import NestedLoops
from saddled.solvers.schemes.smooth.printed import CatalystLoops
from saddled.solvers.schemes.smooth.rank import InducedModulus, Rank
from saddled.solvers.spec.result import Bound

LOOPS = ("outer", "sliding")
PRINTED_NOTE = (
    "Catalyst's momentum, which the paper does not give, is (1 − √q)/(1 + √q). Inner solves start at the last answer, "
    "return their last iterate, and stop relative to the step above, not at the printed accuracies."
)

QUICK_SPECTRUM = 3e5
"""The multiplications that a mere prediction may spend on singular values."""


def _outer_modulus(view: Oracles, induced: InducedModulus) -> float:
    """What the coupling adds to the modulus of the whole outer function."""
    return 0.0 if induced.on_range_only and not view.x.prox_friendly else induced.modulus


def _moduli(o: Oracles, rank: Rank) -> tuple[float, float]:
    """With what the coupling induces on a side that lacks a modulus of its own, which spares it regularisation."""
    mu_x, mu_y = o.x.mu, o.y.mu
    weight_x, weight_y = stages.first_weights(o, mu_x, mu_y)
    if weight_x and not weight_y:
        mu_x += _outer_modulus(o, rank.induced(o))
    if weight_y and not weight_x:
        mu_y += _outer_modulus(o.swapped(), rank.induced(o.swapped()))
    return mu_x, mu_y


def _plan(o: Oracles, mu_x: float, mu_y: float, rank: Rank) -> tuple[Arrangement, InducedModulus]:
    found = []
    for view, outer_mu, inner_mu in ((o, mu_x, mu_y), (o.swapped(), mu_y, mu_x)):
        induced = rank.induced(view)
        outer_mu += _outer_modulus(view, induced)
        if outer_mu and inner_mu:
            outer = Profile.of(view, outer_mu, None)
            inner = Profile.of(view.swapped(), inner_mu, None)
            found.append((arrange(outer, inner, o.L_xy, 0.0, swapped=view.is_swapped, order="sliding"), induced))
    return min(found, key=lambda item: item[0].cost)


def _method(task: Task, rank: Rank, o: Oracles, x: Vec, y: Vec, failures: int) -> Iterator[Step | None]:
    arrangement, induced = _plan(o, o.x.mu, o.y.mu, rank)
    view, start = (o.swapped(), (y, x)) if arrangement.swapped else (o, (x, y))
    if x is task.x:
        task.note(f"The outer variable is {view.x.name}.")
        if induced.modulus > view.x.mu:
            where = " outside its kernel" if induced.on_range_only else ""
            task.note(f"The coupling's matrix lends {view.x.name} the modulus {induced.modulus:.3g}{where}.")
    if not task.paper_variant:
        return NestedLoops(view, arrangement, failures, LOOPS, induced=induced).steps(*start)
    H2 = view.L_xx + 2 * view.L_xy * view.L_xy / view.y.mu
    arrangement = replace(arrangement, own_outside=view.x.L < H2, inner_own_outside=0 < view.y.L < view.L_yy)
    task.note(PRINTED_NOTE)
    return CatalystLoops(view, arrangement, failures, LOOPS, H2 or None, induced=induced).steps(*start)


def run(task: Task) -> Steps:
    rank = Rank(task.oracles)
    yield from stages.run(task, partial(_method, task, rank), _moduli(task.oracles, rank))


def _cost(task: Task) -> Cost:
    o, rank = task.oracles, Rank(task.oracles, most_work=QUICK_SPECTRUM)
    return stages.predicted(task, lambda mu_x, mu_y: Cost(_plan(o, mu_x, mu_y, rank)[0].cost), _moduli(o, rank))


def _bounds(task: Task) -> list[Bound]:
    o = task.oracles
    if not (o.x.mu and o.y.mu):
        return []
    swapped = _plan(o, o.x.mu, o.y.mu, Rank(o))[0].swapped
    return bounds.nested_fgm(o.swapped() if swapped else o, task.digits)


SCHEME = Scheme(
    name="nested_fgm",
    summary="A fast gradient method whose inexact gradient comes from an inner one, with sliding between f and G.",
    assumptions=stages.ASSUMPTIONS,
    complexity=(
        "Õ(√(L_f/μ_x)) gradients of f, and N = Õ(√((L_xx + L_xy²/μ_y)/μ_x)) of G in x, N √(1 + L_yy/μ_y) of G in y and "
        "N √(L_h/μ_y) of h. A bilinear coupling of full rank adds σ²_min/L_h to μ_x when y is free."
    ),
    run=run,
    cost=_cost,
    reserve=False,
    refusal=stages.refusal,
    takes_oracles=True,
    paper="The restarted fast gradient method with fixed constants on each side. Sliding is Catalyst around the plain "
    "composite gradient method, around that method.",
    bounds=_bounds,
)
