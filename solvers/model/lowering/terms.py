"""The core's terms for pieces: under fixed weights, and under weights that the other player chooses."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.couplings import CouplingTerm, MixedLoss, WeightedLoss, WeightedTerm
from saddled.solvers.core.terms.curves import Curve
from saddled.solvers.core.terms.losses import Adjusted, Huber, Logistic, Loss, Sigmoid, Squared
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, PowerNorm, Quadratic, Samples, Smooth
from saddled.solvers.core.terms.soft_maxima import SoftMaxima, Weighing
from saddled.solvers.core.terms.spectral import SpectralSupport
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model import algebra
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.lowering.coordinates import Coordinates, Image
from saddled.solvers.model.lowering.pieces import KINKED, Piece
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.model.ranges import interval
from saddled.solvers.model.roots import root
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, is_zero, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator, best_form

SPECTRAL_DUALS: dict[str, Literal["spectraplex", "nuclear ball", "spectral ball"]] = {
    "lambda_max": "spectraplex",
    "sigma_max": "nuclear ball",
    "normNuc": "spectral ball",
}


@dataclass(frozen=True)
class TermMaker:
    """For one player."""

    coordinates: Coordinates
    domain: Proximable
    start: Spread
    exact_bounds: bool
    """Whether the variables' bounds hold at every point that is judged, as they do unless they became rows."""

    @cached_property
    def _point(self) -> Vec:
        return self.domain.project(full(self.start, self.domain.dim))

    def term(self, piece: Piece, weights: Spread) -> Smooth | SupportTerm:
        """Σ weights · piece, for positive weights."""
        if piece.kind in KINKED:
            return self.support(piece, weights)
        if piece.kind in ("quad_form", "power of norm"):
            return self._form(piece, weights)
        image = self.coordinates.image(piece.argument)
        if piece.kind == "whole":
            term: Smooth = piece.parameter(image.span, weights, maps.settle(image.op), image.offset)
            self._require_inside(piece, bool(np.isfinite(term.value(self._point))))
            return term
        if piece.kind == "log_sum_exp":
            assert piece.grouping is not None
            op, count = maps.settle(image.op), piece.grouping.count
            if count == 1:
                return LogSumExp(image.span, weights, op, image.offset)
            return Weighing(
                SoftMaxima(slice(0, count), image.span, op, image.offset, piece.grouping), full(weights, count)
            )
        if piece.kind == "square":
            if isinstance(weights, np.ndarray):
                return self.term(replace(piece, argument=piece.argument * np.sqrt(weights)), 1.0)
            if isinstance(op := image.op, maps.Selection) and op.is_diagonal and op.is_uniform and op.weights:
                return PowerNorm(image.span, 2 * weights * op.weights**2, 2.0, -image.offset / op.weights)
        data, factor = self._samples(piece, image)
        if isinstance(weights, np.ndarray):
            data, weights = Samples(data.span, data.op, Adjusted(data.loss, weights), data.target), 1.0
        return MeanLoss(factor * weights * data.op.rows, data)

    def coupling(self, piece: Piece, rows: slice, mixer: Operator) -> CouplingTerm:
        """mixer · piece on these rows, for a smooth piece and a mixer with no negative entry."""
        if width(rows) == 1:
            piece, weights = weighed(piece, mixer.rmul(np.ones(1)))
            term = self.term(piece, weights)
            assert isinstance(term, Smooth)
            return WeightedTerm(rows.start, term)
        if piece.kind in ("quad_form", "power of norm", "whole"):
            if piece.kind != "quad_form" and piece.parameter != 2:
                raise NoNativeForm(piece.place, "stands under several weights", piece.calls)
            piece = self._as_squares(piece)
            mixer = maps.compose(mixer, maps.axis_sum((piece.outputs,)))
        image, multiple = self.coordinates.image(piece.argument), multiple_of_identity(mixer)
        if piece.kind == "log_sum_exp":
            assert piece.grouping is not None
            mixing = None if multiple == 1 else maps.settle(mixer)
            return SoftMaxima(rows, image.span, maps.settle(image.op), image.offset, piece.grouping, mixing)
        data, factor = self._samples(piece, image)
        if multiple:
            return WeightedLoss(factor * multiple, data, rows.start)
        return MixedLoss(rows, maps.settle(maps.scale(factor, mixer)), data)

    def support(self, piece: Piece, weights: Spread) -> SupportTerm:
        image, name = self.coordinates.image(piece.argument), piece.place.quoted
        if piece.kind in SPECTRAL_DUALS:
            duals = SPECTRAL_DUALS[piece.kind]
            return SpectralSupport(
                name, image.span, image.op, image.offset, duals, 0.0, weights, shape=piece.parameter, trace=piece.trace
            )
        scale, op = image.peeled()
        if (grouping := piece.grouping) is None:
            offset, trace = compact(image.offset / scale), provenance.divided(piece.trace, scale)
            return SupportTerm(name, image.span, op, offset, "box", *slopes(piece, weights, scale), trace=trace)
        if isinstance(scale, np.ndarray) or (piece.kind == "max" and scale < 0):
            scale, op = 1.0, image.op
        size, offset, groups = weights * abs(scale), image.offset / scale, grouping if grouping.count > 1 else None
        trace = provenance.divided(piece.trace, scale)
        if piece.kind == "max":
            return SupportTerm(name, image.span, op, offset, "simplex", 0.0, size, groups, trace=trace)
        assert piece.kind == "norm"
        return SupportTerm(name, image.span, op, offset, "ball", -size, size, groups, trace=trace)

    def _as_squares(self, piece: Piece) -> Piece:
        argument = piece.argument
        if piece.kind == "quad_form":
            argument = algebra.matmul(Affine.of(root(piece.parameter)), argument)
        return Piece("square", argument, piece.place)

    def _form(self, piece: Piece, weight: float) -> Smooth | SupportTerm:
        image = self.coordinates.image(piece.argument)
        if scale := multiple_of_identity(image.op):
            span, centre = image.span, -image.offset / scale
            if piece.kind == "quad_form":
                form = Quadratic(span, 2 * weight * scale**2, best_form(piece.parameter), centre)
                form.convex = True  # the model's reader has proved it
                return form
            return PowerNorm(span, piece.parameter * weight * abs(scale) ** piece.parameter, piece.parameter, centre)
        if piece.kind != "quad_form" and piece.parameter != 2:
            raise NoNativeForm(piece.place, "is a power of the norm of something other than a variable", piece.calls)
        return self.term(self._as_squares(piece), weight)

    def _samples(self, piece: Piece, image: Image) -> tuple[Samples, float]:
        """The piece is a factor times these losses."""
        (scale, op), offset, factor = image.peeled(), image.offset, 1.0
        size = compact(np.abs(scale))
        loss: Loss
        if piece.kind in ("square", "huber"):
            if isinstance(size, np.ndarray):
                scale, size, op = 1.0, 1.0, image.op
            loss = Squared() if piece.kind == "square" else Huber(piece.parameter / size)
            target, factor = -offset / scale, 2 * size**2
        elif piece.kind in ("logistic", "sigmoid"):
            loss, target = Logistic() if piece.kind == "logistic" else Sigmoid(), -np.sign(scale)
            if not (is_zero(offset) and is_zero(size - 1)):
                loss = Adjusted(loss, 1.0, size, offset * np.sign(scale))
        else:
            assert piece.kind in ("curve", "log", "entropy")
            loss, op, target = self._curve(piece, image), image.op, -offset
        return Samples(image.span, maps.settle(op), loss, full(target, op.rows)), factor

    def _curve(self, piece: Piece, image: Image) -> Loss:
        if not self.exact_bounds:
            cause = "needs exact bounds, which a matrix in a spectral set cannot have"
            raise NoNativeForm(piece.place, cause, piece.calls)
        (low, high), usual = interval(piece.argument), image.at(self._point)
        curve: Curve = piece.parameter[0](*piece.parameter[1:], compact(low), compact(high), usual)
        self._require_inside(piece, not curve.singular or bool(((low >= 0) | (usual > 0)).all()))
        return curve

    @staticmethod
    def _require_inside(piece: Piece, inside: bool) -> None:
        """Where no bounds keep a term in its domain its own steepness must, which it can only from within."""
        if not inside:
            raise NoNativeForm(piece.place, "is not finite at the start", piece.calls)


def slopes(piece: Piece, weights: Spread, scale: Spread) -> tuple[Spread, Spread]:
    """Of weights · piece(scale · u), for u below and above 0."""
    low, high = (-abs(scale), abs(scale)) if piece.kind == "abs" else (np.minimum(scale, 0), np.maximum(scale, 0))
    return compact(weights * low), compact(weights * high)


def multiple_of_identity(op: Operator) -> float:
    """The factor, or 0 if the map is not one."""
    found = maps.as_selection(op) if op.rows == op.cols else None
    if found is None or not found.is_diagonal or isinstance(factor := compact(found.weights), np.ndarray):
        return 0.0
    return float(factor)


def weighed(piece: Piece, weights: Vec) -> tuple[Piece, Spread]:
    """Without the outputs whose weight is 0. Some weight must not be."""
    if not weights.all():
        kept = np.flatnonzero(weights)
        piece, weights = piece.only(kept), weights[kept]
    return piece, compact(weights)


def by_rows(support: SupportTerm) -> SupportTerm:
    """Equal groups may come in any order. Where each component lists a grid by columns, list it by rows instead."""
    groups = support.groups
    same = not isinstance(support.upper, np.ndarray) and not isinstance(support.offset, np.ndarray)
    if not (same and groups.strided and isinstance(support.op, maps.BlockSum)):
        return support
    parts, grids = [], set()
    for rows, cols, op in support.op.parts:
        outer, inner = (op.outer, op.inner) if isinstance(op, maps.Composition) else (op, maps.identity(op.cols))
        if not (isinstance(outer, maps.Selection) and isinstance(w := outer.where, maps.Window) and outer.is_uniform):
            return support
        if w.pitch != 1 or op.rows != groups.count or rows.start % groups.count:
            return support
        grids.add((w.lines, w.length))
        turned = maps.Window(w.first, w.length, w.lines, w.step)
        turned = maps.Window.run(w.first, op.rows) if w.step == w.lines else turned
        parts.append((rows, cols, maps.compose(maps.Selection(turned, outer.cols, outer.weights), inner)))
    if len(grids) != 1:
        return support
    (lines, length), own = grids.pop(), support.trace

    def trace(table: Vec) -> Iterable[provenance.Traced]:
        return own(table.reshape(2, -1, length, lines).swapaxes(2, 3).reshape(2, -1))

    return replace(support, op=maps.block_sum(support.op.rows, support.op.cols, parts), trace=trace)
