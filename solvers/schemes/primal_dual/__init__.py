"""The primal-dual hybrid gradient method for bilinear couplings."""

from math import sqrt

from saddled.solvers.core import typical
from saddled.solvers.core.oracles import Oracles, Player, operators
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import largest, least, most
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes.base import Scheme, Task
from saddled.solvers.schemes.primal_dual import basis, fused
from saddled.solvers.schemes.primal_dual.iterate import run
from saddled.solvers.schemes.primal_dual.metric import coupling_of
from saddled.solvers.schemes.primal_dual.squares import squares_of

GRID_STEPS_STRONG, GRID_STEPS_FLAT = 15, 60
"""On images, for each unit of ln(1/tolerance): with a modulus on one side, and with none."""
SMALLEST_GRID = 5_000
"""Entries. On fewer an engine is as quick, and exact."""


def refusal(task: Task) -> str | None:
    return None if task.oracles.saddle.bilinear else "needs a bilinear coupling"


def _conditioning(view: Oracles) -> float:
    """Of the smooth terms of the view's minimiser, as the steps will meet it. Entries on a bound do not feel it."""
    player = view.x
    if not player.mu:
        return 0.0
    ratio = (typical.own(player) + view.L_xx) / player.mu
    return ratio if player.simple.is_free_quadratic else min(ratio, (1 if player.simple.blocks else 5) * sqrt(ratio))


def _steps(task: Task) -> float:
    """From the theory where both moduli are positive. Otherwise what is typical of the kind of problem."""
    o = task.oracles
    smooth = max(_conditioning(o), _conditioning(o.swapped()))
    if o.x.mu > 0 and o.y.mu > 0:
        coupled = o.L_xy / sqrt(o.x.mu * o.y.mu)
        if not (o.x.simple.is_free_quadratic and o.y.simple.is_free_quadratic):
            coupled = min(coupled, 10 * sqrt(coupled))
        return task.digits * (1 + 0.25 * coupled + 0.3 * smooth)
    if basis.applies(o):  # a sparse basis is often too near singular for the exact finish
        stored, smaller = sum(op.stored for _, _, op in coupling_of(o).parts), min(o.x.dim, o.y.dim)
        return 200.0 + (0.0 if stored > smaller**2 / 10 else 0.25 if basis.is_game(o) else 1.0) * task.digits * smaller
    for strong, other in ((o.x, o.y), (o.y, o.x)):
        if strong.mu > 0 and not other.side.differentiable and o.L_xy * _extent(other) < 10 * _force(strong):
            return task.digits * (20 + 0.3 * smooth)
    return task.digits * (30 + 0.3 * smooth + 2 * sqrt(min(o.x.dim + o.y.dim, 1e5)))


def _extent(player: Player) -> float:
    """The bound on an entry."""
    return max(map(largest, player.simple.ends))


def _force(player: Player) -> float:
    """The size of an entry of its own gradient. A coupling that pulls no harder only perturbs an easy problem."""
    return largest(player.simple.terms.pull) + (player.L * _extent(player) if player.simple.bounded else 0.0)


def speciality(task: Task) -> str | None:
    o = task.oracles
    if o.saddle.couplings and squares_of(task):
        return "The sum of squares is separable on a grid"
    on_grid = fused.on_grid(task) if fused.applies(o) else _is_small_image(o)
    return "The coupling slides a few weights over a grid" if on_grid else None


def _is_small_image(o: Oracles) -> bool:
    """A linear program that is too small for compiled steps. A bounded y tells differences from a staircase's rows."""
    ops = operators(o.saddle)
    if not (o.saddle.bilinear and all(op.sparse for op in ops) and sum(op.stored for op in ops) >= SMALLEST_GRID):
        return False
    flat = all(p.prox_friendly and not (p.simple.blocks or most(p.simple.curvature)) for p in (o.x, o.y))
    return flat and o.y.simple.bounded and all(map(fused.may_slide, ops))


def _cost(task: Task) -> Cost:
    o = task.oracles
    each = cost.vector_ops(12) + o.gradients_cost + o.x.prox_cost + o.y.prox_cost
    if speciality(task):
        squares, strong = squares_of(task), max(least(p.simple.curvature) for p in (o.x, o.y)) > 0
        each = squares.cost + 3 * fused.step_cost(o) if squares else fused.step_cost(o) if fused.applies(o) else each
        return (GRID_STEPS_STRONG if strong else GRID_STEPS_FLAT) * task.digits * each
    polish = 2 * basis.attempt_cost(o) if basis.applies(o) else cost.FREE
    return cost.vector_ops(600) + polish + (20 + _steps(task)) * each


SCHEME = Scheme(
    name="primal_dual",
    summary="Restarted Halpern PDHG with diagonal scaling and an adaptive weight, accelerated by strong convexity.",
    assumptions="S is convex in x, and the coupling is bilinear once the kinks are lifted.",
    complexity="O(L_xy/√(μ_x μ_y) · ln(1/ε)) products with both moduli positive, O(1/√ε) with one, else O(1/ε); "
    "linear convergence on games and linear programs.",
    run=run,
    cost=_cost,
    refusal=refusal,
    speciality=speciality,
)
