"""The one record of the numbers by which `auto` chooses and changes schemes. Amounts are in modelled seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    factor: float = 3.0
    margin: float = 0.1
    """A scheme gives way only to one that is expected this many times, and this much, sooner."""
    shortest_turn: float = 0.04
    """Less work shows no rate."""
    trial_share: float = 0.25
    trial_passes: float = 300.0
    """A first turn is this share of the scheme's prediction, or this many data passes if that is less."""
    head_start: float = 0.2
    """Cuts gain their digits late, so a plan that begins with them has what it is predicted to need, up to this."""
    growth: float = 1.5
    """A scheme is judged again each time that its work has grown by this factor."""
    horizon: float = 10.0
    """A forecast of over this many times the work done is doubted, and none is over its square."""
    rivals: int = 3
    """The schemes that are predicted fastest, and stand by beside the specialists and the engines."""
    factoring_passes: float = 2000.0
    """Newton steps cost more than this even if nothing fills in. Patterns are weighed only once that much is left."""

    def is_much_faster(self, seconds: float, than: float) -> bool:
        return than > max(self.factor * seconds, seconds + self.margin)


SETTINGS = Settings()
