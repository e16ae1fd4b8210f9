"""A BFGS model of the outer function, which tells the dichotomy where on a slice to look."""

import numpy as np
from scipy.linalg import lapack

from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.schemes.cutting.region import Box
from saddled.solvers.schemes.cutting.search import Cut


class SecantModel:
    def __init__(self) -> None:
        self.hessian: Vec | None = None

    def learn(self, known: Cut, cut: Cut) -> None:
        move, change = cut.point - known.point, cut.slope - known.slope
        curvature = float(move @ change)
        if not curvature > 1e-10 * norm(move * change) > 0:
            return
        if self.hessian is None:
            self.hessian = np.eye(move.size) * (float(change @ change) / curvature)
        image = self.hessian @ move
        if (modelled := float(move @ image)) > 0:
            shrink = min(1.0, 2 * curvature / modelled)  # BFGS alone is slow to unlearn too much curvature
            self.hessian, image, modelled = shrink * self.hessian, shrink * image, shrink * modelled
            self.hessian += (change / curvature)[:, None] * change - (image / modelled)[:, None] * image
        else:
            self.hessian = None

    def slope(self, about: Cut, point: Vec) -> Vec:
        return about.slope if self.hessian is None else about.slope + self.hessian @ (point - about.point)

    def minimiser(self, about: Cut, box: Box) -> Vec | None:
        """Of the model that has the cut's slope at the cut's point, by an active-set method. None if there is none."""
        if self.hessian is None:
            return None
        point = box.clip(about.point)
        slope = self.slope(about, point)
        held = ((point <= box.lower) & (slope >= 0)) | ((point >= box.upper) & (slope <= 0))
        for _ in range(3 * point.size):
            free = ~held
            system = self.hessian * (free[:, None] & free) + np.diag(held)
            _, step, failed = lapack.dposv(system, -slope * free)
            if failed:
                self.hessian = None
                return None
            reached = box.clip(point + step)
            blocked = reached != point + step
            if blocked.any():
                shares = np.where(blocked, (reached - point) / step, np.inf)
                first = int(shares.argmin())
                held[first], end = True, reached[first]
                reached = box.clip(point + shares[first] * step)
                reached[first] = end
            point, slope = reached, slope + self.hessian @ (reached - point)
            if not blocked.any():
                eager = held & np.where(slope > 0, point > box.lower, point < box.upper)
                if not eager.any():
                    break
                held &= ~eager
        return point
