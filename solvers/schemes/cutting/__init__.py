"""The schemes that localise a small variable by cuts."""

from saddled.solvers.schemes.base import Scheme
from saddled.solvers.schemes.cutting import fgm_vaidya
from saddled.solvers.schemes.cutting.schemes import DICHOTOMY, ELLIPSOID, VAIDYA

SCHEMES: tuple[Scheme, ...] = (DICHOTOMY, VAIDYA, ELLIPSOID, fgm_vaidya.SCHEME)
