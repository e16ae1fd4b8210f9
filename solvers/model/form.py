"""The normal form of a model, which every route starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode
from saddled.solvers.model.function import Function
from saddled.solvers.model.shapes import Shape
from saddled.solvers.spec.place import Place


class Call(Node):
    """The outputs of a function that is not a rewrite of others."""

    def __init__(
        self, function: Function, args: Sequence[Affine], params: Mapping[str, Any], shape: Shape, place: Place
    ) -> None:
        super().__init__(shape, frozenset().union(*(arg.players for arg in args)), place)
        self.function, self.args, self.params, self.curvature = function, tuple(args), dict(params), function.curvature


class Product(Node):
    """Of one expression from each of two players: entry by entry, or of matrices. A `Game` holds none."""

    curvature = None

    def __init__(self, left: Affine, right: Affine, shape: Shape, place: Place, *, of_matrices: bool = False) -> None:
        super().__init__(shape, left.players | right.players, place)
        self.left, self.right, self.of_matrices = left, right, of_matrices
        self.right_is_weight = False
        """Whether a constraint keeps the right factor at or above 0."""


class Extremum(Node):
    """The maximum of an objective over local variables."""

    curvature = 1
    game: "Game"
    """Its y has the locals, and its x is the player that the objective names besides them."""

    def __init__(self, objective: Affine, inner: Owner, place: Place, entry: int = 0) -> None:
        super().__init__((), objective.players - {inner}, place)
        self.objective, self.inner = objective.reshaped(()), inner
        self.entry = entry
        """Of the array that the extremum was written on, by rows."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """expression ≤ 0, expression = 0, or its symmetric part ≼ 0. Its player adds multiplier·expression to its cost."""

    expression: Affine
    kind: Literal["<=", "==", "<<"]
    place: Place
    stated: bool = False
    """Whether the caller wrote it as a constraint. Attributes and the domains of atoms give the others."""
    domain_of: Call | None = None
    """The call whose cones imply it."""


@dataclass(frozen=True, eq=False)
class Part:
    """What belongs to one player alone."""

    player: Owner
    variables: list[VariableNode]
    cost: Affine
    """A scalar without an offset, which the player minimises."""
    constraints: list[Constraint]


@dataclass(frozen=True, eq=False)
class Pair:
    """The inner product of an expression of the minimiser and one of the maximiser."""

    x: Affine
    y: Affine
    place: Place


@dataclass(frozen=True, eq=False)
class Coupling:
    """A saddle function of both players. Its first argument is the minimiser's if the weight is positive."""

    weight: float
    call: Call


@dataclass(frozen=True, eq=False)
class Game:
    """S = x.cost + Σ pairs + Σ couplings − y.cost + constant."""

    x: Part
    y: Part
    pairs: list[Pair] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class Form:
    game: Game
    objective: Affine
    """As it was written, products and all."""
    variables: dict[str, VariableNode]
    """Locals too, in the order of their declaration. Then the further copies of locals, as `z#1`, `z#2` and so on."""
    stated: list[Constraint]
    """Those of subject_to in order, a chain as several."""
    extrema: list[Extremum]
    """Each after those that it contains."""
    nonconvex: Call | None
    """A term that is not convex, if the minimiser has one."""
    warnings: list[str]
    constants: dict[str, float]
