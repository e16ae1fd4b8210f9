"""The exact prox of a sum of squares whose matrix acts along the two axes of a grid, as a separable blur does.

Its Hessian is diagonal in the eigenvectors of the two factors. Steps are then not held to 1/L, and each one leaves
the optimality condition of x all but met.
"""

from math import isqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Player
from saddled.solvers.core.terms.smooth import MeanLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, largest, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.maps import Kronecker, LinearMap
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Task

LONGEST_AXIS = 1024
"""The change of basis costs an axis's length for each entry. Beyond this, more but cheaper steps win."""
FEWEST_COORDINATES = 1024
REFRESH = 32
"""Steps between two proxes in double precision. Between them only the change is transformed, in single precision."""


def _factored(op: Operator) -> Kronecker | None:
    """A square sparse matrix as a Kronecker product, if it is one. Its middle row shows the length of a line."""
    if isinstance(op, Kronecker):
        return op
    if isinstance(op, LinearMap) or not op.sparse or op.rows != op.cols:
        return None
    a, row = sp.csr_array(op.matrix), op.rows // 2 + isqrt(op.rows) // 2
    columns = a.indices[a.indptr[row] : a.indptr[row + 1]]
    line_starts = columns[np.flatnonzero(np.diff(columns, prepend=-2) > 1)]
    if line_starts.size < 2 or op.rows % (n := int(line_starts[1] - line_starts[0])):
        return None
    column = int(columns[np.abs(a.data[a.indptr[row] : a.indptr[row + 1]]).argmax()])
    (i, j), (k, m) = divmod(row, n), divmod(column, n)
    left, right = a[j::n][:, m::n] / a[row, column], a[i * n : (i + 1) * n][:, k * n : (k + 1) * n]
    found, probe = Kronecker(left, right, (op.rows // n, n)), np.random.default_rng(0).standard_normal(op.cols)
    image = op.mul(probe)
    return found if largest(found.mul(probe) - image) <= 1e-13 * largest(image) else None


def _spectrum(factor: Mat, size: int) -> tuple[Vec, Vec]:
    if factor is None:
        return np.ones(size), np.eye(size)
    gram = factor.T @ factor
    charge(3 * cost.eigenvalues(size))
    values, vectors = np.linalg.eigh(gram.toarray() if sp.issparse(gram) else gram)
    return np.maximum(values, 0.0), vectors


class SeparableSquares:
    def __init__(self, player: Player, term: MeanLoss, op: Kronecker) -> None:
        self.player, self.term, self.op = player, term, op
        self._diagonal: Vec | None = None
        self._weight, self._age = 0.0, 0
        self._force: Vec = np.zeros(0)

    @classmethod
    def of(cls, player: Player) -> "SeparableSquares | None":
        """If the player has no more than such a sum, a linear term and an even ridge."""
        terms, simple = player.side.differentiable, player.simple
        if len(terms) != 1 or player.side.coupled or not (term := terms[0]).is_least_squares:
            return None
        even = simple.is_free_quadratic and not isinstance(simple.terms.quad, np.ndarray)
        assert isinstance(term, MeanLoss)
        op = _factored(term.data.op) if even and width(term.span) == player.dim >= FEWEST_COORDINATES else None
        return cls(player, term, op) if op is not None and max(op.shape) <= LONGEST_AXIS else None

    @property
    def cost(self) -> Cost:
        m, n = self.op.shape
        return cost.matrix_product(m, m, n) + cost.matrix_product(m, n, n) + cost.vector_ops(8, m * n)

    def prox(self, z: Vec, force: Vec, weight: float) -> Vec:
        """The minimiser of the player's whole function − force·u + (weight/2)‖u − z‖². `force` is overwritten."""
        term, op, terms = self.term, self.op, self.player.simple.terms
        if self._diagonal is None:
            (a, left), (b, right) = _spectrum(op.left, op.shape[0]), _spectrum(op.right, op.shape[1])
            self._bases, self._rough = (left, right), (left.astype(np.float32), right.astype(np.float32))
            self._diagonal = term.share * op.weight**2 * np.outer(a, b) + terms.quad
            self._pull = term.share * op.rmul(term.data.target) + terms.pull
        self.player.count_prox()
        charge(self.cost)
        force += self._pull
        force += weight * z
        if weight != self._weight or self._age >= REFRESH:
            self._weight, self._age, self._unit = weight, 0, largest(force) or 1.0
            self._factors = 1 / (self._diagonal + weight)
            self._shares = (self._factors / (most_of := largest(self._factors))).astype(np.float32)
            self._gain, self._point = self._unit * most_of, _filtered(force, self._factors, *self._bases)
        else:
            change = ((force - self._force) * (1 / self._unit)).astype(np.float32)
            self._point = self._point + self._gain * _filtered(change, self._shares, *self._rough).astype(np.float64)
        self._force, self._age = force, self._age + 1
        return self._point


def _filtered(values: Vec, factors: Vec, left: Vec, right: Vec) -> Vec:
    modes = left.T @ values.reshape(factors.shape) @ right
    modes *= factors
    return np.asarray(left @ modes @ right.T).ravel()


def squares_of(task: Task) -> SeparableSquares | None:
    """Those of x."""
    if "squares" not in task.memory:
        task.memory["squares"] = SeparableSquares.of(task.oracles.x) if task.oracles.saddle.bilinear else None
    found: SeparableSquares | None = task.memory["squares"]
    return found
