"""The portfolios of a problem's independent parts, as one whose answers are in the request's terms."""

from dataclasses import dataclass, replace

from saddled.solvers.pipeline.answer import Answer
from saddled.solvers.pipeline.presolving import Presolved
from saddled.solvers.portfolio.portfolio import Outcome, Portfolio
from saddled.solvers.portfolio.route import Offer
from saddled.solvers.spec.result import Certificate, Status

PRECEDENCE: tuple[Status, ...] = ("no_saddle_point", "cancelled", "time_limit", "oracle_limit", "stalled", "solved")
"""The status of the whole is the first of these that a part has."""
ADDITIVE = ("lower", "upper", "gap", "local_gain")
"""Of a certificate's measures. Of the others the worst counts."""


@dataclass
class Parts:
    portfolios: list[Portfolio]
    presolved: Presolved

    def run(self) -> Outcome:
        for portfolio in self.portfolios:
            if portfolio.run() == "no_saddle_point":
                break
        return self.outcome()

    def outcome(self, *, hints: bool = True) -> Outcome:
        outcomes = [portfolio.outcome(hints=hints) for portfolio in self.portfolios]
        worst = min(outcomes, key=lambda outcome: PRECEDENCE.index(outcome.status))
        offers = [outcome.offer for outcome in outcomes]
        if worst.status == "no_saddle_point":
            pairs = zip(self.portfolios, offers, strict=True)
            offers = [offer if offer is worst.offer else portfolio.routes[0].offer(None) for portfolio, offer in pairs]
        proposal = self.presolved.restore([offer.point for offer in offers])
        values = [offer.value for offer in offers if offer.value is not None]
        certificates = [offer.certificate for offer in offers if offer.certificate is not None]
        if len(certificates) < len(offers):
            return replace(worst, offer=Offer(proposal, words=worst.offer.words))
        return replace(
            worst, offer=replace(worst.offer, point=proposal, value=sum(values), certificate=_joined(certificates))
        )

    def passes(self, answer: Answer) -> bool:
        tolerance = self.portfolios[0].tolerance
        return answer.ray is not None or (answer.certificate is not None and answer.certificate.error <= tolerance)

    def refused(self, error: float | None) -> bool:
        """Tell the parts of the checker's refusal. True if one of them can go on."""
        rays = [portfolio for portfolio in self.portfolios if portfolio.status == "no_saddle_point"]
        if not rays and any(portfolio.status not in ("solved", "stalled") for portfolio in self.portfolios):
            return False
        concerned = rays or [portfolio for portfolio in self.portfolios if portfolio.status == "solved"]
        for portfolio in concerned:
            portfolio.refused(error)
        return bool(rays) or any(portfolio.status is None for portfolio in concerned)

    def seek_bounds(self) -> bool:
        """True if a part that has only small residuals has another route to ask."""
        bests = [(portfolio, portfolio.driver.best) for portfolio in self.portfolios]
        unbounded = [portfolio for portfolio, best in bests if best and best.verdict.kind == "kkt"]
        return sum(portfolio.seek_bounds() for portfolio in unbounded) > 0


def _joined(certificates: list[Certificate]) -> Certificate:
    """Of the weakest kind among them, with the measures that it has."""
    if len(certificates) == 1:
        return certificates[0]
    weakest = min(certificates, key=lambda each: ("stationarity", "kkt", "duality_gap").index(each.kind))
    measures = {
        name: (sum if name in ADDITIVE else max)(getattr(each, name) or 0.0 for each in certificates)
        for name, value in weakest
        if isinstance(value, float)
    }
    return weakest.model_copy(update=measures)
