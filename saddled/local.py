"""Solving in this process."""

import os
import sys
from collections.abc import Callable
from typing import Any

from saddled import solvers
from saddled.frames import with_indexes
from saddled.solvers import ProblemError, Result, SolveRequest
from saddled.solvers.spec.queries import Functions
from saddled.solvers.spec.survey import root
from saddled.solvers.spec.sweep import Combinations
from saddled.statement import Document
from saddled.sweeps import Row
from saddled.terminal import ShowCount, ShowProgress, live_count, live_progress

MEMORY = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else sys.maxsize
"""The only limit on sizes here: this machine's memory, where the system tells it."""


def solve_here(
    document: Document, progress: ShowProgress, should_stop: Callable[[], bool], oracles: Functions | None = None
) -> Result:
    request = checked_request(document)
    labels = solvers.labelling(request)
    with live_progress("setting up", progress) as show:
        return labels.on(
            solvers.named(
                request, solvers.solve(request.statement, request.options, show, should_stop, oracles=oracles)
            )
        )


def sweep_here(
    document: Document, vary: dict[str, list[Any]], progress: ShowCount, should_stop: Callable[[], bool]
) -> list[Row]:
    """As on a service, a combination that is plainly wrong refuses the whole sweep before any is solved."""
    combinations, rows = Combinations({"request": document, "vary": vary}), []
    for index in range(combinations.total):
        request = combinations.request(index)
        with combinations.blame(index):
            _check(request)
            solvers.check(request.statement, request.options)
            solvers.labelling(request)
    with live_count(combinations.total, progress) as show:
        for index in range(combinations.total):
            rows.append(_row(combinations.values(index), combinations.request(index), should_stop))
            if result := rows[-1].result:
                with_indexes(result, document)
            show(index + 1, combinations.total)
    return rows


def _row(values: dict[str, Any], request: SolveRequest, should_stop: Callable[[], bool]) -> Row:
    if should_stop():
        return Row(values, None, "cancelled")
    try:
        result = solvers.named(request, solvers.solve(request.statement, request.options, None, should_stop))
        return Row(values, solvers.labelling(request).on(result))
    except ProblemError as error:
        return Row(values, None, str(error))


def checked_request(document: Document) -> SolveRequest:
    """The request, if this process has all that it needs for it."""
    request = solvers.parse_request(document)
    _check(request)
    return request


def _check(request: SolveRequest) -> None:
    for pointer in solvers.uploads(request.statement):
        raise ProblemError.at(pointer, "an uploaded matrix is kept by a service; give its url, or the matrix itself")
    solvers.check_source(request)
    if (needed := solvers.estimate_memory(request.statement, least=True)) > MEMORY:
        detail = f"it needs about {needed / 2**30:,.1f} GiB of memory, but this machine has {MEMORY / 2**30:,.1f} GiB"
        raise ProblemError.at(root(request.statement), detail)
