"""The names that a problem had in the file that it came from. They label the answer and play no part in solving."""

from typing import Annotated, Literal

from pydantic import Field

from saddled.solvers.spec.base import Number, Spec

Name = Annotated[str, Field(strict=True)]


class FromFile(Spec):
    warnings: list[Name] = Field(default_factory=list)
    """What was skipped or assumed in reading the file. The result repeats them."""


class ProgramSource(FromFile):
    """A linear or quadratic program, posed as its Lagrangian: objective(columns) + prices·(limits − matrix·columns)."""

    type: Literal["program"]
    sense: Literal["minimize", "maximize"]
    """The columns are x in a program that minimises, and y in one that maximises. The other player has the prices."""
    columns: list[Name]
    """A name for each column."""
    rows: list[Name]
    """For each price, the name of its row. A row with a range has two."""


class InformationSet(Spec):
    """A choice that a player has to make."""

    name: Name
    """Empty for the one choice of a game in strategic form."""
    actions: Annotated[list[Name], Field(min_length=1)]
    """What can be chosen."""


class PlayerSource(Spec):
    """A player of a game."""

    name: Name
    """The player's name."""
    information_sets: list[InformationSet]
    """Their actions, in this order, are the last entries of the player's variable."""


class GameSource(FromFile):
    """A constant-sum game, in strategic or sequence form. S is the first player's payoff."""

    type: Literal["game"]
    players: Annotated[list[PlayerSource], Field(min_length=2, max_length=2)]
    """The first is y, and the second is x."""
    total: Number = 0.0
    """What the two payoffs add up to."""


Source = Annotated[ProgramSource | GameSource, Field(discriminator="type")]
