"""The coordinates in which a problem is solved and judged. They are the caller's, unless those hide its shape.

A date beside an intercept is nearly the same column, so every gradient along their difference drowns in rounding. Such
a column is replaced by what is left of it after the free ones, which centres it. Extreme units are evened out.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from solvers.arrays import Vec
from solvers.problem.model import Saddle
from solvers.reformulate.collinear import centred_targets, collinear
from solvers.reformulate.substitution import Substitution, substituted
from solvers.reformulate.units import even_units


@dataclass(frozen=True)
class Frame:
    saddle: Saddle
    """The problem in these coordinates."""
    changes: tuple[tuple[str, Substitution], ...] = ()
    """Each with the name of its player, in the order in which they were made."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, saddle: Saddle) -> "Frame":
        frame = cls(saddle)
        if not saddle.convex:  # a gradient mapping is a claim in the caller's units
            return frame
        if (change := collinear(saddle)) is not None:
            listed = ", ".join(f"x[{j}]" for j in change.mixing)
            frame = frame._after("x", change, f"The nearly collinear columns of {listed} were centred on the others.")
        if (change := centred_targets(frame.saddle)) is not None:
            frame = frame._after("x", change, "The targets were centred on the intercept.")
        for name, change in even_units(frame.saddle):
            frame = frame._after(name, change, f"{name} was solved for in evener units.")
        return frame

    def _after(self, name: str, change: Substitution, note: str) -> "Frame":
        return Frame(substituted(self.saddle, name, change), (*self.changes, (name, change)), [*self.notes, note])

    def outer(self, name: str, z: Vec, *, direction: bool = False) -> Vec:
        """A point, or a direction, in the caller's coordinates."""
        for player, change in reversed(self.changes):
            change = replace(change, origin=0 * change.origin) if direction else change
            z = change.outer(z) if player == name else z
        return z

    def inner(self, name: str, z: Vec) -> Vec:
        for player, change in self.changes:
            z = change.inner(z) if player == name else z
        return z

    def rounded(self, x: Vec) -> Vec:
        """What is left of x after its rounding in the caller's coordinates. Units round nothing."""
        if not any(change.mixing or change.origin.any() for _, change in self.changes):
            return x
        return np.asarray(self.inner("x", self.outer("x", x)))
