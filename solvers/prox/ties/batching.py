"""Finds the like ties in a list, so that each kind takes one prox."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Spread, Vec, compact, full, is_zero, width
from solvers.prox.ties.base import Tie
from solvers.prox.ties.grouping import Grouping
from solvers.prox.ties.groups import Balls, Cones, Groups, Norms, Simplices
from solvers.prox.ties.radial import Ball, Cone, Power
from solvers.prox.ties.sums import Sum

FEWEST = 4
"""Fewer like ties are faster one by one."""


def _joined(ties: Sequence[Tie]) -> Groups:
    """Like ties, as if they stood side by side."""
    first, grouping = ties[0], Grouping(len(ties), width(ties[0].span))
    span = slice(0, grouping.count * grouping.size)

    def each(name: str) -> Spread:
        return compact(np.array([getattr(tie, name) for tie in ties], dtype=np.float64))

    if isinstance(first, Sum):
        return Simplices(span, grouping, each("total"), first.at_most)
    if isinstance(first, Cone):
        return Cones(span, grouping)
    centres = [tie.centre for tie in ties if isinstance(tie, Ball | Power)]
    centre = 0.0 if all(map(is_zero, centres)) else np.concatenate([full(c, grouping.size) for c in centres])
    if isinstance(first, Ball):
        return Balls(span, grouping, centre, each("radius"))
    return Norms(span, grouping, centre, each("weight"))


def batched(ties: Sequence[Tie]) -> list[tuple[slice | Vec, Tie]]:
    """The coordinates of each tie, with like ties joined into groups."""
    if len(ties) < FEWEST:
        return [(tie.span, tie) for tie in ties]
    alike, found = defaultdict(list), list[tuple[slice | Vec, Tie]]()
    for tie in ties:
        if isinstance(tie, Sum | Ball | Cone) or (isinstance(tie, Power) and tie.power == 1):
            alike[type(tie), width(tie.span), isinstance(tie, Sum) and tie.at_most].append(tie)
        else:
            found.append((tie.span, tie))
    for (_, size, _), group in alike.items():
        if len(group) < FEWEST:
            found += [(tie.span, tie) for tie in group]
            continue
        starts = np.array([tie.span.start for tie in group])
        if (np.diff(starts) == size).all():
            found.append((slice(group[0].span.start, group[-1].span.stop), _joined(group)))
        else:
            found.append(((starts[:, None] + np.arange(size)).ravel(), _joined(group)))
    return found
