"""Terms in one variable z, and the terms that couple x with y."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from saddled.solvers.spec.arrays import Matrix, Vector
from saddled.solvers.spec.base import Index, NonNegative, Number, Positive, Size, Spec

LossName = Literal["squared", "absolute", "huber", "logistic", "hinge", "sigmoid"]


class SlicedTerm(Spec):
    slice: Annotated[list[Index], Field(min_length=2, max_length=2)] | None = None
    """[start, stop]: the term acts on these coordinates only, stop excluded."""


class ScaledTerm(SlicedTerm):
    weight: NonNegative = 1.0
    """The factor w."""


class CentredTerm(ScaledTerm):
    center: Vector | None = None
    """A list, or one number for every entry. Default 0."""


class AffineTerm(ScaledTerm):
    matrix: Matrix | None = None
    """The matrix A. Default: the identity."""
    offset: Vector | None = None
    """A list, or one number for every entry. Default 0."""


class LinearTerm(SlicedTerm):
    """c·z + constant."""

    type: Literal["linear"]
    coefficients: Vector
    """The vector c: a list, or one number for every entry."""
    constant: Number = 0.0
    """Added to the value."""


class SquaredNormTerm(CentredTerm):
    """(w/2) ‖z − center‖²."""

    type: Literal["squared_norm"]


class QuadraticTerm(CentredTerm):
    """(w/2) (z − center)ᵀ Q (z − center). It may be indefinite in x only."""

    type: Literal["quadratic"]
    matrix: Matrix
    """The square matrix Q. Only its symmetric part counts."""


class SampleFields(Spec):
    loss: LossName
    """ℓ(u, t). logistic, hinge and sigmoid want labels −1 and +1; sigmoid is not convex."""
    matrix: Matrix
    """One row aᵢ for each sample."""
    target: Vector
    """The target or label tᵢ of each sample: a list, or one number for all."""
    delta: Positive = 1.0
    """Where the huber loss turns from quadratic to linear."""


class LossTerm(ScaledTerm, SampleFields):
    """(w/m) Σ ℓ(aᵢ·z, tᵢ): a finite sum over m samples."""

    type: Literal["loss"]


class LogSumExpTerm(AffineTerm):
    """w ln Σ exp(Az + offset)."""

    type: Literal["log_sum_exp"]


class MaxAffineTerm(AffineTerm):
    """w max(Az + offset)."""

    type: Literal["max_affine"]


class NormTerm(AffineTerm):
    """w ‖Az + offset‖."""

    type: Literal["norm"]
    order: Literal["l1", "l2", "linf"]
    """Which norm."""


class PowerNormTerm(CentredTerm):
    """(w/q) ‖z − center‖₂^q."""

    type: Literal["power_norm"]
    power: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=2, le=100)]
    """The power q."""


class EntropyTerm(ScaledTerm):
    """w Σ zᵢ ln(zᵢ/priorᵢ), which also keeps z ≥ 0."""

    type: Literal["entropy"]
    prior: Vector | None = None
    """Positive: a list, or one number for every entry. Default 1."""


AnyTerm = (
    LinearTerm
    | SquaredNormTerm
    | QuadraticTerm
    | LossTerm
    | LogSumExpTerm
    | MaxAffineTerm
    | NormTerm
    | PowerNormTerm
    | EntropyTerm
)


class OracleFields(Spec):
    convex: Annotated[bool, Field(strict=True)] = True
    """false says that it may be nonconvex in x. The claim is then stationarity."""
    gradient_error: NonNegative = 0.0
    """A bound on the Euclidean norm of each gradient's error. The certificate allows for it."""
    value_error: NonNegative = 0.0
    """A bound on each value's error. The certificate allows for it."""


class OracleTerm(OracleFields):
    """The caller's own function of the whole variable, known by value_f and grad_f, or by value_h and grad_h."""

    type: Literal["oracle"]
    prox: Annotated[bool, Field(strict=True)] = False
    """Whether prox_f or prox_h is asked in place of the gradient."""
    components: Size | None = None
    """The term is the mean of this many convex components, whose gradients grad_f_i or grad_h_i gives."""
    batch: Size = 1
    """The most indices in one call of that function."""


PlayerTerm = Annotated[AnyTerm | OracleTerm, Field(discriminator="type")]
if TYPE_CHECKING:
    Term = AnyTerm  # within a coupling, where `check_shapes` refuses an oracle
else:
    Term = PlayerTerm  # so that generated clients have one type for all terms


class BilinearCoupling(Spec):
    """yᵀAx, or xᵀAy when `rows` is x."""

    type: Literal["bilinear"]
    matrix: Matrix
    """The matrix A."""
    rows: Literal["x", "y"] = "y"
    """The variable that the rows of A belong to."""


class WeightedLossCoupling(SampleFields):
    """w Σ yᵢ ℓ(aᵢ·x, tᵢ). The domain of y must be nonnegative."""

    type: Literal["weighted_loss"]
    weight: NonNegative = 1.0
    """The factor w."""


class WeightedTermsCoupling(Spec):
    """Σ yᵢ gᵢ(x), a Lagrangian. yᵢ must be nonnegative unless gᵢ is affine."""

    type: Literal["weighted_terms"]
    functions: list[list[Term]]
    """For each yᵢ, the terms that sum to gᵢ."""


class XTermCoupling(Spec):
    """+ term(x), counted as part of G."""

    type: Literal["x_term"]
    term: Term
    """A term in x."""


class YTermCoupling(Spec):
    """− term(y), counted as part of G."""

    type: Literal["y_term"]
    term: Term
    """A convex term in y."""


AnyComponent = BilinearCoupling | WeightedLossCoupling | WeightedTermsCoupling | XTermCoupling | YTermCoupling


class MeanCoupling(Spec):
    """(1/m) Σ Gᵢ: a finite sum."""

    type: Literal["mean"]
    components: Annotated[list[list[Annotated[AnyComponent, Field(discriminator="type")]]], Field(min_length=1)]
    """For each Gᵢ, the coupling terms that sum to it."""


class OracleCoupling(OracleFields):
    """The caller's own function of x and y, concave in y, known by value_G, grad_x_G and grad_y_G."""

    type: Literal["oracle"]


AnyCoupling = AnyComponent | MeanCoupling
Coupling = Annotated[AnyCoupling | OracleCoupling, Field(discriminator="type")]
