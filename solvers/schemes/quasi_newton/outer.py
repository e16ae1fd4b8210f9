"""The outer function: S at the other player's best response, made smooth over a box.

A proximal term makes that response unique. What the outer player has beyond a box and l1 terms, such as a simplex or a
cone, is replaced by its Moreau envelope about a multiplier. With both, this is the augmented Lagrangian.
"""

from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.problem.entrywise import Entrywise
from saddled.solvers.core.prox.blocks import Block, Grouping, Simplices, Sum
from saddled.solvers.core.prox.blocks.derivative import Derivative, on_planes
from saddled.solvers.core.prox.blocks.grouping import column
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, compact, is_zero, least, total, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.iterations.quasi_newton import Sample
from saddled.solvers.schemes.iterations.tilt import Tilt
from saddled.solvers.schemes.quasi_newton.curvature import Curvature


def is_curved(player: Player) -> bool:
    """Whether its best response is unique. An entropy sees to that even where it has no modulus."""
    return least(player.simple.curvature + player.simple.terms.entropy) > 0


def responds(view: Oracles) -> bool:
    """Whether the inner player's best response is one prox."""
    saddle, inner = view.saddle, view.y
    affine = not view.is_swapped or replace(saddle, curved=()).bilinear
    simple = not inner.side.differentiable or (not inner.side.coupled and Entrywise.of(inner.side) is not None)
    return affine and simple and all(item.is_linear_in(inner.name) for item in saddle.curved)


def is_boxed(player: Player) -> bool:
    """Whether it needs no envelope."""
    return not player.simple.blocks and is_zero(player.simple.terms.entropy)


def is_spectral(view: Oracles) -> bool:
    """Whether an evaluation decomposes a matrix."""
    return any(block.isotropic for player in (view.x, view.y) for block in player.simple.blocks)


def evaluation_cost(view: Oracles) -> Cost:
    gradients = view.grad_x_cost + view.grad_y_cost + view.x.gradient_cost + 3 * view.y.gradient_cost
    envelope = cost.FREE if is_boxed(view.x) else view.x.prox_cost + cost.vector_ops(12, view.x.dim)
    return gradients + view.y.prox_cost + envelope + cost.vector_ops(25) + cost.vector_ops(10, view.x.dim + view.y.dim)


@dataclass(frozen=True, eq=False)
class Totals(Simplices):
    """The sums of simplices without their signs, which the box keeps. Kept twice, a sign has no unique multiplier."""

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        rows = self.grouping.rows(b / a)
        excess = rows.sum(axis=1, keepdims=True) - column(self.total)
        return self.grouping.flat(rows - (np.maximum(excess, 0) if self.at_most else excess) / self.grouping.size)

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        active = self.grouping.rows(b / a).sum(axis=1) >= self.total if self.at_most else True
        return on_planes(self.grouping, soft, 1.0, active)


def _without_signs(block: Block) -> Block:
    if isinstance(block, Sum):
        return Totals(block.span, Grouping(1, width(block.span)), block.total, block.at_most)
    return Totals(block.span, block.grouping, block.total, block.at_most) if isinstance(block, Simplices) else block


def _split(player: Player) -> tuple[Proximable, Proximable | None]:
    """The part that steps keep to, and the part that has an envelope."""
    simple, terms = player.simple, player.simple.terms
    if is_boxed(player):
        return simple, None
    blocks, lower = simple.blocks, terms.lower
    if is_zero(terms.entropy):
        blocks = tuple(map(_without_signs, blocks))
    elif not player.must_be_feasible:
        lower = compact(np.where((np.asarray(terms.entropy) > 0) & (lower == 0), -np.inf, lower))
    kept = Proximable(simple.dim, replace(terms, entropy=0.0, lower=lower), (), simple.constant)
    return kept, Proximable(simple.dim, Separable(entropy=terms.entropy), blocks)


@dataclass(frozen=True)
class Point(Sample):
    gains: Vec
    """The slope of S in the inner variable."""
    nearest: Vec
    """The prox of the envelope."""
    multiplier: Vec
    """The envelope's gradient."""


class OuterFunction:
    def __init__(self, view: Oracles, response: Vec) -> None:
        self.view, (kept, self.rough) = view, _split(view.x)
        self.outer, self.terms = replace(view.x, simple=kept), kept.terms
        self.weights: Spread = 0.0
        """Of the inner player's proximal term."""
        self.centre = response
        self.penalties: Spread = 1.0
        """The envelope's curvature."""
        self.multiplier = np.zeros(0 if self.rough is None else view.x.dim)
        self.tilts: tuple[Tilt | None, Tilt | None] = None, None
        """Of the outer player, and of the inner one."""
        self.cost = evaluation_cost(view)
        self._losses = Entrywise.of(view.y.side)
        self._arithmetic = cost.vector_ops(15) + cost.vector_ops(8, view.x.dim + view.y.dim)

    def __call__(self, u: Vec, previous: Vec) -> Point:
        view, inner, terms = self.view, self.view.y, self.terms
        charge(self._arithmetic)
        gains = view.grad_y(u, previous)
        if not (view.saddle.bilinear or np.isfinite(gains.sum())):
            return Point(u, np.inf, np.inf, np.zeros(u.size), previous, gains, u, self.multiplier)
        own, other = self.tilts
        gains = gains + other.rewards if other else gains
        response = inner.prox(self.centre, -gains, self.weights)
        if self._losses is not None:
            response = self._losses.onto(response, self.centre, -gains, self.weights)
        parts = [self.outer.value(u), view.coupling(u, response), -inner.value(response)]
        parts += [float(other.rewards @ response)] if other else []
        if not is_zero(self.weights):
            parts.append(-total(self.weights, np.square(response - self.centre)) / 2)
        gradient = view.slope_x(u, response) - terms.pull
        if not is_zero(terms.quad):
            gradient += terms.quad * u
        if own:
            parts.append(-float(own.rewards @ u))
            gradient -= own.rewards
        nearest, multiplier = u, self.multiplier
        if self.rough is not None:
            view.x.count_prox()
            charge(self.rough.cost)
            nearest = self.rough.prox(u, -multiplier, self.penalties)
            miss = u - nearest
            multiplier = multiplier + self.penalties * miss
            parts += [self.rough.value(nearest), float((multiplier + self.multiplier) @ miss) / 2]
            gradient += multiplier
        return Point(u, sum(parts), sum(map(abs, parts)), gradient, response, gains, nearest, multiplier)

    def answer(self, at: Point) -> Vec:
        """An entropy's slope tells tiny entries apart, which only its prox has right."""
        entropy = self.view.x.simple.terms.entropy
        return at.point if is_zero(entropy) else np.where(np.asarray(entropy) > 0, at.nearest, at.point)

    def _in_order(self, u: Vec, response: Vec) -> tuple[Vec, Vec]:
        return (response, u) if self.view.is_swapped else (u, response)

    def jacobian(self, u: Vec, response: Vec) -> BlockMatrix:
        """Of the gains, up to its sign."""
        view, (x, y) = self.view, self._in_order(u, response)
        parts = [(item.rows, item.cols, item.linearised(x)) for item in view.saddle.couplings]
        parts += [item.cross_map(x, y) for item in view.saddle.curved]
        whole = BlockMatrix(y.size, x.size, tuple(parts))
        return whole.transposed if view.is_swapped else whole

    def own_curvature(self, u: Vec, response: Vec) -> Curvature:
        """While the response stays where it is."""
        view, (x, y) = self.view, self._in_order(u, response)
        found = Curvature(np.zeros(u.size) + self.terms.quad)
        for term in (*view.x.side.differentiable, *view.saddle.sections(view.x.name, x, y)):
            term.add_hessian(u, found)
        for coupling in () if view.is_swapped else view.saddle.couplings:
            if y[coupling.rows].any():
                coupling.add_hessian(x, y, found)
        return found

    def curvature(self, at: Point) -> Curvature:
        """The generalised Hessian, as factors that are not yet multiplied out."""
        view, u = self.view, at.point
        charge(cost.vector_ops(60) + cost.vector_ops(15, view.x.dim + view.y.dim))
        found = self.own_curvature(u, at.response)
        if view.y.dim:
            middle = (self._losses or view.y.simple).derivative(self.centre, -at.gains, self.weights, at.response)
            found.add_product(self.jacobian(u, at.response), middle)
        if self.rough is not None:
            middle = self.rough.derivative(u, -self.multiplier, self.penalties, at.nearest)
            everything = slice(0, u.size)
            identity: Operator = maps.identity(u.size)
            found.add_product(
                BlockMatrix(u.size, u.size, ((everything, everything, identity),)), middle.complement(self.penalties)
            )
        return found
