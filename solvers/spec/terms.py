"""Terms in one variable z, and the terms that couple x with y."""

from typing import Annotated, Literal

from pydantic import Field

from saddled.solvers.spec.arrays import Matrix, Vector
from saddled.solvers.spec.base import Index, NonNegative, Number, Positive, Spec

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
Term = Annotated[AnyTerm, Field(discriminator="type")]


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


AnyCoupling = AnyComponent | MeanCoupling
Coupling = Annotated[AnyCoupling, Field(discriminator="type")]
