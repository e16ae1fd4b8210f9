"""The text that Octave's `save` writes by default: variables one after another, each under lines of `# key: value`."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from math import prod

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from saddled.app.files.canonical import Matrix
from saddled.app.files.errors import FileError, check_shape, check_size, quote
from saddled.app.files.numbers import parse, parse_plain
from saddled.app.files.selection import only_part
from saddled.app.files.text import Text

SNIFFED_LINES = 20
_KEY = re.compile(r"[#%] ?(name|type|rows|columns|ndims|nnz|length): (.*?)\s*")
_NUMERIC = re.compile(r"(sparse )?((float|bool|u?int\d+) )?(diagonal )?(scalar|matrix)|bool|(double_)?range")


@dataclass
class _Variable:
    start: int
    """The number of its first line."""
    keys: dict[str, str] = field(default_factory=dict)
    dims: list[int] | None = None
    """Where it has `ndims`. Its entries then go by columns."""
    stop: int | None = None

    @property
    def kind(self) -> str:
        return self.keys.get("type", "").removeprefix("global ")

    @property
    def shape(self) -> list[int]:
        return self.dims or [self.count("rows"), self.count("columns")]

    def count(self, key: str) -> int:
        if not re.fullmatch(r"[0-9]{1,12}", self.keys.get(key, "")):
            raise FileError(f"line {self.start}: the variable does not say its {key}")
        return int(self.keys[key])


def is_octave(text: Text) -> bool:
    keys = [found[1] for _, line in islice(text.lines(), SNIFFED_LINES) if (found := _KEY.fullmatch(line))]
    return keys[:2] == ["name", "type"]


def read_octave(text: Text, max_bytes: int, warnings: list[str], wanted: str | None) -> Matrix:
    variables = {each.keys["name"]: each for each in _outermost(_variables(text))}
    names = [name for name, each in variables.items() if wanted is not None or _NUMERIC.fullmatch(each.kind)]
    if not names:
        raise FileError("the Octave file holds no real matrix; save one outside any struct or cell")
    variable = variables[name := only_part(names, wanted, "variable")]
    if not _NUMERIC.fullmatch(variable.kind):
        raise FileError(f"{quote(name)} is of Octave's type {quote(variable.kind)}, not a real matrix")
    if wanted is None and len(variables) > 1:
        warnings.append(f"read {quote(name)}, the only numeric variable")
    numbers = _numbers(text, variable, max_bytes)

    def declared(count: int) -> NDArray[np.float64]:
        if numbers.size != count:
            raise FileError(f"{quote(name)} declares {count:,} numbers, but has {numbers.size:,}")
        return numbers

    if variable.kind.endswith("range"):
        raise FileError(f"{quote(name)} is saved as a range, without its entries; save [{name[:40]}] in its place")
    if not variable.kind.endswith("matrix"):
        return declared(1).reshape(1, 1)
    if len(shape := variable.shape) != 2:
        raise FileError(f"{quote(name)} has {len(shape)} axes, but a matrix has 2")
    is_sparse, is_diagonal = "sparse" in variable.kind, "diagonal" in variable.kind
    check_shape(shape[0], shape[1], max_bytes, stored=numbers.size if is_sparse or is_diagonal else None)
    if is_diagonal:
        return sp.csr_array(sp.diags_array(declared(min(shape)), shape=shape))
    if not is_sparse:
        return declared(prod(shape)).reshape(shape, order="F" if variable.dims else "C")
    triplets = declared(3 * variable.count("nnz")).reshape(-1, 3)
    places = triplets[:, :2] - 1
    if ((places < 0) | (places >= shape) | (places % 1 != 0)).any():
        raise FileError(f"{quote(name)} has an entry outside its {shape[0]:,} rows and {shape[1]:,} columns")
    return sp.csr_array((triplets[:, 2], tuple(places.T.astype(np.int64))), shape=tuple(shape))


def _variables(text: Text) -> list[_Variable]:
    found: list[_Variable] = []
    for number, line in text.lines():
        if key := _KEY.fullmatch(line):
            if key[1] == "name":
                found.append(_Variable(number))
            found[-1].keys.setdefault(key[1], key[2])
        elif found and "ndims" in found[-1].keys and found[-1].dims is None:
            found[-1].dims = [int(word) for word in line.split() if re.fullmatch(r"[0-9]{1,12}", word)]
    for variable, following in pairwise(found):
        variable.stop = following.start
    return found


def _outermost(variables: list[_Variable]) -> Iterator[_Variable]:
    """The members of a struct or a cell are written as variables are, after it."""
    members = 0
    for variable in variables:
        if members:
            members -= 1
        else:
            yield variable
        if variable.kind.endswith(("struct", "class")):
            members += variable.count("length")
        elif variable.kind == "cell":
            members += prod(variable.shape)


def _numbers(text: Text, variable: _Variable, max_bytes: int) -> NDArray[np.float64]:
    numbers = array("d")
    for number, line in islice(text.lines(), variable.start, variable.stop and variable.stop - 1):
        if (cells := line.split()) and cells[0][0] not in "#%":
            try:
                numbers.fromlist(parse_plain(cells, ".") or [parse(cell, ".") for cell in cells])
            except ValueError as error:
                raise FileError(f"line {number}: {error}") from None
            check_size("the variable", 8 * len(numbers), max_bytes)
    return np.array(numbers)[len(variable.dims or ()) :]
