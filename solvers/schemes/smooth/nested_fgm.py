"""The nested fast gradient method of Alkousa et al. (2020), "Accelerated methods for saddle-point problems".

It minimises f(x) + g(x), where g's gradient is a (δ, L)-oracle that an inner fast gradient method provides. On each
side the term with the smaller constant is linearised outside the other (sliding), so the two are counted apart.
"""

from collections.abc import Iterator
from functools import partial

from solvers.arrays import Vec
from solvers.cost import Cost
from solvers.oracles import Oracles
from solvers.schemes.base import Scheme, Step, Steps, Task
from solvers.schemes.smooth import stages, typical
from solvers.schemes.smooth.layout import Layout, Profile, arrange
from solvers.schemes.smooth.nest import Nest
from solvers.schemes.smooth.rank import Loan, Rank

LOOPS = ("outer", "sliding")


def _outer_modulus(view: Oracles, loan: Loan) -> float:
    """What the loan adds to the modulus of the whole outer function."""
    return 0.0 if loan.on_range_only and not view.x.prox_friendly else loan.modulus


def _moduli(o: Oracles, rank: Rank) -> tuple[float, float]:
    """With the loan to a side that lacks a modulus of its own, which spares it regularisation."""
    mu_x, mu_y = o.x.mu, o.y.mu
    weight_x, weight_y = stages.first_weights(o, mu_x, mu_y)
    if weight_x and not weight_y:
        mu_x += _outer_modulus(o, rank.loan(o))
    if weight_y and not weight_x:
        mu_y += _outer_modulus(o.swapped(), rank.loan(o.swapped()))
    return mu_x, mu_y


def _plan(o: Oracles, mu_x: float, mu_y: float, rank: Rank) -> tuple[Layout, Loan]:
    found = []
    for view, outer_mu, inner_mu in ((o, mu_x, mu_y), (o.swapped(), mu_y, mu_x)):
        loan = rank.loan(view)
        outer_mu += _outer_modulus(view, loan)
        if outer_mu and inner_mu:
            outer = Profile.of(view, outer_mu, None)
            inner = Profile.of(view.swapped(), inner_mu, None)
            found.append((arrange(outer, inner, typical.L_xy(o), 0.0, swapped=view.is_swapped, order="sliding"), loan))
    return min(found, key=lambda item: item[0].cost)


def _method(task: Task, rank: Rank, o: Oracles, x: Vec, y: Vec, caution: int) -> Iterator[Step | None]:
    layout, loan = _plan(o, o.x.mu, o.y.mu, rank)
    view, start = (o.swapped(), (y, x)) if layout.swapped else (o, (x, y))
    if x is task.x:
        task.note(f"The outer variable is {view.x.name}.")
        if loan.modulus > view.x.mu:
            where = " outside its kernel" if loan.on_range_only else ""
            task.note(f"The coupling's matrix lends {view.x.name} the modulus {loan.modulus:.3g}{where}.")
    return Nest(view, layout, caution, LOOPS, loan=loan).steps(*start)


def run(task: Task) -> Steps:
    rank = Rank(task.oracles)
    yield from stages.run(task, partial(_method, task, rank), _moduli(task.oracles, rank))


def _cost(task: Task) -> Cost:
    o, rank = task.oracles, Rank(task.oracles, most_work=3e5)
    return stages.predicted(task, lambda mu_x, mu_y: Cost(_plan(o, mu_x, mu_y, rank)[0].cost), _moduli(o, rank))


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
)
