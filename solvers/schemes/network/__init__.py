"""Schemes for flows in a network, of which transport between two marginals is the commonest."""

from saddled.solvers.schemes.base import Scheme, Task
from saddled.solvers.schemes.network import simplex, sinkhorn

FEWEST_ARCS = 2500
"""A smaller linear program is no slower in a general engine, which needs no compiled kernel."""


def _is_large(task: Task) -> bool:
    return max(task.oracles.x.dim, task.oracles.y.dim) >= FEWEST_ARCS


SCHEMES = (
    Scheme(
        name="network_simplex",
        summary="The primal network simplex method, compiled, with block pricing.",
        assumptions="S is a linear program whose rows are the nodes of a network, as in transport and assignment.",
        complexity="Finite; in practice a few dozen pivots for each node. It calls no oracle.",
        run=simplex.run,
        cost=simplex.predicted_cost,
        refusal=lambda task: None if simplex.network_of(task) else "needs a linear program of flows in a network",
        speciality=lambda task: (
            "The rows are those of a network" if _is_large(task) and simplex.network_of(task) else None
        ),
    ),
    Scheme(
        name="sinkhorn",
        summary="Sinkhorn's scaling with Anderson's extrapolation; the plan is rounded onto its marginals.",
        assumptions="One side is a transport plan with linear costs and an entropy, and the rows fix its marginals.",
        complexity="Linear convergence, at a rate that falls with the weight of the entropy.",
        run=sinkhorn.run,
        cost=sinkhorn.predicted_cost,
        refusal=lambda task: None if sinkhorn.network_of(task) else "needs a transport problem with an entropy",
        speciality=lambda task: "It is a transport problem with an entropy" if sinkhorn.network_of(task) else None,
    ),
)
