"""A symmetric matrix kept as the sum of its parts."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, Vec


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

    def dense(self) -> Vec:
        out = np.diag(self.diagonal)
        for span, block in self.blocks:
            out[span, span] += block.toarray() if sp.issparse(block) else block
        for span, factor, vector in self.outers:
            out[span, span] += np.outer(factor * vector, vector)
        return out
