"""The `saddled` command. Each subcommand imports what it needs when it runs, after BLAS threads are limited."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from saddled.app.cli import arguments as solving

if TYPE_CHECKING:
    from saddled.worker.settings import Settings

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ON_WINDOWS = (
    "the service does not run on Windows itself. Run `docker compose up --build` in a checkout of saddled, or use WSL; "
    "see docs/operations.md. solve, sweep, verify and the Python client work here, also with that service's URL"
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="saddled",
        description="Solve saddle-point problems, with a certificate for every answer.",
        epilog="Other settings are SADDLED_* environment variables; see docs/operations.md.",
    )
    parser.add_argument("--version", action="version", version=f"saddled {version('saddled')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")

    serve = command("serve", "run the API, a worker and, unless SADDLED_REDIS_URL is set, an embedded store")
    api = command("api", "run the API alone, against SADDLED_REDIS_URL")
    worker = command("worker", "run a worker alone, against SADDLED_REDIS_URL")
    solving.for_solve(command("solve", "solve a request, a program or a game, in this process or on a service"))
    solving.for_sweep(command("sweep", "solve a request for every combination of some values, and print a table"))
    solving.for_verify(command("verify", "check a saved result again, from it and its request alone"))
    repair = command("repair", "cut a stopped store's damaged log at the damage, keeping a copy")
    repair.add_argument("folder", metavar="FOLDER", type=Path, help="the data folder, or that of a Redis")
    command("openapi", "print the API's OpenAPI schema")
    for each in (serve, api):
        each.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
        each.add_argument("--port", type=int, help="the port to listen on, or 0 for any free one (default: 8000)")
    api.add_argument("--fd", type=int, help="serve on this inherited socket in place of --host and --port")
    worker.add_argument("--check", action="store_true", help="start none; exit with 0 if one on this host is alive")
    serve.add_argument("--data-dir", metavar="DIR", help="where jobs are kept (default: ~/.local/share/saddled)")
    for each in (serve, worker):
        each.add_argument("--workers", type=int, metavar="N", help="jobs solved at once (default: the number of cores)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    if args.command in ("solve", "sweep", "verify"):
        return solving.run(args)
    if sys.platform == "win32":
        print(f"saddled: {_ON_WINDOWS}", file=sys.stderr)
        return 1
    if args.command == "openapi":
        from saddled.app.http.api import create_app

        print(json.dumps(create_app().openapi(), indent=2))
        return 0

    from saddled.worker.logs import configure_logging
    from saddled.worker.settings import StartupError, load_settings

    try:
        if args.command == "repair":
            from saddled.app.serve import repair

            print(repair(args.folder))
            return 0
        flags = {flag: getattr(args, flag, None) for flag in ("host", "port", "data_dir", "workers")}
        settings = load_settings(**flags)
        configure_logging(settings, args.command)
        threads = settings.blas_threads if args.command == "worker" else 1
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
        os.environ["PYTHONSAFEPATH"] = "1"  # or the current folder's own modules would shadow libraries in every child
        _run(args, settings)
    except StartupError as error:
        print(f"saddled: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _run(args: argparse.Namespace, settings: "Settings") -> None:
    from saddled.app.listener import inherited, listen
    from saddled.worker.store.checks import check_server, check_worker

    if args.command == "serve":
        from saddled.app.serve import serve

        serve(settings)
    elif args.command == "api":
        url = settings.store_url
        listener = listen(settings.host, settings.port) if args.fd is None else inherited(args.fd)
        check_server(url)
        from saddled.app.http.server import run_api

        run_api(settings, listener)
    elif args.check:
        check_worker(settings.store_url)
    else:
        check_server(settings.store_url)
        from saddled.worker.keeper import Keeper

        Keeper(settings).run()
