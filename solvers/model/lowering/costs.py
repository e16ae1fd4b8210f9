"""One player's own function, in the cheapest places that its terms can have."""

from dataclasses import replace

import numpy as np

from saddled.solvers.core.problem.assembly import Summand
from saddled.solvers.core.problem.model import Objective
from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.lowering.coordinates import Image, regular
from saddled.solvers.model.lowering.domain import Domain
from saddled.solvers.model.lowering.pieces import Piece, expanded, joined
from saddled.solvers.model.lowering.refusal import NoNativeForm, Refusals
from saddled.solvers.model.lowering.terms import TermMaker, by_rows, slopes, weighed
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, compact, full, part, width
from saddled.solvers.numerics.linalg import maps


class Costs:
    def __init__(self, domain: Domain, refusals: Refusals, default: Spread) -> None:
        """`default` is the start of the coordinates that the caller gave none."""
        self.domain, self.assembly, self.coordinates = domain, domain.assembly, domain.coordinates
        self.simple = self.assembly.domain()
        self.start, self.refusals = self.coordinates.start(default), refusals
        self.terms = TermMaker(self.coordinates, self.simple, self.start, domain.exact_bounds)

    def add(self, cost: Affine) -> None:
        found = expanded(cost)
        self.add_affine(found.affine)
        for piece, weights in joined([(piece, op.rmul(np.ones(1))) for op, piece in found.pieces]):
            with self.refusals.noting():
                self.add_piece(piece, weights)

    def add_affine(self, cost: Affine) -> None:
        self.assembly.constant += float(np.sum(cost.offset))
        for variable, op in cost.terms.items():
            image = self.coordinates.image(Affine(cost.shape, {variable: op}))
            self.assembly.add_linear(image.span, compact(image.op.rmul(np.ones(1))))

    def add_piece(self, piece: Piece, each: Vec) -> None:
        if not each.any():
            return
        if piece.kind == "sigmoid" and each.min() < 0:  # −σ(u) = σ(−u) − 1
            self.assembly.constant += float(each[each < 0].sum())
            piece, each = replace(piece, argument=piece.argument * np.where(each < 0, -1.0, 1.0)), np.abs(each)
        if each.min() < 0:
            raise NoNativeForm(piece.place, "has a negative weight of its own, which the other player's offsets")
        piece, weights = weighed(piece, each)
        image = self.coordinates.image(piece.argument)
        if piece.kind in ("square", "entropy", "abs", "pos") and self._add_separable(piece, image, weights):
            return
        if piece.kind == "norm":
            piece, weights = _by_coordinates(piece, image, weights)
        term = self.terms.term(piece, weights)
        plain = isinstance(term, SupportTerm) and isinstance(term.op, maps.Selection) and term.op.is_identity
        plain = plain and not self.domain.matrices.touches(term.span)
        in_coupling = self.domain.matrices.touches(term.span) and piece.kind in ("square", "quad_form", "power of norm")
        term = by_rows(term) if isinstance(term, SupportTerm) else term
        self.assembly.entries.append(Summand(term, piece.place.pointer, in_coupling, plain))

    def _add_separable(self, piece: Piece, image: Image, weights: Spread) -> bool:
        """Into the prox, if each entry of the argument has a coordinate of its own."""
        assembly, span = self.assembly, image.span
        if piece.kind == "square" and (pick := image.selection) is not None and image.own_coordinates is None:
            return self._add_shared_squares(image, pick, weights)
        if piece.kind == "abs" and (pick := image.selection) is not None and image.own_coordinates is None:
            return self._add_shared_sizes(piece, image, pick, weights)
        if (pick := image.own_coordinates) is None:
            return False
        scale = compact(pick.weights)
        centre = image.scattered(compact(-image.offset / scale))
        if piece.kind == "square":
            quad = image.scattered(compact(2 * weights * scale**2))
            if not self.domain.takes_square(span, quad):
                return False
            assembly.add_square(span, quad, centre)
        elif self.domain.matrices.touches(span):
            return False
        elif piece.kind == "entropy":
            if np.any(centre) or np.min(scale) < 0:
                return False
            assembly.fields.add("entropy", span, image.scattered(weights * scale))
            assembly.add_linear(span, image.scattered(weights * scale * np.log(scale)))
        else:
            lower, upper = (image.scattered(end) for end in slopes(piece, weights, scale))
            scaled = provenance.divided(piece.trace, scale)
            support = SupportTerm(
                piece.place.quoted,
                span,
                maps.identity(width(span)),
                -centre,
                "box",
                lower,
                upper,
                trace=lambda table: scaled(table[:, pick.index]),
            )
            assembly.entries.append(Summand(support, piece.place.pointer, identity=True))
        return True

    def _add_shared_squares(self, image: Image, pick: maps.Selection, weights: Spread) -> bool:
        """Several squares of one coordinate, as a symmetric variable or a mask gives, are one about their mean."""
        weights = np.broadcast_to(weights, pick.rows)
        quad = pick.T.square_mul(weights)
        if not self.domain.takes_square(image.span, compact(quad)):
            return False
        centre = -pick.rmul(weights * image.offset) / np.where(quad > 0, quad, 1.0)
        self.assembly.add_square(image.span, compact(2 * quad), compact(centre))
        self.assembly.constant += float(weights @ (pick.mul(centre) + image.offset) ** 2)
        return True

    def _add_shared_sizes(self, piece: Piece, image: Image, pick: maps.Selection, weights: Spread) -> bool:
        """Several multiples of the size of one coordinate are one."""
        if np.any(image.offset) or self.domain.matrices.touches(span := image.span):
            return False
        sums = pick.abs_rmul(full(weights, pick.rows))
        shares = weights * np.sign(pick.weights) / np.maximum(sums[pick.index], TINY)
        support = SupportTerm(
            piece.place.quoted,
            span,
            maps.identity(pick.cols),
            0.0,
            "box",
            compact(-sums),
            compact(sums),
            trace=lambda table: piece.trace(table[:, pick.index] * shares),
        )
        self.assembly.entries.append(Summand(support, piece.place.pointer, identity=True))
        return True

    def finish(self) -> Objective:
        if not self.coordinates.dim:
            absent = Objective.absent()
            return replace(absent, simple=replace(absent.simple, constant=self.assembly.constant))
        side = self.assembly.assemble(self.start, self.domain.supports)
        return replace(side, rows=tuple(self.domain.linear.read))


def _by_coordinates(piece: Piece, image: Image, weights: Spread) -> tuple[Piece, Spread]:
    """Groups that fill a run of coordinates, with their entries in the order of those."""
    pick, grouping = image.own_coordinates, piece.grouping
    if pick is None or pick.is_diagonal or grouping is None or (found := regular(grouping.rows(pick.index))) is None:
        return piece, weights
    return replace(piece.of_entries(np.argsort(pick.index)), grouping=found[1]), part(weights, found[2])
