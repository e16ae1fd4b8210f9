"""Live progress on standard error. The callbacks are cheap: drawing has a thread of its own."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from saddled.solvers import Progress
from saddled.solvers.spec.display import printable as printable

ShowProgress = bool | Callable[[Progress], None] | None
"""A callback, or whether to draw. None draws on a terminal only."""
ShowCount = bool | Callable[[int, int], None] | None

FRAMES_A_SECOND = 8


def _draws(wanted: bool | None) -> bool:
    return sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted


def is_shown(wanted: ShowProgress) -> bool:
    return callable(wanted) or _draws(wanted)


@contextmanager
def live_progress(waiting: str, wanted: ShowProgress) -> Iterator[Callable[[Progress], None]]:
    """One line that redraws itself, and is gone at the end."""
    if callable(wanted) or not _draws(wanted):
        yield wanted if callable(wanted) else lambda _: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console, latest = Console(stderr=True), list[Progress]()
    spinner = Spinner("dots" if console.encoding.startswith("utf") else "line", style="cyan")

    def draw() -> Spinner:
        spinner.update(text=Text.assemble(*_line(latest[0])) if latest else Text(printable(waiting)))
        return spinner

    def show(progress: Progress) -> None:
        latest[:] = [progress]

    with Live(console=console, get_renderable=draw, refresh_per_second=FRAMES_A_SECOND, transient=True):
        yield show


def _line(progress: Progress) -> list[str | tuple[str, str]]:
    return [
        (printable(progress.method), "bold"),
        ("   gap ", "dim"),
        "not yet known" if progress.error is None else f"{progress.error:.2e}",
        ("   data passes ", "dim"),
        f"{progress.work.data_passes:,.0f}" if progress.work else "not known",
        ("   time ", "dim"),
        f"{progress.seconds:,.1f} s",
    ]


@contextmanager
def live_count(total: int, wanted: ShowCount) -> Iterator[Callable[[int, int], None]]:
    """A bar for how many of `total` jobs have ended."""
    if callable(wanted) or not _draws(wanted):
        yield wanted if callable(wanted) else lambda *_: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, refresh_per_second=FRAMES_A_SECOND, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda ended, _: bar.update(task, completed=ended)
