"""Every atom of the language, written with the few convex functions of `atoms`, as the manual defines it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import Ball
from saddled.solvers.check.graph import AFFINE, Refusal, Shape, Value, either
from saddled.solvers.check.trace import Trace

EVEN_POWERS = (2, 4, 8, 16)
Axis = int | None
Partial = Callable[[Value], Value]


@dataclass(frozen=True)
class Library:
    """A public method is the atom of its name, called at the place that `key` names."""

    t: Trace
    key: str

    def _call(self, atom: atoms.Atom, x: Value) -> Value:
        return self.t.call(atom, x, self.key)

    def _along(self, make: Callable[[int], atoms.Atom], x: Value, axis: Axis) -> Value:
        return self._call(make(0), x.flat) if axis is None else self._call(make(axis % len(x.shape)), x)

    def _positive(self, x: Value) -> Value:
        self.t.within_domain(x, "<=", self.key)
        return x

    def _number(self, number: float) -> Value:
        return self.t.constant(number)

    def _over(self, x: Value, divisor: float) -> Value:
        return x * Value(self._number(divisor).ball.reciprocal())

    def sum(self, x: Value, axis: Axis = None) -> Value:
        return x.sum(None if axis is None else axis % len(x.shape))

    def mean(self, x: Value, axis: Axis = None) -> Value:
        return self._over(self.sum(x, axis), x.count if axis is None else x.shape[axis])

    def multiply(self, x: Value, y: Value) -> Value:
        return x * y

    def trace(self, X: Value) -> Value:
        return self.diag(X).sum()

    def diag(self, x: Value) -> Value:
        if x.count != max(x.shape, default=1) or x.shape == (1, 1):
            return x[np.diag_indices(x.shape[0])] if x.node else Value(x.ball.map(lambda part: part.diagonal()))
        if not x.node:
            return Value(x.flat.ball.plain().map(lambda part: sp.diags_array(part, format="csr")))
        return x.reshape((x.count, 1)) * self.t.constant(np.eye(x.count))

    def diff(self, x: Value, k: float = 1, axis: Axis = 0) -> Value:
        before = [slice(None)] * ((axis or 0) % len(x.shape))
        for _ in range(int(k)):
            x = self.t.less(x[(*before, slice(1, None))], x[(*before, slice(None, -1))])
        return x

    def cumsum(self, x: Value, axis: Axis = 0) -> Value:
        return x.cumsum((axis or 0) % len(x.shape))

    def hstack(self, *listed: Value) -> Value:
        return (
            self.t.join(listed, 1) if any(len(x.shape) == 2 for x in listed) else self.t.join([x.flat for x in listed])
        )

    def vstack(self, *listed: Value) -> Value:
        return self.t.join([x.reshape((1, 1, *x.shape)[-2:]) for x in listed])

    def vec(self, x: Value, order: str = "F") -> Value:
        return (x.T if order == "F" else x).flat

    def reshape(self, x: Value, shape: Shape, order: str = "F") -> Value:
        shape = np.broadcast_to(0, x.count).reshape(shape).shape
        return x.reshape(shape) if order == "C" else x.T.reshape(shape[::-1]).T

    def convolve_same(self, x: Value, kernel: Value) -> Value:
        if kernel.node:
            raise Refusal("a kernel is not constant")
        return x.convolved(kernel.ball)

    def abs(self, x: Value) -> Value:
        return self._call(atoms.Kink(-1.0), x)

    def pos(self, x: Value) -> Value:
        return self._call(atoms.Kink(0.0), x)

    def neg(self, x: Value) -> Value:
        return self.pos(-x)

    def maximum(self, x: Value, y: Value, *more: Value) -> Value:
        if not (more or y.node or y.shape or y.ball.mid) and y.ball.is_exact:
            return self.pos(x)
        found = self._call(atoms.Max(0), self.t.stack([x, y, *more]))
        found.nonnegative = any(each.is_nonnegative for each in (x, y, *more))
        return found

    def minimum(self, x: Value, y: Value, *more: Value) -> Value:
        return -self.maximum(-x, -y, *(-each for each in more))

    def square(self, x: Value) -> Value:
        return self._call(atoms.Square(), x)

    def power(self, x: Value, p: float) -> Value:
        if p in (0, 1, 2):
            return self.square(x) if p == 2 else x if p else self.t.constant(np.ones(x.shape))
        even = p in EVEN_POWERS or not x.node
        found = self._call(atoms.Power(p, even=even), x if even else self._positive(x))
        if not x.node and p % 2 == 1:
            return found * self.t.constant(np.sign(x.ball.dense().mid))
        found = -found if 0 < p < 1 else found
        found.nonnegative = True
        return found

    def sqrt(self, x: Value) -> Value:
        return self.power(x, 0.5)

    def inv_pos(self, x: Value) -> Value:
        return self.power(x, -1.0)

    def exp(self, x: Value) -> Value:
        return self._call(atoms.Exp(), x)

    def log(self, x: Value) -> Value:
        return -self._call(atoms.NegativeLog(), self._positive(x))

    def log1p(self, x: Value) -> Value:
        return self.log(self.t.add(x, self._number(1)))

    def logistic(self, x: Value) -> Value:
        return self._call(atoms.Logistic(), x)

    def sigmoid(self, x: Value) -> Value:
        return self._call(atoms.Sigmoid(), x)

    def huber(self, x: Value, M: float = 1) -> Value:
        return self._call(atoms.Huber(M), x) * self._number(2 * M) if M else x * self._number(0)

    def entr(self, x: Value) -> Value:
        return -self._call(atoms.Entropy(), self._positive(x))

    def rel_entr(self, x: Value, y: Value) -> Value:
        if any(not each.node and np.all(each.ball.dense().lower > 0) for each in (x, y)):
            return self.t.less(-self.entr(x), x * self.log(y))
        return self._call(atoms.RelativeEntropy(), self.t.stack([self._positive(x), self._positive(y)]))

    def kl_div(self, x: Value, y: Value) -> Value:
        found = self.t.add(self.rel_entr(x, y), x, y, signs=(1.0, -1.0, 1.0))
        found.nonnegative = True
        return found

    def max(self, x: Value, axis: Axis = None) -> Value:
        found = self._along(atoms.Max, x, axis)
        found.nonnegative = x.nonnegative
        return found

    def min(self, x: Value, axis: Axis = None) -> Value:
        return -self.max(-x, axis)

    def log_sum_exp(self, x: Value, axis: Axis = None) -> Value:
        return self._along(atoms.LogSumExp, x, axis)

    def norm1(self, x: Value, axis: Axis = None) -> Value:
        return self.sum(self.abs(x), axis)

    def norm_inf(self, x: Value, axis: Axis = None) -> Value:
        return self._along(lambda along: atoms.Norm(np.inf, along), x, axis)

    def norm(self, x: Value, p: Any = 2, axis: Axis = None) -> Value:
        if len(x.shape) == 2 and axis is None and p in (1, 2, "inf", "nuc"):
            if p in (1, "inf"):
                return self.max(self.norm1(x, 0 if p == 1 else 1))
            return self.sigma_max(x) if p == 2 else self.normNuc(x)
        if p in (1, "inf"):
            return self.norm1(x, axis) if p == 1 else self.norm_inf(x, axis)
        p = 2.0 if isinstance(p, str) else p
        found = self._along(lambda along: atoms.Norm(p, along), x if p > 1 else self._positive(x), axis)
        found = found if p > 1 else -found
        found.nonnegative = True
        return found

    def geo_mean(self, x: Value) -> Value:
        return self.norm(x.flat, 0.0)

    def sum_squares(self, x: Value) -> Value:
        return self.square(x).sum()

    def quad_form(self, x: Value, P: Value) -> Value:
        x, P = x.flat, P.reshape((x.count, x.count))
        if P.node or not x.node:
            return x @ (P @ x)
        return self._form(x, P.ball, 1.0 if P.ball.mid.diagonal().sum() >= 0 else -1.0)

    def _form(self, x: Value, P: Ball, sign: float = 1.0, known: dict[str, Any] | None = None) -> Value:
        """A diagonal one is a sum of squares. But those would forbid a ray to move a coordinate of weight 0."""
        entries, runs = np.count_nonzero((P.size.data if P.is_sparse else P.size) != 0), x.players & self.t.runner
        if entries == np.count_nonzero(P.size.diagonal()) and (sign * P.mid.diagonal() >= 0).all() and not runs:
            return self.square(x) @ Value(P.map(lambda part: part.diagonal()))
        known = self.t.known if known is None else known
        found = self._call(atoms.Quadratic(P if sign > 0 else -P, known, self.t.unique(f"{self.key}/modulus")), x)
        found.nonnegative = sign > 0
        return found if sign > 0 else -found

    def quad_over_lin(self, x: Value, y: Value) -> Value:
        if not y.node:
            return self.sum_squares(x) * Value(y.ball.reshape(()).reciprocal())
        return self._call(atoms.Fraction(), self.t.join([x.flat, self._positive(y.flat)]).reshape((1, x.count + 1)))

    def sum_largest(self, x: Value, k: float) -> Value:
        return x.sum() if k >= x.count else self._call(atoms.SumLargest(k), x.flat)

    def tv(self, x: Value) -> Value:
        if x.count == max(x.shape):
            return self.norm1(self.diff(x.flat))
        corner = x[:-1, :-1]
        return self.norm(self.t.stack([self.t.less(x[1:, :-1], corner), self.t.less(x[:-1, 1:], corner)]), 2, 0).sum()

    def _symmetric(self, X: Value) -> Value:
        """Its asymmetry is forgiven the rounding of the whole matrix."""
        if X.node and not any(X.node is each.node and each.symmetric for each in self.t.variables):
            self.t.within_domain(self.t.less(X, X.T), "==", self.key)
            ball = self.t.constraints[-1].value.ball
            ball.rad, ball.rel, ball.terms = np.asarray(ball.error), 0.0, ball.size + X.shape[0] * X.ball.size.max()
        return X

    def lambda_max(self, X: Value) -> Value:
        return self._call(atoms.LargestEigenvalue(), self._symmetric(X))

    def lambda_min(self, X: Value) -> Value:
        return -self.lambda_max(-X)

    def sigma_max(self, X: Value) -> Value:
        return self.norm(X.flat) if X.count == max(X.shape, default=1) else self._call(atoms.MatrixNorm(False), X)

    def normNuc(self, X: Value) -> Value:
        return self.norm(X.flat) if X.count == max(X.shape, default=1) else self._call(atoms.MatrixNorm(True), X)

    def log_det(self, X: Value) -> Value:
        return -self._call(atoms.NegativeLogDet(), X)

    def matrix_frac(self, x: Value, P: Value) -> Value:
        x = x.reshape((P.shape[0], x.count // P.shape[0]))
        self.t.within_domain(self._symmetric(P), "<<", self.key)
        return self._call(atoms.Fraction(), self.t.join([x, P], 1))

    def _paired(self, a: Value, b: Value) -> tuple[Value, Value]:
        """As vectors. Matrices of different shapes are paired by columns."""
        return (a.flat, b.flat) if a.shape == b.shape else (a.T.flat, b.T.flat)

    def _saddle(self, a: Value, b: Value, in_a: Partial, in_b: Partial, shape: Shape | None = None) -> Value:
        """Each of the two functions is given the other argument, fixed. A ray may only leave the arguments alone."""
        if not (a.node and b.node):
            return in_b(a) if b.node else in_a(b)
        if runs := [each for each in (a, b) if each.players & self.t.runner]:
            if any(np.any(each.ball.mid) or np.any(each.ball.error) for each in runs):
                raise Refusal("a ray runs through a saddle atom")
            return runs[0].sum() if shape is None else runs[0].broadcast(shape)
        return either(in_a(b.fixed()), in_b(a.fixed()))

    def inner(self, a: Value, b: Value) -> Value:
        a, b = self._paired(a, b)
        return a @ b

    def saddle_inner(self, F: Value, G: Value) -> Value:
        return self.inner(F, G if F.bend == G.bend == AFFINE else self._positive(G))

    def weighted_log_sum_exp(self, F: Value, G: Value) -> Value:
        F, G = self._paired(F, self._positive(G))

        def in_G(fixed: Value) -> Value:
            top = self._number(fixed.ball.mid.max())
            return self.t.add(self.log(self.exp(self.t.less(fixed, top)) @ G), top)

        return self._saddle(F, G, lambda fixed: self._call(atoms.LogSumExp(0, fixed.ball), F), in_G)

    def weighted_norm2(self, F: Value, G: Value) -> Value:
        F, G = self._paired(F, self._positive(G))
        return self._saddle(F, G, lambda G: self.norm(F * self.sqrt(G)), lambda F: self.sqrt(self.square(F) @ G))

    def saddle_quad_form(self, x: Value, Y: Value) -> Value:
        x, Y = x.flat, Y.reshape((x.count, x.count))
        self.t.within_domain(Y, "<<", self.key)
        return self._saddle(x, Y, lambda Y: self._form(x, Y.ball, known={}), lambda x: x @ (Y @ x))

    def quasidef_quad_form(self, x: Value, y: Value, P: Value, Q: Value, S: Value) -> Value:
        across = x.flat @ (S.reshape((x.count, y.count)) @ y.flat)
        return self.t.add(self.quad_form(x, P), self.quad_form(y, Q), across * self._number(2))

    def log1p_ratio(self, N: Value, S: Value) -> Value:
        """ln(1 + S / N), which is −ln(1 − S / (N + S))."""
        N, S = self._positive(N), self._positive(S)
        return self._saddle(
            N,
            S,
            lambda S: -self.log1p(-(S * self.inv_pos(self.t.add(N, S)))),
            lambda N: self.log1p(S * self.inv_pos(N)),
            np.broadcast_shapes(N.shape, S.shape),
        )

    def gaussian_capacity(self, N: Value, S: Value) -> Value:
        return self.log1p_ratio(N, S).sum()
