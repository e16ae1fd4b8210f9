"""The OpenAPI schema."""

import json
import re
from pathlib import Path

import pytest

from saddled.app.http.schema_examples import EXAMPLES, REQUESTS
from saddled.solvers.spec.arrays import CooMatrix
from saddled.solvers.spec.result import Certificate
from saddled.worker.records import ErrorDocument
from saddled.worker.settings import Settings
from tests.service.problems import solved

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "openapi/openapi.json").read_text("utf-8"))
MODELS = SCHEMA["components"]["schemas"]
OPERATIONS = [operation for path in SCHEMA["paths"].values() for operation in path.values()]


def test_the_committed_schema_is_the_one_that_is_served(client):
    assert client.get("/openapi.json").json() == SCHEMA, "run: make openapi"


def test_every_model_is_named_described_and_used():
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(SCHEMA))) == MODELS.keys()
    for name, model in MODELS.items():
        assert name.isalnum() and model["description"], name
        fields = list(model.get("properties", ()))
        assert len({field.lower() for field in fields}) == len(fields), f"{name}: generated names would collide"


def test_every_operation_has_a_short_id_and_typed_errors():
    for operation in OPERATIONS:
        assert re.fullmatch("[a-z]+_[a-z]+", operation["operationId"]) and operation["description"]
        for answer in (answer for status, answer in operation["responses"].items() if int(status) >= 400):
            assert answer["content"] == {
                "application/problem+json": {"schema": {"$ref": "#/components/schemas/ErrorDocument"}}
            }


@pytest.mark.parametrize("name", REQUESTS)
def test_the_example_requests_are_solved(client, name):
    assert solved(client, REQUESTS[name]["value"])["result"]["warnings"] == []


@pytest.mark.parametrize("model", [Certificate, CooMatrix, ErrorDocument])
def test_the_examples_of_models_are_valid(model):
    assert model.model_validate(EXAMPLES[model.__name__]).model_fields_set == EXAMPLES[model.__name__].keys()


def test_the_operations_page_describes_every_setting():
    described = re.findall(r"^\| `SADDLED_(\w+)`", (ROOT / "docs/operations.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(described) == sorted(name.upper() for name in Settings.model_fields)
