"""Solves one problem by a scheme and by the baselines, and plots the certified error against the calls."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

import saddled

BASELINES = ("optimistic", "descent_ascent")
Count = Callable[[Mapping[str, int]], float]


def compare(
    problem: dict[str, Any],
    oracles: Mapping[str, Callable[..., Any]],
    methods: Sequence[str],
    count: Count,
    unit: str,
    picture: str | None,
    **options: Any,
) -> dict[str, saddled.Result]:
    """`count` says what the calls so far have cost, in `unit`."""
    figure, results = Figure(figsize=(6.4, 2.8), layout="constrained"), {}
    axes = figure.subplots(subplot_kw={"xlabel": unit, "ylabel": "certified error"})
    for method in (*methods, *BASELINES):
        seen: list[saddled.Progress] = []
        results[method] = result = saddled.solve(
            problem, oracles=oracles, method=method, progress=seen.append, **options
        )
        name = f"auto: {result.method}" if method == "auto" else method
        print(f"{name:22} {result.status:13} {count(result.oracle_calls):6,.0f} {unit}, error {seen[-1].error:.0e}")
        firsts = {each.error: count(each.oracle_calls) for each in reversed(seen) if each.error is not None}
        axes.loglog(firsts.values(), firsts.keys(), ".--" if method in BASELINES else ".-", label=name)
    axes.legend(frameon=False)
    if picture:
        figure.savefig(picture, dpi=100, metadata={"Software": None})
    return results


def picture_name(default: str) -> str:
    return sys.argv[1] if len(sys.argv) > 1 else default
