"""The coordinates in which x is solved for and judged. They are the caller's, unless those hide the problem's shape.

A date beside an intercept is nearly the same column, so every gradient along their difference drowns in rounding. Such
a column is replaced by what is left of it after the free ones, which centres it.
"""

from dataclasses import dataclass, replace

from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.reformulate.collinear import centred_targets, collinear
from saddled.solvers.core.reformulate.substitution import Substitution, substituted
from saddled.solvers.numerics.arrays import Vec


@dataclass(frozen=True)
class ChangeOfVariables:
    saddle: Saddle
    """The problem in these coordinates."""
    changes: tuple[Substitution, ...] = ()
    """In the order in which they were made."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, saddle: Saddle) -> "ChangeOfVariables":
        found = cls(saddle)
        if not saddle.convex:  # a gradient mapping is a claim in the caller's coordinates
            return found
        if (change := collinear(saddle)) is not None:
            listed = ", ".join(f"x[{j}]" for j in change.mixing)
            found = found._after(change, f"The nearly collinear columns of {listed} were centred on the others.")
        if (change := centred_targets(found.saddle)) is not None:
            found = found._after(change, "The targets were centred on the intercept.")
        return found

    def _after(self, change: Substitution, note: str) -> "ChangeOfVariables":
        return ChangeOfVariables(substituted(self.saddle, change), (*self.changes, change), (*self.notes, note))

    def outer(self, name: str, z: Vec, *, direction: bool = False) -> Vec:
        """The named player's point, or direction, in the caller's coordinates."""
        for change in reversed(self.changes) if name == "x" else ():
            z = (replace(change, origin=0 * change.origin) if direction else change).outer(z)
        return z
