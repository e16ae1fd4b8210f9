"""What the recorded answers of the caller's oracles prove, with no call.

Let φ = o + r be what one player minimises against the other's point, o being the oracles' part, and let z be its own
point. A convex combination m of recorded tangents lies below o. A tangent of G may have been taken against other points
of the other player, if the mean of those is the claimed one, since G is concave in that variable. So φ can fall from z
by at most o(z) − m(z), plus the fall of m + r, which is an ordinary problem.

If φ is μ-strongly convex, φ(z + d) ≥ 2φ(z + d/2) − φ(z) + μ‖d‖²/4. Then φ falls by at most twice that amount, with
(μ/2)‖· − z‖² added to m. Nothing need be known of which term has the curvature.

A gradient that is off by Δ lowers its tangent by Δ times the distance. That is bounded by the domain's diameter, or
paid for with half of the added curvature.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import inf, sqrt

import numpy as np

from saddled.solvers.check.balls import EPS, Array, Ball
from saddled.solvers.check.graph import Refusal, Value
from saddled.solvers.check.library import Library
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Trace
from saddled.solvers.spec import domains, terms
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.request import Problem

LAST_DIGITS = 1024 * EPS
"""Beside its terms, what is forgiven of a mean of points, and of a mean of slopes on an unbounded domain."""
CONTRADICTION = 1e-5
"""Beside its terms, a smaller breach of an inequality between two answers may be the oracle's own rounding."""
TYPED = 1e-3
"""A declared modulus may be off by this share before answers refute it."""
OWN = {"x": "f", "y": "h"}


@dataclass(frozen=True)
class Tangents:
    """Answers of one oracle as rows, signed as the player minimises it, with weights that sum to 1."""

    weights: Array
    points: Array
    others: Array
    """The other player's points. They have no columns unless the oracle is the coupling."""
    values: Array
    slopes: Array


@dataclass(frozen=True)
class Testimony:
    """The oracles' part of a witness."""

    point: Mapping[str, Array]
    values: Mapping[str, float]
    """Of f, G and h there."""
    tangents: Mapping[str, Mapping[str, Tangents]]
    """By player, and by the oracle's letter."""
    moduli: Mapping[str, float] = field(default_factory=dict)
    """The strong convexity that each player's bound uses."""
    refuted: frozenset[str] = frozenset()
    """The players whose curvature other answers than these have contradicted."""

    def evidence(self) -> dict[str, Array]:
        found = {f"oracle:value_{letter}": np.array([value]) for letter, value in self.values.items()}
        found |= {f"oracle:{player}": z for player, z in self.point.items()}
        found |= {f"oracle:mu_{player}": np.array([modulus]) for player, modulus in self.moduli.items()}
        found |= {f"oracle:refuted_{player}": np.ones(1) for player in sorted(self.refuted)}
        for player, listed in self.tangents.items():
            for letter, each in listed.items():
                found |= {f"oracle:{player}:{letter}:{k}": rows.ravel() for k, rows in vars(each).items() if rows.size}
        return found

    @classmethod
    def read(cls, problem: Problem, evidence: Mapping[str, Array]) -> "Testimony":
        """Raises LookupError or ValueError if the evidence does not fit the problem."""

        def rows(player: str, letter: str) -> Tangents:
            key = f"oracle:{player}:{letter}:"
            weights, points, others, values, slopes = (
                evidence.get(key + k.name, np.zeros(0)) for k in fields(Tangents)
            )
            own, other = (problem.x.dim, problem.y.dim)[:: 1 if player == "x" else -1]
            shape, beside = (weights.size, own), (weights.size, other if letter == "G" else 0)
            return Tangents(
                weights,
                points.reshape(shape),
                others.reshape(beside),
                values.reshape(weights.size),
                slopes.reshape(shape),
            )

        letters = oracle_parts(problem)
        return cls(
            {player: evidence[f"oracle:{player}"].reshape(getattr(problem, player).dim) for player in OWN},
            {letter: evidence[f"oracle:value_{letter}"].item() for letter in letters},
            {player: {k: rows(player, k) for k in (own, "G") if k in letters} for player, own in OWN.items()},
            {player: evidence[key].item() for player in OWN if (key := f"oracle:mu_{player}") in evidence},
            frozenset(player for player in OWN if f"oracle:refuted_{player}" in evidence),
        )

    def value(self, problem: Problem) -> tuple[float, float]:
        """What the oracles add to S at the claimed point, and by how much that may be off."""
        value = sum(-each if letter == "h" else each for letter, each in self.values.items())
        stated = sum(part.value_error for _, part in oracle_parts(problem).values())
        return value, stated + 2 * EPS * sum(map(abs, self.values.values()))


@dataclass(frozen=True)
class Minorant:
    """φ falls by at most factor · (slack + the fall of r + Σ slopes·(· − z) + (curvature/2)‖· − z‖²)."""

    slopes: list[Array]
    curvature: float
    slack: float
    factor: float
    assumes: set[str]
    inexact: float
    """The part of `slack` that no better point removes."""


def diameter(domain: domains.AnyDomain | None, dim: int) -> float:
    match domain:
        case domains.SimplexDomain():
            return sqrt(2) * domain.total
        case domains.Round():
            return 2 * domain.radius
        case domains.Bounded() if domain.lower is not None and domain.upper is not None:
            sides = np.broadcast_to(domain.upper - domain.lower, dim)
            return float(np.linalg.norm(sides)) if sides.max() < 1e20 else inf
        case domains.ProductDomain():
            return sqrt(sum(block.repeat * diameter(block.domain, block.dim) ** 2 for _, block in domain.runs()))
    return inf


def ridge(problem: Problem, player: str) -> float:
    """The strong convexity that needs no declaration."""
    listed = problem.f if player == "x" else problem.h
    return sum(term.weight for term in listed if isinstance(term, terms.SquaredNormTerm) and term.slice is None)


def minorant(problem: Problem, testimony: Testimony, player: str, z: Array, other: Array) -> Minorant:
    """Raises Refusal if the weights are not convex, or do not belong to the other player's point."""
    parts, modulus = oracle_parts(problem), testimony.moduli.get(player, 0.0)
    assumes = {"convexity", f"mu_{player}"} if modulus > ridge(problem, player) else {"convexity"}
    slopes, slack, inexact, error, sizes = [], 0.0, 0.0, 0.0, np.zeros(z.size)
    for letter, each in testimony.tangents[player].items():
        part, used = parts[letter][1], each.weights > 0
        if not (each.weights.min() >= 0 and abs(each.weights.sum() - 1) < 1e-6):
            raise Refusal("the weights of the recorded answers are not convex")
        w, values, rows = each.weights[used] / each.weights.sum(), each.values[used], each.slopes[used]
        if letter == "G" and (others := each.others[used] - other).any():
            if np.abs(w @ others).max() > LAST_DIGITS * np.abs(each.others[used]).max():
                raise Refusal("the coupling's answers were recorded against another point")
            assumes.add("last_digits")
        moves, here = z - each.points[used], testimony.values[letter] * (-1 if (player, letter) == ("y", "G") else 1)
        drops, count = here - values, w.size + z.size + 4
        slack += max(float(w @ (drops - np.sum(rows * moves, axis=1))), 0.0)
        slack += part.gradient_error * float(w @ np.linalg.norm(moves, axis=1))
        inexact += 2 * part.value_error + count * EPS * float(
            w @ (np.abs(drops) + np.sum(np.abs(rows * moves), axis=1))
        )
        slopes.append(w @ rows)
        error, sizes = error + part.gradient_error, sizes + (w @ np.abs(rows) if w.size > 1 else 0.0)
    count = max((each.weights.size for each in testimony.tangents[player].values()), default=0)
    rounding = 2 * count * EPS * float(np.linalg.norm(sizes))
    reach = diameter(*((problem.x.domain, z.size) if player == "x" else (problem.y.domain, z.size)))
    if modulus and error + rounding:
        return Minorant(
            slopes, modulus / 2, slack + (paid := inexact + (error + rounding) ** 2 / modulus), 2.0, assumes, paid
        )
    if rounding and reach == inf and not error:
        total, reach = np.sum(slopes, axis=0), max(1.0, float(np.linalg.norm(z)))
        slopes = [np.where(np.abs(total) <= LAST_DIGITS * sizes, 0.0, total)]
        rounding, assumes = rounding + float(np.linalg.norm(total - slopes[0])), assumes | {"last_digits"}
    inexact += (error + rounding) * reach if error + rounding else 0.0
    return Minorant(slopes, modulus, slack + inexact, 2.0 if modulus else 1.0, assumes, inexact)


def heard(problem: Problem, testimony: Testimony, t: Trace, z: Mapping[str, Value]) -> list[Value]:
    """The terms that stand for the oracles. Together they have the oracles' value at the point."""
    value, blur = testimony.value(problem)
    parts, point = [], testimony.point
    for name, other, player, sign in (("x", "y", MINIMISER, 1.0), ("y", "x", MAXIMISER, -1.0)):
        try:
            cross_examine(problem, testimony, name, point[name], point[other])
        except Refusal as error:
            t.doubt = t.doubt or str(error)
        found, at = minorant(problem, testimony, name, point[name], point[other]), z[name].ball.mid
        if (move := np.abs(at - point[name])).any():  # into a curved domain
            if move.max() > LAST_DIGITS * np.abs(at).max():
                raise Refusal(f"the oracles' values were recorded at another {name}")
            blur += 2 * sum(float(np.abs(slope) @ move) for slope in found.slopes)
            t.assumes.add("last_digits")
        t.assumes |= found.assumes
        t.beyond[player], step = (found.factor, found.slack), t.less(z[name], t.constant(at))
        step.ball = Ball(np.zeros(at.size), precise=t.precise)
        parts += [t.constant(sign * slope) @ step for slope in found.slopes]
        if found.curvature:
            parts.append(Library(t, f"oracle:{name}").sum_squares(step) * t.constant(sign * found.curvature / 2))
    return [*parts, Value(Ball(value, np.float64(blur), precise=t.precise))]


def cross_examine(problem: Problem, testimony: Testimony, player: str, z: Array, other: Array) -> None:
    """Raise Refusal if the testimony refutes convexity, or the modulus that it uses, or none is declared."""
    parts, listed, modulus = oracle_parts(problem), testimony.tangents[player], testimony.moduli.get(player, 0.0)
    declared = (getattr(problem.constants, f"mu_{player}", None) or 0.0) if problem.constants else 0.0
    if not 0 <= modulus <= max(declared, ridge(problem, player)):
        raise Refusal(f"it uses mu_{player} = {modulus:g}, which the request does not declare")
    if player == "x" and not all(part.convex for _, part in parts.values()):
        raise Refusal("the request does not say that its oracles are convex")
    if player in testimony.refuted:
        raise Refusal(f"the oracles' answers have refuted the curvature in {player}")
    level = sum(map(abs, testimony.values.values()))
    for letter, each in listed.items():
        part, here = parts[letter][1], testimony.values[letter] * (-1 if (player, letter) == ("y", "G") else 1)
        known = zip((*each.points, z), (*each.others, other[: each.others.shape[1]]), (*each.values, here), strict=True)
        for point, against, value in known:
            moves = point - each.points
            excess = each.values + np.sum(each.slopes * moves, axis=1) - value
            size = max(level, 1.0) + abs(value) + np.abs(each.slopes) @ np.abs(point) + np.abs(each.values)
            noise = CONTRADICTION * size + 2 * part.value_error + part.gradient_error * np.linalg.norm(moves, axis=1)
            if ((excess > noise) & (each.others == against).all(axis=1)).any():
                raise Refusal(f"the recorded answers of {letter} refute its curvature in {player}")
    if modulus > ridge(problem, player) and _only_ridges_bend(problem):
        _test_modulus(problem, listed, player, modulus - ridge(problem, player))


def _only_ridges_bend(problem: Problem) -> bool:
    own = [term for term in (*problem.f, *problem.h) if term.type not in ("oracle", "linear")]
    ridges = all(isinstance(term, terms.SquaredNormTerm) and term.slice is None for term in own)
    return ridges and all(each.type in ("oracle", "bilinear") for each in problem.coupling)


def _test_modulus(problem: Problem, listed: Mapping[str, Tangents], player: str, modulus: float) -> None:
    """Between the points at which all of the player's oracles were asked."""
    if not listed:
        raise Refusal(f"no term can have the modulus mu_{player}")
    points, parts = next(iter(listed.values())).points, oracle_parts(problem)
    if not all(np.array_equal(each.points, points) for each in listed.values()):
        return
    slopes = np.sum([each.slopes for each in listed.values()], axis=0)
    noise = sum(parts[k][1].gradient_error + CONTRADICTION * np.linalg.norm(each.slopes) for k, each in listed.items())
    for i in range(len(points)):
        lengths = np.linalg.norm(moves := points - points[i], axis=1)
        same = np.all([(each.others == each.others[i]).all(axis=1) for each in listed.values()], axis=0)
        rises = np.sum((slopes - slopes[i]) * moves, axis=1) + 2 * noise * lengths
        if (same & (rises < (1 - TYPED) * modulus * lengths**2)).any():
            raise Refusal(f"the recorded gradients refute mu_{player}")
