"""What a solve reports. Every number in these records is finite; one that does not exist is None."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from saddled.solvers.spec import display
from saddled.solvers.spec.arrays import Point
from saddled.solvers.spec.labels import Labels
from saddled.solvers.spec.model import Shaped

Status = Literal["solved", "time_limit", "oracle_limit", "stalled", "cancelled", "no_saddle_point"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)


class Certificate(Record):
    """What was proved about the returned point, from the original problem alone."""

    kind: Literal["duality_gap", "kkt", "stationarity"]
    """duality_gap bounds the saddle value; kkt bounds residuals, not the value; stationarity is a local claim."""
    error: float
    """The worst of the kind's measures, each relative to its scale. The point passes when error ≤ tolerance."""
    lower: float | None = None
    """duality_gap: at most the minimum of S(·, y)."""
    upper: float | None = None
    """duality_gap: at least the maximum of S(x, ·)."""
    gap: float | None = None
    """upper − lower; for kkt complementarity and the cost of mending rows; for stationarity what y could gain."""
    infeasibility: float | None = None
    """kkt: the largest violation of a row of a polyhedron, relative to that row's own terms."""
    residual_x: float | None = None
    """kkt: the largest optimality residual in x, relative to the terms that sum to it."""
    residual_y: float | None = None
    """kkt: the same in y."""
    local_gain: float | None = None
    """kkt: at least what both players together can gain by moving each coordinate by up to 1."""
    gradient_mapping: float | None = None
    """stationarity: at least the norm of the unit-step gradient mapping of x ↦ max S(x, ·)."""
    checked: Literal["independent", "solver"] = "solver"
    """independent if the checker confirmed the claim on the request as written; solver if only its own test did."""
    assumes: list[str] = Field(default_factory=list)
    """What the claim rests on: last_digits, convexity, concavity, smoothness, mu_x or mu_y. Empty if nothing."""


class Multipliers(Record):
    """The prices of one constraint's rows."""

    pointer: str
    """The constraint, as a JSON pointer into the request."""
    values: Point
    """A player adds values·(left − right) to what it minimises, or values·(right − left) for ≥."""


class Ray(Record):
    """The proof that there is no saddle point: a direction along which one player gains without bound."""

    x: Point | None = None
    """The direction of x, if the problem is unbounded."""
    y: Point | None = None
    """The direction of y, if the problem is infeasible and y holds multipliers."""
    multipliers: list[Multipliers] = Field(default_factory=list)
    """The weights under which these constraints add up to a contradiction, or stop the other player's reply."""


class Constant(Record):
    """A constant that the plan or the scheme used."""

    value: float | None
    """null when no finite constant exists, or a specialist had no need of it."""
    source: Literal["given", "computed"]
    """Whether it is the caller's or comes from the data."""


class Alternative(Record):
    """A scheme that was not chosen."""

    method: str
    """Its name."""
    predicted_seconds: float | None = None
    """Its cost as predicted from sizes and constants, if it applies and was weighed."""
    refusal: str | None = None
    """Why it does not apply, if it does not."""


class Bound(Record):
    """What a theorem allows one oracle at this problem's constants and tolerance, with hidden factors taken as 1."""

    oracle: str
    """Its name, as in oracle_calls."""
    formula: str
    """The theorem's count."""
    calls: float
    """The formula's value."""


class Work(Record):
    """Arithmetic on the caller's matrices. Unlike the oracles' counts, it is alike for all schemes."""

    data_passes: float = 0.0
    """In units of one product with all of them, Gram matrices and factorisations included."""
    factorisations: int = 0
    """Of matrices that are made from them."""


class Plan(Record):
    """Which scheme ran, and why."""

    method: str
    """The scheme that was chosen first."""
    reason: str
    """Why, in a sentence or two."""
    predicted_seconds: float | None = None
    """Its cost as predicted from sizes and constants."""
    alternatives: list[Alternative] = Field(default_factory=list)
    """Every other scheme, the fastest first."""
    bounds: list[Bound] = Field(default_factory=list)
    """The counts of its theorem, if it has one that applies."""
    constants: dict[str, Constant] = Field(default_factory=dict)
    """The constants by name."""
    notes: list[str] = Field(default_factory=list)
    """Reformulations, the scheme's own choices, and hand-overs to another scheme."""


class PlayerAnswer(Record):
    """How one player of a game file should play."""

    name: str
    """The player's name in the file."""
    payoff: float | None
    """What the player expects when both play so."""
    behaviour: dict[str, dict[str, float]]
    """By information set, each action's probability. The strategic form has one set, whose name is empty."""


class SourceAnswer(Record):
    """The answer in the terms of the file that the problem came from."""

    type: Literal["program", "game"]
    """What the file held."""
    prices: dict[str, float] = Field(default_factory=dict)
    """program: by row, the rate at which the optimum moves with the row's limit."""
    activities: dict[str, float] = Field(default_factory=dict)
    """program: by row, its value at the point."""
    reduced_costs: dict[str, float] = Field(default_factory=dict)
    """program: by column, the rate at which the optimum moves with the bound that holds it."""
    players: list[PlayerAnswer] = Field(default_factory=list)
    """game: the two players, in the file's order."""
    exploitability: float | None = None
    """game: at least what both players together can gain by their best responses. null if no gap was proved."""


class Progress(Record):
    """The state of a running solve."""

    method: str
    """The scheme that is running."""
    seconds: float
    """Seconds of solving so far."""
    iterations: int
    """Outer iterations so far."""
    error: float | None
    """The certificate's error at the best point so far."""
    oracle_calls: dict[str, int]
    """Calls so far, by oracle."""
    work: Work | None = None
    """The arithmetic so far. null in a record that was stored without it."""


class Result(Record):
    """The best point found, with its certificate and its cost."""

    status: Status
    """solved means that the certificate passed."""
    x: Point
    """The minimising player's point. Empty for a model."""
    y: Point
    """The maximising player's point. Empty for a model."""
    variables: dict[str, Shaped] = Field(default_factory=dict)
    """For a model or a file: each variable by name, as a number, a list, or a list of rows."""
    labels: dict[str, Labels] = Field(default_factory=dict)
    """The labels of the data's rows and columns, by the name of a variable or the pointer of multipliers."""
    source: SourceAnswer | None = None
    """For a file: prices by row, or behaviour by information set."""
    value: float | None
    """S(x, y). null only if solving was stopped before the first evaluation."""
    certificate: Certificate | None
    """null only if solving was stopped before the first evaluation."""
    multipliers: list[Multipliers] = Field(default_factory=list)
    """For each constraint that has multipliers. They are the evidence that the certificate rests on."""
    ray: Ray | None = None
    """With no_saddle_point, the proof."""
    evidence: dict[str, Point] = Field(default_factory=dict)
    """The witness: the duals and further multipliers from which `saddled verify` checks the claim again."""
    method: str
    """The scheme that found the point."""
    plan: Plan
    """Why that scheme ran."""
    oracle_calls: dict[str, int]
    """Counted calls by oracle, in the caller's f, G and h."""
    oracle_calls_by_loop: dict[str, dict[str, int]]
    """The same counts by loop name. They add up to the totals."""
    work: Work | None = None
    """The arithmetic, set-up and certificate included. null in a result that was stored without it."""
    work_by_loop: dict[str, Work] = Field(default_factory=dict)
    """The same by loop name."""
    iterations: int
    """Outer iterations."""
    solve_seconds: float
    """Constants, plan, solve and certificate."""
    message: str
    """The outcome in plain words."""
    warnings: list[str]
    """Things in the request that were corrected or look unintended."""

    def labelled(self, name: str) -> dict[Any, Any]:
        """A variable, or the multipliers at a pointer, as a dict by label. A matrix has a dict for each row."""
        return display.as_dict(self, name)

    def to_pandas(self, name: str) -> Any:
        """A variable, or the multipliers at a pointer, as a Series or a DataFrame."""
        return display.as_pandas(self, name)

    def __repr__(self) -> str:
        return display.as_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return display.as_html(self)


class MethodInfo(Record):
    """A scheme, as a user chooses it."""

    name: str
    """The value for options.method."""
    summary: str
    """What it does."""
    assumptions: str
    """When it applies."""
    complexity: str
    """Its oracle calls to accuracy ε."""
    paper: str | None = None
    """What options.variant "paper" runs; null if the scheme refuses that variant."""
