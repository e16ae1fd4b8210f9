"""The examples in the OpenAPI schema. A test solves each request and validates each model's example."""

from typing import Any

_SIMPLEX = {"type": "simplex"}


def _dense(*rows: list[float]) -> dict[str, Any]:
    return {"format": "dense", "values": list(rows)}


_GAME = {
    "problem": {
        "x": {"dim": 2, "domain": _SIMPLEX},
        "y": {"dim": 2, "domain": _SIMPLEX},
        "coupling": [{"type": "bilinear", "matrix": _dense([1, 2], [3, 1]), "rows": "x"}],
    }
}
_SAMPLES = _dense([1.0, 0.5], [0.2, 1.5], [-1.0, -0.3], [0.4, -0.9])
_ROBUST_FIT = {
    "name": "robust fit",
    "problem": {
        "x": {"dim": 2},
        "y": {"dim": 4, "domain": _SIMPLEX},
        "f": [{"type": "squared_norm", "weight": 0.1}],
        "coupling": [{"type": "weighted_loss", "loss": "logistic", "matrix": _SAMPLES, "target": [1, 1, -1, -1]}],
        "h": [{"type": "squared_norm", "weight": 4, "center": [0.25, 0.25, 0.25, 0.25]}],
    },
    "options": {"tolerance": 1e-8, "time_limit": 10},
}
_SPARSE = {"format": "coo", "shape": [2, 3], "rows": [0, 0, 1], "cols": [0, 2, 1], "values": [1, -2, 0.5]}
_SPARSE_SADDLE = {
    "problem": {
        "x": {"dim": 3, "domain": {"type": "box", "lower": [-1, -1, -1], "upper": [1, 1, 1]}},
        "y": {"dim": 2, "domain": {"type": "nonnegative"}},
        "f": [{"type": "squared_norm", "center": [1, 1, -1]}],
        "coupling": [{"type": "bilinear", "matrix": _SPARSE}],
        "h": [{"type": "squared_norm"}],
    },
    "options": {"method": "mirror_prox"},
}

REQUESTS = {
    "game": {"summary": "A matrix game", "value": _GAME},
    "robust_fit": {"summary": "Logistic regression against an adversary who reweights samples", "value": _ROBUST_FIT},
    "sparse": {"summary": "A sparse coupling, with the scheme chosen by hand", "value": _SPARSE_SADDLE},
}

_CAUSE = "the matrix is 2 by 3, but it must be 2 by 2"
EXAMPLES: dict[str, dict[str, Any]] = {
    "SolveRequest": _GAME,
    "CooMatrix": _SPARSE,
    "Certificate": {"kind": "duality_gap", "error": 6e-8, "lower": 1.6666666, "upper": 1.6666667, "gap": 1e-7},
    "ErrorDocument": {
        "type": "about:blank",
        "title": "Unprocessable Content",
        "status": 422,
        "code": "invalid_request",
        "detail": f"/problem/coupling/0/matrix: {_CAUSE}",
        "errors": [{"pointer": "/problem/coupling/0/matrix", "detail": _CAUSE}],
    },
}
