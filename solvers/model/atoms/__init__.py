"""The atoms of the grammar. Each stands whole in one of these modules: its shape, rules, value and cones."""

from saddled.solvers.model.atoms import affine, entrywise, matrix, reducing, saddle
from saddled.solvers.model.atoms.base import ATOMS, Atom

__all__ = ["ATOMS", "Atom", "affine", "entrywise", "matrix", "reducing", "saddle"]
