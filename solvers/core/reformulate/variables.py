"""The coordinates in which x is solved for and judged. They are the caller's, unless those hide the problem's shape.

A date beside an intercept is nearly the same column, so every gradient along their difference drowns in rounding. Such
a column is replaced by what is left of it after the free ones, which centres it.
"""

from dataclasses import dataclass

from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.reformulate.collinear import collinear
from saddled.solvers.core.reformulate.substitution import Substitution, substituted
from saddled.solvers.numerics.arrays import Vec


@dataclass(frozen=True)
class ChangeOfVariables:
    saddle: Saddle
    """The problem in these coordinates."""
    change: Substitution | None = None

    @classmethod
    def of(cls, saddle: Saddle) -> "ChangeOfVariables":
        """A nonconvex problem keeps the caller's coordinates, since a gradient mapping is a claim in those."""
        change = collinear(saddle) if saddle.convex else None
        return cls(substituted(saddle, change), change) if change else cls(saddle)

    @property
    def notes(self) -> list[str]:
        if self.change is None:
            return []
        listed = ", ".join(f"x[{j}]" for j in self.change.mixing)
        return [f"The nearly collinear columns of {listed} were centred on the others."]

    def outer(self, name: str, z: Vec) -> Vec:
        """The named player's point, or direction, in the caller's coordinates."""
        return self.change.outer(z) if self.change and name == "x" else z
