"""Finds the like blocks in a list, so that each kind takes one prox."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.grouping import Grouping
from saddled.solvers.core.prox.blocks.groups import Balls, Groups, LorentzCones, Norms, Simplices
from saddled.solvers.core.prox.blocks.radial import Ball, LorentzCone, NormPower
from saddled.solvers.core.prox.blocks.sums import Sum
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, is_zero, width

FEWEST = 4
"""Fewer like blocks are faster one by one."""


def _joined(blocks: Sequence[Block]) -> Groups:
    """Like blocks, as if they stood side by side."""
    first, grouping = blocks[0], Grouping(len(blocks), width(blocks[0].span))
    span = slice(0, grouping.count * grouping.size)

    def each(name: str) -> Spread:
        return compact(np.array([getattr(block, name) for block in blocks], dtype=np.float64))

    if isinstance(first, Sum):
        return Simplices(span, grouping, each("total"), first.at_most)
    if isinstance(first, LorentzCone):
        return LorentzCones(span, grouping)
    centres = [block.centre for block in blocks if isinstance(block, Ball | NormPower)]
    centre = 0.0 if all(map(is_zero, centres)) else np.concatenate([full(c, grouping.size) for c in centres])
    if isinstance(first, Ball):
        return Balls(span, grouping, centre, each("radius"))
    return Norms(span, grouping, centre, each("weight"))


def batched(blocks: Sequence[Block]) -> list[tuple[slice | Vec, Block]]:
    """The coordinates of each block, with like blocks joined into groups."""
    if len(blocks) < FEWEST:
        return [(block.span, block) for block in blocks]
    alike, found = defaultdict(list), list[tuple[slice | Vec, Block]]()
    for block in blocks:
        if isinstance(block, Sum | Ball | LorentzCone) or (isinstance(block, NormPower) and block.power == 1):
            alike[type(block), width(block.span), isinstance(block, Sum) and block.at_most].append(block)
        else:
            found.append((block.span, block))
    for (_, size, _), group in alike.items():
        if len(group) < FEWEST:
            found += [(block.span, block) for block in group]
            continue
        starts = np.array([block.span.start for block in group])
        if (np.diff(starts) == size).all():
            found.append((slice(group[0].span.start, group[-1].span.stop), _joined(group)))
        else:
            found.append(((starts[:, None] + np.arange(size)).ravel(), _joined(group)))
    return found
