"""Where in a request a piece of a formula stands, and the errors that point there."""

from dataclasses import dataclass

from saddled.solvers.spec.errors import Fault, ProblemError

LONGEST_QUOTE = 60


class Misuse(Exception):
    """An operation was given operands that it cannot take. The reader adds the place."""


class FormulaError(ProblemError):
    place: "Place"


@dataclass(frozen=True, slots=True)
class Place:
    pointer: str
    formula: str
    start: int
    stop: int

    @classmethod
    def whole(cls, pointer: str, formula: str) -> "Place":
        return cls(pointer, formula, 0, len(formula))

    @property
    def key(self) -> str:
        """Its name in a witness."""
        return f"{self.pointer}@{self.start}:{self.stop}"

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    @property
    def short(self) -> str:
        """The text on one line, with the middle of a long one left out."""
        text, half = self.text, LONGEST_QUOTE // 2
        text = text if len(text) <= LONGEST_QUOTE else f"{text[:half]} … {text[-half:]}"
        text = " ".join(text.split())
        return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)

    @property
    def quoted(self) -> str:
        return f"`{self.short}`"

    def error(self, cause: str) -> ProblemError:
        at = f"column {self.start + 1}" + (f", {self.quoted}" if self.text.strip() else "")
        error = FormulaError([Fault(self.pointer, f"{at}: {cause}")])
        error.place = self
        return error
