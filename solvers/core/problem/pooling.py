"""Sums of many like terms as one term, so that a `mean` of a thousand components costs one product."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.core.prox.blocks import Grouping
from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.couplings import CouplingTerm, MixedLoss, WeightedTerm
from saddled.solvers.core.terms.losses import Adjusted, Squared
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, PowerNorm, Quadratic, Samples, Smooth
from saddled.solvers.core.terms.soft_maxima import SoftMaxima, Weighing
from saddled.solvers.core.terms.support import SupportTerm, WeightedSupport
from saddled.solvers.numerics.arrays import EPS, Spread, Vec, compact, full, joined, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator, best_form

FEWEST = 4
MANY = 100
"""Above this many terms, a call for each costs more than a sparse product over all their spans."""
MANY_CONES = 2000
"""Norms under weights are pooled later, since the interior-point method takes their cones only one by one."""
LARGEST_ROOTED = 32
"""A quadratic form up to this order is restated as a sum of squares, which takes an eigendecomposition."""


@dataclass(frozen=True)
class Pool:
    """term + linear·z + constant."""

    term: Smooth | SupportTerm
    linear: Spread = 0.0
    constant: float = 0.0


def likeness(term: Smooth | SupportTerm) -> Hashable | None:
    """Equal for terms on one span that can be pooled; None for one that cannot."""
    span = term.span.start, term.span.stop
    if isinstance(term, MeanLoss):
        return span, term.data.loss, term.share, term.data.op.sparse
    if isinstance(term, SupportTerm):
        return (span, term.name, term.op.sparse) if term.duals == "box" else None
    if isinstance(term, Quadratic):
        return (span, Quadratic, term.op.sparse) if term.convex else None
    return (span, PowerNorm) if term.is_quadratic else None


def kinship(term: Smooth | SupportTerm) -> Hashable | None:
    """Equal for terms that can be pooled whatever their spans."""
    if isinstance(term, SupportTerm):
        if term.duals == "box":
            return "box"
        return (term.duals, term.op.rows) if term.duals in ("ball", "simplex") and term.grouping is None else None
    if isinstance(term, LogSumExp):
        return LogSumExp, term.op.rows
    if isinstance(term, MeanLoss):
        return term.data.loss
    rooted = isinstance(term, Quadratic) and term.op.rows <= LARGEST_ROOTED and term.convex
    return Quadratic if rooted or (term.is_quadratic and term.operator is None) else None


def pooled(terms: Sequence[Smooth | SupportTerm]) -> Pool | None:
    """The sum of terms of one likeness or kinship."""
    if supports := [term for term in terms if isinstance(term, SupportTerm)]:
        return Pool(_supports(supports))
    if maxima := [term for term in terms if isinstance(term, LogSumExp)]:
        return Pool(Weighing(_soft_maxima(maxima, slice(0, len(maxima))), np.array([term.weight for term in maxima])))
    if forms := [term for term in terms if isinstance(term, Quadratic | PowerNorm)]:
        if any(isinstance(form, Quadratic) or form.span != forms[0].span for form in forms):
            return _forms(forms)
        weight = sum(term.weight for term in forms)
        centre = sum(term.weight / weight * term.centre for term in forms)
        spread = sum(t.weight * float(np.square(full(t.centre - centre, width(t.span))).sum()) for t in forms)
        return Pool(PowerNorm(forms[0].span, weight, 2.0, centre), constant=spread / 2)
    data, shares, counts = _samples([term for term in terms if isinstance(term, Smooth)])
    if isinstance(share := compact(shares), np.ndarray):
        data, share = Samples(data.span, data.op, Adjusted(data.loss, weights=shares.repeat(counts)), data.target), 1.0
    return Pool(MeanLoss(share * data.op.rows, data))


def pooled_couplings(couplings: list[CouplingTerm], many: int | None = None) -> list[CouplingTerm]:
    """The same g, with many like functions of a Lagrangian as one coupling."""
    if len(couplings) <= (MANY if many is None else many):
        return couplings
    groups, left = defaultdict(list), []
    for coupling in couplings:
        if isinstance(coupling, WeightedTerm) and (kind := kinship(coupling.term)) is not None:
            groups[kind].append(coupling)
        else:
            left.append(coupling)
    for group in groups.values():
        if len(group) < FEWEST:
            left += group
            continue
        terms, owners = [coupling.term for coupling in group], np.array([coupling.row for coupling in group])
        if maxima := [term for term in terms if isinstance(term, LogSumExp)]:
            rows, mixer = _mixer(owners, np.array([term.weight for term in maxima]))
            left.append(_soft_maxima(maxima, rows, mixer))
        else:
            data, shares, counts = _samples(terms)
            left.append(MixedLoss(*_mixer(owners.repeat(counts), shares.repeat(counts)), data))
    return left


def pooled_weighted(supports: list[WeightedSupport]) -> list[WeightedSupport]:
    """As `pooled_couplings`, for the support terms that each have one weight."""
    groups, left = defaultdict(list), []
    for item in supports:
        many = len(supports) > (MANY_CONES if item.support.duals == "ball" else MANY)
        groups[(many and not item.by_row and kinship(item.support)) or id(item)].append(item)
    for group in groups.values():
        if len(group) < FEWEST:
            left += [replace(item, support=replace(item.support, op=maps.settle(item.support.op))) for item in group]
        else:
            owners = np.repeat([item.rows.start for item in group], [item.support.outputs for item in group])
            support = _supports([item.support for item in group])
            left.append(
                WeightedSupport(support.strided() if support.duals == "ball" else support, *_mixer(owners, 1.0))
            )
    return left


def joined_stencils(supports: list[SupportTerm]) -> list[SupportTerm]:
    """Box terms of stencils on one span as one, since the differences along all axes of an image take one pass."""
    groups, left = defaultdict(list), []
    for support in supports:
        joins = support.duals == "box" and isinstance(support.op, maps.Stencil)
        groups[(support.span.start, support.span.stop) if joins else id(support)].append(support)
    for group in groups.values():
        op = maps.settle(maps.stack([support.op for support in group])) if len(group) > 1 else None
        if not isinstance(op, maps.Stencil):
            left += group
            continue
        offset, lower, upper = (
            joined([(support.op.rows, getattr(support, name)) for support in group])
            for name in ("offset", "lower", "upper")
        )
        name = ", ".join(dict.fromkeys(support.name for support in group))
        left.append(replace(group[0], name=name, op=op, offset=offset, lower=lower, upper=upper, trace=_trace(group)))
    return left


def _mixer(owners: Vec, factors: Spread) -> tuple[slice, Operator]:
    """The rows of g, and the map that adds each value times its factor to the row that owns it."""
    rows = slice(int(owners.min()), int(owners.max()) + 1)
    return rows, maps.settle(maps.Selection(owners - rows.start, width(rows), factors).T)


def _cover(spans: list[slice]) -> slice:
    return slice(min(span.start for span in spans), max(span.stop for span in spans))


def _within(span: slice, cover: slice) -> slice:
    return slice(span.start - cover.start, span.stop - cover.start)


def _stacked(blocks: list[tuple[slice, Operator]]) -> tuple[slice, Operator]:
    cover = _cover([span for span, _ in blocks])
    stack = maps.stack_at(width(cover), [(_within(span, cover), op) for span, op in blocks])
    return cover, Operator(best_form(maps.matrix_of(stack)), is_data=stack.is_data)


def _supports(supports: list[SupportTerm]) -> SupportTerm:
    first, (span, op) = supports[0], _stacked([(support.span, support.op) for support in supports])
    offset = joined([(support.op.rows, support.offset) for support in supports])
    lower, upper = (
        joined([(support.outputs, getattr(support, name)) for support in supports]) for name in ("lower", "upper")
    )
    grouping = None if first.duals == "box" else Grouping(len(supports), first.op.rows)
    return replace(
        first, span=span, op=op, offset=offset, lower=lower, upper=upper, grouping=grouping, trace=_trace(supports)
    )


def _trace(supports: list[SupportTerm]) -> provenance.Trace:
    return provenance.stacked([(support.op.rows, support.trace) for support in supports])


def _soft_maxima(terms: list[LogSumExp], rows: slice, mixer: Operator | None = None) -> SoftMaxima:
    span, op = _stacked([(term.span, term.op) for term in terms])
    offset = np.concatenate([full(term.offset, term.op.rows) for term in terms])
    return SoftMaxima(rows, span, op, offset, Grouping(len(terms), terms[0].op.rows), mixer)


def _as_samples(term: Smooth) -> tuple[Operator, Vec, float]:
    """The matrix, the targets and the factor of a sum of losses."""
    if isinstance(term, MeanLoss):
        return term.data.op, term.data.target, term.share
    assert isinstance(term, PowerNorm | Quadratic)
    centre = full(term.centre, width(term.span))
    if isinstance(term, PowerNorm):
        return maps.identity(centre.size), centre, term.weight
    values, vectors = np.linalg.eigh(term.op.matrix)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    return Operator(root), root @ centre, term.weight


def _samples(terms: list[Smooth]) -> tuple[Samples, Vec, Vec]:
    """All the terms' samples; and each term's factor and number of samples."""
    ops, targets, shares = zip(*map(_as_samples, terms), strict=True)
    span, op = _stacked([(term.span, op) for term, op in zip(terms, ops, strict=True)])
    loss = terms[0].data.loss if isinstance(terms[0], MeanLoss) else Squared()
    return Samples(span, op, loss, np.concatenate(targets)), np.array(shares), np.array([op.rows for op in ops])


def _forms(forms: list[Quadratic | PowerNorm]) -> Pool | None:
    """Expanded about the first centre of each coordinate, so that nothing cancels that did not before."""
    cover = _cover([form.span for form in forms])
    size, spans = width(cover), [_within(form.span, cover) for form in forms]
    centre, linear, constant, summands, parts = np.zeros(size), np.zeros(size), 0.0, np.zeros(size), []
    for span, form in zip(reversed(spans), reversed(forms), strict=True):
        centre[span] = form.centre
    for span, form in zip(spans, forms, strict=True):
        op = maps.scale(form.weight, form.op if isinstance(form, Quadratic) else maps.identity(width(span)))
        offset = centre[span] - form.centre
        if offset.any():
            linear[span] += (slope := op.mul(offset))
            constant += float(slope @ offset) / 2
        summands[span] += width(span)
        parts.append((span, span, op))
    matrix = best_form(maps.matrix_of(maps.block_sum(size, size, parts)))
    total = Quadratic(cover, 1.0, matrix, compact(centre), EPS * summands * matrix.diagonal())
    return Pool(total, compact(linear), float(constant - linear @ centre)) if total.convex else None
