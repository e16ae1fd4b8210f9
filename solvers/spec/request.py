"""A whole request: the problem, and how to solve it."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from saddled.solvers.spec.arrays import Vector
from saddled.solvers.spec.base import Count, Limit, NonNegative, Order, Positive, Priority, Size, Spec
from saddled.solvers.spec.constants import Constants
from saddled.solvers.spec.domains import Domain
from saddled.solvers.spec.labels import GivenLabels
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.source import Source
from saddled.solvers.spec.terms import Coupling, PlayerTerm

MethodName = Literal[
    "auto",
    "three_loop",
    "three_loop_vr",
    "nested_fgm",
    "mirror_prox",
    "primal_dual",
    "foam",
    "foam_sliding",
    "ellipsoid",
    "vaidya",
    "dichotomy",
    "fgm_vaidya",
    "adaptive_uaf",
    "quasi_newton",
    "interior_point",
    "augmented_lagrangian",
    "working_set",
    "coordinate_descent",
    "regret_matching",
    "network_simplex",
    "sinkhorn",
    "policy_iteration",
    "highs",
    "piqp",
    "clarabel",
    "descent_ascent",
    "optimistic",
]


class Variable(Spec):
    """One player's variable."""

    dim: Size
    """The number of coordinates."""
    domain: Domain | None = None
    """The set it must stay in. Default: free."""
    start: Vector | None = None
    """A warm start, projected onto the domain: a list, or one number for every entry."""


class Problem(Spec):
    """min over x, max over y, of S(x, y) = f(x) + G(x, y) − h(y)."""

    x: Variable
    """The minimising player."""
    y: Variable
    """The maximising player."""
    f: list[PlayerTerm] = Field(default_factory=list)
    """Terms in x, summed."""
    h: list[PlayerTerm] = Field(default_factory=list)
    """Convex terms in y, summed."""
    coupling: list[Coupling] = Field(default_factory=list)
    """The terms that sum to G."""
    constants: Constants | None = None
    """Missing ones are computed. One that the data contradicts is replaced, with a warning."""


class OraclePrices(Spec):
    """The relative cost of one call of each oracle, for the plan of the three-loop schemes, and for auto on oracles."""

    grad_f: Positive = 1.0
    """A gradient or prox of f."""
    grad_x_G: Positive = 1.0
    """A gradient of G in x."""
    grad_y_G: Positive = 1.0
    """A gradient of G in y."""
    grad_h: Positive = 1.0
    """A gradient or prox of h."""


class LoopSettings(Spec):
    """Fixes what the three-loop schemes otherwise plan and adapt."""

    preset: Literal["practical", "paper"] = "practical"
    """paper takes the paper's H1, H2 and H3 for those that are not given here."""
    H1: NonNegative | None = None
    """The proximal weight of Loop 1. 0 removes the loop."""
    H2: Positive | None = None
    """The proximal weight of Loop 2."""
    H3: Positive | None = None
    """The proximal weight of Loop 3."""
    outer: Literal["x", "y"] | None = None
    """The variable that Loop 2 moves. Loop 1 then moves the other."""


class Options(Spec):
    """How to solve."""

    method: MethodName = "auto"
    """A scheme's name, or auto to have one chosen."""
    variant: Literal["tuned", "paper"] = "tuned"
    """paper runs the scheme as its paper states it, on the oracles that the paper allows."""
    tolerance: Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1)] = 1e-6
    """The largest error that the certificate may show."""
    time_limit: Positive = 300.0
    """Seconds of solving."""
    max_oracle_calls: Limit | None = None
    """A limit on the calls of all oracles together."""
    seed: Count = 0
    """The same request with the same seed gives the same answer and counts."""
    fine_trace: Annotated[bool, Field(strict=True)] = False
    """Whether to certify often enough for a plot. The extra checks count under the loop `certificate`."""
    prices: OraclePrices | None = None
    """Oracle prices by hand. Default: from the sizes of the data."""
    loops: LoopSettings | None = None
    """Settings of three_loop and three_loop_vr, for studying the method."""
    inner_order: Order | None = None
    """The order, 1 or 2, of the inner method of adaptive_uaf. Default: 2 when Hessians are cheap."""
    prox: Literal["euclidean", "entropy"] = "euclidean"
    """The prox-function of adaptive_uaf and mirror_prox. entropy measures steps on simplices by relative entropy."""
    noise: NonNegative = 0.0
    """The norm of a random error, drawn from the seed, that a cutting scheme adds to the small variable's slope."""
    noise_allowance: Literal["dynamic", "uniform"] = "dynamic"
    """How cuts allow for the noise: by the size of what is left to search, or by one amount throughout."""


class SolveRequest(Spec):
    """A problem to solve, given as exactly one of `problem` and `model`."""

    problem: Problem | None = None
    """What to solve, as two vectors and terms from the catalogue."""
    options: Options = Field(default_factory=Options)
    """How to solve it."""
    name: Annotated[str, Field(strict=True, max_length=200)] | None = None
    """Your own label for the job."""
    model: Model | None = None
    """What to solve, as named variables and formulas."""
    priority: Priority = 0
    """Orders your own waiting jobs, the highest first. It gives no advantage over another key."""
    source: Source | None = None
    """The names that the problem had in its file. /v1/jobs/from-file sets it, and the result then uses them."""
    labels: dict[str, GivenLabels] = Field(default_factory=dict)
    """Names for rows and columns, by the JSON pointer of an array or a variable. Uploads bring their file's."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.problem is None) != (self.model is None):
            return self
        field, cause = (
            ("problem", "the field 'problem' is required, or 'model' in its place")
            if self.problem is None
            else ("model", "a request has either 'problem' or 'model', not both")
        )
        raise ValidationError.from_exception_data(
            "SolveRequest", [{"type": "value_error", "loc": (field,), "input": None, "ctx": {"error": cause}}]
        )

    @property
    def statement(self) -> Problem | Model:
        """Whichever of the two was given."""
        stated = self.model if self.problem is None else self.problem
        assert stated is not None
        return stated
