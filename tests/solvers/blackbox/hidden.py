"""Problems that exist only as functions. Each keeps the calls that it gets, and can judge a result by itself."""

from collections import Counter

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from saddled import solvers

ORACLE = [{"type": "oracle"}]
MU = 0.5
MODULI = {"mu_x": MU, "mu_y": MU}


def box(side):
    return {"type": "box", "lower": -side, "upper": side}


class Functions:
    def __init__(self, problem, **plain):
        self.problem, self.plain, self.asked = problem, plain, []

    @property
    def calls(self):
        return Counter(name for name, *_ in self.asked)

    def _recorded(self, name):
        def call(*arguments):
            self.asked.append((name, *(np.asarray(each).tobytes() for each in arguments)))
            return self.plain[name](*arguments)

        return call

    def solve(self, **options):
        """Whatever the status, each call must be counted, none repeated, and the result must verify."""
        self.asked, self.request = [], solvers.parse_request({"problem": self.problem, "options": options})
        result = solvers.solve(self.problem, options, oracles={name: self._recorded(name) for name in self.plain})
        assert {name: result.oracle_calls[name] for name in self.plain if result.oracle_calls.get(name)} == self.calls
        assert len(set(self.asked)) == len(self.asked)
        if result.status == "solved":
            verification = solvers.verify(self.request, result)
            assert verification.holds, verification.message
        return result


class Smooth(Functions):
    """All three parts are oracles, the coupling is curved in both variables, and both moduli are MU."""

    def __init__(self, n, m, side=None, constants=MODULI, steep=1.0, seed=0):
        rng, self.side = np.random.default_rng(seed), side
        A, C = rng.normal(size=(2, m, n)) / np.sqrt(m + n)
        B, a, b = steep * rng.normal(size=(30, n)) / np.sqrt(n), rng.normal(size=n), rng.normal(size=m)
        x, y = ({"dim": dim} | ({"domain": box(side)} if side else {}) for dim in (n, m))
        super().__init__(
            {"x": x, "y": y, "f": ORACLE, "coupling": ORACLE, "h": ORACLE, "constants": constants},
            value_f=lambda x: logsumexp(B @ x) + MU / 2 * (x - a) @ (x - a),
            grad_f=lambda x: B.T @ softmax(B @ x) + MU * (x - a),
            value_h=lambda y: np.logaddexp(y - b, b - y).sum() + MU / 2 * y @ y,
            grad_h=lambda y: np.tanh(y - b) + MU * y,
            value_G=lambda x, y: y @ A @ x + np.logaddexp(0, C @ x).sum() - np.logaddexp(0, y).sum(),
            grad_x_G=lambda x, y: A.T @ y + C.T @ expit(C @ x),
            grad_y_G=lambda x, y: A @ x - expit(y),
        )
        self.exact = dict(self.plain)

    def best_replies(self, x, y):
        """The least S against y, and the greatest against x."""
        o = self.exact

        def least(function, start):
            bounds, options = [(-self.side, self.side)] * start.size if self.side else None, {"ftol": 0, "gtol": 1e-10}
            return minimize(function, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).fun

        lower = least(lambda u: (o["value_f"](u) + o["value_G"](u, y), o["grad_f"](u) + o["grad_x_G"](u, y)), x)
        upper = least(lambda v: (o["value_h"](v) - o["value_G"](x, v), o["grad_h"](v) - o["grad_y_G"](x, v)), y)
        return lower - o["value_h"](y), o["value_f"](x) - upper

    def certified(self, **options):
        result = self.solve(**options)
        assert result.status == "solved", result.message
        proof, (lower, upper) = result.certificate, self.best_replies(result.x, result.y)
        assert (proof.kind, proof.checked) == ("duality_gap", "independent")
        assert proof.lower - 1e-10 <= lower and upper <= proof.upper + 1e-10
        return result
