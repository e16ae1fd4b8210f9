"""Units in which all the numbers of a problem are near 1 (Curtis and Reid's scaling).

Each nonzero datum is a product of units. The logarithms of the units are fitted by least squares, so the scaled data
does not depend on the units that it came in. Units are powers of two, so scaling rounds nothing.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.work import charge

ITERATIONS = 60
"""Of LSQR. A unit need only be right to a factor of two."""
FARTHEST = 300
"""No unit is beyond this power of two, so that the product of three is finite."""


@dataclass
class Equilibration:
    size: int
    """The number of units."""
    _logs: list[Vec] = field(default_factory=list)
    _triples: list[tuple[Vec, Vec, Vec]] = field(default_factory=list)
    _count: int = 0

    def add(self, data: Vec, *factors: tuple[Vec | int, float]) -> None:
        """Ask that each finite nonzero datum, times each (unit, power) of `factors`, be near 1 in size."""
        kept = np.flatnonzero(np.isfinite(data) & (data != 0))
        self._logs.append(np.log2(np.abs(data[kept])))
        for units, power in factors:
            columns = units[kept] if isinstance(units, np.ndarray) else np.full(kept.size, units)
            self._triples.append((np.full(kept.size, float(power)), self._count + np.arange(kept.size), columns))
        self._count += kept.size

    def units(self) -> Vec:
        if not self._count:
            return np.ones(self.size)
        powers, rows, columns = map(np.concatenate, zip(*self._triples, strict=True))
        lengths = np.sqrt(np.maximum(np.bincount(columns, powers * powers, self.size), 1.0))
        system = sp.csr_array((powers / lengths[columns], (rows, columns)), shape=(self._count, self.size))
        logs, _, steps = lsqr(system, -np.concatenate(self._logs), atol=1e-4, btol=1e-4, iter_lim=ITERATIONS)[:3]
        charge(cost.sparse_assembly(system.nnz) + 2 * steps * cost.sparse_product(system.nnz, self._count).off_data)
        return np.asarray(np.exp2(np.clip(np.round(logs / lengths), -FARTHEST, FARTHEST)))
