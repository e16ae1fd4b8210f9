"""What every model of the request format shares."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _whole(value: object) -> object:
    """JSON has one number type, so 3.0 is as good an integer as 3."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.item() if hasattr(value, "item") and getattr(value, "ndim", None) == 0 else value


LARGEST = 1e100
"""No number in a request may be larger, so that squares and products of the data stay finite."""

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST)]
Index = Annotated[int, Field(strict=True, ge=0, le=2**31 - 1), BeforeValidator(_whole)]
Size = Annotated[int, Field(strict=True, ge=1, le=2**31 - 1), BeforeValidator(_whole)]
Count = Annotated[int, Field(strict=True, ge=0, le=2**53), BeforeValidator(_whole)]
Limit = Annotated[int, Field(strict=True, ge=1, le=2**53), BeforeValidator(_whole)]
Order = Annotated[int, Field(strict=True, ge=1, le=2), BeforeValidator(_whole)]
Priority = Annotated[int, Field(strict=True, ge=-1_000_000, le=1_000_000), BeforeValidator(_whole)]


class Spec(BaseModel):
    """A frozen record that refuses unknown fields. Attribute docstrings become the schema's descriptions."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)
