"""A result as a short table, in plain text and in HTML, and its arrays under their labels."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib import import_module
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from saddled.solvers.spec.labels import Labels

if TYPE_CHECKING:
    from saddled.solvers.spec.result import Certificate, Result

SHOWN_ENTRIES = 8
SHOWN_VARIABLES = 8
SHOWN_WARNINGS = 5
LONGEST_LABEL = 40

CHECKERS = {"independent": "independently, on the request as written", "solver": "by the solver alone"}
ASSUMPTIONS = {
    "last_digits": "affine rows and slopes may be off by their rounding",
    "convexity": "your oracles are convex in x and concave in y",
    "concavity": "your oracles are concave in y",
    "smoothness": "your oracles have Lipschitz gradients",
    "mu_x": "the declared modulus in x is true",
    "mu_y": "the declared modulus in y is true",
}

Row = tuple[str, str, str]
"""What it tells of, the entry's label or index if there is one, and the text."""


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(result: "Result") -> str:
    rows = [tuple(map(printable, row)) for row in _rows(result)]
    first, second = (max(len(row[i]) for row in rows) for i in (0, 1))
    return "\n".join(f"{a:{first}}  " + (f"{b:{second}}  {c:>12}".rstrip() if b else c) for a, b, c in rows)


def as_html(result: "Result") -> str:
    left, lines = ' style="text-align:left"', []
    for row in _rows(result):
        a, b, c = map(escape, row)
        cells = f"<td{left}>{b}</td><td>{c}</td><td></td>" if b else f'<td colspan="3"{left}>{c}</td>'
        lines.append(f"<tr><th{left}>{a}</th>{cells}</tr>")
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def as_dict(result: "Result", name: str) -> dict[Any, Any]:
    values, axes = _with_axes(result, name)
    if any(len(set(axis)) < len(axis) for axis in axes):
        raise ValueError(f"some labels of {name!r} repeat; use to_pandas, or the result's labels")
    rows = [dict(zip(axes[1], row, strict=True)) for row in values.tolist()] if axes[1:] else values.tolist()
    return dict(zip(axes[0], rows, strict=True))


def as_pandas(result: "Result", name: str) -> Any:
    pandas, (values, axes) = import_module("pandas"), _with_axes(result, name)
    axes = [axis if (index := getattr(axis, "original", None)) is None else index for axis in axes]
    return pandas.DataFrame(values, *axes) if axes[1:] else pandas.Series(values, axes[0], name=name)


def _with_axes(result: "Result", name: str) -> tuple[NDArray[Any], list[Sequence[Any]]]:
    """An axis without labels is numbered from 0."""
    arrays = (result.variables or {"x": result.x, "y": result.y}) | {m.pointer: m.values for m in result.multipliers}
    if name not in arrays:
        raise KeyError(f"the result has no {name!r}; it has {', '.join(islice(arrays, 20))}")
    values, labels = np.atleast_1d(arrays[name]), result.labels.get(name, Labels())
    if values.ndim == 1 and labels.columns:
        values = values.reshape(-1, len(labels.columns))
    elif values.ndim == 1 and labels.rows and len(labels.rows) < values.size:
        values = values.reshape(len(labels.rows), -1)
    return values, [
        side or range(size) for side, size in zip((labels.rows, labels.columns), values.shape, strict=False)
    ]


def certificate_facts(certificate: "Certificate") -> list[tuple[str, str]]:
    """What was proved, who checked it, and what it rests on."""
    text = f"{certificate.kind}, error {certificate.error:.2g}"
    if certificate.lower is not None and certificate.upper is not None:
        text += f"; the saddle value is in [{certificate.lower:.10g}, {certificate.upper:.10g}]"
    assumed = [f"{word} ({ASSUMPTIONS[word]})" if word in ASSUMPTIONS else word for word in certificate.assumes]
    trust = [("checked", CHECKERS[certificate.checked]), ("assumes", "; ".join(assumed) or "nothing")]
    return [("certificate", text), *trust]


def entries(values: NDArray[Any], labels: Labels | None, most: int) -> list[tuple[str, str]]:
    """The first entries by rows, each under its labels or its indices."""
    sides, found = (labels.rows, labels.columns) if labels else (None, None), []
    for place in range(min(most, values.size)):
        index = np.unravel_index(place, values.shape)
        names = (side[i][:LONGEST_LABEL] if side else str(i) for side, i in zip(sides, index, strict=False))
        found.append((", ".join(names), f"{values[index] + 0.0:.6g}"))
    return found


def _rows(result: "Result") -> Iterator[Row]:
    yield "status", "", f"{result.status} by {result.method} in {result.solve_seconds:.3g} s"
    if result.status != "solved":
        yield "why", "", result.message
    if result.value is not None and result.status != "no_saddle_point":
        yield "value", "", f"{result.value:.10g}"
        if result.certificate:
            yield from ((name, "", text) for name, text in certificate_facts(result.certificate))
    variables = result.variables or {"x": result.x, "y": result.y}
    most = SHOWN_ENTRIES if len(variables) <= 2 else SHOWN_ENTRIES // 2
    for name, values in islice(variables.items(), SHOWN_VARIABLES):
        for i, (label, number) in enumerate(entries(values, result.labels.get(name), most)):
            yield "" if i else name, label, number
        if values.size > most:
            yield "", "", f"... ({' by '.join(f'{size:,}' for size in values.shape)} entries)"
    if len(variables) > SHOWN_VARIABLES:
        yield "", "", f"... and {len(variables) - SHOWN_VARIABLES:,} more variables"
    yield from (("warning", "", warning) for warning in result.warnings[:SHOWN_WARNINGS])
