import numpy as np

from saddled import solvers

GENERAL = ("three_loop", "nested_fgm", "foam", "foam_sliding")
G = ("grad_x_G", "grad_y_G")


def solved(problem, method="three_loop", tolerance=1e-6, **options):
    result = solvers.solve(problem, {"method": method, "tolerance": tolerance, **options})
    assert (result.status, result.method) == ("solved", method), result.message
    return result


def recovers(planted, method="three_loop", **options):
    """Solve a planted problem with moduli near 1, and check the point against the known one."""
    problem, x, y = planted
    result = solved(problem, method, 1e-9, **options)
    np.testing.assert_allclose(np.concatenate([result.x, result.y]), np.concatenate([x, y]), atol=1e-3)
    return result


def notes(result):
    return " ".join(result.plan.notes)
