"""Messages on standard error, tables on standard output, and Ctrl-C."""

import io
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table

from saddled.terminal import printable

WIDTH_OF_FILES = 120


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def figure(value: float) -> str:
    """A count that need not be whole."""
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


def table(header: list[str], rows: list[list[str]], *, left: int = 1) -> Table:
    """The first `left` columns hold words, and the others numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, title in enumerate(header):
        made.add_column(printable(title), justify="left" if i < left else "right", overflow="fold")
    for row in rows:
        made.add_row(*map(printable, row))
    return made


def show(*parts: RenderableType) -> None:
    """Print the parts with an empty line between them. Nothing in them is taken as markup."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else WIDTH_OF_FILES)
    with console.capture() as captured:
        for part in parts:
            console.print(part)
            console.print()
    print("\n".join(line.rstrip() for line in captured.get().splitlines()).rstrip(), flush=True)


@contextmanager
def stop_on_interrupt() -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C only makes the callback answer True. The second raises KeyboardInterrupt as usual."""
    pressed = threading.Event()

    def on_interrupt(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, previous)
