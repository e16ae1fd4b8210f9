"""Curved constraints that have a place: balls of a norm or of a relative entropy, and those that are really linear."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from saddled.solvers.core.prox.blocks import Grouping
from saddled.solvers.core.terms import provenance
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.form import Constraint
from saddled.solvers.model.lowering.coordinates import Coordinates, regular
from saddled.solvers.model.lowering.pieces import Expansion, Piece
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.model.ranges import nonzeros
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, least, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True, eq=False)
class Sublevel:
    """For each group of coordinates, a measure of its distance from the centre is at most its limit.

    The measures are Σ w d², (Σ w d²)^½ and Σ w |d| for d = z − centre, and Σ w z ln(z/centre).
    """

    constraint: Constraint
    measure: Literal["squares", "norm", "sizes", "entropy"]
    span: slice
    grouping: Grouping
    order: Vec
    """The constraint's entry for each group."""
    weights: Spread
    """w, for each coordinate."""
    centre: Spread
    limits: Spread

    def slopes(self, z: Vec) -> Vec:
        """Of the measure, for each coordinate of the span."""
        if self.measure == "entropy":
            return np.asarray(self.weights * (np.log(z / self.centre) + 1))
        pull = self.weights * (z - self.centre)
        if self.measure == "norm":
            return np.asarray(pull / self.grouping.spread(self.limits))
        return np.asarray(2 * pull if self.measure == "squares" else self.weights * np.sign(pull))

    def values(self, z: Vec) -> Vec:
        if self.measure == "entropy":
            summands = self.weights * z * np.log(np.where(z > 0, z / self.centre, 1.0))
        else:
            summands = self.weights * np.abs(z - self.centre) ** (1 if self.measure == "sizes" else 2)
        sums: Vec = self.grouping.rows(summands).sum(axis=1)
        return np.sqrt(sums) if self.measure == "norm" else sums

    @property
    def radii(self) -> Spread | None:
        """If each group's weights are equal, so that it is a ball of the plain norm."""
        table = self.grouping.table(self.weights)
        if isinstance(table, np.ndarray) and (table != table[:, :1]).any():
            return None
        weights = table[:, 0] if isinstance(table, np.ndarray) else table
        if self.measure == "norm":
            return compact(self.limits / np.sqrt(weights))
        return compact(np.sqrt(self.limits / weights) if self.measure == "squares" else self.limits / weights)


def level_of(constraint: Constraint, rest: Affine, op: Operator, piece: Piece, coordinates: Coordinates) -> Sublevel:
    """The constraint is op · piece + rest ≤ 0."""
    refusal = NoNativeForm(constraint.place, "is a curved constraint other than a ball around consecutive coordinates")
    image, count = coordinates.image(piece.argument), op.rows
    kind = "square" if piece.kind == "power of norm" and piece.parameter == 2 else piece.kind
    pick = image.own_coordinates
    if pick is None or kind not in ("square", "norm", "abs", "entropy") or (rest.terms and kind != "entropy"):
        raise refusal
    factors, i, j = nonzeros(op)
    if not factors.size or np.ptp(np.bincount(i, minlength=count)) or (kind == "norm" and factors.size > count):
        raise refusal
    by_row = np.argsort(i, kind="stable")
    entries, factors = j[by_row], factors[by_row]
    if piece.grouping is not None:
        entries, factors = (
            piece.grouping.rows(np.arange(pick.rows))[entries].ravel(),
            factors.repeat(piece.grouping.size),
        )
    index = pick.index[entries] + image.span.start
    if (found := regular(index.reshape(count, -1))) is None:
        raise refusal
    span, grouping, order = found

    def placed(values: Spread) -> Spread:
        out = np.empty(width(span))
        out[index - span.start] = values
        return compact(out)

    scale, offset = (full(values, pick.rows)[entries] for values in (pick.weights, image.offset))
    limits = compact(-full(rest.offset, count)[order])
    if kind == "entropy":
        linear = coordinates.image(rest)
        tilt = np.zeros(coordinates.dim)
        tilt[linear.span] = linear.op.rmul(np.ones(count))
        if count > 1 or offset.any() or scale.min() < 0 or np.count_nonzero(tilt) > np.count_nonzero(tilt[span]):
            raise refusal
        weights = placed(factors * scale)
        centre = compact(np.exp(-tilt[span] / weights) / placed(scale))
        return Sublevel(constraint, "entropy", span, grouping, order, weights, centre, limits)
    if least(limits) <= 0:
        raise NoNativeForm(constraint.place, "is a ball with no interior")
    centre = placed(-offset / scale)
    if kind == "abs":
        return Sublevel(constraint, "sizes", span, grouping, order, placed(factors * np.abs(scale)), centre, limits)
    if kind == "norm":
        return Sublevel(constraint, "norm", span, grouping, order, placed((factors * scale) ** 2), centre, limits)
    return Sublevel(constraint, "squares", span, grouping, order, placed(factors * scale**2), centre, limits)


def planes(rest: Affine, op: Operator, piece: Piece) -> list[tuple[Affine, Vec, provenance.Trace]] | None:
    """op · piece + rest ≤ 0 as linear inequalities, each with the entries that its rows stand for, if it can be."""
    if piece.kind not in ("abs", "pos", "max") or (pick := maps.as_selection(op)) is None:
        return None
    rows, argument, weights = np.arange(op.rows), piece.argument, full(pick.weights, op.rows)
    if piece.grouping is None:
        inner, trace = argument.mapped(pick, rest.shape), provenance.picked(piece.trace, pick.index, argument.size)
        rising = (rest + inner, rows, lambda table: trace(table * weights))
        if piece.kind == "abs":
            return [rising, (rest - inner, rows, lambda table: trace(table * -weights))]
        return [rising, (rest, rows, lambda table: trace(table[::-1] * weights))]
    entries = piece.grouping.rows(np.arange(argument.size))[pick.index].ravel()
    rows, trace = rows.repeat(piece.grouping.size), provenance.picked(piece.trace, entries, argument.size)
    return [(rest[rows] + argument[entries] * compact(weights[rows]), rows, lambda table: trace(table * weights[rows]))]


def floor_of_logarithm(constraint: Expansion) -> Affine | None:
    """c − ln u ≤ 0 as exp c − u ≤ 0, which is how a logarithm that serves as a weight is kept from being negative."""
    (op, piece), rest = constraint.pieces[0], constraint.affine
    if len(constraint.pieces) > 1 or piece.kind != "log" or rest.terms:
        return None
    if not (isinstance(op, maps.Selection) and op.is_diagonal and least(op.weights) > 0):
        return None
    return Affine.of(np.exp(full(rest.offset / op.weights, op.rows))) - piece.argument
