"""Roughly the diagonal of a term's Hessian. It tells the coordinates' units, and only speed rests on it."""

from collections.abc import Iterable

from saddled.solvers.core.terms.couplings import CouplingTerm
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.numerics.arrays import Vec, gather
from saddled.solvers.numerics.linalg.operator import Operator


def operator_of(item: Smooth | CouplingTerm) -> Operator | None:
    """The matrix that a term or a coupling is built on, if it has one."""
    return item.operator


def term_diagonal(term: Smooth) -> Vec:
    return term.hessian_diagonal()


def terms_diagonal(dim: int, terms: Iterable[Smooth]) -> Vec:
    return gather(dim, [(term.span, term_diagonal(term)) for term in terms])
