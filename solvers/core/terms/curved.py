"""Couplings that are curved in both variables: Φ(F(x), G(y)), for smooth vector functions F and G."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm
from saddled.solvers.core.terms.pairings import Pairing, Second
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Memo, Spread, Vec, gather, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge


class VectorFunction:
    """offset + Σ sign · coupling(z). It takes a player's whole vector, and its derivatives are those on its span."""

    def __init__(self, size: int, offset: Spread, parts: list[tuple[float, CouplingTerm]]) -> None:
        self.size, self.offset, self.parts = size, offset, parts
        self.span = slice(
            min(coupling.cols.start for _, coupling in parts), max(coupling.cols.stop for _, coupling in parts)
        )
        self._values: Memo[Vec] = Memo()

    def _cols(self, coupling: CouplingTerm) -> slice:
        return slice(coupling.cols.start - self.span.start, coupling.cols.stop - self.span.start)

    def _evaluate(self, z: Vec) -> Vec:
        return np.asarray(gather(self.size, [(k.rows, sign * k.values(z)) for sign, k in self.parts]) + self.offset)

    def values(self, z: Vec) -> Vec:
        return self._values(self._evaluate, z)

    def gradient(self, z: Vec, weights: Vec) -> Vec:
        """Of weights·values."""
        return gather(
            width(self.span),
            [(self._cols(coupling), sign * coupling.gradient(z, weights)) for sign, coupling in self.parts],
        )

    def gradient_size(self, z: Vec, weights: Vec) -> Vec:
        return gather(
            width(self.span),
            [(self._cols(coupling), coupling.gradient_size(z, np.abs(weights))) for _, coupling in self.parts],
        )

    def values_size(self, z: Vec) -> Vec:
        return np.asarray(gather(self.size, [(k.rows, k.values_size(z)) for _, k in self.parts]) + np.abs(self.offset))

    @cached_property
    def scales(self) -> Spread | None:
        """The diagonal of the Jacobian, if each entry is a multiple of its own coordinate."""
        (sign, coupling), *others = self.parts
        square = isinstance(coupling, Bilinear) and not others and width(coupling.rows) == width(self.span) == self.size
        pick = maps.as_selection(op) if square and (op := coupling.operator) is not None else None
        return sign * pick.weights if pick is not None and pick.is_diagonal else None

    def jacobian(self, z: Vec) -> Mat:
        blocks = [
            (coupling.rows, self._cols(coupling), Operator(sign * coupling.jacobian(z)))
            for sign, coupling in self.parts
        ]
        return maps.matrix_of(maps.block_sum(self.size, width(self.span), blocks))

    def linearised(self, z: Vec) -> Operator:
        blocks = [(k.rows, self._cols(k), maps.scale(sign, k.linearised(z))) for sign, k in self.parts]
        return maps.block_sum(self.size, width(self.span), blocks)

    def add_hessian(self, z: Vec, weights: Vec, into: Hessian) -> None:
        for sign, coupling in self.parts:
            coupling.add_hessian(z, sign * weights, into)

    @property
    def cost(self) -> Cost:
        return sum((coupling.cost for _, coupling in self.parts), cost.vector_ops(4 * len(self.parts), self.size))


class CurvedCoupling:
    """weight · Φ(F(x), G(y)) if the weight is positive, and weight · Φ(F(y), G(x)) if it is negative.

    It is convex in x and concave in y on the players' domains, and perhaps only there.
    """

    def __init__(self, name: str, weight: float, pairing: Pairing, f: VectorFunction, g: VectorFunction) -> None:
        self.name, self.weight, self.pairing, self.f, self.g = name, weight, pairing, f, g
        self._pointwise = cost.vector_ops(10, g.size) + cost.transcendental(f.size)
        self._last: tuple[Vec, Vec, tuple[float, Vec, Vec]] | None = None

    @property
    def couplings(self) -> list[CouplingTerm]:
        return [coupling for function in (self.f, self.g) for _, coupling in function.parts]

    def arguments(self, x: Vec, y: Vec) -> tuple[Vec, Vec]:
        return (self.f.values(x), self.g.values(y)) if self.weight > 0 else (self.f.values(y), self.g.values(x))

    def state(self, x: Vec, y: Vec) -> tuple[float, Vec, Vec]:
        """Φ and its gradients, computed once for each pair of points."""
        if self._last is None or self._last[0] is not x or self._last[1] is not y:
            charge(self._pointwise)
            self._last = x, y, self.pairing.evaluate(*self.arguments(x, y))
        return self._last[2]

    def value(self, x: Vec, y: Vec) -> float:
        return self.weight * self.state(x, y)[0]

    def section(self, name: str, x: Vec, y: Vec) -> Smooth:
        """What the named player minimises while the other stays where it is."""
        return Restriction(self, name == "x", y if name == "x" else x)

    def cross(self, x: Vec, y: Vec) -> tuple[slice, slice, Mat]:
        """The mixed second derivatives: the span of y for their rows, that of x for their columns, and their block."""
        of_f, of_g = (x, y) if self.weight > 0 else (y, x)
        second = self.pairing.second_derivatives(*self.arguments(x, y))[1]
        if second.is_diagonal and self.f.scales is not None and self.g.scales is not None:
            index = np.arange(self.f.size + 1, dtype=np.int32)
            block = sp.csr_array((self.g.scales * second.matrix * self.f.scales, index[:-1], index))
        else:
            block = _between(left := self.g.jacobian(of_g), second, right := self.f.jacobian(of_f))
        if second.left is not None:
            block = block + np.outer(left.T @ second.left, right.T @ second.right)
        if self.weight > 0:
            return self.g.span, self.f.span, self.weight * block
        return self.f.span, self.g.span, self.weight * block.T

    def cross_map(self, x: Vec, y: Vec) -> tuple[slice, slice, Operator]:
        """`cross` with no product of matrices, for a coupling that is linear in one player."""
        of_f, of_g = (x, y) if self.weight > 0 else (y, x)
        middle = maps.scale(self.weight, self.pairing.cross_map(*self.arguments(x, y)))
        op = maps.compose(maps.transposed(self.g.linearised(of_g)), maps.compose(middle, self.f.linearised(of_f)))
        return (self.g.span, self.f.span, op) if self.weight > 0 else (self.f.span, self.g.span, maps.transposed(op))

    def is_linear_in(self, name: str) -> bool:
        first = (name == "x") == (self.weight > 0)
        parts = (self.f if first else self.g).parts
        return self.pairing.linear[not first] and all(isinstance(coupling, Bilinear) for _, coupling in parts)

    @cached_property
    def cost(self) -> Cost:
        """Of both gradients at one point."""
        return self.f.cost + self.g.cost + self._pointwise

    def gradient_cost(self, name: str) -> Cost:
        """Of the gradient in the named variable."""
        return 0.5 * self.cost


def _between(left: Mat, second: Second, right: Mat) -> Mat:
    scaled = Operator(right).scaled_rows(second.matrix) if second.matrix.ndim == 1 else second.matrix @ right
    dense = not (sp.issparse(left) or sp.issparse(scaled))
    charge(cost.matrix_product(left.shape[1], *scaled.shape) if dense else cost.sparse_assembly(scaled.size))
    return left.T @ scaled


@dataclass(eq=False)
class Restriction(Smooth):
    """A curved coupling as a convex term of one player. For y it is negated."""

    curved: CurvedCoupling
    of_x: bool
    other: Vec

    everywhere = False

    def __post_init__(self) -> None:
        self._first = self.of_x == (self.curved.weight > 0)
        self._function = self.curved.f if self._first else self.curved.g
        self._factor = self.curved.weight if self.of_x else -self.curved.weight
        self.span, self.weight = self._function.span, abs(self.curved.weight)

    def _point(self, z: Vec) -> tuple[Vec, Vec]:
        return (z, self.other) if self.of_x else (self.other, z)

    def _slopes(self, z: Vec) -> Vec:
        _, in_u, in_v = self.curved.state(*self._point(z))
        return self._factor * (in_u if self._first else in_v)

    def value(self, z: Vec) -> float:
        return self._factor * self.curved.state(*self._point(z))[0]

    def gradient(self, z: Vec) -> Vec:
        return self._function.gradient(z, self._slopes(z))

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        self._function.add_hessian(z, factor * self._slopes(z), into)
        if self.curved.pairing.linear[not self._first]:
            return
        second = self.curved.pairing.own_derivatives(*self.curved.arguments(*self._point(z)), first=self._first)
        factor *= self._factor
        if second.is_diagonal and (scales := self._function.scales) is not None:
            into.diagonal[self.span] += factor * scales * scales * second.matrix
            return
        jacobian = self._function.jacobian(z)
        if second.matrix.any():
            into.add_block(self.span, factor * _between(jacobian, second, jacobian))
        if second.left is not None and second.right is not None and second.right.any():
            ratio = float(second.left @ second.right) / float(second.right @ second.right)  # the two are parallel
            into.outers.append((self.span, factor * ratio, jacobian.T @ second.right))

    def gradient_size(self, z: Vec) -> Vec:
        return self._function.gradient_size(z, self._slopes(z))

    def magnitude(self, z: Vec, negligible: float) -> float:
        products = float(np.abs(self._slopes(z)) @ self._function.values_size(z))
        return abs(self.value(z)) + products + float(self.gradient_size(z) @ np.abs(z[self.span]))

    @property
    def cost(self) -> Cost:
        return 0.5 * self.curved.cost
