"""What a result carries of its proof, in the caller's terms: multipliers, a ray and its words, the witnesses."""

from collections.abc import Callable, Mapping

import numpy as np

from saddled.solvers.bounds.position import Position
from saddled.solvers.bounds.rays import Proof
from saddled.solvers.bounds.verdict import Candidate, Verdict, Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Vec, gather, largest
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.spec.result import Multipliers

SHOWN = 8
"""Entries of a ray that a message lists."""
Duals = Mapping[SupportTerm, Vec]


def witnesses(verdict: Verdict, *, framed: bool) -> dict[str, Vec]:
    """All that the verdict rests on besides the point. In other coordinates than the caller's, that point too."""
    candidate, found = verdict.candidate, dict[str, Vec | None]()
    assert candidate is not None
    for name, own, lifted in (("x", verdict.x, candidate.x), ("y", verdict.y, candidate.y)):
        anchor, share = getattr(candidate, f"anchor_{name}"), getattr(candidate, f"share_{name}")
        found |= {f"duals_{name}": lifted[own.size :], f"point_{name}": own if framed else None}
        found |= {f"anchor_{name}": anchor, f"share_{name}": None if share == 1 else np.array([share])}
    return {key: values for key, values in found.items() if values is not None and values.size}


def candidate_of(x: Vec, y: Vec, evidence: Mapping[str, Vec]) -> Candidate:
    """The inverse of `witnesses`."""
    x, y = (np.append(evidence.get(f"point_{n}", z), evidence.get(f"duals_{n}", [])) for n, z in (("x", x), ("y", y)))
    shares = (float(np.ravel(evidence.get(f"share_{name}", 1.0))[0]) for name in "xy")
    return Candidate(x, y, evidence.get("anchor_x"), evidence.get("anchor_y"), *shares)


def ray_witnesses(proof: Proof) -> dict[str, Vec]:
    found = {f"{'quadratic_' if proof.quadratic else ''}ray_{proof.name}": proof.direction}
    return found | ({"ray_base": proof.base} if proof.name == "y" and proof.base.size else {})


def proof_of(evidence: Mapping[str, Vec]) -> Proof | None:
    for key in ("ray_x", "ray_y", "quadratic_ray_x"):
        if key in evidence:
            return Proof(key[-1], evidence[key], evidence.get("ray_base", np.zeros(0)), 0.0, key.startswith("quad"))
    return None


def _row_values(side: Objective, duals: Duals, slope: Vec | None, z: Vec | None) -> list[Vec]:
    """For each of the side's `rows`. A row that became a bound takes up the slope that presses against it."""
    found, slope = [], None if slope is None else slope.copy()
    lower, upper = side.simple.hull
    for rows in side.rows:
        values = np.zeros(rows.count)
        if rows.support is not None and rows.support in duals:
            values[rows.kept] = rows.support.witness(duals[rows.support])
        if slope is not None and rows.single.size:
            at = rows.columns
            prices, bound = -slope[at] / rows.entries, np.where(slope[at] > 0, lower[at], upper[at])
            binding = (bound == rows.bounds) & (rows.equal | (prices > 0))
            if z is not None:  # of a point within its bounds, what is left of the slope is a residual
                binding &= np.abs(z[at] - bound) * np.abs(slope[at]) <= np.abs(slope) @ np.abs(z) / z.size + 1e-9
            first = np.flatnonzero(binding)[np.unique(at[binding], return_index=True)[1]]
            values[rows.single[first]], slope[at[first]] = prices[first], 0.0
        found.append(values + 0.0)
    return found


def _labelled(side: Objective, values: list[Vec]) -> list[Multipliers]:
    found = []
    for rows, prices in zip(side.rows, values, strict=True):
        pieces = np.split(prices, np.cumsum([count for _, count in rows.labels])[:-1])
        found += [
            Multipliers(pointer=pointer, values=piece) for (pointer, _), piece in zip(rows.labels, pieces, strict=True)
        ]
    return found


def multipliers(saddle: Saddle, x: Vec, y: Vec, duals: Duals) -> list[Multipliers]:
    """Of the rows of both players' polyhedra."""
    found = []
    for side, z in ((saddle.x, x), (saddle.y, y)):
        slope = None
        if any(rows.single.size for rows in side.rows):
            at = Position(Oracles.of(saddle, ProblemConstants(saddle), WorkCounter()), x, y, Witnesses(duals))
            slope = (at.minorant_x() if side is saddle.x else at.minorant_y()).slope + _own_slope(side, z)
        found += _labelled(side, _row_values(side, duals, slope, z))
    return found


def _own_slope(side: Objective, z: Vec) -> Vec:
    terms = side.simple.terms
    entropy = np.where(np.asarray(terms.entropy) > 0, terms.entropy * (np.log(np.maximum(z, 1e-300)) + 1), 0.0)
    return np.asarray(Unfolded(side.simple).gradient(z) + terms.l1 * np.sign(z - terms.kink) + entropy)


def conflict(saddle: Saddle, proof: Proof, own: Vec, duals: Duals) -> list[Multipliers]:
    """The weights of the other player's rows along a ray, of which `own` is the runner's part."""
    side = saddle.y if proof.name == "x" else saddle.x
    if not side.rows:
        return []
    pieces = [(support.span, support.op.rmul(duals[support])) for support in side.supports if support in duals]
    if own.any():
        base = side.simple.project(side.start)
        pieces.append((slice(0, side.dim), saddle.pull(base, own) if proof.name == "y" else -saddle.g(own)))
    return _labelled(side, _row_values(side, duals, gather(side.dim, pieces), None))


def _listed(values: Vec, names: list[str]) -> str:
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values[_largest(values)], strict=True))
    rest = np.count_nonzero(values) - len(names)
    return f"{listed} and {rest} smaller entries" if rest else listed


def _largest(values: Vec) -> Vec:
    moving = np.flatnonzero(values)
    return np.sort(moving[np.argsort(-np.abs(values[moving]), kind="stable")[:SHOWN]])


def rows_in_conflict(weights: list[Multipliers], rate: float) -> str:
    """For weights of which the largest is 1 in size."""
    values, ends = np.concatenate([item.values for item in weights]), np.cumsum([item.values.size for item in weights])
    owners = [(weights[k := int(np.searchsorted(ends, i, "right"))], i - ends[k]) for i in _largest(values)]
    listed = _listed(values, [f"{item.pointer}/{row + item.values.size}" for item, row in owners])
    bounds = "within the bounds, those that an entropy sets included"
    return f"with the weights {listed}, these rows add up to one that is missed by {-rate:.3g} {bounds}"


def words(
    proof: Proof, own: Vec, weights: list[Multipliers], rate: float, entry: Callable[[str, int], str] = "{}[{}]".format
) -> str:
    """For a ray in the caller's terms. `entry` names a coordinate of a player."""
    name, other = proof.name, "y" if proof.name == "x" else "x"
    entries = _listed(own, [entry(name, i) for i in _largest(own)])
    if proof.quadratic:
        return (
            f"the problem is unbounded. The maximum of S over y falls like {rate:.3g} s², or faster, as x moves s "
            f"units along the ray {entries}. Give x a bounded domain, or add a power_norm of degree above 2 to f."
        )
    rows = rows_in_conflict(weights, rate) if any(item.values.any() for item in weights) else ""
    if not own.any():
        return f"the problem is infeasible. No {other} meets all of its constraints{': ' * bool(rows)}{rows}."
    speed = f"by at least {-rate:.3g} per unit as {name} moves along the ray {entries}"
    also = f" The polyhedron takes part: {rows}." if rows else ""
    if name == "x":
        return f"the problem is unbounded. Whatever y is, S falls {speed}.{also}"
    meaning = f"In a Lagrangian, the constraints with these multipliers cannot all hold: they miss by {-rate:.3g}."
    return f"the problem is infeasible. Whatever x is, S rises {speed}. {meaning}{also}"


def normalised(own: Vec, weights: list[Multipliers]) -> float:
    """The factor that makes the largest entry of a ray 1."""
    return 1 / (largest(own) or max((largest(item.values) for item in weights), default=0.0) or 1.0)
