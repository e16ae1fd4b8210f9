"""One player's duals: first from the route's hints, then with those of the simple sets filled in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from saddled.solvers.check import atoms
from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import Node, Selection, selection
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Constraint, Goal, Witness
from saddled.solvers.witness import rules
from saddled.solvers.witness.box import Box, coordinates_of, is_stated
from saddled.solvers.witness.catalogue import rule_for
from saddled.solvers.witness.hints import listed_for, multiplier_hint, slope_hint
from saddled.solvers.witness.matrix_rules import Spectral
from saddled.solvers.witness.proposal import Proposal
from saddled.solvers.witness.rules import TINY, Rule
from saddled.solvers.witness.tape import Tape, spread

NEAREST = 1e-6
"""The share of its terms within which an argument may be taken to lie on a kink, if that costs little enough."""
ABSORBING = 20
"""What cancelling a slope exactly may cost, in units of the spare part of the gap."""


@dataclass(eq=False)
class Block:
    """The duals of one atom, for each unit of its weight, or the multipliers of one constraint."""

    key: str
    node: Node
    """What they multiply."""
    rule: Rule
    z: Array
    """Its value where they are to be a subgradient."""
    picked: Selection | None
    """If it acts on a variable directly."""
    near: Array
    """The distance from a kink that counts as none."""
    atom: Node | None = None
    constraint: Constraint | None = None
    g: Array = None
    low: Array = None
    """The second word of `g`."""
    weight: Array = 1.0
    step: Array = None
    """Of a quadratic form: from the point to its tangent point."""
    stuck: Array = False
    """Where a step has pushed it against its boundary."""
    guessed: bool = True

    @property
    def is_curvature(self) -> bool:
        """Whether the checker keeps it whole, so that it needs no dual."""
        return self.picked is not None and self.atom is not None and isinstance(self.atom.atom, atoms.Square)

    @property
    def curvature(self) -> Array:
        """What the checker keeps for each entry. Of a quadratic form, only while its tangent is at the point."""
        if self.atom is not None and isinstance(form := self.atom.atom, atoms.Quadratic) and not self.step.any():
            return max(form.modulus or 0.0, 0.0) * form.P.mid.diagonal()
        return float(self.is_curvature)


class Duals:
    def __init__(
        self, goal: Goal, proposal: Proposal, spare: float, earlier: Mapping[str, Array], *, keeps_hints: bool
    ) -> None:
        """`spare` is what may be lost against the route's own bound, and `earlier` a witness to start from."""
        self.goal, self.proposal, self.spare, self.earlier = goal, proposal, spare, earlier
        self.objective = goal.objective.node if goal.objective and goal.objective.players & goal.player else None
        nodes = [constraint.value.node for constraint in goal.constraints if constraint.value.node]
        self.tape = tape = Tape(goal, [self.objective, *nodes] if self.objective else nodes)
        self.box, outermost = Box(tape), goal.player in (MINIMISER, MAXIMISER)
        hinted = outermost or proposal.duals is not None
        self.point = self.box.point
        self.responds = hinted and any(variable.name in proposal.responses for variable in goal.variables)
        spectral = any(isinstance(node.atom, atoms.LargestEigenvalue | atoms.MatrixNorm) for node in tape.nodes)
        if spectral or any(constraint.relation == "<<" for constraint in goal.constraints):
            self.responds = False  # it is of rank one, and says little of the face that the point lies on
        self.response = tape.vector(proposal.responses) if self.responds else self.point
        self.share = proposal.shares[goal.player - 1] if outermost else 1.0
        shift = tape.vector(proposal.anchors) - self.point if hinted and proposal.anchors else None
        self.shifts = tape.push(shift, {}) if shift is not None and shift.any() else {}
        self.keeps_hints = keeps_hints
        """Whether only Newton steps may change a dual that has a hint."""
        self.atoms: dict[Node, Block] = {}
        self.factored: list[Callable[[Array], Array]] = []
        """The last Newton system's solver."""
        self.rows = [self._rows(constraint) for constraint in self.box.others]

    @property
    def blocks(self) -> list[Block]:
        return [*self.rows, *self.atoms.values()]

    def _block(self, key: str, node: Node, rule: Rule, z: Array, *, in_prox: bool) -> Block:
        """What a route keeps in its prox is taken at the best response, and the rest at the anchor."""
        picked = selection(node, self.goal.player)
        block = Block(key, node, rule, z, picked if picked and picked.variable in self.tape.spans else None, 0.0)
        if block.picked is not None and in_prox:
            at, to = (
                coordinates_of(self.tape, block.picked, v) * block.picked.factor.mid
                for v in (self.point, self.response)
            )
            block.z = (z - at) + to if self.responds else z
            block.near = 0.0 if rule.smooth else 4 * EPS * (abs(z) + abs(at) + abs(to))
        elif rule.smooth and node in self.shifts:
            block.z = z + self.shifts[node]
        return block

    def _rows(self, constraint: Constraint) -> Block:
        node, key, relation = constraint.value.node, f"multiplier:{constraint.key}", constraint.relation
        assert node is not None
        rule = Spectral(None, symmetric=True) if relation == "<<" else rules.Rows(relation == "==")
        block = self._block(key, node, rule, constraint.value.ball.mid, in_prox=True)
        listed = listed_for(self.proposal, constraint, ABSORBING * self.spare)
        hint = multiplier_hint(self.earlier.get(key, listed), constraint)
        block.constraint, block.guessed = constraint, hint is None
        block.g = np.zeros(node.shape) if hint is None else rule.inside(hint)
        return block

    def _first(self, node: Node, weight: Array) -> Block:
        """From the route's slope where it gave one and the weight is not 0, and else from the atom's own."""
        atom, argument, parent = node.atom, node.argument, node.edges[0].parent
        assert atom is not None and argument is not None
        rule = rule_for(atom)
        in_prox = not rule.smooth or isinstance(atom, atoms.Square | atoms.Entropy)
        block = self.atoms[node] = self._block(f"dual:{node.key}", parent, rule, argument.mid, in_prox=in_prox)
        block.atom, linearised = node, rule.smooth and not (in_prox and block.picked)
        if (
            self.responds
            and isinstance(atom, atoms.Power | atoms.Square)
            and (size := self._norm_at_response(parent)) is not None
        ):
            block.z, linearised = size, False
        hint = None if block.is_curvature else slope_hint(self.proposal, node, rule.names)
        if np.size(self.earlier.get(block.key, ())) == argument.mid.size and not isinstance(atom, atoms.Quadratic):
            hint = weight * self.earlier[block.key].reshape(argument.shape)
        if hint is not None and np.all(weight > 0):
            block.g, block.guessed = rule.inside(hint / weight), False
            return block
        if not rule.smooth and not (self.responds and block.picked):
            affordable = self.spare / (np.mean(abs(weight)) * argument.mid.size + TINY)
            block.near = np.maximum(block.near, min(affordable, NEAREST * float(np.max(argument.size))))
        block.g, share = rule.first(block.z, block.near), self.share if linearised else 1.0
        if isinstance(atom, atoms.Quadratic):
            block.step = share * block.z - argument.mid
        if hint is not None:
            block.g = rule.inside(np.where(weight > 0, hint / weight, block.g))
        elif share != 1 and not isinstance(atom, atoms.Sigmoid | atoms.Extremum):
            block.g = rule.inside(share * block.g)
        return block

    def _norm_at_response(self, node: Node) -> Array | None:
        """A power of a variable's norm has a prox too."""
        if not isinstance(node.atom, atoms.Norm) or node.argument is None or node.atom.p != 2:
            return None
        inner = self._block("", node.edges[0].parent, rule_for(node.atom), node.argument.mid, in_prox=True)
        return None if inner.picked is None else np.linalg.norm(inner.z, axis=node.atom.axis)

    def _seeds(self, of: Callable[[Array], Array]) -> dict[Node, Array]:
        seeds = {self.objective: of(np.float64(self.goal.sign))} if self.objective else {}
        for block in self.rows:
            seeds[block.node] = seeds[block.node] + of(block.g) if block.node in seeds else of(block.g)
        return seeds

    def slope(self) -> Array:
        """Of the Lagrangian, with every atom as the linear function of its dual."""

        def through(node: Node, weight: Array) -> Array:
            block = self.atoms.get(node) or self._first(node, spread(node, weight))
            block.weight = spread(node, weight)
            return block.weight * block.g

        self.weights: dict[Node, Array] = {}
        """Of the products of two players."""
        return self.tape.pull(self._seeds(lambda g: g), through, met=self.weights)

    def linear_slope(self) -> Array:
        """What is left of the slope with the atoms' duals at 0."""
        return self.tape.pull(self._seeds(lambda g: g), lambda node, _: np.zeros(node.edges[0].parent.shape))

    def sizes(self) -> Array:
        """Of the terms of the slope."""

        def through(node: Node, weight: Array) -> Array:
            block = self.atoms[node]
            assert node.argument is not None
            if isinstance(node.atom, atoms.Quadratic):
                return weight * 2 * (node.atom.P.size @ node.argument.size)
            return spread(node, weight) * (2 * node.argument.size if block.is_curvature else abs(block.g))

        return self.tape.pull(self._seeds(abs), through, 1)

    def acts_on(self) -> Array:
        """Which coordinates have a slope that some dual can change."""
        seeds: dict[Node, Array] = {}
        for block in self.blocks:
            form = block.atom and block.atom.atom
            each = abs(form.P.mid.diagonal()) if isinstance(form, atoms.Quadratic) else np.ones(block.node.shape)
            seeds[block.node] = seeds.get(block.node, 0.0) + each
        return self.tape.pull(seeds, lambda node, _: np.zeros(node.edges[0].parent.shape), 1) > 0

    def curvature(self) -> Array:
        """The factors of the squares that the checker keeps."""
        found = np.zeros(self.tape.size)
        for block in self.atoms.values():
            if block.picked is not None and np.count_nonzero(each := block.curvature):
                self.scatter(block, each * np.maximum(block.weight, 0.0) * block.picked.factor.mid**2, found)
        return found

    def scatter(self, block: Block, each: Array, into: Array) -> None:
        """Adds a direct block's entries to those of its coordinates."""
        assert block.picked is not None
        block.picked.put(np.add, into[self.tape.spans[block.picked.variable]], each)

    def saved(self) -> Callable[[], None]:
        """Returns what brings the duals back to where they are now."""
        states = [(block, block.g, block.low, block.step, block.weight) for block in self.blocks]

        def restore() -> None:
            for block, *state in states:
                block.g, block.low, block.step, block.weight = state

        return restore

    def written(self, slope: Array | None) -> Witness:
        """With a slope, the stated bounds get their multipliers too."""
        found = {block.constraint: (block.g, block.low) for block in self.rows if block.constraint}
        if slope is not None:
            found |= {c: (g, None) for c, g in self.box.multipliers(slope, self.response, self.curvature).items()}
        chains: dict[str, list[Array]] = {}
        for constraint in self.goal.constraints:
            if constraint in found or is_stated(constraint):
                for suffix, part in zip(
                    ("", ":low")[: 1 + self.goal.precise], found.get(constraint, (None, None)), strict=False
                ):
                    flat = np.zeros(constraint.value.count) if part is None else np.ravel(part)
                    chains.setdefault(f"multiplier:{constraint.key}{suffix}", []).append(flat)
        arrays = {key: parts[0] if len(parts) == 1 else np.concatenate(parts) for key, parts in chains.items()}
        for node, block in self.atoms.items():
            if block.step is not None:
                arrays |= {block.key: block.step} if block.step.any() else {}
            elif not (block.is_curvature or isinstance(node.atom, atoms.Sigmoid | atoms.Extremum)):
                arrays[block.key] = np.ravel(block.g)
                arrays |= {} if block.low is None else {f"{block.key}:low": np.ravel(block.low)}
        return Witness({key: each for key, each in arrays.items() if not key.endswith(":low") or each.any()})
