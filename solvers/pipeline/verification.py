"""Has the checker judge a saved result. One without a witness, as from an earlier release, is first given one."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.check import claims
from saddled.solvers.check.claims import Verification
from saddled.solvers.check.findings import Statement
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.pipeline.certify import within_bounds
from saddled.solvers.spec import Model, Options
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.result import Result
from saddled.solvers.witness.proposal import Proposal
from saddled.solvers.witness.proving import Adviser, traced_inside

LEEWAY = 1e-3
"""The share of the tolerance by which bounds that came without a witness may be tighter than those now proved."""
NEAREST = 1e-9
"""The share of its largest entry by which such a point may be moved into its curved constraints."""


def verified(
    statement: Statement, options: Options, result: Result, solve: Callable[[Options], Result]
) -> Verification:
    """`solve` is asked only for a result without a witness, if none can be found from its own numbers."""
    tolerance = options.tolerance
    if claims.FORMAT in result.evidence or oracle_parts(statement.stated):  # oracles cannot be asked again
        witness = claims.saved_witness(statement, result)
        return claims.confirm(statement, result, tolerance, lambda _: witness)
    found = Verification(False, "The claim does not hold: the result does not fit this request.")
    for earlier in _starts(statement, options, result, solve):
        listed = result.ray.multipliers if result.ray else result.multipliers
        proposal = Proposal(claims.point_of(statement, result), claims.by_pointer(statement, listed))
        adviser = Adviser(proposal, LEEWAY * tolerance * max(1.0, abs(result.value or 0.0)), earlier=earlier)
        try:
            with np.errstate(all="ignore"):
                moved = _moved(statement, result, adviser)
        except claims.FAILURES:
            moved = result
        if (found := claims.confirm(statement, moved, tolerance, adviser, LEEWAY * tolerance)).holds:
            break
    return found


def _starts(
    statement: Statement, options: Options, result: Result, solve: Callable[[Options], Result]
) -> Iterator[Mapping[str, Vec]]:
    yield {}
    if result.certificate is not None or result.ray is not None:
        again = solve(Options(tolerance=max(LEEWAY * options.tolerance, 1e-12), time_limit=options.time_limit))
        yield claims.saved_witness(statement, again).arrays


def _moved(statement: Statement, result: Result, adviser: Adviser) -> Result:
    point = adviser.proposal.variables
    if result.ray is not None:
        runner, direction = claims.direction_of(statement, result.ray)
        inside = within_bounds(statement, {**point, **direction}, runner)
        result = result.model_copy(update={"certificate": None})
    else:
        inside = dict(traced_inside(statement, point, replace(adviser, said={}), False)[0].point)
        reach = NEAREST * max(float(np.max(abs(each), initial=0.0)) for each in point.values())
        if any(np.any(abs(inside[name] - each) > reach) for name, each in point.items()):
            return result
    return result.model_copy(update={"variables": inside} if isinstance(statement.stated, Model) else inside)
