"""Turns FastAPI's OpenAPI schema into one that is good to read and to generate clients from."""

import copy
from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import models_json_schema

from saddled.app.http.schema_examples import EXAMPLES, REQUESTS
from saddled.solvers import SolveRequest
from saddled.solvers.spec.sweep import RerunRequest, SweepRequest
from saddled.worker.records import ErrorDocument, OracleAnswer

Json = dict[str, Any]

DESCRIPTION = """\
Solves `min over x, max over y, of f(x) + G(x, y) − h(y)`. Every answer carries a certificate, and an accepted job \
is never lost.

Submit a problem with `POST /v1/jobs?wait=10`. If the answer is 202, poll `GET /v1/jobs/{id}?wait=10`.

Two shorthands are accepted beyond the types given here: a bare list of rows for a dense matrix, and one number for \
a constant vector. An optional field may also be `null`. Errors are RFC 9457 problem documents."""

TAGS = [
    {"name": "jobs", "description": "Submit problems and follow them."},
    {"name": "oracles", "description": "Answer the queries of a job whose terms are your own functions."},
    {"name": "sweeps", "description": "Make a job of each combination of some values, and get one table."},
    {"name": "matrices", "description": "Send a matrix once, as a file, and use it in any number of problems."},
    {"name": "service", "description": "Schemes, limits, health and metrics."},
]

_MODELS = "#/components/schemas/"
_UNIONS = [  # a union has the first name whose member it holds
    ("DenseMatrix", "Matrix", "A matrix, chosen by `format`. A bare list of rows is accepted too."),
    ("LinearTerm", "Term", "A function of one variable, chosen by `type`."),
    ("MeanCoupling", "Coupling", "A term of G, chosen by `type`."),
    ("BilinearCoupling", "ComponentCoupling", "A term of one component of a mean, chosen by `type`."),
    ("GameSource", "Source", "The names in a program's or a game's file, chosen by `type`."),
    ("ProductDomain", "Domain", "The set that a variable must stay in, chosen by `type`."),
    ("BoxDomain", "BlockDomain", "The set that one block must stay in, chosen by `type`."),
]


def polished(generated: Json) -> Json:
    document = copy.deepcopy(generated)
    models = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        models.pop(unused, None)
    # The routes read their bodies and write their errors themselves, so FastAPI knows nothing of these.
    request, error = (
        models_json_schema([(model, "validation") for model in group], ref_template=_MODELS + "{model}")[1]["$defs"]
        for group in ((SolveRequest, RerunRequest, SweepRequest, OracleAnswer), (ErrorDocument,))
    )
    for model in request.values():
        for field in model["properties"].values():
            _drop_null(field)
    models |= error | request
    for model in list(models.values()):
        for field in model.get("properties", {}).values():
            field.pop("title", None)
        for node in list(_objects(model)):
            _name_union(node, models)
            if node.get("type") == "integer" and node.get("maximum", 2**31) >= 2**31 and "enum" not in node:
                node["format"] = "int64"  # or Java and Go take it for 32 bits
            if node.get("type") == "number":
                node["format"] = "double"  # or some generators round to single precision
    for name, example in EXAMPLES.items():
        models[name]["examples"] = [example]
    for path, operations in document["paths"].items():
        for operation in operations.values():
            _polish_operation(operation, keyed=path.startswith("/v1/"))
    document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]["examples"] = REQUESTS
    bearer = {"type": "http", "scheme": "bearer", "description": "Needed only if the service has API keys."}
    document["components"] = {"schemas": dict(sorted(models.items())), "securitySchemes": {"ApiKey": bearer}}
    return document


def _polish_operation(operation: Json, *, keyed: bool) -> None:
    operation["summary"] = operation["summary"].capitalize()
    if keyed:
        operation["security"] = [{"ApiKey": []}, {}]
    # FastAPI adds a 422 of its own to every route with a parameter, even one that cannot be wrong.
    answers = {status: each for status, each in operation["responses"].items() if "HTTPValidation" not in str(each)}
    operation["responses"] = dict(sorted(answers.items()))
    for parameter in operation.get("parameters", ()):
        _drop_null(parameter["schema"])
        for repeated in ("title", "description"):
            parameter["schema"].pop(repeated, None)


def _drop_null(field: Json) -> None:
    """In a request, null means the same as leaving the field out. Generated types are simpler with only the latter."""
    match field.get("anyOf"):
        case [kind, {"type": "null"}]:
            del field["anyOf"]
            field.update(kind | field)
            field.pop("default", None)


def _name_union(node: Json, models: Json) -> None:
    if "discriminator" not in node:
        return
    union = {key: node.pop(key) for key in ("oneOf", "discriminator")}
    name, description = next(named for member, *named in _UNIONS if {"$ref": _MODELS + member} in union["oneOf"])
    model = {"title": name, "description": description, **union}
    if models.setdefault(name, model) != model:
        raise ValueError(f"two different unions would both be named {name}")
    node["$ref"] = _MODELS + name


def _objects(node: object) -> Iterator[Json]:
    if isinstance(node, dict):
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _objects(child)
