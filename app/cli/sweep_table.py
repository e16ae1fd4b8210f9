"""What `saddled sweep` reads from its arguments, and the table that it prints."""

import json
import re
import sys
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from saddled import ProblemError, Row
from saddled.app.cli.terminal import figure, show, table
from saddled.app.csv_text import csv_line

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER}):([1-9]\d{{0,5}})(:log)?")
LONGEST_VALUE = 30


def parse_vary(arguments: Sequence[str]) -> dict[str, list[Any]]:
    vary = {}
    for argument in arguments:
        name, _, values = (part.strip() for part in argument.partition("="))
        try:
            if not name or not values or name in vary:
                raise ValueError("wanted NAME=VALUES, and each name once")
            vary[name] = _values(values)
        except ValueError as error:
            raise ProblemError.at(f"--vary {argument[:100]}", str(error)) from None
    return vary


def _values(text: str) -> list[Any]:
    if text.startswith("["):
        return list(json.loads(text))
    if spaced := _RANGE.fullmatch(text):
        first, last = float(spaced[1]), float(spaced[2])
        if spaced[4] and first * last <= 0:
            raise ValueError("the ends of a logarithmic range have one sign, and are not 0")
        points = (np.geomspace if spaced[4] else np.linspace)(first, last, int(spaced[3]))
        return [float(f"{point:.12g}") for point in points]  # 0.3, not 0.30000000000000004
    words = [word.strip() for word in text.split(",")]
    return [
        float(word) if re.fullmatch(_NUMBER, word) else {"true": True, "false": False}.get(word, word) for word in words
    ]


def print_rows(rows: Sequence[Row], form: Literal["table", "csv", "json"]) -> None:
    if form == "json":
        results = [row.result and row.result.model_dump(mode="json") for row in rows]
        items = [
            {"values": row.values, "result": result, "error": row.error}
            for row, result in zip(rows, results, strict=True)
        ]
        print(json.dumps(items, default=np.ndarray.tolist), flush=True)
        return
    records = [_record(row) for row in rows]
    columns = list(dict.fromkeys(name for record in records for name in record))
    if form == "csv":
        for line in [list[object](columns), *([record.get(name) for name in columns] for record in records)]:
            sys.stdout.write(csv_line(line, "\n"))
        sys.stdout.flush()
        return
    varied = list(rows[0].values)
    columns = [name for name in (*varied, "status", "method", *FORMATS, "error") if name in columns]
    cells = [[_shown(name, record.get(name)) for name in columns] for record in records]
    show(table([_title(name) for name in columns], cells, left=len(varied) + 2))


FORMATS = {"value": "{:.8g}".format, "gap": "{:.1e}".format, "seconds": "{:.3g}".format, "data_passes": figure}


def _record(row: Row) -> dict[str, Any]:
    values = {
        name: json.dumps(value) if isinstance(value, list | dict) else value for name, value in row.values.items()
    }
    if (result := row.result) is None:
        return values | {"status": "cancelled" if row.error == "cancelled" else "failed", "error": row.error}
    return {
        **values,
        "status": result.status,
        "method": result.method,
        "value": None if result.status == "no_saddle_point" else result.value,
        "gap": result.certificate and result.certificate.error,
        "seconds": result.solve_seconds,
        "iterations": result.iterations,
        **(result.work.model_dump() if result.work else {}),
        **{oracle: calls for oracle, calls in result.oracle_calls.items() if calls},
        **{f"bound_{bound.oracle}": bound.calls for bound in result.plan.bounds},
    }


def _title(name: str) -> str:
    return name.removeprefix("/model/data/") if name.startswith("/") else name.replace("_", " ")


def _shown(name: str, cell: Any) -> str:
    if cell is None:
        return ""
    text = FORMATS[name](cell) if name in FORMATS else f"{cell:g}" if isinstance(cell, float) else str(cell)
    return text if len(text) <= LONGEST_VALUE or name == "error" else text[: LONGEST_VALUE - 1] + "…"
