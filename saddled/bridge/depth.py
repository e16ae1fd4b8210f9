"""A loop such as `state = A @ state + B @ u[t]` nests deeper than a formula may. Its stages get variables."""

from collections.abc import Iterator, Sequence

from saddled.bridge.nodes import EXTREMA, Node, kind
from saddled.bridge.writer import Writer

DEEPEST = 25
"""Of CVXPY's levels. One of them is written as up to three of the hundred that a formula may have."""


def write_deep_parts(w: Writer, roots: Sequence[Node]) -> None:
    """From the leaves up, so that no later walk goes deeper than this."""
    for node in _stages(roots):
        formula, stage = w(node), w.new(node.shape, node, "stage")
        relation = "==" if node.is_affine() else "<=" if node.is_convex() else ">="
        w.rewritten += [node] * (relation != "==")
        w.outermost.constraints.append(f"{formula} {relation} {stage}")
        w.outermost.written[id(node)] = node, stage


def _stages(roots: Sequence[Node]) -> Iterator[Node]:
    heights: dict[int, int] = {}
    stack = list(roots)
    while stack:
        node = stack[-1]
        parts = () if kind(node) in (*EXTREMA, "PartialProblem", "indicator") else node.args
        if waiting := [each for each in parts if id(each) not in heights]:
            stack += waiting
        elif id(stack.pop()) not in heights:
            height = 1 + max((heights[id(each)] for each in parts), default=0)
            if height > DEEPEST and node.size and not node.is_constant() and node.is_dcp():
                height = 1
                yield node
            heights[id(node)] = height
