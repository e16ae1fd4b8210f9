"""A symmetric matrix kept as the sum of its parts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.maps import Composition, matrix_of
from saddled.solvers.numerics.linalg.operator import Operator, best_form
from saddled.solvers.numerics.work import charge


@dataclass
class Hessian:
    """diag(diagonal) + square blocks on spans + rank-one terms c·vvᵀ on spans."""

    diagonal: Vec
    blocks: list[tuple[slice, Mat]] = field(default_factory=list)
    outers: list[tuple[slice, float, Vec]] = field(default_factory=list)

    @classmethod
    def zero(cls, size: int) -> "Hessian":
        return cls(np.zeros(size))

    def add_block(self, span: slice, block: Mat) -> None:
        """Blocks of one span and kind are summed as they come, so that many terms take no more room than one."""
        for k, (known, other) in enumerate(self.blocks[:8]):
            if known == span and sp.issparse(other) == sp.issparse(block):
                self.blocks[k] = span, other + block
                return
        self.blocks.append((span, block))

    def add_gram(self, span: slice, op: Operator, weights: Vec) -> None:
        """Aᵀ diag(weights) A."""
        self.add_block(span, (Operator(best_form(op.built)) if isinstance(op, Composition) else op).gram(weights))

    def add_implicit(self, span: slice, op: Operator, mul: Callable[[Vec], Vec], price: Cost, typical: Vec) -> None:
        """Aᵀ M A, where `mul` applies M to a vector or to each row of a matrix, and `typical` is M's diagonal."""
        columns = matrix_of(op).T
        columns = columns.toarray() if sp.issparse(columns) else columns
        charge(op.cols * price + cost.matrix_product(op.cols, op.rows, op.cols))
        self.add_block(span, mul(columns) @ columns.T)

    def dense(self) -> Vec:
        out = np.diag(self.diagonal)
        for span, block in self.blocks:
            out[span, span] += block.toarray() if sp.issparse(block) else block
        for span, factor, vector in self.outers:
            out[span, span] += np.outer(factor * vector, vector)
        return out
