"""Where the players meet: as y·g(x) wherever that is possible, and else as a coupling that is curved in both."""

import numpy as np

from saddled.solvers.core.problem.pooling import FEWEST, MANY, pooled_couplings, pooled_weighted
from saddled.solvers.core.terms import pairings
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm
from saddled.solvers.core.terms.curved import CurvedCoupling, VectorFunction
from saddled.solvers.core.terms.support import WeightedSupport
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.form import Coupling, Pair
from saddled.solvers.model.lowering.coordinates import Image
from saddled.solvers.model.lowering.costs import Costs
from saddled.solvers.model.lowering.matrices import bare
from saddled.solvers.model.lowering.pieces import KINKED, Piece, expanded
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.model.lowering.terms import SPECTRAL_DUALS, multiple_of_identity, weighed
from saddled.solvers.numerics.arrays import Vec, compact, full, is_zero, least, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.maps.composite import Placed
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.spec.place import Place

PAIRINGS: dict[str, type[pairings.Pairing]] = {
    "weighted_log_sum_exp": pairings.WeightedLogSumExp,
    "weighted_norm2": pairings.WeightedNorm,
    "gaussian_capacity": pairings.Capacity,
    "saddle_quad_form": pairings.QuadraticForm,
}
MOST_CONES = 100
"""Up to this many norms under weights each get a cone of their own, which the interior-point method can take."""
CANCELLED = 1e-12
"""A sum that is this near the sum of its terms' sizes, in proportion, has terms of one sign."""


class Couplings:
    def __init__(self, x: Costs, y: Costs, *, is_lifted: bool) -> None:
        """The interior-point method takes functions best one by one, but a lifted model is not meant for it."""
        self.x, self.y, self._many = x, y, FEWEST if is_lifted else MANY
        self._blocks: list[Placed] = []
        self._couplings: list[CouplingTerm] = []
        self._supports: list[WeightedSupport] = []
        self.curved: list[CurvedCoupling] = []

    @property
    def supports(self) -> tuple[WeightedSupport, ...]:
        return tuple(pooled_weighted(self._supports))

    @property
    def couplings(self) -> tuple[CouplingTerm, ...]:
        """The bilinear parts are one matrix, unless some of them are faster apart."""
        blocks, m, n = self._blocks, self.y.coordinates.dim, self.x.coordinates.dim
        if len(blocks) == 1:
            blocks = [(rows, cols, maps.settle(op)) for rows, cols, op in blocks]
        elif blocks:
            whole = maps.settle(maps.block_sum(m, n, blocks))
            blocks = list(whole.parts) if isinstance(whole, maps.BlockSum) else [(slice(0, m), slice(0, n), whole)]
        return (*(Bilinear(*block) for block in blocks), *pooled_couplings(self._couplings, self._many))

    def add_pair(self, pair: Pair) -> None:
        of_x, of_y = expanded(pair.x), expanded(pair.y)
        image = self.y.coordinates.image(of_y.affine)
        weights = None if of_y.pieces else [self._weights(image, op) for op, _ in of_x.pieces]
        if weights is None or None in weights:
            self._add_curved(pair.place, 1.0, pairings.InnerProduct(), pair.x, pair.y)
            return
        self._add_affine(self.x.coordinates.image(of_x.affine), image, coupled=bool(of_x.affine.terms))
        for (op, piece), found in zip(of_x.pieces, weights, strict=True):
            assert found is not None
            if not is_zero(image.offset):
                self.x.add_piece(piece, op.rmul(full(image.offset, op.rows)))
            with self.x.refusals.noting():
                self._add_weighted(piece, *found)

    def add_coupling(self, coupling: Coupling) -> None:
        call = coupling.call
        if call.function.semidefinite is not None:
            owner = self.y if coupling.weight > 0 else self.x
            if not owner.domain.matrices.is_semidefinite(call.args[1]):
                raise NoNativeForm(call.place, "needs its matrix to be a semidefinite variable for a native form")
        self._add_curved(call.place, coupling.weight, PAIRINGS[call.function.name](), *call.args)

    def _add_affine(self, a: Image, b: Image, *, coupled: bool) -> None:
        size = a.op.rows
        if coupled:
            self._blocks.append((b.span, a.span, maps.compose(maps.transposed(b.op), a.op)))
            if not is_zero(b.offset):
                self.x.assembly.add_linear(a.span, compact(a.op.rmul(full(b.offset, size))))
        if not is_zero(a.offset):
            self.y.assembly.add_linear(b.span, compact(-b.op.rmul(full(a.offset, size))))
            self.x.assembly.constant += float(np.sum(full(a.offset, size) * b.offset))

    def _weights(self, image: Image, op: Operator) -> tuple[slice, Operator] | None:
        """The rows of y that weigh a piece, and the mixer; None unless neither can be negative."""
        mixer = maps.compose(maps.transposed(image.op), op)
        sums, sizes = mixer.mul(np.ones(op.cols)), mixer.abs_mul(np.ones(op.cols))
        used = np.flatnonzero(sizes)
        own = 0.0 if is_zero(image.offset) else least(op.rmul(full(image.offset, op.rows)))
        if own < 0 or (sums < (1 - CANCELLED) * sizes).any() or least(self.y.simple.hull[0][image.span][used]) < 0:
            return None
        first, stop = (int(used[0]), int(used[-1]) + 1) if used.size else (0, 0)
        rows = slice(image.span.start + first, image.span.start + stop)
        return rows, maps.compose(maps.Selection(maps.Window.run(first, stop - first), mixer.rows), mixer)

    def _add_weighted(self, piece: Piece, rows: slice, mixer: Operator) -> None:
        terms = self.x.terms
        if not width(rows):
            return
        if piece.kind not in KINKED:
            self._couplings.append(terms.coupling(piece, rows, mixer))
            return
        if piece.kind in SPECTRAL_DUALS:
            raise NoNativeForm(
                piece.place, "is a function of a spectrum under a weight of the other player", piece.calls
            )
        if width(rows) == 1:
            support, mixing = terms.support(*weighed(piece, mixer.rmul(np.ones(1)))), None
        else:
            multiple = multiple_of_identity(mixer)
            support, mixing = terms.support(piece, multiple or 1.0), None if multiple else maps.settle(mixer)
            if support.duals == "ball" and multiple and piece.outputs <= MOST_CONES:
                for i in range(piece.outputs):
                    alone = terms.support(piece.only(np.array([i])), multiple)
                    self._supports.append(WeightedSupport(alone, slice(rows.start + i, rows.start + i + 1)))
                return
        self._supports.append(WeightedSupport(support.strided() if support.duals == "ball" else support, rows, mixing))

    def _add_curved(self, place: Place, weight: float, pairing: pairings.Pairing, f: Affine, g: Affine) -> None:
        exact = self.x.domain.exact_bounds and self.y.domain.exact_bounds
        if not (exact or isinstance(pairing, pairings.QuadraticForm) or _is_multiplier(f)):
            raise NoNativeForm(place, "needs exact bounds, which a matrix in a spectral set cannot have")
        first, second = (self.x, self.y) if weight > 0 else (self.y, self.x)
        self.curved.append(CurvedCoupling(place.quoted, weight, pairing, _function(first, f), _function(second, g)))


def _function(player: Costs, expression: Affine) -> VectorFunction:
    found, size = expanded(expression), expression.size
    image = player.coordinates.image(found.affine)
    signed: list[tuple[float, CouplingTerm]] = []
    if found.affine.terms:
        signed.append((1.0, Bilinear(slice(0, size), image.span, maps.settle(image.op))))
    for op, piece in found.pieces:
        if piece.kind in KINKED or piece.kind == "sigmoid":
            raise NoNativeForm(
                piece.place, "is not smooth and convex, and stands in a coupling curved in both players", piece.calls
            )
        sums, sizes = op.mul(np.ones(op.cols)), op.abs_mul(np.ones(op.cols))
        if (np.abs(sums) < (1 - CANCELLED) * sizes).any():
            raise NoNativeForm(piece.place, "has weights of both signs in one entry", piece.calls)
        for sign in (1.0, -1.0):
            if (chosen := sign * sums > 0).any():
                signed.append((sign, player.terms.coupling(piece, slice(0, size), _rows_of(op, sign, chosen))))
    if not signed:
        raise NoNativeForm(found.pieces[0][1].place, "has weights that are all 0")
    return VectorFunction(size, image.offset, signed)


def _rows_of(op: Operator, sign: float, chosen: Vec) -> Operator:
    return maps.scale(sign if chosen.all() else sign * chosen, op)


def _is_multiplier(expression: Affine) -> bool:
    """Whether it is a variable that lifting has added, whose bounds are always exact."""
    return (found := bare(expression)) is not None and not found[0].name
