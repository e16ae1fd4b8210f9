"""One player's best response on the checker's own graph, by Clarabel. Its duals fit the checker as they are.

This is the last resort for a witness, where a route's hints are too rough or are in other terms than the checker's.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check import atoms
from saddled.solvers.check.graph import Node
from saddled.solvers.model.atoms import entrywise, matrix, reducing
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.conic.estimate import Extent, block_entries, of_duel
from saddled.solvers.model.conic.hints import read
from saddled.solvers.model.expressions import Affine, VariableNode, total
from saddled.solvers.model.form import Constraint, Game, Part
from saddled.solvers.model.names import MAXIMISER, MINIMISER
from saddled.solvers.model.site import Findings, Site
from saddled.solvers.numerics.arrays import TINY, Vec
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.place import Place
from saddled.solvers.witness.factoring import affordable
from saddled.solvers.witness.proposal import Proposal
from saddled.solvers.witness.tape import Tape, TooLarge, applied

TOLERANCE = 1e-7
"""The engine is asked for a thousandth of it."""
RUNS = 2
DEARER = 3
"""It may take this many times as long as the solve has. Without a witness that would go on, and might never end."""
NOWHERE = Place.whole("/model", "")


def responses(tape: Tape) -> Iterator[Proposal]:
    """There are none if that would take far longer than the solve has."""
    goal, called = tape.goal, [node for node in tape.nodes if node.atom and node.argument]
    shapes = [node.edges[0].parent.shape for node in called if node.atom and node.atom.whole]
    shapes += [each.value.shape for each in goal.constraints if each.relation == "<<"]
    cones = sum(np.prod(node.edges[0].parent.shape, dtype=int) for node in called)
    if Extent(tape.entries, cones, sum(map(block_entries, shapes))).seconds > (most := DEARER * affordable()):
        return
    try:
        duel = Duel((written := _Written(tape)).game, plain_rays=False)
    except (TooLarge, ProblemError, NotImplementedError):
        return
    if of_duel(duel).seconds > most:
        return
    is_stopped = running_counter().is_stopped
    for candidate in islice(filter(None, duel.candidates(TOLERANCE, lambda: 0.0 if is_stopped() else np.inf)), RUNS):
        if candidate.residuals is None or is_stopped():
            return
        found = read(duel, candidate.z).multipliers
        moves = {v.name: v.point + duel.players[0].values(candidate.z[0], move) for v, move in written.moves.items()}
        listed: dict[str, list[Vec]] = {}
        for own, row in written.rows.items():
            listed.setdefault(own.key, []).append(np.ravel(found[row]))
        multipliers = {key: np.concatenate(parts) for key, parts in listed.items()}
        duals = {node.key: found[tie] for node, tie in written.ties.items()}
        yield Proposal({}, multipliers, anchors=moves, responses=moves, duals=duals)


class _Written:
    """In the move from the point. Each atom's argument is tied to a variable, so its dual is that tie's multiplier."""

    def __init__(self, tape: Tape) -> None:
        goal, self.site = tape.goal, Site(NOWHERE, Findings())
        self.moves = {v: VariableNode(v.name, v.point.shape, MINIMISER, NOWHERE, v.symmetric) for v in goal.variables}
        self.ties: dict[Node, Constraint] = {}
        changes = {variable.node: move.expression.flat for variable, move in self.moves.items()}
        for node in (node for node in tape.nodes if node not in changes):
            if not (edges := tape.edges[node]):
                raise NotImplementedError
            if node.atom is not None:
                changes[node] = self._through(node, changes[edges[0].parent])
                continue
            parts = ((changes[edge.parent], edge) for edge in edges)
            size = int(np.prod(node.shape))
            changes[node] = total(
                [
                    each.mapped(Operator(applied(edge, sp.eye_array(each.size, format="csr"), node.shape)), (size,))
                    for each, edge in parts
                ]
            )
        self.rows = {
            each: Constraint(changes[of].reshaped(of.shape) + each.value.ball.mid, each.relation, NOWHERE)
            for each in goal.constraints
            if (of := each.value.node)
        }
        objective = goal.objective and goal.objective.node
        cost = Affine((), changes[objective].terms if objective in changes else {}) * goal.sign
        rows = [*self.rows.values(), *self.ties.values(), *self.site.findings.constraints]
        self.game = Game(Part(MINIMISER, [*self.moves.values()], cost, rows), Part(MAXIMISER, [], Affine((), {}), []))

    def _through(self, node: Node, change: Affine) -> Affine:
        assert node.atom is not None and node.argument is not None and node.value is not None
        if isinstance(node.atom, atoms.Extremum):
            return change
        z = VariableNode("", change.shape, MINIMISER, NOWHERE).expression
        self.ties[node] = Constraint(change + np.ravel(node.argument.mid) - z, "==", NOWHERE)
        shape, axis = node.argument.shape, node.atom.axis
        if node.atom.whole:
            z = z.reshaped(shape)
        elif axis is not None:
            z = z.rearranged(lambda flat: np.moveaxis(flat.reshape(shape), axis, -1).reshape(-1, shape[axis]))
        return _value(self.site, node.atom, z).flat - np.ravel(node.value.mid)


def _value(site: Site, atom: atoms.Atom, z: Affine) -> Affine:
    """An atom along an axis is given a row for each of its outputs."""
    match atom:
        case atoms.Kink():
            return (entrywise.abs_ if atom.lower else entrywise.pos)(site, z)
        case atoms.Square():
            return entrywise.square(site, z)
        case atoms.Power():
            return entrywise.power(site, z, atom.p) * atom.sign
        case atoms.Exp():
            return entrywise.exp(site, z)
        case atoms.NegativeLog():
            return -entrywise.log(site, z)
        case atoms.Logistic():
            return entrywise.logistic(site, z)
        case atoms.Entropy():
            return -entrywise.entr(site, z)
        case atoms.Huber():
            return entrywise.huber(site, z, atom.M) * (0.5 / atom.M)
        case atoms.RelativeEntropy():
            return entrywise.rel_entr(site, z[:, 0], z[:, 1])
        case atoms.Max():
            return reducing.max_(site, z, 1)
        case atoms.LogSumExp():
            offset = 0.0 if atom.weights is None else np.log(np.maximum(atom.weights.mid, TINY))
            return reducing.log_sum_exp(site, z + offset, 1)
        case atoms.SumLargest():
            return reducing.sum_largest(site, z, atom.k)
        case atoms.Norm(p=0):
            return -reducing.geo_mean(site, z)
        case atoms.Norm(p=p):
            return reducing.norm(site, z, "inf" if p == np.inf else p, 1) * (1.0 if p > 1 else -1.0)
        case atoms.Quadratic() if atom.modulus is not None:
            return site.call(reducing.QUAD_FORM, z.flat, P=atom.P.mid)
        case atoms.Fraction():
            X, P = z[:, : -z.shape[0]], z[:, -z.shape[0] :]
            return reducing.quad_over_lin(site, X, P) if P.size == 1 else site.call(matrix.MATRIX_FRAC, X, P)
        case atoms.LargestEigenvalue():
            return site.call(matrix.LAMBDA_MAX, z)
        case atoms.MatrixNorm():
            return (matrix.normNuc if atom.nuclear else matrix.sigma_max)(site, z)
        case atoms.NegativeLogDet():
            return -site.call(matrix.LOG_DET, z)
    raise NotImplementedError(f"{atom.name} is not convex")
