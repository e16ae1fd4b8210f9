"""Section 3.4 of the paper: the ellipsoid method on the log-sum-exp dual, with noise added to its gradient."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from benchmarks.low_dimension.tables import markdown
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.schemes.cutting.noise import Bracket, noisy_brackets

CONSTRAINTS, VARIABLES, NOISE, MODULUS, SIDE = 3, 10, 1e-3, 1e-4, 10.0
ALLOWANCES = {
    "Δ · the box's diameter": NOISE * SIDE * CONSTRAINTS**0.5,
    "Δ²/(2μ)": NOISE**2 / (2 * MODULUS),
    "Δ · the current ellipsoid's radius": None,
}


class NoisyDual:
    """Minus the dual of: minimise log₂(1 + Σ exp(aₖxₖ)) + 0.005‖x‖² subject to Bx ≤ c, whose constraints bind."""

    def __init__(self) -> None:
        self.rng = rng = np.random.default_rng(0)
        self.exponents = np.vstack([np.zeros(VARIABLES), np.diag(rng.uniform(-1, 1, VARIABLES))])
        self.rows = rng.uniform(-1, 1, (CONSTRAINTS, VARIABLES))
        self.limits = self.rows @ self._inner(np.zeros(VARIABLES))[1] - rng.uniform(2, 4, CONSTRAINTS)

    def __call__(self, y: Vec) -> tuple[float, Vec]:
        value, x = self._inner(y @ self.rows)
        error = self.rng.normal(size=CONSTRAINTS)
        return float(y @ self.limits) - value, self.limits - self.rows @ x + NOISE * error / np.linalg.norm(error)

    def _inner(self, pull: Vec) -> tuple[float, Vec]:
        a = self.exponents

        def lagrangian(x: Vec) -> tuple[float, Vec]:
            value = logsumexp(a @ x) / np.log(2) + 0.005 * x @ x + pull @ x
            return value, softmax(a @ x) @ a / np.log(2) + 0.01 * x + pull

        def hessian(x: Vec) -> Vec:
            shares = softmax(a @ x)
            spread = np.diag(shares) - np.outer(shares, shares)
            return np.asarray(a.T @ spread @ a / np.log(2) + 0.01 * np.eye(VARIABLES))

        found = minimize(lagrangian, -100 * pull, jac=True, hess=hessian, method="trust-exact", options={"gtol": 1e-10})
        return float(found.fun), found.x


def runs() -> dict[str, list[Bracket]]:
    lower, upper = np.zeros(CONSTRAINTS), np.full(CONSTRAINTS, SIDE)
    return {
        name: list(noisy_brackets(NoisyDual(), lower, upper, NOISE, allowance=allowance))
        for name, allowance in ALLOWANCES.items()
    }


def table(found: dict[str, list[Bracket]]) -> str:
    rows = []
    for name, brackets in found.items():
        calls = [next((b.calls for b in brackets if b.upper - b.lower <= gap), "never") for gap in (0.1, 1e-3, 1e-6)]
        rows.append([name, *calls, f"{brackets[-1].upper - brackets[-1].lower:.0e}"])
    return markdown(["allowance", "gradients to a gap of 0.1", "1e-3", "1e-6", "least gap"], rows)


def plot(found: dict[str, list[Bracket]], path: Path) -> None:
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for (name, brackets), style in zip(found.items(), (":", "--", "-"), strict=True):
        axes.semilogy([b.calls for b in brackets], [b.upper - b.lower for b in brackets], style, label=name)
    axes.set(xlabel="noisy gradients", ylabel="proved gap")
    axes.legend(title="allowance for the noise", frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
