"""A matrix that is indefinite only by the rounding of its printed digits, as a saved covariance often is."""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem import round_off
from saddled.solvers.core.terms.smooth import Quadratic, Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Mat, Vec, largest
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.numerics.work import charge

LARGEST = 3000
"""The order up to which eigenvectors are affordable."""
FEWEST_DIGITS = 3
"""Numbers with fewer significant digits, or fewer decimals, were typed and are meant exactly."""
MOST_DIGITS = 14
"""Beyond these, printing is lost in the rounding of doubles."""
SINGLE = 2.0**-24
"""The relative rounding of single precision."""


def nearest_semidefinite(matrix: Mat) -> tuple[Vec, float] | None:
    """For an indefinite symmetric matrix: the nearest semidefinite one, and the largest change of an entry.

    None if rounding cannot explain some negative eigenvalue.
    """
    if matrix.shape[0] > LARGEST or matrix.diagonal().min() < 0:
        return None
    matrix = matrix.toarray() if sp.issparse(matrix) else matrix
    rounding = _rounding(matrix)
    if not rounding.any() or cholesky(matrix, rounding.sum(axis=1)) is None:
        return None
    charge(cost.eigenvalues(len(matrix)))
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[values < 0], vectors[:, values < 0]
    if (-values >= ((rounding @ np.abs(vectors)) * np.abs(vectors)).sum(axis=0) * (1 - 1e-6)).any():
        return None
    change = (vectors * -values) @ vectors.T
    change = (change + change.T) / 2 + 4 * len(matrix) * EPS * largest(matrix) * np.eye(len(matrix))
    return matrix + change, largest(change)


def _rounding(matrix: Vec) -> Vec:
    """Half a unit of each entry's last digit, whether decimals or significant digits were fixed."""
    sizes = np.abs(matrix)
    leading = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, largest(sizes))))
    top, units = float(leading.max()), np.zeros(matrix.shape)
    if (digits := _digits(sizes / top)) >= FEWEST_DIGITS and top * 10.0 ** (1 - digits) <= 10.0**-FEWEST_DIGITS:
        units += top * 10.0 ** (1 - digits)
    if (digits := _digits(sizes / leading)) > FEWEST_DIGITS:
        units = np.maximum(units, leading * 10.0 ** (1 - digits))
    if not units.any():
        return SINGLE * sizes * (not digits and (matrix == matrix.astype(np.float32)).all())
    return np.where(_is_whole(sizes / (units * 10.0**FEWEST_DIGITS)), 0.0, units / 2)  # such as a diagonal of ones


def _is_whole(numbers: Vec) -> Vec:
    return np.asarray(np.abs(numbers - np.rint(numbers)) <= 8 * EPS * numbers)


def _digits(mantissas: Vec) -> int:
    """The fewest significant digits that write all these numbers, which are below 10; 0 if none do."""
    counts = range(1, MOST_DIGITS + 1)
    return next((digits for digits in counts if _is_whole(mantissas * 10.0 ** (digits - 1)).all()), 0)


def warning(pointer: str, change: float) -> str:
    return (
        f"{pointer}: the matrix is indefinite by no more than the rounding of its digits. The nearest semidefinite "
        f"one was used instead, which changes no entry by more than {change:.2g}."
    )


def mended(term: Smooth, pointer: str, warnings: list[str]) -> Smooth:
    """The term, or the convex one that it stands for."""
    if not isinstance(term, Quadratic) or term.convex or (found := nearest_semidefinite(term.op.matrix)) is None:
        return term
    if not round_off.guesses(found[1]):
        return term
    warnings.append(warning(pointer, found[1]))
    return Quadratic(term.span, term.weight, found[0], term.centre)
