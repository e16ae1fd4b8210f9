"""A result in a dozen lines."""

import io
import sys

import numpy as np
from numpy.typing import NDArray
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.cli.solve_command.terminal import duration, printable
from solvers.result import Certificate, Result

SHOWN_ENTRIES = 5
WIDTH_OF_FILES = 120


def print_summary(result: Result, name: str | None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else WIDTH_OF_FILES)
    with console.capture() as captured:
        console.print(_headline(result, name), "", _facts(result), sep="\n")
        if result.oracle_calls_by_loop:
            console.print("", _counts(result), sep="\n")
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


def _headline(result: Result, name: str | None) -> Text:
    solved = result.status == "solved"
    return Text.assemble(
        f"{printable(name)}: " if name else "",
        ("solved", "bold green") if solved else (f"not solved ({result.status})", "bold yellow"),
        f" by {printable(result.method)} in {duration(result.solve_seconds)}",
        f", {result.iterations:,} iteration{'s' * (result.iterations != 1)}",
    )


def _facts(result: Result) -> Table:
    facts = [
        ("why", "" if result.status == "solved" else result.message),
        ("value", "" if result.value is None else f"{result.value:.10g}"),
        ("certificate", "" if result.certificate is None else _certificate(result.certificate)),
        ("x", _vector(result.x)),
        ("y", _vector(result.y)),
        ("plan", result.plan.reason),
        *(("warning", warning) for warning in result.warnings),
    ]
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in facts:
        if text:
            table.add_row(label, printable(text))
    return table


def _certificate(certificate: Certificate) -> str:
    text = f"{certificate.kind}, error {certificate.error:.2g}"
    if certificate.lower is not None and certificate.upper is not None:
        text += f"; the saddle value is in [{certificate.lower:.10g}, {certificate.upper:.10g}]"
    return text


def _vector(vector: NDArray[np.float64]) -> str:
    shown = "  ".join(f"{entry:.6g}" for entry in vector[:SHOWN_ENTRIES])
    return shown + (f"  ... ({vector.size:,} entries; --json prints all)" if vector.size > SHOWN_ENTRIES else "")


def _counts(result: Result) -> Table:
    columns = [*result.oracle_calls_by_loop.items(), ("total", result.oracle_calls)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("oracle calls", overflow="fold")
    for loop, _ in columns:
        table.add_column(printable(loop), justify="right", overflow="fold")
    for oracle, total in result.oracle_calls.items():
        if total:
            table.add_row(printable(oracle), *(f"{counts.get(oracle, 0):,}" for _, counts in columns))
    return table
