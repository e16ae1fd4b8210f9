"""Atoms as papers write them. Each spelling here is rewritten to the call that has its value."""

from dataclasses import replace

from saddled.solvers.spec.model import Model
from saddled.solvers.spec.syntax import Tree, names_in

Factors = list[tuple[str, Tree]]


class Idioms:
    def __init__(self, model: Model) -> None:
        self._model = model

    def __call__(self, tree: Tree) -> Tree:
        formula = tree.place.formula
        return self._rewritten(tree) if formula.count("@") > 1 or "/" in formula else tree

    def _rewritten(self, tree: Tree) -> Tree:
        if not tree.parts:
            return tree
        parts = tuple(map(self._rewritten, tree.parts))
        if any(new is not old for new, old in zip(parts, tree.parts, strict=True)):
            tree = replace(tree, parts=parts)
        if tree.kind == "product" and tree.marks.count("@") > 1:
            return self._quadratic_form(tree) or tree
        if tree.kind == "call" and tree.text in ("log", "log1p") and tree.marks == ("",):
            return self._capacity(tree) or tree
        return tree

    def _varies(self, tree: Tree) -> bool:
        groups = self._model.minimize, self._model.maximize, self._model.local
        return any(name in group for name in names_in(tree) for group in groups)

    def _is_scalar(self, tree: Tree) -> bool:
        if tree.kind == "name":
            return getattr(self._model.data.get(tree.text), "ndim", None) == 0
        is_arithmetic = tree.kind in ("number", "sum", "product", "power")
        return is_arithmetic and all(map(self._is_scalar, tree.parts))

    def _quadratic_form(self, tree: Tree) -> Tree | None:
        """`c * w @ S @ w / d`, for a scalar c."""
        factors, first = list(zip(tree.marks, tree.parts, strict=True)), tree.marks.index("@") - 1
        last = first + tree.marks.count("@")
        before, (mark, left), middle, (_, right) = (
            factors[:first],
            factors[first],
            factors[first + 1 : last],
            factors[last],
        )
        if mark != "*" or "@" in tree.marks[last + 1 :] or not all(self._is_scalar(part) for _, part in before):
            return None
        negated = left.kind == "sum" and left.marks == ("-",)
        left, right = _untransposed(left.parts[0] if negated else left), _untransposed(right)
        if left.place.text.split() != right.place.text.split() or not self._varies(left):
            return None
        matrix = _product(tree, [("*", middle[0][1]), *middle[1:]])
        form = _call(tree, "saddle_quad_form" if self._varies(matrix) else "quad_form", left, matrix)
        signed = Tree("sum", tree.place, (form,), ("-",)) if negated else form
        return _product(tree, [*before, ("*", signed), *factors[last + 1 :]])

    def _capacity(self, tree: Tree) -> Tree | None:
        """`log(1 + S / N)` or `log1p(S / N)`, where N is not constant."""
        ratio = tree.parts[0]
        if tree.text == "log":
            others = [part for part in ratio.parts if part.kind != "number" or float(part.text) != 1]
            if ratio.kind != "sum" or ratio.marks != ("+", "+") or len(others) != 1:
                return None
            ratio = others[0]
        factors = list(zip(ratio.marks, ratio.parts, strict=True)) if ratio.kind == "product" else []
        below = [i for i, (mark, part) in enumerate(factors) if mark == "/" and self._varies(part)]
        if len(below) != 1 or "@" in ratio.marks[below[0] :]:
            return None
        noise = factors.pop(below[0])[1]
        return _call(tree, "log1p_ratio", noise, _product(ratio, factors))


def _untransposed(tree: Tree) -> Tree:
    return tree.parts[0] if tree.kind == "index" and tree.subscript is None else tree


def _product(written: Tree, factors: Factors) -> Tree:
    marks, parts = zip(*factors, strict=True)
    return factors[0][1] if len(factors) == 1 else Tree("product", written.place, parts, marks)


def _call(written: Tree, atom: str, *arguments: Tree) -> Tree:
    return Tree("call", written.place, arguments, ("",) * len(arguments), atom, implied=True)
