"""CVXPY and DSP problems as models. Nodes are known by their classes' names, so neither library is imported here."""

from saddled.bridge.problem import Translation, is_cvxpy_problem

__all__ = ["Translation", "is_cvxpy_problem"]
