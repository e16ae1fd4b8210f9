"""Differential test of the `model` form against CVXPY.

    python -m tests.referee.formula_fuzz COUNT SEED [FOLDER]      # FOLDER receives each finding as a request

The draws take turns at being plain, with inner extrema, infeasible, unbounded and barely feasible. Each is sent as
drawn, under `clarabel`, in other units, from another origin and, if it has one player, through the CVXPY bridge.
CVXPY evaluates the same text at the returned point, and finds each player's best reply to it. A claim counts as false
only if a reply, evaluated afresh, keeps the constraints and beats the claim, or if it denies the draw's fate.
"""

import collections
import json
import re
import sys
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

import saddled
from tests.referee.formulas.drawing import PLAYERS, Draw
from tests.referee.formulas.fates import FATES
from tests.referee.formulas.reading import MISSES, read, spelt

TIME_LIMIT, WRONG_VALUE, WRONG_BOUND, BROKEN = 3, 1e-4, 3e-6, 2e-5
OUTCOMES = "right", "unchecked", "refused", "crashed", "undecided", "false"


def variables_of(model):
    return model.get("minimize", {}) | model.get("maximize", {})


def moved(model, rng, shift):
    """The same model for z = unit * x + origin, with S times `factor` plus `level`; and the way back."""
    units = {name: 1.0 if shift else 10.0 ** rng.integers(-6, 7) for name in variables_of(model)}
    origins = {name: shift * (len(d) == 1) * 10.0 ** rng.integers(2, 7) for name, d in variables_of(model).items()}
    factor, level = (1.0, float(rng.choice([0, 1e3]))) if shift else (10.0 ** rng.integers(-7, 8), 0.0)

    def put(text):
        return re.sub(r"\b[xy]\d+", lambda m: f"(({m[0]} - {origins[m[0]]}) / {units[m[0]]})", text)

    def row(text):
        weight = 1.0 if shift else 10.0 ** rng.integers(-5, 6)
        return "{w} * ({}) {} {w} * ({})".format(*re.fullmatch(r"(.*) (<=|>=|==) (.*)", put(text)).groups(), w=weight)

    changed = {"objective": f"{factor} * ({put(model['objective'])}) + {level}"}
    changed["subject_to"] = [row(text) for text in model.get("subject_to", [])]
    return model | changed, lambda point: {k: (point[k] - origins[k]) / units[k] for k in units}, factor, level


def problem_of(model, group, point):
    """The group's own problem while the other player stays at `point`; and its variables."""
    own = {
        k: cp.Variable(tuple(d["shape"]), name=k, **{t: True for t in d if t != "shape"})
        for k, d in model[group].items()
    }
    scopes = model.get("data", {}), point, own
    rules = [read(text, *scopes) for text in model.get("subject_to", []) if re.search(rf"\b{PLAYERS[group]}\d", text)]
    sense = cp.Minimize if group == "minimize" else cp.Maximize
    return cp.Problem(sense(read(model["objective"], *scopes)), rules), own


def evaluated(model, point):
    """The objective, and the worst miss of a constraint, an attribute or a domain."""
    MISSES[:] = [0.0]
    value = float(read(model["objective"], model.get("data", {}), point).value)
    for text in model.get("subject_to", []):
        MISSES.append(np.max(read(text, model.get("data", {}), point).violation()))
    for name, declared in variables_of(model).items():
        MISSES.append(-point[name].min() if "nonneg" in declared else 0)
        MISSES.append(-np.linalg.eigvalsh(point[name])[0] if "PSD" in declared else 0)
    return value, float(np.max(MISSES))


def best_reply(model, group, point, planted, miss):
    """S at a reply that keeps every constraint, or None. It is pulled towards the planted point until it does."""
    try:
        problem, own = problem_of(model, group, point)
        problem.solve(solver="CLARABEL")
    except (cp.SolverError, cp.DCPError, ValueError):
        return None
    if any(variable.value is None for variable in own.values()):
        return None
    for pull in (0, 1e-7, 1e-5, 1e-3):
        reply = {k: (1 - pull) * variable.value + pull * planted[k] for k, variable in own.items()}
        if evaluated(model, planted | reply)[1] <= miss:
            return evaluated(model, point | reply)[0]
    return None


def judged(model, draw, result, back=dict, factor=1.0, level=0.0):
    """An outcome, and its cause."""
    if draw.fate in ("infeasible", "unbounded"):
        if result.status == "solved" or (result.certificate and result.certificate.kind == "duality_gap"):
            return "false", f"it is {draw.fate}, and not: {result.message}"
        return "right" if result.status == "no_saddle_point" else "undecided", result.message
    if result.status == "no_saddle_point":
        return "false", result.message
    if result.certificate is None:
        return "undecided", result.message
    point, certificate = back(result.variables), result.certificate
    solved, bounded = result.status == "solved", certificate.kind == "duality_gap"
    here, miss = evaluated(model, point)
    scale, value = max(1.0, abs(here)), (result.value - level) / factor
    if solved and (not miss <= BROKEN or not abs(here - value) <= WRONG_VALUE * scale):
        return "false", f"S is {here} and not {value}, or a constraint is missed by {miss:.1e} ({certificate.kind})"
    unchecked, allowed = False, 1e-10 if draw.fate == "barely feasible" else 2e-8
    for group, sign, bound in (("minimize", 1, certificate.lower), ("maximize", -1, certificate.upper)):
        if group in model and (solved or bounded):
            if (reply := best_reply(model, group, point, draw.planted, allowed)) is None:
                unchecked = True
            elif bounded and sign * ((bound - level) / factor - reply) > WRONG_BOUND * scale:
                return "false", f"{group} reaches {reply}, beyond the bound {(bound - level) / factor}"
            elif solved and sign * (value - reply) > WRONG_VALUE * scale + WRONG_BOUND * level:
                return "false", f"{group} reaches {reply}, beyond the solved value {value} ({certificate.kind})"
    return ("unchecked" if unchecked else "right", "") if solved else ("undecided", result.message)


def written(model):
    rows = [spelt(text, closed=False) for text in model.get("subject_to", [])]
    return model | {"objective": spelt(model["objective"], closed=False), "subject_to": rows}


def trials(model, rng):
    """(name, what to send, options, how to read the answer)."""
    yield "as drawn", written(model), {}, ()
    yield "clarabel", written(model), {"method": "clarabel"}, ()
    for name, shift in (("other units", False), ("other origin", True)):
        changed, *back = moved(model, rng, shift)
        yield name, written(changed), {}, back
    if len(groups := [group for group in PLAYERS if group in model]) == 1:
        yield "bridge", problem_of(model, groups[0], {})[0], {}, ()


def drawn(seed, index):
    draw = Draw([seed, index], list(FATES)[index % len(FATES)])
    return draw, draw.model()


def tried(draw, model, sent, options, back):
    """An outcome, its cause, and who checked."""
    try:
        result = saddled.solve(sent, progress=False, **{"time_limit": TIME_LIMIT} | options)
    except saddled.ProblemError as error:
        return "refused", str(error), None
    except Exception as error:
        return "crashed", repr(error), None
    with warnings.catch_warnings(action="ignore"):
        outcome, cause = judged(model, draw, result, *back)
    return outcome, f"{result.method}: {cause}", result.certificate.checked if result.status == "solved" else None


def main(count, seed, folder=None):
    counts = collections.defaultdict(collections.Counter)
    for index in range(count):
        draw, model = drawn(seed, index)
        for name, sent, options, back in trials(model, draw.rng):
            outcome, cause, checked = tried(draw, model, sent, options, back)
            counts[draw.fate].update([outcome, checked])
            if outcome not in ("right", "unchecked") or checked == "solver":
                print(f"{outcome} {seed}/{index} [{draw.fate}, {name}] {cause[-260:]}", flush=True)
                if folder:
                    request = {"model": sent if isinstance(sent, dict) else written(model), "options": options}
                    text = json.dumps(request, default=np.ndarray.tolist)
                    Path(folder, f"{outcome}_{seed}_{index}_{name.split()[-1]}.json").write_text(text)
    for name, found in {**counts, "all": sum(counts.values(), collections.Counter())}.items():
        print(f"{name:16}", ", ".join(f"{found[word]} {word}" for word in (*OUTCOMES, "independent", "solver")))
    return any(found["false"] for found in counts.values())


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:]))
