"""The format's reference matches the format."""

import json
import re
from pathlib import Path
from typing import get_args

from saddled import solvers
from saddled.solvers.numerics.work import ORACLES
from saddled.solvers.spec import arrays, domains, request, result, terms
from tests.referee import judge

ROOT = Path(__file__).parents[2]


def solve(document):
    parsed = solvers.parse_request(document)
    return solvers.solve(parsed.problem, parsed.options)


def faults(document, found, kinds):
    return judge.faults({"request": document, "expect": {"certificate": kinds}}, found.model_dump(mode="json"))


def test_the_request_in_the_reference_is_solved():
    document = json.loads(re.search(r"```json\n(.*?)```", (ROOT / "docs/format.md").read_text(), re.DOTALL)[1])
    assert faults(document, solve(document), ["duality_gap", "kkt"]) == []


REFERENCE = ("format.md", "certificates.md")


def test_the_reference_names_every_field_and_choice():
    unions = (terms.AnyTerm, terms.AnyCoupling, domains.AnyDomain, arrays.AnyMatrix)
    models = [kind for union in unions for kind in get_args(union)]
    models += [request.SolveRequest, request.Problem, request.Variable, request.Constants, request.Options]
    models += [request.OraclePrices, request.LoopSettings, result.Result, result.Certificate, result.Plan]
    words = set(ORACLES)
    for name, field in (item for kind in models for item in kind.model_fields.items()):
        words |= {name, *(choice for choice in get_args(field.annotation) if isinstance(choice, str))}
    named = set(re.findall(r"`(\w+)`", "".join((ROOT / "docs" / page).read_text() for page in REFERENCE)))
    assert words - named - set(get_args(request.MethodName)) == set()
