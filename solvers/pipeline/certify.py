"""The step between a route's answer and the result. Nothing else may turn a proposal into a claim."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from saddled.solvers.check import claims
from saddled.solvers.check.findings import Finding, Statement
from saddled.solvers.check.graph import Refusal as Unproved
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Trace, Witness
from saddled.solvers.model.extrema import stacked
from saddled.solvers.numerics.arrays import EPS, Vec
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.pipeline.answer import Answer, as_proposed
from saddled.solvers.pipeline.responding import responses
from saddled.solvers.spec import Model
from saddled.solvers.spec.result import Certificate, Multipliers
from saddled.solvers.witness.box import Box, is_stated
from saddled.solvers.witness.proposal import Proposal
from saddled.solvers.witness.proving import MOVES, Adviser, found_at, traced_inside
from saddled.solvers.witness.search import ROUNDING, ROUNDS
from saddled.solvers.witness.tape import Tape

MOST_PRECISE = 300_000
"""Coordinates up to which a failed check is done again in compensated arithmetic, which takes ten times as long."""
ROUNDS_UNFINISHED = 3
"""Of the search for a witness, after a limit has been met."""
Point = Mapping[str, Vec]
Effort = Literal["plain", "wary", "precise"]


@dataclass(frozen=True)
class Refusal:
    words: str
    """Why, as a clause without its stop."""
    error: float | None = None
    """The relative error that the checker found, if it is finite."""
    answer: Answer | None = None
    """What does hold of the point, to be reported if solving can go no further."""


def certify(
    statement: Statement, tolerance: float, proposal: Proposal, value: float | None, certificate: Certificate | None
) -> Answer | Refusal:
    """`value` and `certificate` are the route's own. Both are None for a ray.

    The result is `solved` if the answer's error is within the tolerance, and `no_saddle_point` if it has a ray.
    """
    proposal = replace(proposal, multipliers=statement.relations.by_family(proposal.multipliers))
    if certificate is None:
        return _ray(statement, proposal)
    statement = replace(statement, answers=proposal.answers)
    claimed, best, words = certificate.error <= tolerance, None, ""
    budget = max(tolerance, certificate.error) * (proposal.unit or max(1.0, abs(value or 0.0)))
    bounded = claimed or certificate.kind == "duality_gap"
    rounds = ROUNDS if claimed and certificate.kind != "stationarity" else ROUNDS_UNFINISHED * bounded
    needless = set[tuple[int, Effort | None]]()
    for point, effort in _attempts(statement, proposal, thorough=claimed):
        if (id(point), effort) in needless:
            continue
        if (best or words) and running_counter().is_stopped():
            break
        adviser = Adviser(proposal, budget, rounds, respond=None if effort == "plain" else responses)
        precise, proximal = effort == "precise", certificate.kind == "stationarity"
        try:
            t, found = found_at(statement, point, adviser, precise=precise, proximal=proximal)
        except claims.FAILURES as error:
            words = words or (str(error) if isinstance(error, Unproved) else f"its arithmetic failed ({error})")
            continue
        verdict = _verdict(found, tolerance, proposal.unit, certificate)
        if proposal.answers and verdict.kind == "kkt":  # residuals prove nothing about an oracle
            verdict = verdict.model_copy(update={"error": max(verdict.error, (1 + 8 * EPS) * tolerance)})
        multipliers, evidence = _split(statement, t, adviser.said)
        answer = Answer(t.point, found.value, verdict, multipliers, evidence={**evidence, **proposal.answers})
        if best is None or _rank(verdict, tolerance) < _rank(best[1], tolerance):
            best = answer, verdict, found
        if verdict.error <= tolerance and (verdict.checked == "independent" or not found.convex or proposal.swept):
            break
        needless.add((id(point), _needless(t, found, verdict, budget)))
    if best is None:
        return Refusal(words, None, Answer(proposal.variables))
    answer, verdict, found = best
    if verdict.error <= tolerance or not claimed:
        return answer
    return Refusal(_cause(found, verdict), verdict.error if verdict.kind == "duality_gap" else None, answer)


def _attempts(statement: Statement, proposal: Proposal, *, thorough: bool) -> Iterator[tuple[Point, Effort]]:
    """A local is tried at the saddle point's value first, since just any best response may not prove a lower bound."""
    stated, points = statement.stated, [stacked(proposal.variables)]
    if isinstance(stated, Model) and stated.local:
        locals_ = {key: each for key, each in proposal.anchors.items() if key.partition("#")[0] in stated.local}
        points = [stacked({**proposal.variables, **locals_})] * bool(locals_) + points
    small = sum(np.size(each) for each in proposal.variables.values()) <= MOST_PRECISE
    for effort in get_args(Effort) if thorough and small else ("plain",):
        yield from ((point, effort) for point in points)


def _needless(t: Trace, found: Finding, verdict: Certificate, budget: float) -> Effort | None:
    """Better hints move no point and remove no rounding, and more digits remove nothing else."""
    if found.broken:
        return None if t.inner else "wary"
    if verdict.gap and (verdict.kind == "duality_gap" or verdict.gap > budget):
        return "precise" if _blur(found) < 0.01 * verdict.gap else "wary"
    return "wary" if max(found.x.residual, found.y.residual) <= ROUNDING else None


def _blur(found: Finding) -> float:
    """The part of the gap that more digits could remove."""
    return 2 * found.rounding + sum(side.charge + side.breach + side.blur for side in (found.x, found.y))


def _rank(verdict: Certificate, tolerance: float) -> tuple[bool, bool, float]:
    return verdict.error > tolerance, verdict.checked != "independent", verdict.error


def _verdict(found: Finding, tolerance: float, unit: float | None, own: Certificate) -> Certificate:
    """A gap that the checker has found stands, however wide. The route's word counts only where there is no witness."""
    gap = found.gap(tolerance, unit) if own.kind != "stationarity" else None
    if gap is not None and gap.error <= tolerance:
        return gap
    residuals = found.residuals(tolerance, unit)
    if own.kind == "stationarity" or not found.convex:
        if not found.is_stationary(max(tolerance, own.error)):
            return residuals.model_copy(update={"error": max(residuals.error, own.error, np.sqrt(tolerance))})
        if own.kind == "stationarity":
            return own
        return residuals.model_copy(update={"error": own.error})
    if gap is not None and (residuals.error > tolerance or own.error > tolerance):
        return gap
    return residuals.model_copy(update={"error": max(residuals.error, own.error)})


def _cause(found: Finding, verdict: Certificate) -> str:
    if (side := found.broken) and side.broken:
        return f"the point breaks {side.broken.title} by {side.miss:.2g}"
    if verdict.kind == "duality_gap":
        return f"the relative duality gap that it could prove is {verdict.error:.2g}"
    return "no multipliers were found that prove a bound, and the optimum may not be attained"


def _split(statement: Statement, t: Trace, said: Mapping[str, Vec]) -> tuple[list[Multipliers], dict[str, Vec]]:
    """The multipliers that a result lists by pointer, and the rest of the witness."""
    sizes: dict[str, int] = {}
    for constraint in t.constraints:
        if is_stated(constraint) and "@" not in constraint.key:
            sizes[constraint.key] = constraint.start + constraint.value.count
    rest = {key: _finite(np.ravel(each)) for key, each in said.items()}
    found = {key: rest.pop(f"multiplier:{key}", np.zeros(size)) + 0.0 for key, size in sizes.items()}
    return [Multipliers(pointer=key, values=each) for key, each in statement.relations.by_row(found).items()], rest


def _finite(values: Vec) -> Vec:
    return values if np.isfinite(values.sum()) else np.nan_to_num(values)


def _ray(statement: Statement, proposal: Proposal) -> Answer | Refusal:
    offered, words = as_proposed(statement.stated, proposal, None, None).ray, ""
    assert offered is not None
    runner, direction = claims.direction_of(statement, offered)
    # From its best response the opponent has nothing to gain, so none of the rate is lost to rounding.
    as_hinted = replace(proposal, variables={**proposal.variables, **proposal.responses}, responses={})
    for hints, rounds, precise in ((as_hinted, 0, False), (proposal, ROUNDS, False), (proposal, ROUNDS, True)):
        adviser = Adviser(hints, 1e-9, rounds)
        try:
            point = within_bounds(statement, stacked(hints.variables) | direction, runner)
            t, objective = traced_inside(statement, point, adviser, precise, runner, range(MOVES * bool(runner)))
            claims.proved_rate(t, objective)
        except claims.FAILURES as error:
            words = words or str(error)
            continue
        multipliers, evidence = _split(statement, t, adviser.said)
        ray = as_proposed(statement.stated, replace(proposal, variables=t.point), None, None).ray
        assert ray is not None
        return Answer(t.point, ray=ray.model_copy(update={"multipliers": multipliers}), evidence=evidence)
    try:
        adviser = Adviser(proposal, 1.0, 0)
        if runner == MINIMISER and claims.bends_down(statement, proposal.variables, direction, adviser):
            return Answer(proposal.variables, ray=offered)
    except claims.FAILURES:
        pass
    return Refusal(words)


def within_bounds(statement: Statement, point: Mapping[str, Vec], runner: int) -> dict[str, Vec]:
    """The runner's opponent may stand anywhere, but the checker does not narrow its bounds to a point outside them."""
    t, found = statement.trace(point, lambda _: Witness({}), False, runner)[0], dict(point)
    for player in {MINIMISER, MAXIMISER} - {runner}:
        box = Box(tape := Tape(t.goal(player, None, 0.0), []))
        inside = np.clip(box.point, box.lower, box.upper)
        found |= {v.name: inside[tape.spans[v.node]].reshape(v.point.shape) for v in tape.goal.variables}
    return found
