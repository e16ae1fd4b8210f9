"""Gambit's extensive form, read straight into the sequence form (von Stengel, 1996).

A player's variable has one entry for the empty sequence, then one for each action of each information set: the
probability that the player's own moves lead there. The first player is y, so S is that player's expected payoff.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from saddled.app.files.errors import quote
from saddled.app.files.problems.gambit import Tokens, constant_sum, distinct, prologue
from saddled.app.files.text import Text

PRINTED_ROUNDING = 1e-3
"""Chance probabilities such as 0.333 three times are taken as rounded, and scaled to a sum of 1."""


class GamePath(NamedTuple):
    """What the moves from the root to a node come to."""

    sequences: tuple[int, int] = (0, 0)
    chance: float = 1.0
    payoffs: tuple[float, float] = (0.0, 0.0)


class EfgInformationSet(NamedTuple):
    label: str
    actions: list[str]
    parent: int
    """The sequence that leads to it."""
    first: int
    """The sequence of its first action."""
    place: int


@dataclass
class EfgPlayer:
    name: str
    sets: dict[int, EfgInformationSet] = field(default_factory=dict)
    sequences: int = 1

    def variable(self) -> dict[str, Any]:
        """The empty sequence is certain, and at each set the actions share what leads to it."""
        rows, columns, values = [0], [0], [1.0]
        for row, each in enumerate(self.sets.values(), 1):
            rows += [row] * (1 + len(each.actions))
            columns += [each.parent, *range(each.first, each.first + len(each.actions))]
            values += [-1.0] + [1.0] * len(each.actions)
        matrix = sp.csr_array((values, (rows, columns)), shape=(len(self.sets) + 1, self.sequences))
        certain = np.r_[1.0, np.zeros(len(self.sets))]
        domain = {"type": "polyhedron", "eq_matrix": matrix, "eq_vector": certain, "lower": 0.0}
        return {"dim": self.sequences, "domain": domain}

    def source(self) -> dict[str, Any]:
        names = distinct([each.label for each in self.sets.values()], list(self.sets))
        sets = [
            {"name": name, "actions": distinct(each.actions)}
            for name, each in zip(names, self.sets.values(), strict=True)
        ]
        return {"name": self.name, "information_sets": sets}


class TreeReader:
    """Reads the nodes, which the file lists depth first. It keeps a stack of its own, so a tree may be deep."""

    def __init__(self, tokens: Tokens, names: list[str]) -> None:
        self.tokens, self.players = tokens, [EfgPlayer(name) for name in names]
        self.leaves: list[tuple[GamePath, int]] = []
        self.warnings: list[str] = []
        self._chances: dict[int, list[float]] = {}
        self._outcomes = {0: (0.0, 0.0)}
        waiting = [GamePath()]
        while waiting:
            waiting += reversed(self._node(waiting.pop()))
        tokens.end("the last node of the tree")

    def _node(self, path: GamePath) -> list[GamePath]:
        """The paths to the node's children."""
        place, kind = self.tokens.place, self.tokens.expect("c", "p", "t")
        self.tokens.label("the node's name")
        if kind == "c":
            chances, payoffs = self._chance(place), self._outcome(path)
            return [GamePath(path.sequences, path.chance * chance, payoffs) for chance in chances]
        if kind == "p":
            moves, payoffs = self._moves(path, place), self._outcome(path)
            return [GamePath(sequences, path.chance, payoffs) for sequences in moves]
        leaf = path._replace(payoffs=self._outcome(path))
        if leaf.chance:
            self.leaves.append((leaf, place))
        return []

    def _chance(self, place: int) -> list[float]:
        tokens = self.tokens
        number = tokens.whole("the number of the information set")
        if tokens.at_label:
            tokens.take()
        if tokens.skip("{"):
            given = []
            while not tokens.skip("}"):
                tokens.label("an action's name")
                given.append(tokens.number("the action's probability"))
            total = math.fsum(given)
            if abs(total - 1) > 1.001 * PRINTED_ROUNDING or min(given) < 0:
                raise tokens.error(f"probabilities are at least 0 and add up to 1; these add up to {total:g}", place)
            if abs(total - 1) > 1e-12 and not self.warnings:
                self.warnings.append(f"probabilities were scaled to 1: line {tokens.line(place)} has {total:.12g}")
            chances = [each / total for each in given]
            if self._chances.setdefault(number, chances) != chances:
                raise tokens.error(f"chance's information set {number} had other probabilities before", place)
        if number not in self._chances:
            raise tokens.wanted(f"the actions of chance's new information set {number}")
        return self._chances[number]

    def _moves(self, path: GamePath, place: int) -> list[tuple[int, int]]:
        """The two players' sequences after each action."""
        tokens = self.tokens
        who = int(tokens.expect("1", "2")) - 1
        player, number = self.players[who], tokens.whole("the number of the information set")
        label = tokens.label("the name of the information set") if tokens.at_label else ""
        actions = tokens.labels("an action's name") if tokens.next == "{" else None
        name = f"information set {number} of {quote(player.name)}"
        if number not in player.sets:
            if not actions:
                raise tokens.error(f"{name} is new, and has no actions", place)
            player.sets[number] = EfgInformationSet(label, actions, path.sequences[who], player.sequences, place)
            player.sequences += len(actions)
        known = player.sets[number]
        if actions is not None and actions != known.actions:
            raise tokens.error(f"{name} has other actions than on line {tokens.line(known.place)}", place)
        if known.parent != path.sequences[who]:
            detail = f"{name} is reached after other moves of that player than on line {tokens.line(known.place)}"
            raise tokens.error(f"the game has imperfect recall: {detail}", place)
        following = range(known.first, known.first + len(known.actions))
        return [(path.sequences[0], each) if who else (each, path.sequences[1]) for each in following]

    def _outcome(self, path: GamePath) -> tuple[float, float]:
        """The payoffs so far. Those at inner nodes add up along the path."""
        tokens = self.tokens
        place, number = tokens.place, tokens.whole("the number of the outcome")
        if tokens.at_label:
            tokens.take()
        if tokens.skip("{"):
            given = tokens.payoffs()
            tokens.expect("}")
            if self._outcomes.setdefault(number, given) != given:
                rule = "had other payoffs before" if number else "stands for no outcome, and cannot have payoffs"
                raise tokens.error(f"outcome {number} {rule}", place)
        if number not in self._outcomes:
            raise tokens.wanted(f"the payoffs of the new outcome {number}")
        first, second = self._outcomes[number]
        return path.payoffs[0] + first, path.payoffs[1] + second


def read_efg(text: Text) -> dict[str, Any]:
    tokens = Tokens(text)
    title, names = prologue(tokens, "EFG", "2")
    if tokens.at_label:
        tokens.take()  # a comment
    tree = TreeReader(tokens, names)
    sequences, chances, payoffs = map(np.array, zip(*(leaf for leaf, _ in tree.leaves), strict=True))
    total = constant_sum(payoffs, lambda leaf: f"on line {tokens.line(tree.leaves[leaf][1])}")
    first, second = tree.players
    matrix = sp.csr_array((chances * payoffs[:, 0], tuple(sequences.T)), shape=(first.sequences, second.sequences))
    matrix.eliminate_zeros()
    problem = {"x": second.variable(), "y": first.variable(), "coupling": [{"type": "bilinear", "matrix": matrix}]}
    source = {"type": "game", "players": [first.source(), second.source()], "total": total, "warnings": tree.warnings}
    return {"name": title, "problem": problem, "source": source}
