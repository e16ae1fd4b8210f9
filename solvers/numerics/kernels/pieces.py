"""The connected pieces of a graph, by union and find."""

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import Indices, Ints


def _root(labels: Ints, u: int) -> int:
    while labels[u] != u:
        labels[u] = labels[labels[u]]
        u = labels[u]
    return u


@kernel
def label_pieces(ends: Indices, edges: Indices, labels: Ints) -> float:
    """Edge e joins ends[2e] and ends[2e + 1]. A node's label begins as itself, and ends as the least of its piece."""
    for edge in edges:
        u, v = _root(labels, labels[ends[2 * edge]]), _root(labels, labels[ends[2 * edge + 1]])
        labels[max(u, v)] = min(u, v)
    for u in range(labels.size):
        labels[u] = labels[labels[u]]
    return 0.0
