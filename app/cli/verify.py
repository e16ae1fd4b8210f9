"""`saddled verify`: a saved result, judged again from it and its request alone."""

from typing import Any

from saddled.app.cli.outcome import ExitCode
from saddled.app.cli.request_file import read_bytes
from saddled.app.cli.terminal import say
from saddled.app.json_body import decode_json
from saddled.local import MEMORY
from saddled.solvers import ProblemError
from saddled.terminal import printable
from saddled.verifying import result_in, verify


def verify_files(document: dict[str, Any], result_file: str) -> ExitCode:
    try:
        result = result_in(decode_json(read_bytes(result_file), max_bytes=MEMORY))
    except ProblemError as error:
        for fault in error.faults:
            say(": ".join(filter(None, ["error", result_file, fault.pointer, fault.detail])))
        return ExitCode.BAD_REQUEST
    found = verify(document, result)
    print(printable(f"{'verified' if found.holds else 'not verified'}: {found.message}"))
    return ExitCode.SOLVED if found.holds else ExitCode.NOT_SOLVED
