"""From decoded JSON to a request, with errors that point into the caller's own document."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.request import SolveRequest

LIKE = 0.7
"""Names this similar differ by a slip of a letter or two."""
MOST_FAULTS = 20
Model = TypeVar("Model", bound=BaseModel)


def parse_request(data: object) -> SolveRequest:
    """Validate a decoded request document, or raise ProblemError."""
    return parse(SolveRequest, data)


def parse(model: type[Model], data: object, root: str = "") -> Model:
    """Validate `data` as `model`. Pointers in the error begin with `root`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)[:MOST_FAULTS]
        faults = [Fault(root + _pointer(data, item["loc"]), _detail(model, item)) for item in found]
        raise ProblemError(faults) from None


def _pointer(node: Any, location: Sequence[str | int]) -> str:
    """Follow pydantic's location through the document, leaving out the steps that name a member of a union."""
    steps, tagged = [], False
    for step in location:
        if step == "[key]":  # the fault is in the name that the step before gave
            break
        if isinstance(node, dict) and not tagged and step in _tags(node):
            tagged = True
        elif isinstance(node, dict):
            steps.append(step)
            node, tagged = node.get(step), False
        elif isinstance(step, int) and isinstance(node, list | tuple):
            steps.append(step)
            node, tagged = node[step], False
    return "".join("/" + _printable(step).replace("~", "~0").replace("/", "~1") for step in steps)


def _tags(node: dict[Any, Any]) -> list[str]:
    return [tag for tag in (node.get("type"), node.get("format")) if isinstance(tag, str)]


def _printable(text: object, most: int = 100) -> str:
    return str(text)[:most].encode(errors="replace").decode()


def _models(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models(part)]


def _fields(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    """The fields of the object at a location. Where several models could stand, the next step is the tag of one."""
    models, keyed = [model], False
    for step in (step for step in location if isinstance(step, str)):
        if keyed:  # the caller's own name for a variable or a datum
            keyed = False
        elif len(models) == 1:
            annotation = models[0].model_fields[step].annotation
            models, keyed = _models(annotation), get_origin(annotation) is dict
        else:
            tags = [(kind, kind.model_fields.get("type") or kind.model_fields["format"]) for kind in models]
            models = [kind for kind, tag in tags if step in get_args(tag.annotation)]
    return [name for kind in models for name in kind.model_fields]


def _unknown(name: str, fields: list[str]) -> str:
    spellings = {field.lower(): field for field in fields}
    if close := get_close_matches(name.lower(), spellings, n=1, cutoff=LIKE):
        return f"unknown field '{name}'; did you mean '{spellings[close[0]]}'?"
    return f"unknown field '{name}'; the fields here are {', '.join(fields)}"


def _bound(limit: float) -> str:
    return f"{limit:g}" if isinstance(limit, float) else str(limit)


def _detail(model: type[BaseModel], item: ErrorDetails) -> str:
    context, name = item.get("ctx", {}), _printable(item["loc"][-1]) if item["loc"] else ""
    match item["type"]:
        case "extra_forbidden":
            return _unknown(name, _fields(model, item["loc"][:-1]))
        case "missing":
            return f"the field '{name}' is required"
        case "value_error":
            return str(context["error"])
        case "union_tag_invalid":
            field = context["discriminator"].strip("'")
            return f"unknown {field} '{_printable(context['tag'])}'; choose from {context['expected_tags']}"
        case "union_tag_not_found":
            return f"the field {context['discriminator']} is required"
        case "model_type" | "model_attributes_type":
            return "should be an object"
        case "less_than_equal":
            return f"should be at most {_bound(context['le'])}"
        case "greater_than_equal":
            return f"should be at least {_bound(context['ge'])}" if context["ge"] else "must not be negative"
        case "greater_than":
            return f"should be above {_bound(context['gt'])}"
        case "too_short":
            return f"has {context['actual_length']} entries, but needs at least {context['min_length']}"
        case "too_long":
            return f"may have at most {context['max_length']} entries"
    if item["msg"].startswith("Recursion error"):
        return "is nested too deeply"
    return _printable(item["msg"], 400).removeprefix("Input ")
