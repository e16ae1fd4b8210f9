"""python -m benchmarks.low_dimension [--write] [--quick] [TABLE ...]

Prints the tables. With --write they replace those that stand in docs/low-dimension.md, and the plot is drawn again.
Exits with status 1 if any cell is not certified.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from benchmarks.low_dimension import noise, tables, triangle
from benchmarks.pinning import one_core
from saddled import solvers

DOCS = Path(__file__).parents[2] / "docs"


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/low-dimension.md and its plot")
    parser.add_argument("--quick", action="store_true", help="leave out m = 10,000, and time each cell once")
    parser.add_argument(
        "tables", nargs="*", help="triangle, variants, binding, printed, counts, projection or noise; default all"
    )
    arguments = parser.parse_args()
    sizes = (100,) if arguments.quick else (100, 10_000)
    bench = tables.Bench(repeats=1 if arguments.quick else 3)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the tables mark Clarabel's values that are off
    with one_core():
        solvers.warm_up()
        runs = noise.runs()
        makers: dict[str, Callable[[], str]] = {
            "triangle": lambda: triangle.table(bench, triangle.PRINTED[: 1 if arguments.quick else None]),
            "variants": lambda: bench.variants((2, 3) if arguments.quick else (2, 3, 4)),
            "binding": lambda: bench.log_sum_exp(sizes, binding=True),
            "printed": lambda: bench.log_sum_exp(sizes, binding=False),
            "counts": bench.counts,
            "projection": bench.projection,
            "noise": lambda: noise.table(runs),
        }
        if unknown := set(arguments.tables) - set(makers):
            parser.error(f"there is no table {unknown.pop()}")
        sections = {name: makers[name]() for name in arguments.tables or makers}
    for name, table in sections.items():
        print(f"{name}\n\n{table}\n")
    if arguments.write:
        page = DOCS / "low-dimension.md"
        text = page.read_text()
        for name, table in sections.items():
            start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
            text = re.sub(f"{start}.*{end}", f"{start}\n{table}\n{end}", text, flags=re.DOTALL)
        page.write_text(text)
        noise.plot(runs, DOCS / "images" / "low-dimension-noise.png")
    print(f"{bench.uncertified} cells are not certified.")
    return int(bench.uncertified > 0)


if __name__ == "__main__":
    sys.exit(main())
