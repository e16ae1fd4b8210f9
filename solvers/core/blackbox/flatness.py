"""Where a declared modulus is most likely to be false: the flattest direction among the run's own moves.

A run is slow where the problem is flat, so its late moves lie there. The players' slopes together form a monotone
operator, in whose symmetric part the coupling cancels. Its least Ritz vector over those moves costs no call, and only
says where to ask: the answers there decide.
"""

from collections import deque

import numpy as np

from saddled.solvers.numerics.arrays import Spread, Vec

KEPT = 12
"""Of the latest points."""
INDEPENDENT = 1e-3
"""Of moves of unit length, a shorter combination is mostly the change of curvature between them."""


class Trail:
    def __init__(self) -> None:
        self._seen: deque[tuple[Vec, Vec]] = deque(maxlen=KEPT)

    def add(self, point: Vec, slopes: Vec) -> None:
        if not self._seen or not np.array_equal(point, self._seen[-1][0]):
            self._seen.append((point, slopes))

    def flattest(self, moduli: Spread) -> tuple[float, Vec] | None:
        """The least curvature as a share of the moduli, and a move that has it."""
        if len(self._seen) < 2:
            return None
        moves, changes = (np.diff(np.array(rows), axis=0) for rows in zip(*self._seen, strict=True))
        weighed = moves * np.sqrt(moduli)
        lengths = np.linalg.norm(weighed, axis=1)
        if not (moved := lengths > 0).any():
            return None
        moves, changes, weighed = (rows[moved] / lengths[moved, None] for rows in (moves, changes, weighed))
        squares, vectors = np.linalg.eigh(weighed @ weighed.T)
        basis = vectors[:, (kept := squares > INDEPENDENT**2)] / np.sqrt(squares[kept])
        curvature = basis.T @ (moves @ changes.T) @ basis
        shares, mixes = np.linalg.eigh((curvature + curvature.T) / 2)
        return float(shares[0]), lengths.max() * (basis @ mixes[:, 0]) @ moves
