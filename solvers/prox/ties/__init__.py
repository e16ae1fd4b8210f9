"""Constraints and terms that tie the coordinates of a block together.

Each has an exact joint minimiser with any separable function: one multiplier ν makes the block separable again, and
ν is found in closed form or by a root search that runs to the last bit.
"""

from solvers.prox.ties.base import Tie
from solvers.prox.ties.cut import ChiSquareCut, CutSimplex, EntropyCut, VariationCut
from solvers.prox.ties.grouping import Grouping
from solvers.prox.ties.groups import Balls, Cones, Groups, Norms, Simplices
from solvers.prox.ties.radial import Ball, Cone, Power, Radial
from solvers.prox.ties.roots import crossing, positive_crossing
from solvers.prox.ties.spectral import Spectral
from solvers.prox.ties.sums import L1Ball, Sum, onto_simplex

__all__ = [
    "Ball",
    "Balls",
    "ChiSquareCut",
    "Cone",
    "Cones",
    "CutSimplex",
    "EntropyCut",
    "Grouping",
    "Groups",
    "L1Ball",
    "Norms",
    "Power",
    "Radial",
    "Simplices",
    "Spectral",
    "Sum",
    "Tie",
    "VariationCut",
    "crossing",
    "onto_simplex",
    "positive_crossing",
]
