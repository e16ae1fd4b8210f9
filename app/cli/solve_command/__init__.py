"""`saddled solve`: one request file, solved in this process or on a service."""

import argparse
import traceback

from app.cli.solve_command.outcome import ExitCode

EXIT_CODES = """\
exit codes: 0 solved, 1 not solved, 2 bad request, 3 the service or the solver failed, 130 interrupted.
The first Ctrl-C stops solving and keeps the best point. A service's key is read from SADDLED_API_KEY."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXIT_CODES
    parser.add_argument("file", metavar="FILE", help="a request in JSON, or - for standard input")
    parser.add_argument("--url", help="solve on the service at this address, not in this process")
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")


def run(args: argparse.Namespace) -> int:
    try:
        from app.cli.solve_command.command import solve_file  # NumPy and SciPy are not loaded for the other commands

        return solve_file(args.file, url=args.url, as_json=args.json)
    except KeyboardInterrupt:
        return ExitCode.INTERRUPTED
    except Exception:  # Python's own exit code for a crash would read as "not solved"
        traceback.print_exc()
        return ExitCode.FAILED
