"""Calls a kernel: its machine code if that is at hand, the Python function itself while a small job would wait."""

import ctypes
import importlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, Generic, ParamSpec

import numpy as np

from saddled.solvers.numerics.kernels import cache
from saddled.solvers.numerics.kernels.signature import Leaf, flattened, leaves
from saddled.solvers.numerics.work import running_counter

P = ParamSpec("P")

MODULES = ("grams", "factors", "degrees", "trees", "coordinates", "strips", "networks", "pieces")
"""Those that hold kernels, in the order in which they are compiled."""
ENTRY = "kernel"
"""The one function that an object file exports."""
SMALL = 150_000
"""Array entries in a call, up to which interpreting it is quicker than waiting for the compiler."""
PATIENCE = 2.0
"""Seconds of interpreting one kernel, about what compiling it takes. A job that needs more is better off waiting."""
POLL = 0.05
"""Seconds between two chances to stop waiting."""

KERNELS: list["Kernel[...]"] = []
_compilers: list["subprocess.Popen[bytes]"] = []
_loading = threading.Lock()


class CompilerError(ArithmeticError):
    """No machine code could be made. The scheme stalls, and `auto` goes on with one that needs none."""


class Kernel(Generic[P]):
    """Unless it is `reordered`, machine code and interpreter give the same bits, so the cache never shows in an answer.

    In a reordered kernel the compiler may regroup sums. It is for large data only, and is never interpreted.
    """

    def __init__(self, function: Callable[P, float], *, reordered: bool) -> None:
        self.function, self.reordered = function, reordered
        self.leaves: list[Leaf] = list(leaves(function))
        generic = [i for i, leaf in enumerate(self.leaves) if leaf == Leaf("real", is_array=True)]
        self._decides = generic[0] if generic else None
        self.builds = {name: Build(self, name) for name in (("float32", "float64") if generic else ("float64",))}
        KERNELS.append(self)

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> float:
        return self.bound(*arguments, **keywords)()

    def bound(self, *arguments: P.args, **keywords: P.kwargs) -> Callable[[], float]:
        """The call with these arguments, ready to be made many times. Machine code runs without the GIL."""
        flat = flattened(arguments)
        build = self.builds["float64" if self._decides is None else flat[self._decides].dtype.name]
        words = build.words(flat)
        small = not self.reordered and sum(np.size(item) for item in flat) <= SMALL

        def call() -> float:
            if (code := build.code_for_small_call() if small else build.code(wait=True)) is not None:
                return code(*words)
            began = time.perf_counter()
            found = float(self.function(*arguments, **keywords))
            spent = running_counter().interpreted
            spent[build.name] = spent.get(build.name, 0.0) + time.perf_counter() - began
            return found

        return call


def kernel(function: Callable[P, float]) -> Kernel[P]:
    return Kernel(function, reordered=False)


def reordered_kernel(function: Callable[P, float]) -> Kernel[P]:
    return Kernel(function, reordered=True)


@dataclass(eq=False)
class Build:
    """A kernel in one precision."""

    kernel: Kernel[...]
    precision: str
    _code: Callable[..., float] | None = None
    _engine: object = None
    """Owns the memory of the code."""
    _ordered: bool = False

    @cached_property
    def name(self) -> str:
        function = self.kernel.function
        module = function.__module__.rpartition(".")[2]
        return f"{module}-{function.__name__}-{self.precision}-{cache.fingerprint(function.__code__.co_filename)}"

    @cached_property
    def _dtypes(self) -> list[np.dtype[Any]]:
        return [np.dtype(leaf.at(self.precision)) for leaf in self.kernel.leaves]

    def words(self, flat: list[Any]) -> list[Any]:
        """Each array as its address and its length. Machine code checks nothing, so the layouts are checked here."""
        words = []
        for leaf, dtype, item in zip(self.kernel.leaves, self._dtypes, flat, strict=True):
            if not leaf.is_array:
                words.append(item)
            elif item.dtype == dtype and item.ndim == 1 and item.flags.c_contiguous:
                words += [item.ctypes.data, item.size]
            else:
                raise TypeError(f"{self.kernel.function.__name__} needs a flat, contiguous array of {dtype}")
        return words

    def code(self, *, wait: bool) -> Callable[..., float] | None:
        if self._code is None:
            with _loading:
                if self._code is None and (found := cache.read(self.name) or self._compiled(wait=wait)):
                    self._load(found)
        return self._code

    def code_for_small_call(self) -> Callable[..., float] | None:
        if self._code is not None:
            return self._code
        spent = running_counter().interpreted
        try:
            return self.code(wait=spent.get(self.name, 0.0) > PATIENCE)
        except CompilerError:
            spent[self.name] = -inf
            return None

    def load_if_cached(self) -> bool:
        if self._code is None and (found := cache.read(self.name)):
            self._load(found)
        return self._code is not None

    def _compiled(self, *, wait: bool) -> bytes | None:
        if not wait:
            if not self._ordered:
                self._ordered = True
                _compile_in_background(self.name)
            return None
        try:
            output, errors = _awaited(_compiler(["--print", self.name], subprocess.PIPE))
        except OSError as error:
            raise CompilerError(f"the compiler could not be started: {error}") from error
        if (code := cache.unsealed(output)) is None:
            raise CompilerError(f"{self.name} could not be compiled: {errors.decode(errors='replace')[-2000:]}")
        return code

    def _load(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        types: list[Any] = []
        for leaf, dtype in zip(self.kernel.leaves, self._dtypes, strict=True):
            types += [ctypes.c_void_p, ctypes.c_int64] if leaf.is_array else [np.ctypeslib.as_ctypes_type(dtype)]
        self._engine, self._code = engine, ctypes.CFUNCTYPE(ctypes.c_double, *types)(engine.get_function_address(ENTRY))


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, name = llvm.Target.from_triple(llvm.get_process_triple()), cache.processor()
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def builds() -> list[Build]:
    """Those in a kernel's second precision, which only tight tolerances reach, come last."""
    modules = [importlib.import_module(f"{__package__}.{name}").__name__ for name in MODULES]
    ordered = sorted(KERNELS, key=lambda item: modules.index(item.function.__module__))
    found = [build for item in ordered for build in item.builds.values()]
    return sorted(found, key=lambda build: build is not next(iter(build.kernel.builds.values())))


def _compiler(arguments: list[str], output: int) -> "subprocess.Popen[bytes]":
    path = os.pathsep.join([str(Path(sys.modules["saddled"].__path__[0]).parent), *filter(None, sys.path)])
    command = [sys.executable, "-P", "-m", str(__package__), *arguments]
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment)


def _awaited(process: "subprocess.Popen[bytes]") -> tuple[bytes, bytes]:
    """Its output. If the solve is stopped first, it goes on by itself and fills the cache."""
    while not running_counter().is_stopped():
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=POLL)
    for pipe in filter(None, (process.stdout, process.stderr)):
        pipe.close()
    _compilers.append(process)
    raise CompilerError("the solve was stopped while it waited for the compiler")


def _compile_in_background(*names: str) -> None:
    _compilers[:] = [process for process in _compilers if process.poll() is None]
    if cache.folder() is not None:
        try:
            _compilers.append(_compiler(["--background", *names], subprocess.DEVNULL))
        except OSError:  # a job that needs the kernel will try again, and report it
            return


def warm_up() -> None:
    """Load the kernels that are cached, and have another process compile the rest. It is safe to fork afterwards."""
    missing = [build for build in builds() if not build.load_if_cached()]
    if missing:
        _compile_in_background()
    for build in missing:
        build._ordered = True
