"""Lets `import solvers`, `import worker` and `import app` reach the packages of those names under `saddled`.

A module of the user's own always comes first. aliases.pth runs this file whenever Python starts, so it imports
next to nothing.
"""

import os
import sys

TYPE_CHECKING = False  # importing typing would slow every start of Python
if TYPE_CHECKING:
    from collections.abc import Sequence
    from importlib.machinery import ModuleSpec
    from types import CodeType, ModuleType

PACKAGES = ("app", "solvers", "worker")
_MOVES = {
    "app.http": "access body changes errors intake metrics offload routes schema schema_examples server service",
    "solvers.core": "oracles problem prox reformulate terms",
    "solvers.numerics": "arrays cost kernels linalg",
    "solvers.pipeline": "dry_run emptiness entry naming result_size resume verification",
    "solvers.portfolio": "driver planner registry stopping",
    "solvers.schemes": "iterations",
    "solvers.spec": "errors result",
}
MOVED = {f"{home.split('.')[0]}.{name}": f"{home}.{name}" for home, names in _MOVES.items() for name in names.split()}
MOVED["solvers.certificates"] = "solvers.bounds"
"""Modules that programs know by another name."""


class Alias:
    """Loads a module by handing out another, so that both names share its classes and its state."""

    def __init__(self, real: "ModuleSpec") -> None:
        self.real = real

    def create_module(self, spec: "ModuleSpec") -> None:
        return None

    def exec_module(self, module: "ModuleType") -> None:
        __import__(self.real.name)
        sys.modules[module.__name__] = sys.modules[self.real.name]

    def get_code(self, name: str) -> "CodeType | None":
        """For `python -m`."""
        code: CodeType | None = self.real.loader.get_code(self.real.name)  # type: ignore[union-attr]
        return code


class Package(type(sys)):  # type: ignore[misc]
    """Keeps its functions, such as `solvers.check`, when a subpackage of that name is imported by its short name."""

    def __setattr__(self, name: str, value: object) -> None:
        if not (isinstance(value, type(sys)) and callable(vars(self).get(name))):
            super().__setattr__(name, value)


class SaddledAliases:
    def find_spec(
        self, name: str, path: "Sequence[str] | None" = None, target: "ModuleType | None" = None
    ) -> "ModuleSpec | None":
        package = name.partition(".")[0]
        if package not in PACKAGES:
            return None
        if name == package:
            if (own := self._users_own(name)) is not None:
                return own
        elif getattr(sys.modules.get(package), "__name__", None) != f"saddled.{package}":
            return None
        from importlib.machinery import ModuleSpec
        from importlib.util import find_spec

        old = ".".join(name.split(".")[:2])
        if (real := find_spec(f"saddled.{MOVED.get(old, old)}{name[len(old) :]}")) is None:
            return None
        is_package = real.submodule_search_locations is not None
        return ModuleSpec(name, Alias(real), origin=real.origin, is_package=is_package)  # type: ignore[arg-type]

    def _users_own(self, name: str) -> "ModuleSpec | None":
        """What the import would find without saddled. A folder with no code in it is not taken for a package."""
        from importlib.machinery import PathFinder

        path = [folder for folder in sys.path if not _is_checkout(folder)]
        for finder in sys.meta_path:
            spec = None if finder is self else finder.find_spec(name, path if finder is PathFinder else None)
            if spec is None or (spec.origin and _is_checkout(os.path.dirname(os.path.dirname(spec.origin)))):
                continue
            if spec.origin or any(map(_holds_code, spec.submodule_search_locations or ())):
                return spec
        return None


def _is_checkout(folder: str) -> bool:
    """Whether this is saddled's source tree, where the three packages stand beside `saddled`."""
    return all(os.path.isfile(os.path.join(folder, name, "__init__.py")) for name in ("saddled", *PACKAGES))


def _holds_code(folder: str) -> bool:
    return any(name.endswith(".py") for _, _, names in os.walk(folder) for name in names)


def defer(name: str) -> None:
    """Called by each of the three packages. One that a checkout gave under its short name yields to the real one."""
    if name in PACKAGES:
        __import__(f"saddled.{name}")
        sys.modules[name] = sys.modules[f"saddled.{name}"]
    else:
        sys.modules[name].__class__ = Package


if not any(type(finder).__name__ == SaddledAliases.__name__ for finder in sys.meta_path):
    sys.meta_path.insert(0, SaddledAliases())
