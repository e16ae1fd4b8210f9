"""When a run is checked, and when it has stalled. Both follow from counts and errors, never from a clock."""

from dataclasses import dataclass
from math import inf, log

from saddled.solvers.schemes.base import Step

PROGRESS = 0.8
"""An error counts as progress when it is below this share of the last one that did."""
HOPE = 10.0
"""An estimate may overstate the gap, so the first check comes when it is this many times the target."""
SHARP_PAUSE = 30.0
"""Steps that know their gap need routine checks only to keep a best point, so these get this small a share."""
PAUSE = 4.0
"""A routine check waits until the steps since the last have cost this many times a check."""
AT_ROUNDING, NEAR_ROUNDING, FAR = (2, 0.0, 1.2), (3, 0.2, 3.0), (5, 3.0, 20.0)
"""A run has stalled after this many checks without progress, and this much work plus this many times its work before.

Far from rounding an error often rests for long, and falls again.
"""


@dataclass
class Schedule:
    """Spaces the certificate's checks so that they cost little and still catch the first passing point soon."""

    tolerance: float
    next_check: int = 10
    threshold: float = inf
    """A step whose own estimate is this low is checked at once."""
    last: tuple[int, float] = (0, inf)

    least_sharp: float = inf
    """The least error that a step has stated."""
    pause: float = PAUSE

    def due(self, iteration: int, step: Step, target: float, checks_earned: float) -> bool:
        if step.sharp and step.estimate is not None and target > 0:
            self.least_sharp = min(self.least_sharp, self.tolerance * step.estimate / target)
        if iteration >= self.next_check and checks_earned >= (SHARP_PAUSE if step.sharp else self.pause):
            return True
        first = target if step.sharp else HOPE * target
        return step.estimate is not None and step.estimate <= (first if self.threshold == inf else self.threshold)

    def record(self, iteration: int, estimate: float | None, error: float) -> None:
        """Take note of a check that failed."""
        wait, self.pause = 10 + iteration // 2, PAUSE
        if estimate is None:
            before, earlier = self.last
            if self.tolerance < error < earlier < inf:
                remaining = (iteration - before) * log(error / self.tolerance) / log(earlier / error)
                if (sooner := int(0.8 * remaining) + 4 + iteration // 50) < wait:
                    wait, self.pause = sooner, 1.0
        elif 0 < estimate < inf and 0 < error < inf:
            self.threshold = estimate * min(0.8, 2 * self.tolerance / error)
        self.next_check, self.last = iteration + wait, (iteration, error)


@dataclass
class StallDetector:
    """Tells a stalled run from a slow one. Work is in modelled seconds."""

    record: float = inf
    work_at_record: float = 0.0
    checks_since: int = 0

    def stalled(self, error: float, floor: float, work: float) -> bool:
        if error < PROGRESS * self.record:
            self.record, self.work_at_record, self.checks_since = error, work, 0
            return False
        self.checks_since += 1
        checks, least, times = (
            AT_ROUNDING if is_rounding(self.record, floor) else NEAR_ROUNDING if self.record < 1e-9 else FAR
        )
        return self.checks_since >= checks and work > least + times * self.work_at_record


def is_rounding(error: float, floor: float) -> bool:
    """Whether rounding is all that is left of an error, given the certificate's own allowance for it."""
    return error < max(1e-12, 100 * floor)
