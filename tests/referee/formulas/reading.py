"""The reference reading of a formula."""

import re

import cvxpy as cp
import numpy as np


class Term:
    """A CVXPY expression under NumPy's operators. What has no variable is folded into a number."""

    def __init__(self, value):
        value = value.e if isinstance(value, Term) else value
        if isinstance(value, cp.Expression) and not value.variables():
            value = np.reshape(value.value, value.shape)
        self.e = value if isinstance(value, cp.Expression) else cp.Constant(np.asarray(value, float))

    def __add__(self, other):
        return Term(cp.atoms.affine.add_expr.AddExpression(stretched(self, other)))

    def __sub__(self, other):
        return self + -Term(other)

    def __rsub__(self, other):
        return -self + other

    def __mul__(self, other):
        return Term(cp.multiply(*stretched(self, other)))

    def __truediv__(self, other):
        return self * (1 / Term(other).e.value)

    def __matmul__(self, other):
        return Term(self.e @ other.e)

    def __neg__(self):
        return Term(-self.e)

    def __pow__(self, p):
        return ATOMS["power"](self, p)

    def __getitem__(self, key):
        return picked(self, lambda places: places[key])

    def __le__(self, other):
        return (self - other).e <= 0

    def __ge__(self, other):
        return (self - other).e >= 0

    def __eq__(self, other):
        return (self - other).e == 0

    def __rshift__(self, other):
        return (self - other).e >> 0

    T = property(lambda self: Term(self.e.T))
    __radd__, __rmul__ = __add__, __mul__


def picked(term, rearrange):
    """Indexing and broadcasting are left to NumPy, which rearranges the entries' numbers."""
    places = np.asarray(rearrange(np.arange(term.e.size).reshape(term.e.shape)))
    return Term(cp.reshape(cp.vec(term.e, order="C")[places.ravel()], places.shape, order="C"))


def stretched(*terms):
    terms = [Term(term) for term in terms]
    shape = np.broadcast_shapes(*(term.e.shape for term in terms))
    return [(t if t.e.shape == shape else picked(t, lambda p: np.broadcast_to(p, shape))).e for t in terms]


def lifted(function, domain=()):
    """The arguments listed in `domain` are at least 0. A constant one may miss that by rounding."""

    def call(*args, **keywords):
        args = [[t.e for t in a] if isinstance(a, list) else a.e if isinstance(a, Term) else a for a in args]
        for i in domain:
            args[i] = Term(args[i]).e
            if not args[i].variables():
                MISSES.append(-np.min(args[i].value))
                args[i] = cp.Constant(np.maximum(args[i].value, 1e-300))
        return Term(function(*args, **keywords))

    return call


def along(function):
    def call(x, axis=None):
        if axis is None or x.ndim < 2:
            return cp.sum(function(cp.vec(x, order="F")))
        return cp.hstack([function(x[:, i] if axis == 0 else x[i]) for i in range(x.shape[1 - axis % 2])])

    return call


def norm(x, p=2, axis=None):
    if x.ndim == 2 and axis is None:
        return cp.norm(x, p)
    return along(lambda v: cp.norm(v, p) if p in (1, 2, "inf") else cp.pnorm(v, p, approx=False))(x, axis)


def weighted_log_sum_exp(F, G):
    if G.variables():
        return cp.log(np.exp(F.value - F.value.max()) @ G) + F.value.max()
    return cp.log_sum_exp(F + np.log(np.maximum(G.value, 1e-30)))


def capacity(N, S):
    if S.variables():
        return cp.sum(cp.log1p(S / N.value))
    return -cp.sum(cp.log1p(-cp.multiply(S.value, cp.inv_pos(N + S.value))))


MISSES = []
PLAIN = """mean trace diag diff cumsum hstack vstack abs pos neg square exp logistic huber sum_squares quad_form tv
sum_largest lambda_max lambda_min sigma_max normNuc log_det matrix_frac log1p"""
ATOMS = {name: lifted(getattr(cp, name)) for name in PLAIN.split()}
ATOMS |= {name: lifted(getattr(cp, name), [0]) for name in ["sqrt", "inv_pos", "log", "entr", "geo_mean"]}
ATOMS |= {name: lifted(getattr(cp, name), [0, 1]) for name in ("rel_entr", "kl_div")}
ATOMS |= {name: lifted(along(getattr(cp, name))) for name in ["sum", "max", "min", "log_sum_exp", "norm1", "norm_inf"]}
ATOMS |= {
    "maximum": lambda *args: Term(cp.maximum(*stretched(*args))),
    "minimum": lambda *args: Term(cp.minimum(*stretched(*args))),
    "power": lambda x, p: lifted(cp.power, [] if p in (2, 4) else [0])(x, p),
    "norm": lambda x, p=2, axis=None: lifted(norm, [0] if p in (0.5, -1) else [])(x, p, axis),
    "vec": lambda x, order="F": picked(x, lambda places: places.ravel(order)),
    "reshape": lambda x, shape, order="F": picked(x, lambda places: places.reshape(shape, order=order)),
    "quad_over_lin": lifted(cp.quad_over_lin, [1]),
    "inner": lambda a, b: a @ b,
    "saddle_inner": lambda a, b: a @ b,
    "weighted_log_sum_exp": lifted(weighted_log_sum_exp, [1]),
    "weighted_norm2": lifted(
        lambda F, G: cp.sqrt(F.value**2 @ G) if G.variables() else cp.norm(cp.multiply(np.sqrt(G.value), F)), [1]
    ),
    "saddle_quad_form": lifted(
        lambda x, Y: x.value @ Y @ x.value if Y.variables() else cp.sum_squares(root(Y.value) @ x)
    ),
    "gaussian_capacity": lifted(capacity, [0, 1]),
}


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def read(text, *scopes):
    """Only text that `Draw` wrote comes here."""
    text = spelt(text, closed=True)
    names = {name: Term(value) for scope in scopes for name, value in scope.items()}
    found = eval(text, {"__builtins__": {}}, ATOMS | names)
    return found.e if isinstance(found, Term) else found


def spelt(text, *, closed):
    """An extremum is drawn as «as it is written|its closed form»."""
    while "«" in text:
        text = re.sub(r"«([^«|»]*)\|([^«|»]*)»", r"(\2)" if closed else r"\1", text)
    return text
