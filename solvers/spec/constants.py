"""The constants that a caller may give, in either form of a request."""

from saddled.solvers.spec.base import NonNegative, Spec


class Constants(Spec):
    """What the caller knows. These set steps and guide the plan. Only a claim about oracles may rest on one."""

    mu_x: NonNegative | None = None
    """The strong convexity of S in x."""
    mu_y: NonNegative | None = None
    """The strong concavity of S in y."""
    L_f: NonNegative | None = None
    """The Lipschitz constant of the gradient of f."""
    L_h: NonNegative | None = None
    """The Lipschitz constant of the gradient of h."""
    L_G: NonNegative | None = None
    """The Lipschitz constant of the gradient of G. It caps each block that is not given."""
    L_xx: NonNegative | None = None
    """The Lipschitz constant in x of G's gradient in x."""
    L_xy: NonNegative | None = None
    """The Lipschitz constant in y of G's gradient in x."""
    L_yy: NonNegative | None = None
    """The Lipschitz constant in y of G's gradient in y."""
