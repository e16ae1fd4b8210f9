"""The one table of schemes. The planner, the list of methods and the tests all read it."""

from saddled.solvers.schemes import (
    baselines,
    coordinate,
    cutting,
    engines,
    interior,
    mirror_prox,
    network,
    nonconvex,
    policy,
    primal_dual,
    quasi_newton,
    regret,
    smooth,
    working_set,
)
from saddled.solvers.schemes.base import Scheme
from saddled.solvers.spec.result import MethodInfo

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (
        *smooth.SCHEMES,
        *cutting.SCHEMES,
        primal_dual.SCHEME,
        mirror_prox.SCHEME,
        quasi_newton.SCHEME,
        interior.SCHEME,
        quasi_newton.AUGMENTED_LAGRANGIAN,
        coordinate.SCHEME,
        regret.SCHEME,
        *network.SCHEMES,
        policy.SCHEME,
        *engines.SCHEMES,
        *nonconvex.SCHEMES,
        *baselines.SCHEMES,
    )
}
SCHEMES[working_set.NAME] = working_set.around(list(SCHEMES.values()))


CONIC = MethodInfo(
    name="clarabel",
    summary="The whole problem as one conic program, for the outside interior-point engine Clarabel.",
    assumptions="S is convex in x. It takes every atom of a model, and runs if one has no place in other schemes.",
    complexity="Some tens of sparse factorisations, and no oracle calls.",
)
"""It works on formulas and not on oracles, so it has a route of its own."""


def methods() -> list[MethodInfo]:
    """Each scheme's assumptions and complexity."""
    native = [
        MethodInfo(name=s.name, summary=s.summary, assumptions=s.assumptions, complexity=s.complexity, paper=s.paper)
        for s in SCHEMES.values()
    ]
    return [*native, CONIC]
