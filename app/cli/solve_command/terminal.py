"""What goes on while the command works: messages and live progress on standard error, and Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from solvers.result import Progress


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


@contextmanager
def live_progress(waiting: str) -> Iterator[Callable[[Progress], None]]:
    """One line that redraws itself, on a terminal only. The callback is cheap: drawing has its own thread."""
    latest: Progress | None = None
    spinner = Spinner("dots" if sys.stderr.encoding.lower().startswith("utf") else "line", style="cyan")

    def show(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    def draw() -> Spinner:
        spinner.update(text=Text(printable(waiting)) if latest is None else _progress_line(latest))
        return spinner

    if not sys.stderr.isatty():
        yield show
        return
    with Live(console=Console(stderr=True), get_renderable=draw, refresh_per_second=8, transient=True):
        yield show


def _progress_line(progress: Progress) -> Text:
    return Text.assemble(
        (printable(progress.method), "bold"),
        ("   gap ", "dim"),
        "not yet known" if progress.error is None else f"{progress.error:.2e}",
        ("   calls ", "dim"),
        f"{sum(progress.oracle_calls.values()):,}",
        ("   time ", "dim"),
        f"{progress.seconds:,.1f} s",
    )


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
