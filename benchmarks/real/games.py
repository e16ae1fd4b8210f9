"""OpenSpiel's games in sequence form."""

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse as sp


def sequence_form(description: str) -> dict[str, Any]:
    """The first player's loss for each pair of sequences, and each player's decisions: parent sequence and actions."""
    import pyspiel

    game = pyspiel.load_game(description)
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        game = pyspiel.convert_to_turn_based(game)
    firsts: list[dict[str, int]] = [{}, {}]
    decisions: list[list[tuple[int, int]]] = [[], []]
    sizes, losses = [1, 1], defaultdict(float)

    def walk(state: Any, chance: float, last: list[int]) -> None:
        if state.is_terminal():
            losses[last[1], last[0]] -= chance * state.returns()[0]
        elif state.is_chance_node():
            for action, probability in state.chance_outcomes():
                walk(state.child(action), chance * probability, last)
        else:
            player, actions, known = state.current_player(), state.legal_actions(), state.information_state_string()
            if known not in firsts[player]:
                firsts[player][known] = sizes[player]
                decisions[player].append((last[player], len(actions)))
                sizes[player] += len(actions)
            for sequence, action in enumerate(actions, firsts[player][known]):
                walk(state.child(action), chance, [last[0], sequence] if player else [sequence, last[1]])

    walk(game.new_initial_state(), 1.0, [0, 0])
    matrix = sp.csr_array((list(losses.values()), tuple(np.array(list(losses)).T)), shape=sizes[::-1])
    matrix.eliminate_zeros()
    return {"losses": matrix, "x": np.array(decisions[0]).T, "y": np.array(decisions[1]).T}
