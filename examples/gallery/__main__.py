"""Solves the gallery's problems on one core, and writes their formulas, pictures and times into docs/gallery.md."""

import argparse
import io
import os
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import matplotlib.pyplot as plt
from PIL import Image

import saddled
from benchmarks.pinning import one_core
from examples.gallery import NAMES, printed, problem

PAGE = Path(__file__).parents[2] / "docs/gallery.md"
AGREEMENT = 10
"""The two values may differ by this many tolerances, since the usual tools measure theirs otherwise."""

T = TypeVar("T")


def processor_seconds() -> float:
    """With those of child processes, in which an engine may run."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """The outcome, and the least seconds of two to five calls. The first call also pays for imports."""
    seconds: list[float] = []
    while len(seconds) < 2 or (len(seconds) < 5 and sum(seconds) < 2):
        began = processor_seconds()
        outcome = call()
        seconds.append(processor_seconds() - began)
    return outcome, min(seconds)


def save(figure: plt.Figure, name: str) -> None:
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    plt.close(figure)
    Image.open(drawn).convert("RGB").quantize(128).save(PAGE.parent / f"images/gallery/{name}.png", optimize=True)


def rounded(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):g} s"


def renew(name: str) -> bool:
    """Whether the problem was solved, to the usual tool's value. Only then is its entry renewed."""
    entry = problem(name)
    data, tolerance = entry.data(), getattr(entry, "TOLERANCE", 1e-6)
    model = entry.model(**data)
    result, ours = timed(partial(saddled.solve, model, tolerance=tolerance, time_limit=30, progress=False))
    value, theirs = timed(partial(entry.usual, **data))
    times = f"saddled takes **{rounded(ours)}**, and {entry.TOOL} **{rounded(theirs)}**."
    print(f"{name}: {result.status} by {result.method}, {result.value} against {value}. {times}", flush=True)
    if result.status != "solved" or abs(result.value - value) > AGREEMENT * tolerance * max(1, abs(value)):
        return False
    figure = plt.figure(figsize=(6.4, 2.2), layout="constrained")
    entry.draw(figure, result.variables, **data)
    save(figure, name)
    section = rf"(?:^    .*\n)+(\n!\[.*\]\(images/gallery/{name}\.png\)\n\n).*"
    page = PAGE.read_text("utf-8")
    PAGE.write_text(re.sub(section, lambda old: printed(model) + old[1] + times, page, flags=re.MULTILINE), "utf-8")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.gallery", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"from {', '.join(NAMES)}; default all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown problem {min(unknown)}")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    with one_core():
        failed = [name for name in names if not renew(name)]
    if failed:
        print(f"unsolved, or unlike the usual tool: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
