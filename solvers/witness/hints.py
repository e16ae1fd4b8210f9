"""A route's slopes and multipliers, laid out as the checker has its atoms and constraints."""

import numpy as np

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import Array
from saddled.solvers.check.graph import Node
from saddled.solvers.check.trace import Constraint
from saddled.solvers.witness.proposal import Proposal


def listed_for(proposal: Proposal, constraint: Constraint, most: float) -> Array | None:
    """A route reads a variable's flag as a formula of its own. Under an atom's key it lists whatever that atom asks
    for, and of those a domain takes the largest that costs at most `most`."""
    stem, _, kind = constraint.key.partition("#")[0].rpartition("/")
    if constraint.key in proposal.multipliers or kind not in ("PSD", "domain"):
        return proposal.multipliers.get(constraint.key)
    z, own = np.ravel(constraint.value.ball.mid), (f"{stem}/PSD@",) if kind == "PSD" else (f"{stem}#",)
    listed = [g for key, g in proposal.multipliers.items() if f"{key}#".startswith(own) and np.size(g) == z.size]
    return max((g for g in listed if kind == "PSD" or abs(g @ z) <= most), key=lambda g: g @ g, default=None)


def multiplier_hint(given: Array | None, constraint: Constraint) -> Array | None:
    """A constraint's part of the multipliers under its key."""
    value = constraint.value
    if given is None or np.size(given) < constraint.start + value.count or not np.isfinite(given).all():
        return None
    return np.ravel(given)[constraint.start : constraint.start + value.count].reshape(value.shape)


def slope_hint(proposal: Proposal, node: Node, names: tuple[str, ...]) -> Array | None:
    """Weight included. None if there is none, or it does not fit."""
    if proposal.duals is not None and node.argument is not None:
        own = None if isinstance(node.atom, atoms.Quadratic) else proposal.duals.get(node.key)
        return None if own is None or not np.isfinite(own).all() else own.reshape(node.argument.shape)
    (stem, mark, copy), within = node.key.partition("#"), "@" in node.key
    if not proposal.slopes or node.argument is None or (mark and not within):
        return None
    key, shape = stem.rpartition("/")[0] + mark + copy, node.argument.shape
    if not within:
        names = () if isinstance(node.atom, atoms.Power | atoms.Entropy) or not names else ("",)
    if (given := next((proposal.slopes[key, name] for name in names if (key, name) in proposal.slopes), None)) is None:
        return None
    if isinstance(node.atom, atoms.Fraction):
        found = np.hstack([np.reshape(part, (shape[0], -1)) for part in given])
    elif len(given) > 1 and isinstance(node.atom, atoms.Max | atoms.RelativeEntropy):
        found = np.stack(np.broadcast_arrays(*given))
    else:
        found = np.asarray(given[0])
    if found.size != node.argument.mid.size or not np.isfinite(found).all():
        return None
    return found.reshape(shape) * (1.0 if within else _label_factor(node))


def _label_factor(node: Node) -> Array:
    """A loss of the `problem` form has its slope in Az, and its atom has a label times that. Labels are ±1."""
    factor: Array = 1.0
    node = node.edges[0].parent
    while len(node.edges) == 1 and not node.atom and (edge := node.edges[0]).kind in ("add", "times"):
        factor, node = factor * (edge.setting if edge.factor is None else edge.factor.mid), edge.parent
    return factor
