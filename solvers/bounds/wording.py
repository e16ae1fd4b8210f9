"""What a ray proves, in the caller's terms."""

from collections.abc import Callable

import numpy as np

from saddled.solvers.bounds.rays import Proof
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec.result import Multipliers

SHOWN = 8
"""Entries of a ray that a message lists."""


def _listed(values: Vec, names: list[str]) -> str:
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values[_largest(values)], strict=True))
    rest = np.count_nonzero(values) - len(names)
    return f"{listed} and {rest} smaller entries" if rest else listed


def _largest(values: Vec) -> Vec:
    moving = np.flatnonzero(values)
    return np.sort(moving[np.argsort(-np.abs(values[moving]), kind="stable")[:SHOWN]])


def _rows_in_conflict(weights: list[Multipliers], rate: float) -> str:
    """For weights of which the largest is 1 in size."""
    values, ends = np.concatenate([item.values for item in weights]), np.cumsum([item.values.size for item in weights])
    owners = [(weights[k := int(np.searchsorted(ends, i, "right"))], i - ends[k]) for i in _largest(values)]
    listed = _listed(values, [f"{item.pointer}/{row + item.values.size}" for item, row in owners])
    bounds = "within the bounds, those that an entropy sets included"
    return f"with the weights {listed}, these rows add up to one that is missed by {-rate:.3g} {bounds}"


def of_ray(proof: Proof, own: Vec, weights: list[Multipliers], rate: float, entry: Callable[[str, int], str]) -> str:
    """`entry` names a coordinate of a player."""
    name, other = proof.name, "y" if proof.name == "x" else "x"
    entries = _listed(own, [entry(name, i) for i in _largest(own)])
    if proof.quadratic:
        return (
            f"the problem is unbounded. The maximum of S over y falls like {rate:.3g} s², or faster, as x moves s "
            f"units along the ray {entries}. Give x a bounded domain, or add a power_norm of degree above 2 to f."
        )
    rows = _rows_in_conflict(weights, rate) if any(item.values.any() for item in weights) else ""
    if not own.any():
        return f"the domain of {other} is empty{': ' * bool(rows)}{rows}."
    speed = f"by at least {-rate:.3g} per unit as {name} moves along the ray {entries}"
    also = f" The polyhedron takes part: {rows}." if rows else ""
    if name == "x":
        return f"the problem is unbounded. Whatever y is, S falls {speed}.{also}"
    meaning = f"In a Lagrangian, the constraints with these multipliers cannot all hold: they miss by {-rate:.3g}."
    return f"the problem is infeasible. Whatever x is, S rises {speed}. {meaning}{also}"
