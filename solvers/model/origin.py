"""Solves a model about another origin, where that of the caller is too far from the answer.

(x − a)·(y − b) is multiplied out on every route. If a and b are large, as dates are, its terms then cancel to noise,
although the formula as it is written loses nothing. Read with each variable counted from a point nearby, it has no
large terms at all.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.model.answers import flattened
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.form import Form
from saddled.solvers.model.watch import Watch
from saddled.solvers.numerics.arrays import EPS, Vec, full, largest
from saddled.solvers.spec.result import Result

NOTICEABLE = 0.05
"""The share of the tolerance from which that noise matters."""
LARGE = 1e3
"""A variable, or a product beside the value, that is smaller is not far enough out to look into."""
PASSES = 3
KEPT_BITS = 32
"""Of an origin's entries, so that sums of many of them are exact."""
EVIDENCE = ("origin", "from_origin")
NOTE = "The variables were counted from a point near the answer, as their own origin is far away."

Origin = Mapping[str, Vec]


def is_too_far(form: Form, variables: Mapping[str, Vec], tolerance: float) -> bool:
    """Whether multiplying out the products loses more, at this point, than the tolerance can bear."""
    games = (form.game, *(extremum.game for extremum in form.extrema))
    large = sum(largest(value) > LARGE for value in variables.values()) > 1
    offsets = (
        (pair, bool(np.any(pair.x.offset)), bool(np.any(pair.y.offset))) for game in games for pair in game.pairs
    )
    pairs = [pair for pair, in_x, in_y in offsets if (in_x and in_y) or (large and (in_x or in_y))]
    if not pairs:
        return False
    values = Values({variable: variables[name] for name, variable in form.variables.items()})

    def terms(factor: Affine) -> Vec:
        sizes = (op.abs_mul(values.node(node)) for node, op in factor.terms.items())
        return sum(sizes, np.abs(full(factor.offset, factor.size)))

    expanded = sum(terms(pair.x) @ terms(pair.y) for pair in pairs)
    unit = max(abs(float(values.of(form.objective))), min(1.0, expanded))
    return bool(EPS * expanded > NOTICEABLE * tolerance * unit and expanded > LARGE * unit)


def solve_nearby(
    read: Callable[[Origin], Form], solve: Callable[[Form, Watch], Result], watch: Watch, tolerance: float
) -> Result:
    """`solve` must claim nothing at a point that is too far."""
    form, origin = read({}), dict[str, Vec]()
    result = moved = solve(form, watch)
    for _ in range(PASSES):
        if result.status != "stalled" or not is_too_far(form, result.variables, tolerance):
            break
        origin, earlier = {name: _shortened(value) for name, value in moved.variables.items()}, moved
        form = read(origin)
        result = solve(form, _watching_from(origin, watch))
        if result.status == "no_saddle_point":  # the rounding of the new offsets could have made that
            return earlier
        moved = _counted_from(origin, result.model_copy(update={"iterations": earlier.iterations + result.iterations}))
    return moved


def _watching_from(origin: Origin, watch: Watch) -> Watch:
    if (tell := watch.on_checkpoint) is None:
        return watch
    return replace(watch, on_checkpoint=lambda result: tell(_counted_from(origin, result)))


def _shortened(value: Vec) -> Vec:
    mantissas, exponents = np.frexp(value)
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS))


def _counted_from(origin: Origin, result: Result) -> Result:
    evidence = dict(zip(EVIDENCE, map(flattened, (origin, result.variables)), strict=True))
    changes = {
        "variables": {name: np.asarray(origin[name] + value) for name, value in result.variables.items()},
        "evidence": result.evidence | evidence,
        "plan": result.plan.model_copy(update={"notes": [*result.plan.notes, NOTE]}),
    }
    return result.model_copy(update=changes)


def as_solved(shapes: Mapping[str, list[int]], result: Result) -> tuple[Origin, Result] | None:
    """The origin of a saved result, and the result about it. None if its variables are not those of its evidence."""
    if not any(name in result.evidence for name in EVIDENCE):
        return {}, result
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    if any(name not in result.evidence or result.evidence[name].shape != (sum(sizes),) for name in EVIDENCE):
        return None
    origin, moves = (
        {
            name: part.reshape(shapes[name])
            for name, part in zip(shapes, np.split(result.evidence[key], np.cumsum(sizes)[:-1]), strict=True)
        }
        for key in EVIDENCE
    )
    if not all(np.array_equal(result.variables.get(name, ()), origin[name] + moves[name]) for name in shapes):
        return None
    return origin, result.model_copy(update={"variables": moves})
