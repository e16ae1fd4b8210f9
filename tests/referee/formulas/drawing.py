"""Models that are valid by construction and, unless a fate changes that, bounded and feasible at a planted point."""

import functools
import re

import numpy as np

from tests.referee.formulas.fates import FATES, extremum
from tests.referee.formulas.reading import read

PLAYERS = {"minimize": "x", "maximize": "y"}


class Draw:
    """Formulas of a wanted shape and curvature (1 convex, -1 concave, 0 affine) in one player's variables."""

    def __init__(self, seed, fate="plain"):
        self.rng, self.fate, self.locals = np.random.default_rng(seed), fate, {}
        self.data, self.planted, self.declared, self.constraints, self.weights = {}, {}, {}, [], {}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def datum(self, value):
        if not np.ndim(value):
            return f"({float(np.round(value, 3))})"
        self.data[name := f"d{len(self.data)}"] = value
        return name

    def normal(self, shape):
        return self.datum(self.rng.normal(size=shape).round(2))

    def positive(self, shape):
        return self.datum(self.rng.uniform(0.2, 1.5, shape).round(2))

    def value(self, text):
        return np.asarray(read(text, self.data, self.planted).value)

    def side(self):
        return int(self.pick(1, 2, 2, 3, 3, 4))

    def shape(self):
        return self.pick((), (self.side(),), (self.side(),), (self.side(), self.side()))

    def narrower(self, shape):
        """A shape that broadcasts to this one."""
        return self.pick(shape, shape, (), shape[1:], (shape[0], 1) if len(shape) == 2 else shape)

    def variable(self, player):
        name, n = f"{player}{len(self.planted)}", int(self.pick(2, 3, 4))
        kind = self.pick("box", "box", "ball", "simplex", "simplex", "nonneg", "PSD", "symmetric", "ridge")
        shape = (n, n) if kind in ("PSD", "symmetric") else self.pick((n,), (n,), (n, int(self.pick(1, 2, 3))))
        point, rules, axis = self.rng.uniform(0.2, 0.8, shape), [], self.pick(None, 0, len(shape) - 1)
        self.declared[name] = {"shape": list(shape)}
        if kind == "box":
            rules = [f"{name} >= {self.pick(-1, 0, 0.1)}", f"{name} <= 1 + {self.positive(self.narrower(shape))}"]
        elif kind == "ball":
            order = self.pick(1, 2, 2, "'inf'", 3)
            rules = [
                f"norm({name}, {order}, axis=0) <= 3.5" if axis is not None else f"sum_squares({name} - 0.3) <= 3.5"
            ]
        elif kind == "simplex":
            point /= point.sum(axis, keepdims=True)
            rules = [f"{name} >= 0", f"sum({name}, axis={axis}) {self.pick('== 1', '== 1', '<= 1.1')}"]
        elif kind == "nonneg":
            self.declared[name]["nonneg"] = True
            rules = [f"sum({self.positive(shape)} * {name}) <= 15"]
        elif kind in ("PSD", "symmetric"):
            point = point @ point.T / n + 0.3 * np.eye(n)
            self.declared[name][kind] = True
            rules = [self.pick(f"trace({name}) <= 4", f"diag({name}) <= 1") if kind == "PSD" else f"abs({name}) <= 1"]
        self.planted[name], self.weights[name] = point, kind
        self.constraints += rules

    def leaf(self, player, shape):
        name = self.pick(*(name for name in self.planted if name[0] == player))
        own, size = self.planted[name].shape, int(np.prod(shape))
        keys = [":", "::-1", "1:", ":-1", "::2", "0", "-1", "-2:", "-1::-2"]
        forms = [name, f"{name}.T", *(f"{name}[{key}]" for key in keys), f"diff({name})", f"cumsum({name})"]
        if len(own) == 2:
            forms += [f"{name}[{self.pick(*keys[:2], '0', '-1')}, {key}]" for key in (":", "::-1", "0", "-1", "::2")]
            forms += [f"vec({name})", f"vec({name}, order='C')", f"sum({name}, axis=0)", f"mean({name}, axis=1)"]
            forms += [f"cumsum({name}, axis=1)"] + [f"diag({name})", f"trace({name})"] * (own[0] == own[1])
        else:
            forms += [f"{name}[:, None]", f"{name}[None, :]", f"diag({name})", f"({name}[:, None] - {name})"]
        for form in self.rng.permutation(forms)[: self.pick(2, 40, 40)]:
            if self.value(form).shape == shape:
                return str(form)
        if len(own) == len(shape) == 2 and self.pick(0, 1):
            return f"({self.normal((shape[0], own[0]))} @ {name} @ {self.normal((own[1], shape[1]))})"
        flat = name if len(own) == 1 else f"vec({name}, order={self.pick('C', 'F')!r})"
        if not shape:
            return f"({self.normal(int(np.prod(own)))} @ {flat})"
        image = f"({self.normal((size, int(np.prod(own))))} @ {flat})"
        return image if len(shape) == 1 else f"reshape({image}, {shape}, order={self.pick('C', 'F')!r})"

    def above(self, text, margin=0.4):
        """Shifted to be positive at the planted point."""
        least = self.value(text).min()
        return text if least > 0.05 else f"({text} + {self.datum(margin - least)})"

    def tame(self, text):
        size = np.abs(self.value(text)).max()
        return text if size < 3 else f"({text} / {self.datum(size)})"

    def definite(self, player, n):
        square = self.formula(player, (n, n), 0, 1)
        text = f"({square} + ({square}).T)"
        return f"({text} + {self.datum(np.eye(n) * np.ceil(0.5 - np.linalg.eigvalsh(self.value(text))[0]))})"

    def formula(self, player, shape, bend, depth):
        if depth <= 0:
            return self.leaf(player, shape)
        sub = functools.partial(self.formula, player, depth=depth - 1)
        if bend and self.fate == "extrema" and len(shape) < 2 and self.rng.random() < 0.5:
            return self.tame(extremum(self, player, shape, bend, depth - 1))
        if bend and self.rng.random() < 0.65:
            return self.tame(self.atom(player, shape, bend, depth - 1))
        choices = [
            lambda: f"({sub(shape, bend)} + {sub(self.narrower(shape), self.pick(0, bend))})",
            lambda: f"({self.normal(self.narrower(shape))} - {sub(shape, -bend)})",
            lambda: f"({sub(shape, bend)} + {self.normal(self.narrower(shape))})",
            lambda: f"({(self.positive if bend else self.normal)(self.narrower(shape))} * {sub(shape, bend)})",
            lambda: f"(-{sub(shape, -bend)} / {self.positive(self.narrower(shape))})",
            lambda: f"({sub(shape[::-1], bend)}).T",
            lambda: self.leaf(player, shape),
        ]
        if shape:
            k = self.side()
            choices += [lambda: f"({self.positive((shape[0], k))} @ {sub((k, *shape[1:]), bend)})"]
            choices += [lambda: f"{sub((shape[0] + 1, *shape[1:]), bend)}[{self.pick('1:', ':-1', ':0:-1')}]"]
        if shape and shape[0] > 1:
            stack = "hstack" if len(shape) == 1 else "vstack"
            choices += [
                lambda: f"{stack}([{sub((shape[0] - 1, *shape[1:]), bend)}, {sub(shape[1:], self.pick(0, bend))}])"
            ]
        return self.tame(self.pick(*choices)())

    def atom(self, player, shape, bend, depth):
        def arg(shape, bend):
            return self.formula(player, shape, bend, self.pick(0, depth, depth))

        def pos(shape, bend):
            return self.above(arg(shape, bend))

        def even(shape):
            return self.pick(lambda: arg(shape, 0), lambda: arg(shape, 0), lambda: f"pos({arg(shape, 1)})")()

        n, k, axis = int(self.pick(2, 3)), self.side(), self.pick(0, 1, -1)
        wide, tail = ((n,), "") if not shape else ((k, shape[0]) if axis == 0 else (shape[0], k), f", axis={axis}")
        if bend == 1:
            choices = [
                lambda: f"{self.pick('abs', 'square', 'huber')}({even(shape)})",
                lambda: f"huber({even(shape)}, {self.pick(0.1, 2)})",
                lambda: f"{self.pick('pos', 'exp', 'logistic')}({arg(shape, 1)})",
                lambda: f"neg({arg(shape, -1)})",
                lambda: (
                    f"maximum({arg(shape, 1)}, {self.pick(self.normal, lambda s: arg(s, 1))(self.narrower(shape))})"
                ),
                lambda: f"({even(shape)} ** {self.pick(2, 4)})",
                lambda: (
                    f"power({self.pick(lambda: pos(shape, 0), lambda: f'abs({arg(shape, 0)})')()}, {self.pick(1.5, 3)})"
                ),
                lambda: self.pick("inv_pos({})", "power({}, -0.5)", "power({}, -2)").format(pos(shape, -1)),
                lambda: f"rel_entr({pos(shape, 0)}, {self.pick(self.positive, lambda s: pos(s, -1))(shape)})",
                lambda: "kl_div({}, {})".format(*self.rng.permutation([pos(shape, 0), self.positive(shape)])),
            ]
            reductions = [
                lambda: f"{self.pick('max', 'log_sum_exp', 'sum')}({arg(wide, 1)}{tail})",
                lambda: f"{self.pick('norm1', 'norm_inf')}({even(wide)}{tail})",
                lambda: f"norm({even(wide)}, {self.pick(2, 2, 1.5, 3)}{tail})",
            ]
            scalars = [
                lambda: f"sum_squares({even(self.shape())})",
                lambda: f"quad_form({arg((n,), 0)}, {self.datum((B := self.rng.integers(-3, 4, (n, k)) / 2) @ B.T)})",
                lambda: f"quad_over_lin({even((n,))}, {pos((), -1)})",
                lambda: f"sum_largest({arg((4,), 1)}, {self.pick(1, 2, 3, 1.5)})",
                lambda: f"tv({arg(self.pick((4,), (n, 3)), 0)})",
                lambda: f"lambda_max({self.definite(player, n)})",
                lambda: f"norm({arg((n, max(k, 2)), 0)}, {self.pick(1, 2, 'inf', 'fro', 'nuc')!r})",
                lambda: f"matrix_frac({arg((n,), 0)}, {self.definite(player, n)})",
            ]
        else:
            choices = [
                lambda: f"{self.pick('sqrt', 'log', 'log1p')}({pos(shape, -1)})",
                lambda: f"power({pos(shape, -1)}, {self.pick(0.25, 0.7)})",
                lambda: f"entr({pos(shape, 0)})",
                lambda: (
                    f"minimum({arg(shape, -1)}, {self.pick(self.normal, lambda s: arg(s, -1))(self.narrower(shape))})"
                ),
                lambda: f"(-{self.atom(player, shape, 1, depth)})",
            ]
            reductions = [
                lambda: f"min({arg(wide, -1)}{tail})",
                lambda: f"norm({pos(wide, -1)}, {self.pick(0.5, -1)}{tail})",
            ]
            scalars = [
                lambda: f"geo_mean({pos((n,), -1)})",
                lambda: f"{self.pick('lambda_min', 'log_det')}({self.definite(player, n)})",
            ]
        return self.pick(*choices, *reductions * (len(shape) < 2), *scalars * (not shape))()

    def weight(self, player, n):
        """A concave vector whose sign the rules can see."""
        known = [k for k, kind in self.weights.items() if k[0] == player and kind in ("simplex", "nonneg")]
        if not known:
            return f"sqrt({self.above(self.formula(player, (n,), self.pick(0, -1), 1))})"
        name = self.pick(*known)
        size = self.planted[name].size
        return (
            f"vec({name})[:{n}]" if size >= n and self.pick(0, 1, 1) else f"({self.positive((n, size))} @ vec({name}))"
        )

    def coupling(self, depth):
        (a, b, sign), n = self.pick(("x", "y", ""), ("x", "y", ""), ("y", "x", "-")), int(self.pick(2, 3))
        shape = self.shape()

        def affine(player, shape=(n,)):
            return self.formula(player, shape, 0, self.pick(0, 1, 2))

        def convex():
            return self.formula(a, (n,), 1, depth)

        def signed():
            return self.pick("square({})", "abs({})", "exp({})", "logistic({})").format(affine(a))

        def product(weight):
            return f"{weight} @ {signed() if 'sqrt' in weight else convex()}"

        choices = [
            lambda: f"sum({affine(a, shape)} * {affine(b, self.narrower(shape))})",
            lambda: f"{affine(a)} @ {affine(b, (n, 2))} @ {self.normal(2)}",
            lambda: product(self.weight(b, n)),
            lambda: product(self.weight(b, n)),
            lambda: f"saddle_inner({signed()}, {self.weight(b, n)})",
            lambda: f"weighted_log_sum_exp({convex()}, 0.1 + {self.weight(b, n)})",
            lambda: f"weighted_norm2({affine(a)}, {self.weight(b, n)})",
            lambda: f"gaussian_capacity(0.1 + {self.weight(a, n)}, {self.weight(b, n)})",
        ]
        choices += [
            lambda k=k: f"saddle_quad_form({affine(a, self.planted[k].shape[:1])}, {k})"
            for k, kind in self.weights.items()
            if k[0] == b and kind == "PSD"
        ] * 3
        return f"{sign}({self.pick(*choices)()})"

    def model(self):
        players, depth, terms = self.pick("x", "y", "xy", "xy"), self.pick(1, 1, 2, 3), []
        for player in players:
            for _ in range(self.pick(1, 1, 2)):
                self.variable(player)
        for player in players:
            bend = 1 if player == "x" else -1
            for _ in range(self.pick(1, 1, 2, 3) - (len(players) - 1)):
                terms.append(f"sum({self.formula(player, self.shape(), bend, depth)})")
            for name in (name for name in self.planted if name[0] == player):
                terms.append(f"sum({self.normal(self.planted[name].shape)} * {name})")
                terms += [f"{0.3 * bend} * sum_squares({name})"] * (self.weights[name] == "ridge")
            for _ in range(self.pick(0, 0, 1, 2)):
                bend = self.pick(1, -1, 0)
                text = self.formula(player, self.shape(), bend, self.pick(1, depth))
                if not bend and self.pick(0, 1):
                    text = self.formula(player, (), 0, 1)
                    self.constraints.append(f"{text} == {float(self.value(text))!r}")
                else:
                    limit = self.datum(self.value(text).round(3) + 0.2 * (bend or 1))
                    self.constraints.append(f"{text} {'>=' if bend < 0 else '<='} {limit}")
        terms += [self.coupling(depth) for _ in range(self.pick(1, 1, 2) * (len(players) - 1))]
        terms += FATES[self.fate](self, self.pick(*players))
        groups = {key: {k: d for k, d in self.declared.items() if k[0] == player} for key, player in PLAYERS.items()}
        parts = {
            **groups,
            "local": self.locals,
            "data": self.data,
            "objective": " + ".join(terms),
            "subject_to": self.constraints,
        }
        used = set(re.findall(r"\bd\d+", " ".join([parts["objective"], *self.constraints])))
        parts["data"] = {name: value for name, value in self.data.items() if name in used}
        return {key: part for key, part in parts.items() if part}
