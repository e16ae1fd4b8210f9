"""The problems of docs/gallery.md, one in each module.

A module has `data()`, which gives arrays by name; `model(**data)`; `usual(**data)`, which finds the same value with the
tool that `TOOL` names; and `draw(figure, variables, **data)`. It may set a `TOLERANCE`.
"""

from importlib import import_module
from types import ModuleType

NAMES = (
    "blotto",
    "jamming",
    "worst_samples",
    "adversarial",
    "lasso",
    "markowitz",
    "traffic",
    "lake",
    "inpainting",
    "colours",
)
BLUE, ORANGE, GREY = "#3f51d4", "#e8762c", "#9a9eb2"


def problem(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")


def clarabel(objective, constraints=(), tolerance=1e-6) -> float:
    """The least value, by CVXPY and Clarabel at saddled's tolerance."""
    import cvxpy as cp

    program = cp.Problem(cp.Minimize(objective), list(constraints))
    return program.solve("CLARABEL", tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)


def printed(model: dict) -> str:
    """A model's formulas, as the gallery shows them."""
    players = [f"{role} {', '.join(model[role])}" for role in ("minimize", "maximize") if role in model]
    lines = [f"{'; '.join(players)}:", f"  {model['objective']}"]
    if "subject_to" in model:
        lines.append(f"subject to {', '.join(model['subject_to'])}")
    return "".join(f"    {line}\n" for line in lines)
