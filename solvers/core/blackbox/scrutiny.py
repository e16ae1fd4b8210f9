"""What the recorded answers refute: convexity, a declared constant, or smoothness. They can prove none of these.

Each answer is compared with the first and the latest few of its oracle, which costs no call.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.core.blackbox.flatness import Trail
from saddled.solvers.core.problem.constants import TYPED
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.spec.terms import OracleCoupling, OracleTerm

RECENT = 3
GRADIENT_NOISE, VALUE_NOISE = (1e-7, 1e-5), (1e-10, 2e-6)
"""Beside the largest answer so far, a smaller contradiction is rounding: in double, and in single precision."""
JUMP, LONG = 1e4, 1e-2
"""A gradient has jumped if it changes this many times faster than over any move of that share of the longest."""
ROUGH_PROX = 1e-3
"""A prox is often a solver's answer, so the subgradient that it shows may be off by this share."""
PLAYERS = ("x", "y")


@dataclass
class Sample:
    """What is known of one oracle at one point. All is by player, and signed as that player minimises it."""

    places: Sequence[bytes]
    points: dict[str, Vec]
    value: float | None = None
    slopes: dict[str, Vec] = field(default_factory=dict)


@dataclass
class History:
    letter: str
    part: OracleTerm | OracleCoupling
    first: Sample | None = None
    recent: deque[Sample] = field(default_factory=lambda: deque(maxlen=RECENT))
    valued: deque[Sample] = field(default_factory=lambda: deque(maxlen=RECENT))
    """Values are asked seldom, so their points are kept apart."""
    trail: Trail = field(default_factory=Trail)
    """Of a term's gradients."""
    largest_value: float = 0.0
    largest_slope: dict[str, float] = field(default_factory=lambda: dict.fromkeys(PLAYERS, 0.0))
    single: bool = True
    """Whether every answer has been a number of single precision."""
    is_long: bool = False
    """Whether one of them has needed more than half of its digits."""
    extent: float = 0.0
    rate: float = 0.0
    """The fastest change of a gradient over a long move."""

    def noise(self, player: str) -> float:
        """Of one gradient."""
        return self.part.gradient_error + GRADIENT_NOISE[self.single and self.is_long] * self.largest_slope[player]

    def gradient_name(self, player: str) -> str:
        return f"grad_{player}_G" if self.letter == "G" else f"grad_{self.letter}"


class Scrutiny:
    def __init__(self, parts: Mapping[str, OracleTerm | OracleCoupling], declared: Mapping[str, float]) -> None:
        self.histories = {letter: History(letter, part) for letter, part in parts.items()}
        self.convex = {"x": all(part.convex for part in parts.values()), "y": True}
        """Whether each player's function may still be taken for convex."""
        self.declared = {name: value for name, value in declared.items() if self.convex["x"] or name != "mu_x"}
        """The caller's constants that stand."""
        self.kinked: set[str] = set()
        """The players in whose variable a gradient has jumped."""
        self.tolerated: set[str] = set()
        """Those whose jumps do the running scheme no harm."""
        self.seen: dict[str, float] = {}
        """The largest ratio of differences for each Lipschitz constant."""
        self.warnings: list[str] = []
        self._revised = False

    def noise(self, player: str) -> float:
        """Of the sum of the oracles' gradients in this variable."""
        own = ("f" if player == "x" else "h", "G")
        return sum(history.noise(player) for letter, history in self.histories.items() if letter in own)

    def largest_slope(self, player: str) -> float:
        return max(history.largest_slope[player] for history in self.histories.values())

    @property
    def is_single(self) -> bool:
        """Whether an oracle computes in single precision and states no error. Short numbers do not show that."""
        return any(
            each.single and each.is_long and not (each.part.value_error or each.part.gradient_error)
            for each in self.histories.values()
        )

    def refute(self, names: Sequence[str], evidence: str) -> None:
        stated = " and ".join(f"{name} = {self.declared.pop(name):g}" for name in names)
        self.warnings.append(f"The oracles' answers contradict {stated}: {evidence}. No claim rests on it.")
        self._revised = True

    def refute_convexity(self, player: str, evidence: str) -> None:
        if self.convex[player]:
            self.convex[player], self._revised = False, True
            self.declared.pop(f"mu_{player}", None)
            shape = "convexity in x" if player == "x" else "concavity in y"
            self.warnings.append(
                f"The oracles' answers contradict {shape}: {evidence}. No claim rests on it. If it does hold, a "
                "gradient or a prox is wrong, or inexact by more than its gradient_error."
            )

    def revised_by(self, oracle: str, x: Vec | None, y: Vec | None, places: Sequence[bytes], answer: Vec) -> bool:
        """Take note of a value or a gradient. True if something that was relied on has fallen."""
        history, self._revised = self.histories[oracle[-1]], False
        others = [*history.recent, *history.valued, *([history.first] if history.first else [])]
        sample = next((other for other in others if other.places == places), None)
        if sample is None:
            sample = Sample(places, {name: z for name, z in zip(PLAYERS, (x, y), strict=True) if z is not None})
            history.recent.append(sample)
            history.first = history.first or sample
        history.single = history.single and bool((answer.astype(np.float32) == answer).all())
        history.is_long = history.is_long or bool(np.any(np.ldexp(np.frexp(answer)[0], 16) % 1))
        player = None
        if answer.ndim:
            player = "y" if oracle in ("grad_h", "grad_y_G") else "x"
            sample.slopes[player] = -answer if oracle == "grad_y_G" else answer
            history.largest_slope[player] = max(history.largest_slope[player], norm(answer))
            if history.letter != "G":
                history.trail.add(sample.points[player], answer)
        else:
            sample.value, history.largest_value = float(answer), max(history.largest_value, abs(float(answer)))
            history.valued.append(sample)
        for other in {id(other): other for other in others if other is not sample}.values():
            if player in other.slopes or (sample.value is not None and other.value is not None):
                self._compare(history, sample, other, player)
        return self._revised

    def revised_by_prox(self, player: str, point: Vec, subgradient: Vec) -> bool:
        """Hold the subgradient that a prox has shown at a valued point to the other values."""
        history, self._revised = self.histories["f" if player == "x" else "h"], False
        known = [*history.valued, *([history.first] if history.first else [])]
        here = next((each for each in known if np.array_equal(each.points[player], point)), None)
        for other in known if here is not None else ():
            assert here is not None and here.value is not None and other.value is not None
            move = other.points[player] - point
            miss = here.value + float(subgradient @ move) - other.value
            noise = (ROUGH_PROX * norm(subgradient) + history.part.gradient_error) * norm(move)
            size = history.largest_value + norm(subgradient) * norm(point)
            if miss > noise + 2 * history.part.value_error + VALUE_NOISE[1] * size:
                evidence = f"value_{history.letter} is {miss:.2g} below a tangent from prox_{history.letter}"
                self.refute_convexity(player, evidence)
        return self._revised

    def _compare(self, history: History, a: Sample, b: Sample, player: str | None) -> None:
        """`player` names the gradient that is new at `a`."""
        moves = {name: a.points[name] - b.points[name] for i, name in enumerate(PLAYERS) if a.places[i] != b.places[i]}
        lengths = {name: norm(move) for name, move in moves.items()}
        if len(moves) == 1 and a.value is not None and b.value is not None:
            self._compare_values(history, a, b, *next(iter(moves.items())))
        if player is None or player not in b.slopes:
            return
        self._compare_lengths(history, player, norm(a.slopes[player] - b.slopes[player]), lengths)
        if all(name in a.slopes and name in b.slopes and self.convex[name] for name in moves):
            rise = sum(float((a.slopes[name] - b.slopes[name]) @ move) for name, move in moves.items())
            if rise < -2 * sum(history.noise(name) * length for name, length in lengths.items()):
                first = next(iter(moves))  # if both have moved, x is blamed: its loss leaves a claim
                self.refute_convexity(first, f"{history.gradient_name(first)} turns the wrong way between two points")

    def _compare_values(self, history: History, a: Sample, b: Sample, player: str, move: Vec) -> None:
        assert a.value is not None and b.value is not None
        rise = (a.value - b.value) * (-1 if player == "y" and history.letter == "G" else 1)
        size = history.largest_value + history.largest_slope[player] * norm(a.points[player])
        noise = 2 * history.part.value_error + VALUE_NOISE[history.single] * size + history.noise(player) * norm(move)
        for sample, sign in ((b, 1.0), (a, -1.0)):
            if player in sample.slopes and (miss := sign * (float(sample.slopes[player] @ move) - rise)) > noise:
                tangent = f"a tangent from {history.gradient_name(player)}"
                self.refute_convexity(player, f"value_{history.letter} is {miss:.2g} on the wrong side of {tangent}")

    def _compare_lengths(self, history: History, player: str, change: float, lengths: Mapping[str, float]) -> None:
        change, length = change - 2 * history.noise(player), sum(lengths.values())
        history.extent = max(history.extent, length)
        if change <= 0 or not length:
            return
        if length >= LONG * history.extent:
            history.rate = max(history.rate, change / length)
        elif change / length > JUMP * max(history.rate, history.largest_slope[player] / history.extent):
            self._revised |= player not in self.kinked | self.tolerated
            self.kinked.add(player)
        blocks = {
            f"L_{history.letter}" if history.letter != "G" else f"L_{name * 2}" if name == player else "L_xy": length
            for name, length in lengths.items()
        }
        if len(blocks) == 1:
            (block,) = blocks
            self.seen[block] = max(self.seen.get(block, 0.0), change / length)
        allowances = {"L_G": length} if history.letter == "G" else {}
        for stated in (blocks, allowances):
            most = sum(self.declared.get(name, np.inf) * moved for name, moved in stated.items())
            if stated and change > (1 + TYPED) * most:
                evidence = f"{history.gradient_name(player)} changed by {change:.3g} over a move of {length:.3g}"
                self.refute(list(stated), evidence)
