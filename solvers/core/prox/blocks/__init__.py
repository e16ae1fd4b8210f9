"""Constraints and terms of a whole block of coordinates, which are not separable.

Each has an exact joint minimiser with any separable function: one multiplier ν makes the block separable again, and
ν is found in closed form or by a root search that runs to the last bit.
"""

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.cones import DualExponentialCones, DualPowerCones
from saddled.solvers.core.prox.blocks.cut import ChiSquareCut, CutSimplex, EntropyCut, VariationCut
from saddled.solvers.core.prox.blocks.grouping import Grouping
from saddled.solvers.core.prox.blocks.groups import Balls, Groups, LorentzCones, Norms, Simplices
from saddled.solvers.core.prox.blocks.radial import Ball, LorentzCone, NormPower, Radial
from saddled.solvers.core.prox.blocks.roots import crossing, positive_crossing
from saddled.solvers.core.prox.blocks.spectral import Spectral
from saddled.solvers.core.prox.blocks.sums import L1Ball, Sum, onto_simplex

__all__ = [
    "Ball",
    "Balls",
    "Block",
    "ChiSquareCut",
    "CutSimplex",
    "DualExponentialCones",
    "DualPowerCones",
    "EntropyCut",
    "Grouping",
    "Groups",
    "L1Ball",
    "LorentzCone",
    "LorentzCones",
    "NormPower",
    "Norms",
    "Radial",
    "Simplices",
    "Spectral",
    "Sum",
    "VariationCut",
    "crossing",
    "onto_simplex",
    "positive_crossing",
]
