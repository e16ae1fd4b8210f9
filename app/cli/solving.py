"""From the request file to the printed answer and the exit code."""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import saddled
from saddled import Cancelled, ProblemError, ServiceError
from saddled.app.cli.outcome import ExitCode
from saddled.app.cli.request_file import load_request
from saddled.app.cli.summary import print_summary
from saddled.app.cli.sweep_table import parse_vary, print_rows
from saddled.app.cli.terminal import say, stop_on_interrupt
from saddled.app.cli.verify import verify_files


def run(args: argparse.Namespace) -> ExitCode:
    try:
        options = {name: getattr(args, name, None) for name in ("method", "tolerance", "time_limit")}
        request = saddled.request_of(load_request(args.file), **{k: v for k, v in options.items() if v is not None})
        if args.command == "verify":
            return verify_files(request, args.result)
        with _connected(args.url) as client:
            return (_solve if args.command == "solve" else _sweep)(request, client, args)
    except ProblemError as error:
        for fault in error.faults:
            say(": ".join(filter(None, ["error", args.file, fault.pointer, fault.detail])))
        return ExitCode.BAD_REQUEST
    except ServiceError as error:
        say(f"error: {error}")
        return ExitCode.NOT_SOLVED if isinstance(error, Cancelled) else ExitCode.FAILED
    except MemoryError:
        say("error: this machine ran out of memory")
        return ExitCode.FAILED


@contextmanager
def _connected(url: str | None) -> Iterator[saddled.Client | None]:
    if url is None:
        yield None
        return
    try:
        client = saddled.Client(url)
    except ValueError as error:
        raise ProblemError.at("--url", str(error)) from None
    with client:
        yield client


def _solve(request: dict[str, Any], client: saddled.Client | None, args: argparse.Namespace) -> ExitCode:
    with stop_on_interrupt() as interrupted:
        result = (client.solve if client else saddled.solve)(request, should_stop=interrupted)
    with _any_reader():
        if args.json:
            print(json.dumps(result.model_dump(mode="json")), flush=True)
        else:
            print_summary(result, request)
    return ExitCode.SOLVED if result.status == "solved" else ExitCode.NOT_SOLVED


def _sweep(request: dict[str, Any], client: saddled.Client | None, args: argparse.Namespace) -> ExitCode:
    vary = parse_vary(args.vary)
    with stop_on_interrupt() as interrupted:
        if client:
            rows = client.sweep(request, vary, should_stop=interrupted, vectors=args.json)
        else:
            rows = saddled.sweep(request, vary, should_stop=interrupted)
    with _any_reader():
        print_rows(rows, "csv" if args.csv else "json" if args.json else "table")
    return ExitCode.SOLVED if all(row.result and row.result.status == "solved" for row in rows) else ExitCode.NOT_SOLVED


@contextmanager
def _any_reader() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # the reader has seen enough, as head does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
