"""The accelerated methods as the papers print them, each as a level."""

from collections.abc import Generator
from functools import partial
from math import e, sqrt

import numpy as np

from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.iterations.accelerated import (
    Accelerated,
    Explicit,
    LoopLevel,
    ProxModel,
    SmoothPart,
    relative,
    step_cost,
)
from saddled.solvers.schemes.iterations.extrapolation import Answer, Extrapolation, MetaAlgorithm, Nesterov
from saddled.solvers.schemes.iterations.smoothness import Smoothness

META_SLACK = 0.25
"""Condition (16) of Tominin et al.: a subproblem's gradient may be H/4 times the step."""


def meta_algorithm(part: SmoothPart, below: LoopLevel, mu: float, period: float = 128.0) -> Accelerated:
    """Algorithms 1 and 2 of Tominin et al. The part's rule must take the second gradient."""
    return Accelerated(part, below, mu, META_SLACK, partial(MetaAlgorithm, period=period))


class SimilarTriangles(Accelerated):
    """The restarted fast gradient method (Algorithms 3 and 4 of Alkousa et al., 2020), over an exact prox.

    Its iterate has no known residual, so each step reports a plain prox step along the same gradient.
    """

    def steps(self, model: ProxModel, start: Vec) -> Generator[Answer | None, None, None]:
        part, below, rule, modulus = self.part, self.below, self.part.smoothness, self.mu + self.induced + model.weight
        x = u = part.begin(model, start)
        count, mass, stride, exactly = 0, 0.0, None, relative(0.0, x)
        while True:
            share = (1 + sqrt(1 + 4 * rule.value * mass)) / (2 * rule.value)
            count, mass = count + 1, mass + share
            w = part.admit(x + share / mass * (u - x))
            gradient = yield from part.gradient(w, stride)
            rule.observe(w, gradient, below.mu + model.weight)
            u = (yield from below.solve(model.plus(u, gradient, 1 / share), u, exactly)).point
            x = x + share / mass * (u - x)
            z = (yield from below.solve(model.plus(w, gradient, rule.value), w, exactly)).point
            stride = norm(z - w)
            charge(2 * step_cost(w.size))
            yield Answer(z, rule.value * stride)
            if count * sqrt(modulus) >= 3 * e * sqrt(rule.value):
                u, count, mass = x, 0, 0.0


def catalyst(part: SmoothPart, below: LoopLevel, mu: float) -> Accelerated:
    """Sliding as in Lemma 3 of Alkousa et al. (2020): Catalyst around the plain composite gradient method.

    Its weight is the part's constant. Its momentum and its inner accuracy are those of Lin, Mairal and Harchaoui.
    """
    weight = part.smoothness.value
    root = sqrt(mu / (mu + weight))
    composite = Accelerated(part, below, mu, META_SLACK, Extrapolation)
    nothing = Explicit(np.zeros_like, Smoothness(weight))
    return Accelerated(
        nothing, composite, mu, max(sqrt(root / (2 - root)) / 2, 1e-3), partial(Nesterov, restarts=False)
    )
