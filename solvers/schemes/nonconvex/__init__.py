"""The schemes for problems that are not convex in x."""

from saddled.solvers.schemes.base import Scheme
from saddled.solvers.schemes.nonconvex import adaptive_uaf

SCHEMES: tuple[Scheme, ...] = (adaptive_uaf.SCHEME,)
