"""From the request file to the printed result and the exit code."""

import json
import os
import sys
from pathlib import Path

from app.cli.solve_command.local import solve_here
from app.cli.solve_command.outcome import ExitCode, NoResult
from app.cli.solve_command.request_file import load_request
from app.cli.solve_command.summary import print_summary
from app.cli.solve_command.terminal import say
from solvers import ProblemError


def solve_file(file: str, *, url: str | None, as_json: bool) -> ExitCode:
    try:
        request = load_request(None if file == "-" else Path(file))
        if url is None:
            result = solve_here(request)
        else:
            from app.cli.solve_command.remote import solve_on_service  # a local solve does not wait for httpx to load

            result = solve_on_service(request, url)
    except ProblemError as error:
        for fault in error.faults:
            say(": ".join(filter(None, ["error", file, fault.pointer, fault.detail])))
        return ExitCode.BAD_REQUEST
    except NoResult as error:
        say(f"error: {error}")
        return error.exit_code
    except MemoryError:
        say("error: this machine ran out of memory")
        return ExitCode.FAILED

    try:
        if as_json:
            print(json.dumps(result.model_dump(mode="json")), flush=True)
        else:
            print_summary(result, request.document.get("name"))
    except BrokenPipeError:  # the reader has seen enough, as head does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return ExitCode.SOLVED if result.status == "solved" else ExitCode.NOT_SOLVED
