"""Changes of the duals that need no linear system."""

from itertools import product

import numpy as np

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import Node
from saddled.solvers.witness import rules
from saddled.solvers.witness.blocks import ABSORBING, Block, Duals
from saddled.solvers.witness.box import coordinates_of, limited_atom
from saddled.solvers.witness.hints import multiplier_hint, slope_hint
from saddled.solvers.witness.matrix_rules import LogDet, Spectral
from saddled.solvers.witness.rules import TINY
from saddled.solvers.witness.tape import spread

NUDGE = 1e-5
"""Of the largest entry of a determinant's dual."""
MISLED = 1e-2
"""A matrix's hint is dropped for the nearest one that cancels the slope, if that leaves only this share of it."""


def _loose(duals: Duals, slope: Array) -> Array:
    """The part of a slope that no bound holds."""
    return np.where(duals.box.distance(duals.response, slope) < np.inf, 0.0, slope)


def _absorbed(duals: Duals, block: Block, slope: Array, scale: Array) -> Array:
    """A matrix takes all of the slope that no bound holds, or nothing: an entry of 0 must be met exactly."""

    def cancelling(slope: Array) -> Array:
        assert block.picked is not None
        found = block.g - np.where(scale != 0, coordinates_of(duals.tape, block.picked, slope) / scale, 0.0)
        return np.where(abs(found) <= 4 * EPS * abs(block.g), 0.0, found)

    if isinstance(block.rule, Spectral):
        wanted = cancelling(_loose(duals, slope))
        cost = np.max(block.weight) * np.vdot(block.g - wanted, block.z)
        if cost <= ABSORBING * duals.spare and block.rule.holds(wanted):
            block.guessed = False
            return wanted
        if not block.guessed:
            nearest = block.rule.inside(wanted := cancelling(slope + _hinted_pressure(duals)))
            misled = np.linalg.norm(nearest - wanted) < MISLED * np.linalg.norm(block.g - wanted)
            return nearest if misled else block.g
    if not block.guessed and isinstance(block.rule, rules.Norm) and block.rule.p == np.inf:
        return block.g  # no route has it in a prox, so its face at the response says nothing
    return block.rule.absorbed(block.g, block.z, cancelling(slope), block.near)


def _hinted_pressure(duals: Duals) -> Array:
    """What the route's multipliers of the bounds add to the slope."""
    seeds: dict[Node, Array] = {}
    for constraint, _, _ in duals.box.bounds:
        hint = multiplier_hint(duals.proposal.multipliers.get(constraint.key), constraint)
        if hint is not None and constraint.value.node:
            seeds[constraint.value.node] = hint
    return duals.tape.pull(seeds, lambda _, weight: weight)


def _limits(duals: Duals, direct: list[Block]) -> dict[Block, Block]:
    """The constraints that bound sizes or Euclidean norms of the coordinates, each with its atom."""
    found: dict[Block, Block] = {}
    for row in duals.rows:
        match node := row.constraint and limited_atom(row.constraint):
            case Node(atom=atoms.Kink(lower=-1.0) | atoms.Norm(p=2)) if duals.atoms.get(node) in direct:
                found[row] = duals.atoms[node]
    return found


def _hold(duals: Duals, row: Block, block: Block, slope: Array) -> None:
    """Such a bound takes what nothing else holds, by the length of that. The slope is brought up to date."""
    assert block.picked is not None and block.atom is not None and block.atom.atom is not None
    factor, axis, before = block.picked.factor.mid, block.atom.atom.axis, block.weight * block.g
    if not np.all(factor):
        return
    wanted = before - coordinates_of(duals.tape, block.picked, _loose(duals, slope)) / factor
    length = abs(wanted) if axis is None else np.sqrt(np.square(wanted).sum(axis, keepdims=True)) * (1 + 8 * EPS)
    others = block.weight - spread(block.atom, row.g)
    block.weight = np.maximum(length, others)
    block.g, block.low = wanted / (block.weight + TINY), None
    row.g, row.low, row.guessed = (block.weight - others).reshape(row.node.shape), None, False
    duals.scatter(block, (wanted - before) * factor, slope)
    duals.tape.symmetrised(slope)


def absorb(duals: Duals, slope: Array) -> Array:
    """Nonsmooth atoms and cones that act on the variables directly take up what they can; then the simplices."""
    direct = [block for block in duals.blocks if block.picked is not None]
    direct.sort(key=lambda block: isinstance(block.rule, rules.Norm))  # a group takes what its entries have left
    limits = _limits(duals, direct)
    for block in (block for block in direct if block.guessed or not duals.keeps_hints):
        assert block.picked is not None
        if not block.rule.smooth and (scale := block.weight * block.picked.factor.mid).any():
            g = _absorbed(duals, block, slope, scale)
            duals.scatter(block, (g - block.g) * scale, slope)
            block.g, block.low = g, None
            duals.tape.symmetrised(slope)
    for row, block in limits.items():
        if row.guessed or not duals.keeps_hints:
            _hold(duals, row, block, slope)
    sums = [(block, found) for block in duals.rows if block.constraint and (found := duals.box.sums(block.constraint))]
    touched = np.zeros(slope.size if sums else 0)
    for block in direct if sums else ():
        separable = isinstance(block.atom and block.atom.atom, atoms.Square | atoms.Entropy)
        duals.scatter(block, 1.0 * (separable or not block.rule.smooth), touched)
    for block, (places, factor) in sums:
        if block.constraint and (duals.objective or block.guessed) and not touched[places].any():
            duals.response = np.array(duals.response)
            block.g, duals.response[places] = duals.box.level(block.constraint, places, factor, block.g, slope)
            block.low, block.guessed = None, False
    return slope


def nudge(duals: Duals, slope: Array) -> bool:
    """A smooth atom of the coordinates takes their slope at the cost of its square, if that is less. In place."""
    found = False
    for block in duals.atoms.values():
        rule, picked = block.rule, block.picked
        if picked is None or block.is_curvature or block.low is not None:
            continue
        scale = block.weight * picked.factor.mid
        if isinstance(rule, LogDet) and np.all(scale):
            change = -coordinates_of(duals.tape, picked, _loose(duals, slope)) / scale
            change *= abs(change).max() <= NUDGE * abs(block.g).max()
        elif isinstance(rule, rules.Smooth):
            own = coordinates_of(duals.tape, picked, slope)
            room = coordinates_of(duals.tape, picked, duals.box.distance(duals.response, slope))
            g = block.g + (change := -own / scale)
            cost = block.weight * change * change / (2 * np.minimum(rule.curvature(block.g), rule.curvature(g)))
            change = np.where((cost < np.minimum(abs(own) * room, duals.spare)) & (rule.inside(g) == g), change, 0.0)
        else:
            continue
        if change.any():
            block.g, found = block.g + change, True
            duals.scatter(block, change * scale, slope)
            duals.tape.symmetrised(slope)
    return found


def purify(duals: Duals, sizes: Array) -> bool:
    """Holds at 0 the multipliers that are less than their rows' slack or the rounding. True if there are any."""
    found, worth = False, float(sizes @ abs(duals.point)) + TINY
    for block in duals.rows:
        if block.constraint and block.constraint.relation != "<<":
            terms = block.constraint.value.ball.size
            slack = np.maximum(-block.z * (block.constraint.relation == "<="), EPS * terms)
            block.stuck = abs(block.g) * terms * terms * block.g.size < slack * worth
            found |= bool(np.any(block.g * block.stuck))
            block.g = np.where(block.stuck, 0.0, block.g)
    return found


def share_with_domains(duals: Duals) -> bool:
    """At the edge of an atom's domain a route's slope holds the domain's multiplier too. True if any did."""
    found = False
    rows = [row for row in duals.rows if row.constraint and "/domain" in row.key and row.constraint.relation == "<="]
    for row, (node, block) in product(rows, duals.atoms.items()):
        if row.node.edges[0].parent is block.node and row.key.startswith(f"multiplier:{node.key.rpartition('/')[0]}/"):
            hint = slope_hint(duals.proposal, node, (*block.rule.names, "rel_entr"))
            surplus = 0.0 if hint is None else np.maximum(block.weight * block.g - hint, 0.0)
            if np.any(surplus := np.where(surplus * abs(row.z) <= duals.spare / row.z.size, surplus, 0.0)):
                row.g, found = row.g + surplus, True
    duals.atoms = {} if found else duals.atoms  # the weights within the arguments have changed
    return found
