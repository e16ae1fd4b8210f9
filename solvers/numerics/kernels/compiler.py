"""From a kernel's Python source to an object file. This module alone imports Numba, in a process of its own."""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.extending import register_jitable

from saddled.solvers.numerics.kernels.runtime import ENTRY, Build, target_machine
from saddled.solvers.numerics.kernels.signature import is_record, members

REORDERINGS = {"reassoc", "contract", "nsz", "arcp"}
"""What a reordered kernel allows. Infinite bounds keep their meaning."""
C_LIBRARY = {"exp", "log", "log1p", "pow", "sqrt", "sqrtf", "memset", "memcpy", "memmove"}
OVERLAP_TESTS = 128
"""A loop is vectorised only if its arrays can be told apart by this many tests. LLVM's own limit is 8."""
NEVER_REACHED = "NRT_MemInfo_call_dtor"
"""It frees an array that Numba allocated, and a kernel has none."""


def _options(reordered: bool) -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": REORDERINGS if reordered else False}


@cache
def _register(function: Callable[..., Any], reordered: bool) -> None:
    """Make a function, and those of its module that it names, callable from compiled code."""
    register_jitable(**_options(reordered), forceinline=True)(function)
    for name in function.__code__.co_names:
        helper = getattr(sys.modules[function.__module__], name, None)
        if inspect.isfunction(helper) and helper.__module__ == function.__module__ and helper is not function:
            _register(helper, reordered)


def _arguments(owner: Callable[..., Any], build: Build, numbers: Iterator[int], scope: dict[str, Any]) -> str:
    """Source that puts the arguments of `owner` together again from addresses and lengths."""
    parts = []
    for hint in members(owner):
        if is_record(hint):
            scope[hint.__name__] = hint
            parts.append(f"{hint.__name__}({_arguments(hint, build, numbers, scope)})")
        else:
            k = next(numbers)
            parts.append(f"carray(a{k}, n{k})" if build.kernel.leaves[k].is_array else f"a{k}")
    return ", ".join(parts)


def _entry(build: Build) -> Any:
    """The kernel as a C function of numbers and pointers."""
    kernel, names, types = build.kernel, [], []
    for k, leaf in enumerate(kernel.leaves):
        number = getattr(numba.types, leaf.at(build.precision))
        names += [f"a{k}", f"n{k}"] if leaf.is_array else [f"a{k}"]
        types += [numba.types.CPointer(number), numba.types.int64] if leaf.is_array else [number]
    _register(kernel.function, kernel.reordered)
    scope = {"body": kernel.function, "carray": numba.carray, "__name__": __name__}
    exec(f"def entry({', '.join(names)}): return body({_arguments(kernel.function, build, count(), scope)})", scope)
    return numba.cfunc(numba.types.float64(*types), **_options(kernel.reordered))(scope["entry"])


def object_code(build: Build) -> bytes:
    for option in ("runtime-memory-check-threshold", "vectorize-memory-check-threshold"):
        llvm.set_option("", f"--{option}={OVERLAP_TESTS}")
    llvm.set_option(
        "", "--force-vector-interleave=1"
    )  # else up to 31 entries of each short loop are left to scalar code
    compiled, machine = _entry(build), target_machine()
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.link_in(llvm.parse_assembly(f"define void @{NEVER_REACHED}(i8* %p) {{ unreachable }}"))
    module.get_function(compiled.native_name).name = ENTRY
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    needed = {value.name for value in (*module.functions, *module.global_variables) if value.is_declaration}
    if foreign := sorted(name for name in needed - C_LIBRARY if not name.startswith("llvm.")):
        raise TypeError(f"{build.name} allocates or raises, and so needs {', '.join(foreign)}")
    return bytes(machine.emit_object(module))
