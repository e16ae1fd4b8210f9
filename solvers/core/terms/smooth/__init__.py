"""Differentiable terms. Each takes a player's whole vector and acts on its own span of it."""

from saddled.solvers.core.terms.smooth.base import RAY_ROUNDING, Smooth, along_ray
from saddled.solvers.core.terms.smooth.log_det import LogDet
from saddled.solvers.core.terms.smooth.norms import OrderNorm
from saddled.solvers.core.terms.smooth.plain import Entropy, PowerNorm
from saddled.solvers.core.terms.smooth.quadratic import Quadratic
from saddled.solvers.core.terms.smooth.sampled import LogSumExp, MeanLoss, Samples

__all__ = [
    "RAY_ROUNDING",
    "Entropy",
    "LogDet",
    "LogSumExp",
    "MeanLoss",
    "OrderNorm",
    "PowerNorm",
    "Quadratic",
    "Samples",
    "Smooth",
    "along_ray",
]
