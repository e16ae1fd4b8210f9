"""A free variable whose size stands inside another atom is the difference of two nonnegative ones.

Its size is then their sum, so the outer atom has an affine argument, and bounds do the work of the rows that lifting
would add.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from saddled.solvers.model.atoms.entrywise import ABS
from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Part
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import KINKED
from saddled.solvers.model.presolve.epigraphs import FEWEST_ROWS
from saddled.solvers.model.presolve.rewriting import Rewriter, Step, listed
from saddled.solvers.model.presolve.uses import Use, Uses, is_direct
from saddled.solvers.numerics.arrays import Vec, least, most
from saddled.solvers.numerics.linalg import maps


def without_inner_sizes(uses: Uses) -> Step | None:
    chosen: dict[VariableNode, VariableNode] = {}
    replaced: dict[Node, Affine] = {}
    for w in uses.variables():
        sizes = [use.holder for use in uses.of[w] if _is_size(use) and isinstance(use.holder, Call)]
        free = w.size >= FEWEST_ROWS and not w.symmetric and most(w.lower) == -np.inf and least(w.upper) == np.inf
        if not (free and any(_is_in_smooth_atom(call, uses) for call in sizes) and all(map(_follows, uses.of[w]))):
            continue
        (player,), at = w.players, w.initial().ravel()
        start = None if w.start is None else np.maximum(np.append(at, -at), 0.0)
        chosen[w] = parts = VariableNode(f"the parts of {w.name}", (2 * w.size,), player, w.place, start=start)
        parts.lower, positive, negative = 0.0, parts.expression[: w.size], parts.expression[w.size :]
        replaced[w] = (positive - negative).reshaped(w.shape)
        replaced |= {call: (positive + negative).reshaped(call.shape) for call in sizes}
    if not chosen:
        return None
    rewriter = Rewriter(replaced)
    note = f"Presolve split {listed([w.name for w in chosen])} into its positive and negative parts."
    return Step(rewriter.form(uses.form, added=list(chosen.values())), note, partial(_back, rewriter, chosen))


def _back(rewriter: Rewriter, chosen: Mapping[VariableNode, VariableNode], hints: ModelHints) -> ModelHints:
    def joined(point: Mapping[VariableNode, Vec]) -> dict[VariableNode, Vec]:
        found = dict(point)
        for w, parts in chosen.items():
            if (values := found.pop(parts, None)) is not None:
                found[w] = (values[: w.size] - values[w.size :]).reshape(w.shape)
        return found

    hints = rewriter.back(hints)
    return replace(
        hints, variables=joined(hints.variables), anchors=joined(hints.anchors), responses=joined(hints.responses)
    )


def _is_size(use: Use) -> bool:
    plain = is_direct(use.expression) and isinstance(use.op, maps.Selection) and use.op.is_identity
    return plain and isinstance(use.holder, Call) and use.holder.function is ABS and not np.any(use.expression.offset)


def _is_in_smooth_atom(call: Call, uses: Uses) -> bool:
    return any(isinstance(use.holder, Call) and use.holder.function.name not in KINKED for use in uses.of[call])


def _follows(use: Use) -> bool:
    """Whether the use loses no prox or projection to the split."""
    if isinstance(use.holder, Call) and is_direct(use.expression):
        return _is_size(use) or use.holder.function.name not in KINKED
    return isinstance(use.holder, Part) or not is_direct(use.expression)
