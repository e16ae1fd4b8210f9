"""Convolution of a signal or an image with a kernel, at the same size and with zeros outside."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy import fft, ndimage

from saddled.solvers.numerics.arrays import EPS, Mat, Vec, norm
from saddled.solvers.numerics.linalg.maps.base import Elementary, Entrywise
from saddled.solvers.numerics.linalg.maps.kronecker import sandwich
from saddled.solvers.numerics.linalg.operator import Operator

MOST_DIRECT = 49
"""With more weights than these, about 7 by 7, Fourier transforms beat the direct sum."""


class Convolution(Elementary):
    """Both sides of the kernel are odd, so it has a middle entry."""

    def __init__(self, shape: tuple[int, int], kernel: Vec, *, direct: bool = False) -> None:
        size, taps = shape[0] * shape[1], int(np.count_nonzero(kernel))
        self.shape, self.kernel, self.direct = shape, kernel, direct or taps <= MOST_DIRECT
        super().__init__(size, size, size * taps, size * min(taps, MOST_DIRECT))
        self._padded = [fft.next_fast_len(n + k - 1, real=True) for n, k in zip(shape, kernel.shape, strict=True)]

    @cached_property
    def _spectrum(self) -> Vec:
        return np.asarray(fft.rfft2(self.kernel, self._padded))

    def _mul(self, x: Vec) -> Vec:
        u = x.reshape(self.shape)
        if self.direct:  # SciPy drops weights below the machine's precision, so they are brought up to 1
            return np.asarray(self.largest * ndimage.convolve(u, self.kernel / self.largest, mode="constant")).ravel()
        whole, (i, j) = fft.irfft2(fft.rfft2(u, self._padded) * self._spectrum, self._padded), self.kernel.shape
        return np.asarray(whole[i // 2 :, j // 2 :][: self.shape[0], : self.shape[1]]).ravel()

    def _rmul(self, y: Vec) -> Vec:
        return self.T._mul(y)

    @cached_property
    def T(self) -> Operator:
        return Convolution(self.shape, self.kernel[::-1, ::-1], direct=self.direct)

    def build(self) -> Mat:
        (m, n), middle = self.shape, self.kernel.shape[0] // 2
        return sum(
            sp.kron(sp.eye_array(m, k=middle - i), _toeplitz(row, n), format="csr")
            for i, row in enumerate(self.kernel)
            if abs(middle - i) < m
        )

    def entrywise(self, function: Entrywise) -> "Convolution":
        """Summed directly, since a transform would bury small entries in the rounding of large ones."""
        return Convolution(self.shape, function(self.kernel), direct=True)

    @cached_property
    def largest(self) -> float:
        return float(np.abs(self.kernel).max()) or 1.0

    def magnitude(self, y: Vec, x: Vec, negligible: float) -> float:
        if self.direct:
            return super().magnitude(y, x, negligible)
        return float(np.log2(4 * self.rows) * np.abs(self.kernel).sum()) * norm(x) * norm(y)


def _toeplitz(kernel: Vec, size: int) -> Mat:
    offsets = kernel.size // 2 - np.arange(kernel.size)
    inside = np.abs(offsets) < size
    return sp.diags_array(kernel[inside].tolist(), offsets=offsets[inside], shape=(size, size), format="csr")


def convolution(shape: tuple[int, ...], kernel: Vec) -> Operator:
    """As `scipy.signal.convolve(u, kernel, mode="same")`. A separable kernel acts along one axis at a time."""
    kernel = np.atleast_2d(np.asarray(kernel, dtype=np.float64))
    grid = (1, shape[0]) if len(shape) == 1 else (shape[0], shape[1])
    kernel = np.pad(kernel, [(1 - side % 2, 0) for side in kernel.shape])
    i, j = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    if kernel[i, j] and max(kernel.shape) <= MOST_DIRECT:
        column, row = kernel[:, j] / kernel[i, j], kernel[i]
        if grid[0] == kernel.shape[0] == 1:
            return sandwich(None, _toeplitz(row, grid[1]), grid)
        if (np.abs(np.outer(column, row) - kernel) <= 4 * EPS * np.abs(kernel)).all():
            return sandwich(_toeplitz(column, grid[0]), _toeplitz(row, grid[1]), grid)
    return Convolution(grid, kernel)
