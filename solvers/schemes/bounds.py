"""The papers' theorems as counts at a problem's constants. Every hidden factor is 1 but for one ln(1/ε).

A view's x is the variable that the theorem calls x. Formulas are restated in the caller's names.
"""

import re
from collections.abc import Iterable
from math import inf, log, sqrt

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.spec.result import Bound

Row = tuple[str, str, float]
_SWAPPED = {"_x": "_y", "_y": "_x", "_xx": "_yy", "_yy": "_xx", "_f": "_h", "_h": "_f"}


def _stated(view: Oracles, rows: Iterable[Row]) -> list[Bound]:
    def named(text: str) -> str:
        return re.sub(r"_[xyfh]+", lambda m: _SWAPPED.get(m[0], m[0]), text) if view.is_swapped else text

    return [Bound(oracle=named(name), formula=named(text), calls=calls) for name, text, calls in rows if calls < inf]


def _own(player: Player, letter: str, plain: tuple[str, float], smooth: tuple[str, float]) -> Row:
    """A prox-friendly function is reached by its prox, whose count has no factor for its constant."""
    return (f"prox_{letter}", *plain) if player.prox_friendly else (f"grad_{letter}", *smooth)


def _strong(o: Oracles) -> bool:
    return o.x.mu > 0 and o.y.mu > 0


def joint_constant(o: Oracles) -> float:
    """L_G."""
    return o.constants.given.get("L_G") or max(o.L_xx, o.L_yy) + o.L_xy


def three_loop(o: Oracles, digits: float, *, sampled: bool, reordered: str | None = None) -> list[Bound]:
    """Theorems 5 to 8 of Tominin et al. `reordered` is f or h, if Loop 2 linearises that and not G."""
    if not (_strong(o) and (L := joint_constant(o))):
        return []
    text, calls = "(1 + √(L_G/μ_x)) (1 + √(L_G/μ_y)) ln(1/ε)", (1 + sqrt(L / o.x.mu)) * (1 + sqrt(L / o.y.mu)) * digits
    rows = [("grad_x_G", text, calls), ("grad_y_G", text, calls)]
    for player, f in ((o.x, "f"), (o.y, "h")):
        if sampled and (m := player.samples):
            rows.append((f"grad_{f}_i", f"(m + √(m L_{f}/L_G)) {text}", (m + sqrt(m * player.L / L)) * calls))
        elif f == reordered:
            own, other = ("x", o.y) if f == "f" else ("y", o.x)
            fewer = (1 + sqrt(player.L / player.mu)) * (1 + sqrt(L / other.mu)) * digits
            rows.append((f"grad_{f}", f"(1 + √(L_{f}/μ_{own})) (1 + √(L_G/μ_{other.name})) ln(1/ε)", fewer))
        else:
            rows.append(
                _own(player, f, (text, calls), (f"(1 + √(L_{f}/L_G)) {text}", (1 + sqrt(player.L / L)) * calls))
            )
    return _stated(o, rows)


def _inner(view: Oracles, text: str, calls: float, digits: float) -> list[Row]:
    """An accelerated maximisation, with sliding, for each of `calls` outer gradients."""
    if not view.y.mu:
        return []
    of_G, of_h = (
        (f"(1 + √({name}/μ_y) ln(1/ε)) {text}", (1 + sqrt(L / view.y.mu) * digits) * calls)
        for name, L in (("L_yy", view.L_yy), ("L_h", view.y.L))
    )
    return [("grad_y_G", *of_G), _own(view.y, "h", of_G, of_h)]


def _outer(view: Oracles, digits: float, extra: float = 0.0) -> tuple[str, float]:
    L = extra + view.L_xx + 2 * view.L_xy * view.L_xy / view.y.mu
    return f"(1 + √(({'L_f + ' * bool(extra)}L_xx + 2 L_xy²/μ_y)/μ_x)) ln(1/ε)", (1 + sqrt(L / view.x.mu)) * digits


def nested_fgm(view: Oracles, digits: float) -> list[Bound]:
    """Result i of Alkousa et al. (2020)."""
    if not _strong(view):
        return []
    outer = _outer(view, digits)
    own = _own(view.x, "f", outer, ("(1 + √(L_f/μ_x)) ln(1/ε)", (1 + sqrt(view.x.L / view.x.mu)) * digits))
    return _stated(view, [own, ("grad_x_G", *outer), *_inner(view, *outer, digits)])


def _every_oracle(o: Oracles, text: str, calls: float) -> list[Bound]:
    own = [_own(player, f, (text, calls), (text, calls)) for player, f in ((o.x, "f"), (o.y, "h"))]
    return _stated(o, [("grad_x_G", text, calls), ("grad_y_G", text, calls), *own])


def whole_constant(o: Oracles) -> float:
    """L, of both players' slopes together."""
    return max(o.x.L + o.L_xx, o.y.L + o.L_yy) + o.L_xy


def block_condition(o: Oracles) -> float | None:
    """L/μ in the metric of the two moduli; None unless both are positive."""
    if not _strong(o):
        return None
    return max((o.x.L + o.L_xx) / o.x.mu, (o.y.L + o.L_yy) / o.y.mu, o.L_xy / sqrt(o.x.mu * o.y.mu))


def descent_ascent(o: Oracles, digits: float) -> list[Bound]:
    if not _strong(o):
        return []
    condition = whole_constant(o) / min(o.x.mu, o.y.mu)
    return _every_oracle(o, "(1 + L²/min(μ_x, μ_y)²) ln(1/ε)", (1 + condition * condition) * digits)


def foam(o: Oracles, digits: float) -> list[Bound]:
    if not _strong(o):
        return []
    return _every_oracle(
        o, "(1 + L/√(μ_x μ_y)) ln(1/ε)", (1 + whole_constant(o) / sqrt(o.x.mu) / sqrt(o.y.mu)) * digits
    )


def foam_sliding(view: Oracles, digits: float) -> list[Bound]:
    """The draft proves nothing. This is the theorem of the sliding method that it builds on."""
    if not _strong(view) or view.x.prox_friendly:
        return []
    return _stated(view, [("grad_f", "(1 + √(L_f/μ_x)) ln(1/ε)", (1 + sqrt(view.x.L / view.x.mu)) * digits)])


def mirror_prox(o: Oracles, digits: float, target: float) -> list[Bound]:
    """(16) and (13) of Alkousa et al. (2020)."""
    L = whole_constant(o)
    if _strong(o):
        return _every_oracle(o, "(1 + L/min(μ_x, μ_y)) ln(1/ε)", (1 + L / min(o.x.mu, o.y.mu)) * digits)
    if not (o.x.simple.bounded and o.y.simple.bounded):
        return []
    squares = (float(((s.hull[1] - s.hull[0]) ** 2).sum()) for s in (o.x.simple, o.y.simple))
    return _every_oracle(o, "L R²/ε", L * sum(squares) / target)


def cuts(method: str, n: int, digits: float, *, printed: bool = True) -> tuple[str, float]:
    """Theorems 2, 3 and 6 of Alkousa et al. (2023), for a small variable of n coordinates.

    The tuned dichotomy has no recursion, so Theorem 6 is not about it. It has the halvings of (2.27), a slice for each.
    """
    if method == "dichotomy" and printed:
        return "2^(n²) log₂ⁿ(1/ε)", 2.0 ** (n * n) * (digits / log(2)) ** n
    if method == "dichotomy":
        return "n log₂(1/ε)", n * digits / log(2)
    return ("n ln(n/ε)", n * (log(n) + digits)) if method == "vaidya" else ("n² ln(1/ε)", n * n * digits)


def cutting(view: Oracles, method: str, n: int, digits: float, *, printed: bool) -> list[Bound]:
    outer = cuts(method, max(n, 1), digits, printed=printed)
    return _stated(view, [("grad_x_G", *outer), *_inner(view, *outer, digits)])


def joint_cutting(o: Oracles, method: str, digits: float) -> list[Bound]:
    """The same counts, where n is the number of both variables' coordinates."""
    return _every_oracle(o, *cuts(method, o.x.dim + o.y.dim, digits))


def fgm_vaidya(view: Oracles, digits: float) -> list[Bound]:
    """Approach 2 of Alkousa et al. (2023)."""
    (text, calls), (each, cut_calls) = _outer(view, digits, view.x.L), cuts("vaidya", max(view.y.dim, 1), digits)
    inner = f"{each} {text}", cut_calls * calls
    return _stated(view, [("grad_x_G", text, calls), ("grad_y_G" if not view.linear_in_y else "grad_h", *inner)])


def adaptive_uaf(o: Oracles, degree: float, tolerance: float) -> list[Bound]:
    """Theorem 2 of Alkousa et al. (2022), with ε on the norm of the gradient mapping."""
    calls = tolerance**-degree if degree * -log(tolerance) < log(1e300) else inf
    return _stated(o, [("grad_x_G", f"1/ε^{degree:g}", calls), ("prox_f", f"1/ε^{degree:g}", calls)])
