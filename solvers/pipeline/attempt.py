"""One run of the portfolio. The first takes shortcuts, and if they may have cost the answer, a second takes none."""

from dataclasses import dataclass
from math import inf

from saddled.solvers.pipeline.answer import Answer
from saddled.solvers.pipeline.certify import Refusal
from saddled.solvers.pipeline.report import Report
from saddled.solvers.portfolio.portfolio import Outcome


@dataclass(frozen=True)
class Attempt:
    report: Report
    outcome: Outcome
    found: Answer | Refusal

    @property
    def is_decided(self) -> bool:
        return isinstance(self.found, Answer) and self.report.parts.passes(self.found)

    def is_in_doubt(self, *, swept: bool) -> bool:
        """`swept` says that some number was taken for round-off. Only the checker can tell that this did no harm."""
        if isinstance(self.found, Refusal):
            return swept or self.report.parts.presolved.changes_variables
        if not self.is_decided:
            return self.report.parts.presolved.changes_variables
        return False

    def or_better(self, earlier: "Attempt") -> "Attempt":
        """A claim in doubt does not stand, but an earlier point that claims nothing may be the better one."""
        return self if self.is_decided or earlier.is_decided or self._error <= earlier._error else earlier

    @property
    def _error(self) -> float:
        answer = self.found if isinstance(self.found, Answer) else self.found.answer
        return answer.certificate.error if answer and answer.certificate else inf
