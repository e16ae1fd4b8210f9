"""Compiles the kernels while the package is built, so that no job waits for a compiler after an install."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = Path("solvers/numerics/kernels")
LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pydantic", "filelock")
"""Those of the project's dependencies that the kernels' modules import."""
MOST_COMPILERS = 4
"""Each takes some 300 MB."""
COMPILE = """
import runpy, sys, types
for name, path in (("saddled", "saddled"), ("saddled.solvers", "solvers"), ("saddled.solvers.spec", "solvers/spec")):
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [path]
runpy.run_module("saddled.solvers.numerics.kernels", run_name="__main__")
"""
"""The packages above the kernels are left empty, since they import libraries that a build does not need."""


class KernelHook(BuildHookInterface):
    @property
    def _folder(self) -> Path:
        return Path(self.root, KERNELS, "compiled")

    def _version(self) -> str:
        sources = [path.read_bytes() for path in sorted(Path(self.root, KERNELS).glob("*.py"))]
        return hashlib.sha256(b"\0".join([*sources, sysconfig.get_platform().encode()])).hexdigest()

    def _is_current(self) -> bool:
        stamp = self._folder / "version"
        return stamp.is_file() and stamp.read_text() == self._version()

    def dependencies(self) -> list[str]:
        declared = self.metadata.config["project"]["dependencies"]
        return [] if self._is_current() else [line for line in declared if re.split(r"[^\w-]", line)[0] in LIBRARIES]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not self._is_current():
            self._compile()
        if version == "standard":  # the wheel still serves any platform: one passes over the code of another
            build_data["artifacts"].append(f"/{KERNELS.as_posix()}/compiled/")

    def _compile(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        count = min(os.cpu_count() or 1, MOST_COMPILERS)
        command = [sys.executable, "-B", "-P", "-c", COMPILE, "--into", str(self._folder), "--share"]
        compilers = [subprocess.Popen([*command, str(i), str(count)], cwd=self.root) for i in range(count)]
        if any([compiler.wait() for compiler in compilers]):  # noqa: C419 - each is waited for
            self.app.display_warning("Some kernels could not be compiled. The first job that needs one will try again.")
        else:
            (self._folder / "version").write_text(self._version())
