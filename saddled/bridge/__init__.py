"""CVXPY and DSP problems as models. Neither library is imported until one of its problems is given."""

from saddled.bridge.problem import Translation, is_cvxpy_problem

__all__ = ["Translation", "is_cvxpy_problem"]
