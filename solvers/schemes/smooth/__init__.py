"""The accelerated schemes for high dimension."""

from saddled.solvers.schemes.base import Scheme
from saddled.solvers.schemes.smooth import foam, foam_sliding, nested_fgm, three_loop

SCHEMES: tuple[Scheme, ...] = (
    three_loop.SCHEME,
    three_loop.VARIANCE_REDUCED,
    nested_fgm.SCHEME,
    foam.SCHEME,
    foam_sliding.SCHEME,
)
