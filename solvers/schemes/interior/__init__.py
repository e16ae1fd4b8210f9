"""A primal-dual interior-point method that works on the saddle problem itself, without a conic reformulation."""

from saddled.solvers.schemes.base import Scheme
from saddled.solvers.schemes.interior.cost import predicted_cost, refusal, speciality
from saddled.solvers.schemes.interior.follow import run

SCHEME = Scheme(
    name="interior_point",
    summary="Newton steps along the central path, with Mehrotra's corrector. Indifferent to scaling and to kinks.",
    assumptions="S is convex in x, and the Newton system can be factored: one side is small, or the data is sparse.",
    complexity="Typically 10 to 40 factorisations, and a few calls of each gradient for each.",
    run=run,
    cost=predicted_cost,
    refusal=refusal,
    speciality=speciality,
    long_steps=True,
    steady=True,
)
