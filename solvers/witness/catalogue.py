"""The rule for the duals of each of the checker's atoms."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import Array
from saddled.solvers.check.graph import Node
from saddled.solvers.witness.matrix_rules import Fraction, LogDet, Quadratic, Spectral
from saddled.solvers.witness.rules import TINY, Box, Norm, RelativeEntropy, Rule, Simplex, Smooth, SoftMax


def _power(atom: atoms.Power) -> Smooth:
    p, factor = atom.p, atom.sign * atom.p

    def slope(z: Array) -> Array:
        return factor * (np.sign(z) * abs(z) ** (p - 1) if atom.even else np.maximum(z, TINY * (p < 1)) ** (p - 1))

    def curvature(g: Array) -> Array:
        return abs(p * (p - 1)) * abs(g / factor) ** ((p - 2) / (p - 1))

    return Smooth(slope, curvature, ("power",), upper=np.inf if p > 1 else -TINY if p > 0 else 0.0)


def subgradients(nodes: Sequence[Node], reach: float) -> dict[Node, Array]:
    """Of the atoms among these, at the point. An argument within this share of its largest entry of a kink is on it."""
    arguments = ((node, node.atom, node.argument.mid) for node in nodes if node.atom and node.argument)
    return {node: rule_for(atom).first(z, reach * np.max(abs(z))) for node, atom, z in arguments}


def rule_for(atom: atoms.Atom) -> Rule:
    match atom:
        case atoms.Kink():
            return Box(atom.lower)
        case atoms.Huber():
            return Box(-1.0, atom.M, ())
        case atoms.Square():
            return Smooth(lambda z: 2 * z, lambda _: 2.0, ("square",))
        case atoms.Power():
            return _power(atom)
        case atoms.Exp():
            return Smooth(np.exp, lambda g: g, ("exp",), lower=0.0)
        case atoms.NegativeLog():
            return Smooth(lambda z: -1 / np.maximum(z, TINY), np.square, ("log",), upper=-TINY)
        case atoms.Logistic():
            return Smooth(special.expit, lambda g: g * (1 - g), ("logistic",), 0.0, 1.0)
        case atoms.Entropy():
            return Smooth(lambda z: 1 + np.log(np.maximum(z, TINY)), lambda g: np.exp(1 - g), upper=300.0)
        case atoms.Sigmoid():
            return Smooth(lambda z: special.expit(z) * special.expit(-z), lambda _: 0.0)
        case atoms.Extremum():
            return Smooth(np.ones_like, lambda _: 0.0)
        case atoms.RelativeEntropy():
            return RelativeEntropy()
        case atoms.Max():
            return Simplex(atom.axis)
        case atoms.SumLargest():
            return Simplex(0, atom.k, 1.0)
        case atoms.LogSumExp():
            return SoftMax(atom)
        case atoms.Norm():
            return Norm(atom)
        case atoms.Quadratic():
            return Quadratic(atom)
        case atoms.Fraction():
            return Fraction()
        case atoms.NegativeLogDet():
            return LogDet()
        case atoms.LargestEigenvalue():
            return Spectral(Simplex(0), symmetric=True)
        case atoms.MatrixNorm():
            return Spectral(Box(-1.0) if atom.nuclear else Norm(atoms.Norm(np.inf, 0)), symmetric=False)
    raise NotImplementedError(f"no rule for the duals of {atom.name}")
