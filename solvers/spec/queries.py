"""What the solver asks of the caller's own functions, and what it takes for an answer."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from saddled.solvers.spec.base import LARGEST
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.request import Problem
from saddled.solvers.spec.terms import OracleCoupling, OracleTerm

Array: TypeAlias = NDArray[np.float64]

FUNCTIONS = (
    *("value_f", "grad_f", "prox_f", "grad_f_i"),
    *("value_G", "grad_x_G", "grad_y_G"),
    *("value_h", "grad_h", "prox_h", "grad_h_i"),
)


class OracleError(ValueError):
    """A function raised, or gave what is no answer. Solving ends as `stalled`, with the best point so far."""


class Unanswered(Exception):
    """Raised in place of an answer, when a cancel ends the wait. Solving ends as `cancelled`, with the best point."""


@dataclass(frozen=True, eq=False)
class Query:
    """One call of one function. The same request, seed and answers lead to the same queries, bit for bit."""

    number: int
    """Counted from 1 over all functions."""
    oracle: str
    shape: tuple[int, ...]
    """Of the answer: () for a value, (n,) for a gradient or a prox, and (len(indices), n) for components."""
    x: Array | None = None
    y: Array | None = None
    step: float | None = None
    indices: tuple[int, ...] | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that the function takes, in its order. They are copies, so it may keep or change them."""
        found = {"x": self.x, "y": self.y, "step": self.step, "indices": self.indices and list(self.indices)}
        return {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in found.items() if v is not None}

    @property
    def is_finite(self) -> bool:
        """Whether it can be asked."""
        return all(bool(np.all(np.abs(v) <= LARGEST)) for v in (self.x, self.y, self.step) if v is not None)

    def accept(self, value: object) -> Array:
        """The answer as a new array of doubles in `shape`. Raises OracleError.

        Axes of length 1 do not count, and the components' gradients may come in one flat list.
        """
        try:
            array = _as_array(value)
        except (TypeError, ValueError, RuntimeError, OverflowError):
            raise self.failure(f"gave {type(value).__name__}, which is not {self._wanted}") from None
        lengths = [length for length in self.shape if length != 1]
        if list(np.squeeze(array).shape) not in (lengths, [prod(self.shape)]):
            raise self.failure(f"gave the shape {array.shape}, but the answer must be {self._wanted}")
        if not (within := np.abs(array) <= LARGEST).all():
            place = f" at entry {within.argmin()}" if self.shape else ""
            cause = f"gave {array.flat[within.argmin()]}{place}; numbers must be finite, up to {LARGEST:g}"
            raise self.failure(f"{cause}. Any point of the domain may be asked, its edge too")
        return array.reshape(self.shape)

    def failure(self, cause: str) -> OracleError:
        return OracleError(f"{self.oracle}, at call {self.number}, {cause}")

    @property
    def _wanted(self) -> str:
        return f"{' by '.join(map(str, self.shape))} numbers" if self.shape else "one number"


Ask: TypeAlias = Callable[[Query], object]
"""Answers a query with anything that `Query.accept` takes. It may raise OracleError or Unanswered."""
Functions: TypeAlias = Mapping[str, Callable[..., Any]]


def _as_array(value: object) -> Array:
    """PyTorch's tensors must first leave their graph and their device; JAX's arrays convert as they are."""
    if isinstance(value, list | tuple) and value and not isinstance(value[0], int | float):
        return np.array([_as_array(item) for item in value])
    if hasattr(value, "detach"):
        value = value.detach().cpu().double().numpy()
    array = np.asarray(value)
    if array.dtype.kind not in "fiuV" and not (array.dtype.kind == "O" and all(type(v) is int for v in array.flat)):
        raise TypeError  # V is bfloat16
    return array.astype(np.float64)


def oracle_parts(statement: object) -> dict[str, tuple[str, OracleTerm | OracleCoupling]]:
    """The pointer and the record of each oracle, under the letter f, G or h. Empty for any other statement."""
    if not isinstance(statement, Problem):
        return {}
    places = (("f", "f", statement.f), ("G", "coupling", statement.coupling), ("h", "h", statement.h))
    return {
        letter: (f"/problem/{field}/{i}", item)
        for letter, field, listed in places
        for i, item in enumerate(listed)
        if isinstance(item, OracleTerm | OracleCoupling)
    }


def needed_functions(statement: object) -> dict[str, str]:
    """The functions that solving may call, each with the pointer of its oracle."""
    found: dict[str, str] = {}
    for letter, (pointer, item) in oracle_parts(statement).items():
        if isinstance(item, OracleCoupling):
            names = ["value_G", "grad_x_G", "grad_y_G"]
        else:
            names = [f"value_{letter}", f"{'prox' if item.prox else 'grad'}_{letter}"]
            names += [f"grad_{letter}_i"] if item.components and not item.prox else []
        found |= dict.fromkeys(names, pointer)
    return found


def answering(statement: object, functions: Functions) -> Callable[[Query], Array]:
    """The `Ask` that calls these functions. Raises ProblemError if one is missing, unknown or cannot be called."""
    if not isinstance(functions, Mapping):
        raise ProblemError.at("", f"oracles must map names to functions, not be a {type(functions).__name__}")
    needed = needed_functions(statement)
    faults = [
        Fault("", f"oracles has {name!r}, which is none of {', '.join(FUNCTIONS)}")
        for name in functions
        if name not in FUNCTIONS
    ]
    faults += [
        Fault(pointer, f"this oracle needs a function: pass oracles={{{name!r}: ...}}")
        for name, pointer in needed.items()
        if not callable(functions.get(name))
    ]
    if functions and not needed:
        faults.append(Fault("", 'oracles were given, but no term or coupling has the type "oracle"'))
    if faults:
        raise ProblemError(faults)

    def ask(query: Query) -> Array:
        try:
            value = functions[query.oracle](*query.arguments.values())
        except Unanswered:
            raise
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"in {frame.name}, line {frame.lineno} of {frame.filename}"
            raise query.failure(f"raised {type(error).__name__}: {error} ({place})") from error
        return query.accept(value)

    return ask
