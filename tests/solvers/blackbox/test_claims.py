"""What a claim about oracles rests on, and what becomes of it when the functions are wrong, inexact or fail."""

import numpy as np
import pytest

from saddled import solvers
from tests.solvers.blackbox.hidden import MODULI, ORACLE, Functions, Smooth


def test_an_unbounded_domain_needs_a_declared_modulus():
    assert Smooth(5, 5).certified().certificate.assumes == ["convexity", "mu_x", "mu_y"]
    result = Smooth(30, 30, constants={}).solve(method="optimistic")
    assert (result.status, "constants.mu_x and constants.mu_y" in result.message) == ("stalled", True)


@pytest.mark.parametrize(("name", "value"), [("mu_x", 5), ("mu_x", 5000), ("mu_y", 50), ("L_f", 1e-3), ("L_G", 1e-3)])
def test_a_refuted_constant_is_warned_of_and_no_claim_rests_on_it(name, value):
    result = Smooth(4, 4, 2.0, MODULI | {name: value}).certified()
    assert any(f"contradict {name} = {value:g}" in warning for warning in result.warnings)
    assert name not in result.certificate.assumes


@pytest.mark.parametrize("method", ["three_loop", "foam", "optimistic"])
def test_a_modulus_that_fails_in_one_direction_is_refuted_by_the_runs_own_moves(method):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    Q = (turn * [1e-3, 0.11, 0.2, 0.4, 0.7, 1.0]) @ turn.T
    problem = {"x": {"dim": 6}, "y": {"dim": 1}, "f": ORACLE, "h": [{"type": "squared_norm"}]}
    valley = Functions(
        problem | {"constants": {"mu_x": 0.1}},
        value_f=lambda x: (x - 1) @ Q @ (x - 1) / 2,
        grad_f=lambda x: Q @ (x - 1),
    )
    result = valley.solve(method=method, tolerance=1e-4, max_oracle_calls=300)
    assert any("contradict mu_x = 0.1" in warning for warning in result.warnings)
    assert "mu_x" not in result.certificate.assumes


@pytest.mark.parametrize(
    ("name", "factor", "refuted"),
    [("grad_f", 0.5, "convexity in x"), ("grad_y_G", -1, "concavity in y"), ("grad_h", 3, "concavity in y")],
)
def test_a_wrong_gradient_refutes_convexity_and_leaves_no_bounds(name, factor, refuted):
    hidden = Smooth(5, 5, 1.0)
    hidden.plain[name] = lambda *point: factor * hidden.exact[name](*point)
    result = hidden.solve(max_oracle_calls=300)
    assert result.status != "solved" and any(f"contradict {refuted}" in warning for warning in result.warnings)
    assert result.certificate.kind != "duality_gap" and "convexity" not in result.certificate.assumes


@pytest.mark.parametrize("factor", [0.5, 3.0])
def test_a_prox_that_is_not_the_values_refutes_convexity(factor):
    f = [{"type": "oracle", "prox": True}, {"type": "squared_norm", "center": [2.0, -1.0, 0.9]}]
    coupling = [{"type": "bilinear", "matrix": [[1.0, 1.0, 0.5]]}]
    lasso = Functions(
        {"x": {"dim": 3}, "y": {"dim": 1}, "f": f, "coupling": coupling, "h": [{"type": "squared_norm"}]},
        value_f=lambda x: 0.2 * np.abs(x).sum(),
        prox_f=lambda x, step: np.sign(x) * np.maximum(np.abs(x) - 0.2 * factor * step, 0),
    )
    result = lasso.solve(max_oracle_calls=300)
    assert result.certificate.kind != "duality_gap" and any("prox_f" in warning for warning in result.warnings)


def noisy(error):
    hidden, rng = Smooth(2, 4, 2.0), np.random.default_rng(0)
    hidden.problem["coupling"] = [{"type": "oracle", "gradient_error": error, "value_error": error / 100}]

    def spoiled(name, size):
        def call(x, y):
            off = rng.normal(size=np.shape(exact := hidden.exact[name](x, y)))
            return exact + size * off / np.linalg.norm(off)

        return call

    sizes = {"grad_x_G": error, "grad_y_G": error, "value_G": error / 100}
    hidden.plain |= {name: spoiled(name, size) for name, size in sizes.items()}
    return hidden


@pytest.mark.parametrize("variant", ["tuned", "paper"])
@pytest.mark.parametrize("method", ["vaidya", "ellipsoid", "dichotomy", "nested_fgm"])
def test_a_stated_error_is_allowed_for(method, variant):
    assert not noisy(1e-3).certified(method=method, variant=variant, tolerance=1e-3).warnings


def test_a_stated_error_is_a_floor_on_the_gap():
    hidden = noisy(1e-2)
    result = hidden.solve(tolerance=1e-9)
    lower, upper = hidden.best_replies(result.x, result.y)
    assert (result.status, "stated errors" in result.message) == ("stalled", True)
    assert result.certificate.lower <= lower and upper <= result.certificate.upper and result.certificate.gap > 2e-4


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda g: g[:2], "gave the shape (2,), but the answer must be 5 numbers"),
        (lambda g: g * np.nan, "gave nan at entry 0"),
        (lambda g: None, "gave NoneType"),
        (lambda g: g + 1j, "gave ndarray, which is not 5 numbers"),
        (lambda g: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_failure_names_the_oracle_and_the_call_and_keeps_the_best_point(spoil, cause):
    hidden = Smooth(5, 5)
    sound = hidden.exact["grad_f"]
    hidden.plain["grad_f"] = lambda x: spoil(sound(x)) if len(hidden.asked) > 110 else sound(x)
    result = hidden.solve(method="three_loop", tolerance=1e-12)
    assert result.status == "stalled" and f"grad_f, at call {len(hidden.asked)}, {cause}" in result.message
    lower, upper = hidden.best_replies(result.x, result.y)
    assert result.certificate.lower <= lower and upper <= result.certificate.upper < result.certificate.lower + 1


@pytest.mark.parametrize("most", [1, 5, 40])
def test_the_limit_on_calls_is_exact(most):
    hidden = Smooth(5, 5)
    assert (hidden.solve(max_oracle_calls=most).status, len(hidden.asked)) == ("oracle_limit", most)


def test_a_function_may_change_its_arguments_and_reuse_its_answer():
    hidden, buffer = Smooth(5, 5), np.zeros(5)

    def in_place(x):
        buffer[:], x[:] = hidden.exact["grad_f"](x), np.nan
        return buffer

    hidden.plain["grad_f"] = in_place
    assert hidden.certified().x.tolist() == Smooth(5, 5).certified().x.tolist()


@pytest.mark.parametrize("library", ["torch", "jax"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_arrays_of_pytorch_and_jax_are_answers(library, dtype):
    module, hidden = pytest.importorskip(library), Smooth(5, 5)

    def wrapped(value):
        if library == "torch":
            return module.tensor(value, dtype=getattr(module, dtype), requires_grad=True) * 1
        with module.enable_x64():
            return module.numpy.asarray(value, dtype)

    hidden.plain = {name: lambda *point, f=f: wrapped(f(*point)) for name, f in hidden.exact.items()}
    result = hidden.solve(tolerance=1e-4)
    assert result.status == "solved" and result.value == pytest.approx(Smooth(5, 5).certified().value, abs=1e-3)
    assert any("single precision" in warning for warning in result.warnings) == (dtype == "float32")


@pytest.mark.parametrize(("side", "method"), [(None, "three_loop"), (2.0, "vaidya")])
def test_a_spoiled_result_does_not_verify(side, method):
    hidden = Smooth(3, 4, side, {} if side else MODULI)
    result = hidden.certified(method=method)
    proof, evidence = result.certificate, result.evidence
    changes = [
        {"x": result.x + 0.01},
        {"value": result.value + 1e-3},
        {"certificate": proof.model_copy(update={"lower": proof.upper, "gap": 0.0})},
        {"certificate": proof.model_copy(update={"assumes": []})},
        {"evidence": {}},
        {"evidence": evidence | {"oracle:mu_x": np.array([100.0])}},
        {"evidence": evidence | {"oracle:refuted_y": np.ones(1)}},
        *(
            {"evidence": evidence | {key: evidence[key] + 0.1}}
            for key in evidence
            if key.endswith((":slopes", ":weights", ":others")) or "value_" in key
        ),
    ]
    for change in changes:
        assert not solvers.verify(hidden.request, result.model_copy(update=change)).holds, change
