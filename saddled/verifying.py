"""A result, judged again from it and its request alone."""

import json
from collections.abc import Mapping
from math import isclose
from typing import Any

from pydantic import BaseModel

from saddled import solvers
from saddled.local import checked_request
from saddled.solvers import ProblemError, Result, SolveRequest, Verification
from saddled.solvers.spec.parse import parse
from saddled.statement import Statement, request_of

ROUNDING = 1e-9
"""Sums of the same numbers may differ by this much between machines."""


def verify(request: Statement, result: BaseModel | Mapping[str, Any] | str | bytes, **options: Any) -> Verification:
    """Whether all that a result claims is true of the request. The answer has `holds` and `message`.

    It takes what `solve` takes and what it returns, or a whole job, or their JSON as text or parsed. Give `tolerance`
    if the result was solved to another than the request's. What is no request or no result raises ProblemError.
    """
    checked, claimed = checked_request(request_of(_decoded(request), **options)), result_in(_decoded(result))
    found = solvers.verify(checked, claimed)
    if found.holds and not _names_agree(checked, claimed):
        return Verification(
            False, "The point is certified, but the values under the file's names are not that point's."
        )
    return found


def result_in(document: Any) -> Result:
    """A result, or that of a job."""
    fields = dict(document) if isinstance(document, BaseModel) and not isinstance(document, Result) else document
    at = "/result" if isinstance(fields, Mapping) and "state" in fields else ""
    if at and (fields := fields.get("result")) is None:
        raise ProblemError.at(at, "the job has no result")
    return fields if isinstance(fields, Result) else parse(Result, fields, at)


def _decoded(given: Any) -> Any:
    try:
        return json.loads(given) if isinstance(given, str | bytes) else given
    except ValueError as error:
        raise ProblemError.at("", f"the text is not JSON: {error}") from None


def _names_agree(request: SolveRequest, result: Result) -> bool:
    fields = {"variables", "source"}
    again = solvers.named(request, result)
    return again is result or _close(*(each.model_dump(mode="json", include=fields) for each in (result, again)))


def _close(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_close(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_close, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return isclose(one, other, rel_tol=ROUNDING, abs_tol=ROUNDING)
    return bool(one == other)
