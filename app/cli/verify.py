"""`saddled verify`: a saved result, judged again from it and its request alone."""

from math import isclose
from typing import Any

from saddled import solvers
from saddled.app.cli.outcome import ExitCode
from saddled.app.cli.request_file import read_bytes
from saddled.app.cli.terminal import say
from saddled.app.json_body import decode_json
from saddled.local import MEMORY, checked_request
from saddled.solvers import ProblemError, Result, SolveRequest
from saddled.solvers.spec.parse import parse
from saddled.terminal import printable

ROUNDING = 1e-9
"""Sums of the same numbers may differ by this much between machines."""


def verify_files(document: dict[str, Any], result_file: str) -> ExitCode:
    request = checked_request(document)
    try:
        result = _load_result(result_file)
    except ProblemError as error:
        for fault in error.faults:
            say(": ".join(filter(None, ["error", result_file, fault.pointer, fault.detail])))
        return ExitCode.BAD_REQUEST
    found = solvers.verify(request, result)
    holds, message = found.holds, found.message
    if holds and not _names_agree(request, result):
        holds, message = False, "The point is certified, but the values under the file's names are not that point's."
    print(printable(f"{'verified' if holds else 'not verified'}: {message}"))
    return ExitCode.SOLVED if holds else ExitCode.NOT_SOLVED


def _load_result(name: str) -> Result:
    document = decode_json(read_bytes(name), max_bytes=MEMORY)
    if isinstance(document, dict) and "state" in document:
        if document.get("result") is None:
            raise ProblemError.at("/result", "the job has no result")
        return parse(Result, document["result"], "/result")
    return parse(Result, document)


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
