"""A simple function taken apart: what has a gradient everywhere, and what only has a prox."""

from dataclasses import replace

import numpy as np

from saddled.solvers.core.prox.blocks import NormPower
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms.smooth import PowerNorm
from saddled.solvers.numerics.arrays import Vec, gather
from saddled.solvers.numerics.linalg.hessian import Hessian


class Unfolded:
    def __init__(self, simple: Proximable) -> None:
        self.terms, self.dim = simple.terms, simple.dim
        curved = [block for block in simple.blocks if isinstance(block, NormPower) and block.power > 1]
        self.powers = [PowerNorm(block.span, block.weight, block.power, block.centre) for block in curved]
        blocks = tuple(block for block in simple.blocks if block not in curved)
        self.rough: Proximable = replace(
            simple, terms=replace(simple.terms, quad=0.0, centre=0.0, linear=0.0), blocks=blocks, constant=0.0
        )
        """The domain, with the l1, l2 and entropy terms."""

    @property
    def is_smooth(self) -> bool:
        """Whether the rough part is zero on the whole space."""
        return self.rough.is_free_quadratic

    def gradient(self, z: Vec) -> Vec:
        """Of all but the rough part."""
        gradient: Vec = self.terms.quad * z - self.terms.pull
        for power in self.powers:
            gradient[power.span] += power.gradient(z)
        return gradient

    def gradient_size(self, z: Vec) -> Vec:
        """The size of the curved terms that sum to `gradient`."""
        sizes = gather(self.dim, [(power.span, power.gradient_size(z)) for power in self.powers])
        return np.asarray(sizes + self.terms.quad * (np.abs(z) + np.abs(self.terms.centre)))

    def add_hessian(self, z: Vec, into: Hessian) -> None:
        into.diagonal += self.terms.quad
        for power in self.powers:
            power.add_hessian(z, into)
