"""A result on one screen."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from saddled.app.cli.terminal import duration, figure, show, table
from saddled.solvers.spec.display import certificate_facts, entries
from saddled.solvers.spec.result import PlayerAnswer, Result, SourceAnswer
from saddled.terminal import printable

SHOWN_ENTRIES = 5
SHOWN_ROWS = 20
SHOWN_LABELS = 40


def print_summary(result: Result, request: Mapping[str, Any]) -> None:
    parts: list[RenderableType] = [_headline(result, request.get("name")), _facts(result)]
    if result.source is not None and result.status != "no_saddle_point":
        parts += _in_the_files_terms(result.source, result.variables)
    else:
        parts += _by_label(result)
    if result.source is None and result.multipliers:
        rows = [[_constraint(request, each.pointer), _array(each.values)] for each in result.multipliers]
        parts.append(_first_rows(["constraint", "multipliers"], rows, left=2))
    if result.oracle_calls_by_loop or result.work_by_loop:
        parts.append(_counts(result))
    if result.plan.bounds:
        parts.append(_bounds(result))
    show(*parts)


def _headline(result: Result, name: str | None) -> Text:
    solved = result.status == "solved"
    return Text.assemble(
        f"{printable(name)}: " if name else "",
        ("solved", "bold green") if solved else (f"not solved ({result.status})", "bold yellow"),
        f" by {printable(result.method)} in {duration(result.solve_seconds)}",
        f", {result.iterations:,} iteration{'s' * (result.iterations != 1)}",
    )


def _facts(result: Result) -> Table:
    exploitability = result.source and result.source.exploitability
    has_value = result.value is not None and not (result.source and result.status == "no_saddle_point")
    facts = [
        ("why", "" if result.status == "solved" else result.message),
        ("value", f"{result.value:.10g}" if has_value else ""),
        *(certificate_facts(result.certificate) if result.certificate and has_value else []),
        ("exploitability", "" if exploitability is None else f"at most {exploitability:.2g}"),
        *([] if result.source else _point(result)),
        ("work", _work(result)),
        ("plan", result.plan.reason),
        *(("warning", warning) for warning in result.warnings),
    ]
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in facts:
        if text:
            grid.add_row(printable(label), printable(text))
    return grid


def _variables(result: Result) -> dict[str, NDArray[np.float64]]:
    return result.variables or {"x": result.x, "y": result.y}


def _by_label(result: Result) -> Iterator[Table]:
    labelled = ((name, values) for name, values in _variables(result).items() if name in result.labels)
    for name, values in islice(labelled, SHOWN_ROWS):
        made = table(["", name], [list(each) for each in entries(values, result.labels[name], SHOWN_LABELS)])
        made.caption, made.caption_justify = _more(values.size, SHOWN_LABELS), "left"
        yield made


def _point(result: Result) -> Iterator[tuple[str, str]]:
    variables = {name: value for name, value in _variables(result).items() if name not in result.labels}
    yield from ((name, _array(value)) for name, value in islice(variables.items(), SHOWN_ROWS))
    is_cut = any(value.size > SHOWN_ENTRIES for value in variables.values())
    yield "", _more(len(variables)) or ("--json prints every entry" if is_cut else "")


def _work(result: Result) -> str:
    if result.work is None or not result.work.data_passes:
        return ""
    count = result.work.factorisations
    factorisations = f", {count:,} factorisation{'s' * (count > 1)}" if count else ""
    return f"{figure(result.work.data_passes)} data passes{factorisations}"


def _number(value: Any) -> str:
    return f"{value + 0.0:.6g}"


def _array(array: NDArray[np.float64]) -> str:
    shown = "  ".join(map(_number, np.ravel(array)[:SHOWN_ENTRIES]))
    size = " by ".join(f"{length:,}" for length in array.shape) + " entries" * (array.ndim == 1)
    if array.size > SHOWN_ENTRIES:
        return f"{shown}  ... ({size})"
    return f"{shown}  ({size}, by rows)" if array.ndim == 2 else shown


def _constraint(request: Mapping[str, Any], pointer: str) -> str:
    """A model's constraint is shown as it was written."""
    index = pointer.removeprefix("/model/subject_to/")
    text: str = request["model"]["subject_to"][int(index)] if index.isdecimal() else pointer
    return text if len(text) <= 50 else text[:49] + "…"


def _more(count: int, shown: int = SHOWN_ROWS) -> str:
    return f"... and {count - shown:,} more; --json prints all" if count > shown else ""


def _first_rows(header: list[str], rows: list[list[str]], *, left: int = 1) -> Table:
    made = table(header, rows[:SHOWN_ROWS], left=left)
    made.caption, made.caption_justify = _more(len(rows)), "left"
    return made


def _in_the_files_terms(source: SourceAnswer, variables: Mapping[str, NDArray[np.float64]]) -> Iterator[Table]:
    if source.reduced_costs:
        columns = [[name, _number(variables[name]), _number(cost)] for name, cost in source.reduced_costs.items()]
        yield _first_rows(["column", "value", "reduced cost"], columns)
    if source.prices:
        rows = [[name, _number(source.activities[name]), _number(price)] for name, price in source.prices.items()]
        yield _first_rows(["row", "activity", "price"], rows)
    yield from (_behaviour(player) for player in source.players if player.behaviour)


def _behaviour(player: PlayerAnswer) -> Table:
    """Actions that are all but never taken are left out."""
    played = {
        name: [(action, f"{share:.4g}") for action, exact in choice.items() if (share := round(exact, 4))]
        for name, choice in player.behaviour.items()
    }
    if list(played) == [""]:
        return _first_rows([f"{player.name} plays", "probability"], [list(each) for each in played[""]])
    rows = [[name, ", ".join(map(" ".join, choice))] for name, choice in played.items()]
    return _first_rows([f"{player.name} at", "plays"], rows, left=2)


def _counts(result: Result) -> Table:
    loops = list(result.oracle_calls_by_loop | result.work_by_loop)
    counts = [*(result.oracle_calls_by_loop.get(loop, {}) for loop in loops), result.oracle_calls]
    rows = [
        [oracle, *(f"{each.get(oracle, 0):,}" for each in counts)]
        for oracle, total in result.oracle_calls.items()
        if total
    ]
    made = table(["oracle calls", *loops, "total"], rows)
    if result.work is not None and result.work.data_passes:
        work = [*map(result.work_by_loop.get, loops), result.work]
        made.add_row("data passes", *(figure(each.data_passes if each else 0) for each in work), style="bold")
    return made


def _bounds(result: Result) -> Table:
    rows = [
        [bound.oracle, bound.formula, figure(bound.calls), f"{result.oracle_calls.get(bound.oracle, 0):,}"]
        for bound in result.plan.bounds
    ]
    return table(["oracle", f"theorem of {result.plan.method}", "bound", "measured"], rows, left=2)
