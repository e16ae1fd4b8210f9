"""With the slopes and multipliers that the native route hands over, the Lagrangian's gradient vanishes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from saddled.solvers.bounds.hints import problem_proposal
from saddled.solvers.core.problem.build import build
from saddled.solvers.model.evaluation import Values, apply
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Call, Extremum, Product
from saddled.solvers.model.lowering import lower
from saddled.solvers.model.lowering.hints import model_hints, model_proposal
from saddled.solvers.model.names import MINIMISER
from saddled.solvers.model.reading import read
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.pipeline.conic import ConicRoute, Formulas
from saddled.solvers.pipeline.entry import as_statement
from saddled.solvers.pipeline.native import NativeRoute
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.portfolio import Portfolio
from saddled.solvers.spec.request import Options

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, 6, 4))
b, c = RANDOM.normal(size=6), 4 * RANDOM.normal(size=4)
DATA = {"A": A, "B": B, "b": b, "c": c, "w": np.array([1.0, 0, 2, 3, 0, 1]), "M": RANDOM.normal(size=(4, 5))}
HOMOGENEOUS = {"abs", "maximum", "max", "norm", "sum_largest", "sigma_max", "normNuc", "lambda_max"}
RIDGE = "sum_squares(x - c) + "


class Unstated(NativeRoute):
    def stated(self, hints):
        return hints


def hints_of(saddle):
    options = Options(tolerance=1e-10)
    with np.errstate(all="ignore"), WorkCounter().recording():
        portfolio = Portfolio([Unstated(saddle, {}, options, warm=False)], Monitor(options))
        portfolio.run()
        return portfolio.outcome().offer.point


def conic_hints(form):
    monitor = Monitor(Options(tolerance=1e-9))
    with np.errstate(all="ignore"), WorkCounter().recording():
        portfolio = Portfolio([ConicRoute.as_first(Formulas(form), monitor, "", [])], monitor)
        portfolio.run()
        return portfolio.outcome().offer.point


def differenced(call, args, weights):
    slopes = [np.zeros(arg.shape) for arg in args]
    for k, arg in enumerate(args):
        for i in np.ndindex(arg.shape):
            step = np.zeros(arg.shape)
            step[i] = 1e-6
            up, down = (apply(call, [*args[:k], arg + s * step, *args[k + 1 :]]) for s in (1, -1))
            slopes[k][i] = weights @ (up - down) / 2e-6
    return slopes


def gradient(form, hints):
    """Of the minimiser's Lagrangian. Each given slope must be that of a plane which touches its call."""
    values, weights = Values(hints.variables), defaultdict(float)

    def push(expression, slope):
        for node, op in expression.terms.items():
            weights[node] = weights[node] + op.rmul(np.ravel(slope))

    push(form.objective, np.ones(1))
    for constraint in form.game.x.constraints:
        push(constraint.expression, hints.multipliers[constraint])
    while inner := [node for node in weights if not isinstance(node, VariableNode)]:
        weight = weights.pop(node := max(inner, key=lambda node: node.serial))
        if isinstance(node, Call):
            args = [values.of(arg) for arg in node.args]
            if node in hints.slopes and node.function.name in HOMOGENEOUS and node.players == {MINIMISER}:
                plane = sum(np.sum(slope * arg) for slope, arg in zip(hints.slopes[node], args, strict=True))
                assert plane == pytest.approx(weight @ values.node(node), abs=1e-4)
            for arg, slope in zip(node.args, hints.slopes.get(node) or differenced(node, args, weight), strict=True):
                push(arg, slope)
        elif isinstance(node, Product):
            push(node.left, weight * values.of(node.right).ravel())
            push(node.right, weight * values.of(node.left).ravel())
        elif isinstance(node, Extremum):
            push(node.objective, weight)
    return weights[form.variables["x"]]


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        ("w @ abs(w * (A @ x) - b) + 3 * norm(2 * B @ x)", []),
        ("sum(maximum(A @ x, B @ x + 1)) + sum(maximum(b, -3 * A @ x)) + sum(maximum(A @ x, B @ x, b))", []),
        ("3 * norm_inf(A @ x) + sum(norm_inf(reshape(B @ x, (2, 3)), axis=1))", []),
        ("3 * sum_largest(A @ x, 2) + max(abs(A @ x) + square(B @ x))", []),
        (" + ".join(f"0.1 * pos(A[{i % 6}] @ x - {i / 50})" for i in range(110)), []),
        ("3 * sigma_max(reshape(A @ x, (2, 3))) + normNuc(reshape(B @ x, (2, 3)))", []),
        ("y @ norm(reshape(vstack([A, B]) @ x, (6, 2)), axis=1) + y @ pos(A @ x) - sum_squares(y)", ["y >= 0"]),
        ("0", ["2 * abs(A @ x) <= 1", "pos(B @ x) <= 0.2", "max(-B @ x) <= 0.3", "abs(x) <= 0.1"]),
        ("saddle_max(z @ (A @ x), [norm(z) <= 2])", ["sum(x) == 1"]),
    ],
    ids=lambda case: case[:30] if isinstance(case, str) else "",
)
def test_a_models_lagrangian_is_stationary(objective, constraints):
    model = {"minimize": {"x": {"shape": [4]}}, "objective": RIDGE + objective, "subject_to": constraints, "data": DATA}
    model |= {"maximize": {"y": {"shape": [6]}}} if "y @" in objective else {}
    model |= {"local": {"z": {"shape": [6]}}} if "z @" in objective else {}
    form = read(as_statement(model), {})
    lowered = lower(form)
    hints = model_hints(lowered, hints_of(lowered.saddle))
    assert np.abs(gradient(form, hints)).max() < 1e-3
    proposal = model_proposal(form, hints)
    assert proposal.responses["x"] == pytest.approx(proposal.variables["x"], abs=1e-3)
    assert len(proposal.multipliers) == len(constraints) + ("z @" in objective)
    assert np.abs(gradient(form, conic_hints(form))).max() < 1e-3


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        ("sum(logistic(A @ x + norm1(x))) + log_sum_exp(B @ x)", ["sum(exp(x)) <= 5"]),
        ("weighted_log_sum_exp(A @ x, y)", ["y >= 0.1", "sum(y) == 1"]),
        ("0", ["saddle_max(z @ (A @ x), [norm1(z) <= 2]) <= 1"]),
    ],
)
def test_the_conic_route_has_slopes_for_nested_atoms_and_the_saddle_points_locals(objective, constraints):
    model = {"minimize": {"x": {"shape": [4]}}, "objective": RIDGE + objective, "subject_to": constraints, "data": DATA}
    model |= {"maximize": {"y": {"shape": [6]}}} if ", y)" in objective else {}
    model |= {"local": {"z": {"shape": [6]}}} if "z @" in constraints[0] else {}
    hints = conic_hints(form := read(as_statement(model), {}))
    assert np.abs(gradient(form, replace(hints, variables={**hints.variables, **hints.anchors}))).max() < 1e-6


def test_total_variation_keeps_the_order_of_its_groups():
    model = {"minimize": {"x": {"shape": [4, 5]}}, "objective": "sum_squares(x - M) + tv(x)", "data": DATA}
    lowered = lower(form := read(as_statement(model), {}))
    assert np.abs(gradient(form, model_hints(lowered, hints_of(lowered.saddle)))).max() < 1e-3


def test_a_problems_lagrangian_is_stationary():
    norms = [{"type": "norm", "order": order, "matrix": A, "offset": b} for order in ("l2", "linf", *["l1"] * 4)]
    hinge = {"type": "loss", "loss": "hinge", "matrix": A, "target": np.sign(b)}
    terms = [*norms, hinge, {"type": "squared_norm", "center": c}]
    proposal = problem_proposal(hints_of(build(as_statement({"x": {"dim": 4}, "y": {"dim": 1}, "f": terms}), {})))
    slope = sum(proposal.slopes[f"/problem/f/{i}", ""][0] for i in range(7))
    assert proposal.variables["x"] - c + slope @ A == pytest.approx(0, abs=1e-3)


def test_the_multipliers_of_a_ray_add_up_to_a_contradiction():
    model = {"minimize": {"x": {"shape": [4]}}, "objective": "c @ x", "data": DATA}
    form = read(as_statement(model | {"subject_to": ["x >= 1", "abs(c) @ x <= 0"]}), {})
    lowered = lower(form)
    proposal = model_proposal(form, model_hints(lowered, hints_of(lowered.saddle)))
    bounds, (row,) = proposal.multipliers.values()
    assert proposal.ray == "y" and row > 0
    assert bounds == pytest.approx(row * np.abs(c))
