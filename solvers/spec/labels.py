"""Names for the rows and columns of arrays. They label the answer, and play no part in solving."""

from typing import Annotated

from pydantic import Field

from saddled.solvers.spec.base import Spec

MOST_LABELS = 100_000
"""On one axis of an upload, or of pandas data. Nobody reads more, and as text they would outweigh the numbers."""

Texts = Annotated[list[Annotated[str, Field(strict=True)]], Field(fail_fast=True)]


class Labels(Spec):
    """The labels of an array. A vector has `rows` only."""

    rows: Texts | None = None
    """One for each row, or for each entry of a vector."""
    columns: Texts | None = None
    """One for each column."""


class GivenLabels(Labels):
    """The labels of an array or a variable of the request. A vector has `rows` only."""

    exact: Annotated[bool, Field(strict=True)] = False
    """Whether to refuse any other labels on the same axis. By default only those in another order are refused."""
