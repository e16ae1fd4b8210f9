"""Both players' gradients as one vector field of z = (x, y), and its Newton system."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.prox.blocks import Spectral
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.numerics.arrays import Mat, Vec, full, is_zero
from saddled.solvers.numerics.linalg.maps import matrix_of
from saddled.solvers.numerics.linalg.merge import merged
from saddled.solvers.numerics.linalg.symmetric import Symmetric
from saddled.solvers.schemes.interior.barriers import Bordered, shifted
from saddled.solvers.schemes.interior.cones import Stack
from saddled.solvers.schemes.interior.rectangles import rectangles_of
from saddled.solvers.schemes.interior.semidefinite import square


class Field:
    """`oracles` are those of a flattened problem. Both players minimise: y's signs are those of −S."""

    def __init__(self, oracles: Oracles) -> None:
        self.oracles, self.saddle = oracles, oracles.saddle
        self.n, self.size = oracles.x.dim, oracles.x.dim + oracles.y.dim
        self.lower, self.upper, self.quad, self.pull, self.entropy = (
            np.concatenate([full(getattr(p.simple.terms, name), p.dim) for p in (oracles.x, oracles.y)])
            for name in ("lower", "upper", "quad", "pull", "entropy")
        )
        self.moving = ~(self.upper - self.lower <= 1e-15 * np.minimum(np.abs(self.lower), 1e100))
        self.signs = np.where(np.arange(self.size) < self.n, 1.0, -1.0)
        self._entropic = np.flatnonzero((self.entropy > 0) & self.moving)
        self._constant: dict[Smooth, Bordered] = {}

    @cached_property
    def affine(self) -> bool:
        sides = (self.saddle.x, self.saddle.y)
        curved = any(not term.is_quadratic for side in sides for term in side.differentiable)
        return self.saddle.bilinear and not curved and all(is_zero(side.simple.terms.entropy) for side in sides)

    @cached_property
    def cones(self) -> list[Stack]:
        sides = ((slice(0, self.n), self.saddle.x), (slice(self.n, self.size), self.saddle.y))
        found = ((span, [b for b in side.simple.blocks if not isinstance(b, Spectral)]) for span, side in sides)
        return [Stack(span, blocks) for span, blocks in found if blocks]

    @cached_property
    def matrices(self) -> list[slice]:
        """The semidefinite ones, in order."""
        sides = ((0, self.saddle.x), (self.n, self.saddle.y))
        found = (shifted(b.span, first) for first, side in sides for b in side.simple.blocks if isinstance(b, Spectral))
        return sorted(found, key=lambda span: span.start)

    def __call__(self, x: Vec, y: Vec) -> Vec:
        """It is not finite outside the domain of a term, whatever that term's formula gives there."""
        z = np.concatenate([x, y])
        for side, own in ((self.saddle.x, x), (self.saddle.y, y)):
            if any(not term.everywhere and term.value(own) == np.inf for term in side.differentiable):
                return np.full(z.size, np.nan)
        slope = np.concatenate([self.oracles.slope_x(x, y), self.oracles.slope_y(x, y)]) + self.quad * z - self.pull
        slope[self._entropic] += self.entropy[self._entropic] * (1 + np.log(z[self._entropic]))
        for span in self.matrices:
            slope[span] = square(slope[span]).ravel()
        return np.asarray(slope * self.moving)

    def jacobians(self, x: Vec) -> list[tuple[slice, slice, Mat]]:
        parts = []
        for coupling in self.saddle.couplings:
            rows, cols = coupling.rows, coupling.cols
            block = matrix_of(coupling.op) if isinstance(coupling, Bilinear) else coupling.jacobian(x)
            if isinstance(coupling, Bilinear) and sp.issparse(block):
                block, dense = rectangles_of(coupling.op, block)
                parts += [(shifted(i, rows.start), shifted(j, cols.start), each) for i, j, each in dense]
            parts.append((rows, cols, block))
        return merged(parts)

    def system(self, x: Vec, y: Vec, added: Bordered) -> Symmetric:
        """The derivative of the field plus `added`, with y's rows negated, which makes it symmetric."""
        n, diagonal = self.n, added.diagonal + self.quad
        diagonal[self._entropic] += self.entropy[self._entropic] / np.concatenate([x, y])[self._entropic]
        blocks = [(shifted(rows, n), cols, block) for rows, cols, block in self.jacobians(x)]
        for rows, cols, block in (item.cross(x, y) for item in self.saddle.curved):
            blocks.append((shifted(rows, n), cols, block))
        blocks += [(span, span, self.signs[span.start] * block) for span, block in added.blocks]
        outers, roots = [], list(added.roots)
        for start, player, z in ((0, self.oracles.x, x), (n, self.oracles.y, y)):
            hessian = self._hessian(player, z, x, y)
            diagonal[start : start + z.size] += hessian.diagonal
            for span, block in hessian.blocks:
                blocks.append((shifted(span, start), shifted(span, start), -block if start else block))
            outers += [(shifted(span, start), factor, vector) for span, factor, vector in hessian.outers]
            roots += [(shifted(span, start), root) for span, root in hessian.roots]
        system = Symmetric(self.signs * np.where(self.moving, diagonal, 1e150), blocks)
        if outers:
            system.add_outers([(span, self.signs[span.start] * factor, vector) for span, factor, vector in outers])
        for span, root in roots:
            system.add_border(span, self.signs[span.start], root)
        return system

    def _hessian(self, player: Player, z: Vec, x: Vec, y: Vec) -> Bordered:
        total, curved = Bordered(np.zeros(z.size)), player.name == "x" and not self.saddle.bilinear
        if curved or player.side.differentiable or self.saddle.curved:
            player.tally.count("hess_" + player.name)
        for term in player.side.differentiable:
            if not term.is_quadratic:
                term.add_hessian(z, total)
                continue
            if term not in self._constant:
                self._constant[term] = Bordered(np.zeros(z.size))
                term.add_hessian(z, self._constant[term])
            total.diagonal += self._constant[term].diagonal
            total.blocks += self._constant[term].blocks
            total.roots += self._constant[term].roots
        for term in self.saddle.sections(player.name, x, y):
            term.add_hessian(z, total)
        for coupling in self.saddle.couplings if curved else ():
            coupling.add_hessian(z, y, total)
        return total
