"""Gambit's strategic form, with payoffs or with outcomes. The first player is y, so S is that player's payoff."""

from typing import Any

import numpy as np

from saddled.app.files.errors import quote
from saddled.app.files.problems.gambit import Tokens, constant_sum, distinct, prologue
from saddled.app.files.text import Text


def read_nfg(text: Text) -> dict[str, Any]:
    tokens = Tokens(text)
    title, players = prologue(tokens, "NFG", "1")
    tokens.expect("{")
    labels: list[list[str]] = [[], []]
    if tokens.next == "{":
        labels = [tokens.labels("a strategy's name") for _ in players]
        m, n = map(len, labels)
    else:
        m, n = (tokens.whole("the number of a player's strategies") for _ in players)
    if not (m and n):
        raise tokens.error("each player needs a strategy")
    tokens.expect("}")
    if tokens.at_label:
        tokens.take()  # a comment
    payoffs = np.array(_by_outcomes(tokens, m * n) if tokens.skip("{") else [tokens.payoffs() for _ in range(m * n)])
    tokens.end(f"the payoffs of {m} by {n} strategies")

    first, second = (distinct(given or [""] * count) for given, count in zip(labels, (m, n), strict=True))
    total = constant_sum(payoffs, lambda k: f"for {quote(first[k % m])} against {quote(second[k // m])}")
    problem = {
        "x": {"dim": n, "domain": {"type": "simplex"}},
        "y": {"dim": m, "domain": {"type": "simplex"}},
        "coupling": [{"type": "bilinear", "matrix": np.ascontiguousarray(payoffs[:, 0].reshape(n, m).T)}],
    }
    sides = [
        {"name": name, "information_sets": [{"name": "", "actions": actions}]}
        for name, actions in zip(players, (first, second), strict=True)
    ]
    return {"name": title, "problem": problem, "source": {"type": "game", "players": sides, "total": total}}


def _by_outcomes(tokens: Tokens, count: int) -> list[tuple[float, float]]:
    outcomes = [(0.0, 0.0)]
    while not tokens.skip("}"):
        tokens.expect("{")
        tokens.label("the outcome's name")
        outcomes.append(tokens.payoffs())
        tokens.expect("}")
    payoffs = []
    for _ in range(count):
        place, number = tokens.place, tokens.whole("the number of an outcome")
        if number >= len(outcomes):
            raise tokens.error(f"there is no outcome {number}; the file lists {len(outcomes) - 1}", place)
        payoffs.append(outcomes[number])
    return payoffs
