"""The arguments of `saddled solve`, `sweep` and `verify`. NumPy and SciPy are loaded only when one of them runs."""

import argparse
import traceback

from saddled.app.cli.outcome import ExitCode

EXIT_CODES = """\
exit codes: 0 solved, 1 not solved, 2 bad request, 3 the service or the solver failed, 130 interrupted.
The first Ctrl-C stops solving and keeps the best point. A service's key is read from SADDLED_API_KEY."""

FILE = "a request in JSON, or an MPS, QPS, LP, nfg or efg file, plain or gzipped; - for standard input"


def _shared(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXIT_CODES
    parser.add_argument("file", metavar="FILE", help=FILE)
    parser.add_argument("--url", help="solve on the service at this address, not in this process")
    parser.add_argument("--method", metavar="NAME", help="the scheme, in place of the request's")
    parser.add_argument("--tolerance", type=float, help="the largest error of the certificate")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="how long each solve may take")


def for_solve(parser: argparse.ArgumentParser) -> None:
    _shared(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")


def for_sweep(parser: argparse.ArgumentParser) -> None:
    _shared(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="a model's datum, an option or a JSON pointer, with values as a,b,c or FIRST:LAST:COUNT or a JSON list; "
        "may be repeated",
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--csv", action="store_true", help="print the table as CSV")
    output.add_argument("--json", action="store_true", help="print every row's values and whole result as JSON")


def for_verify(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "exit codes: 0 the claim holds, 1 it does not, 2 a file cannot be read."
    parser.add_argument("file", metavar="REQUEST", help=FILE)
    parser.add_argument("result", metavar="RESULT", help="the result in JSON, or the whole job")
    parser.add_argument("--tolerance", type=float, help="the tolerance, if it was not the request's")


def run(args: argparse.Namespace) -> int:
    try:
        from saddled.app.cli.solving import run

        return run(args)
    except KeyboardInterrupt:
        return ExitCode.INTERRUPTED
    except Exception:  # Python's own exit code for a crash would read as "not solved"
        traceback.print_exc()
        return ExitCode.FAILED
