"""Compiled steps: short functions over flat arrays, which Numba turns into machine code.

A kernel allocates nothing and raises nothing, so its machine code stands alone. It is compiled into an object file when
the package is built, or else by a separate process. This one loads that file without importing Numba: in milliseconds,
where Numba's own cache needs over half a second and 100 MB in every process.
"""

from saddled.solvers.numerics.kernels.runtime import warm_up

__all__ = ["warm_up"]
