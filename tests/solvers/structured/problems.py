"""Seeded problems with a structure for a scheme to find, each in several ways of writing it."""

import numpy as np
import scipy.sparse as sp

from tests.referee.families import NONNEGATIVE, bilinear, classes, game, linear, ridge, robust_fit


def swapped(problem):
    """The players change places, which negates the value."""
    coupling = [bilinear(-item["matrix"].T) for item in problem["coupling"]]
    return {
        "x": problem["y"],
        "y": problem["x"],
        "f": problem.get("h", []),
        "h": problem.get("f", []),
        "coupling": coupling,
    }


def lasso(rng, m=30, n=60, sparse=False, extra=(), domain=None):
    a = sp.random_array((m, n), density=0.2, rng=rng, format="csr") if sparse else rng.normal(size=(m, n))
    target = a[:, :5] @ rng.normal(size=5) + 0.1 * rng.normal(size=m)
    f = [{"type": "loss", "loss": "squared", "matrix": a, "target": target}, *extra]
    f.append({"type": "norm", "order": "l1", "weight": 0.05 * abs(a.T @ target).max() / m})
    return {"x": {"dim": n, "domain": domain or {"type": "free"}}, "y": {"dim": 1}, "f": f, "coupling": []}


def machine(rng, m=80, n=6, loss="hinge", intercept=False):
    a, target = classes(rng, m, n)
    a = np.c_[a, np.ones(m)] if intercept else a
    f = [{"type": "loss", "loss": loss, "matrix": a, "target": target}, ridge(0.02) | {"slice": [0, n]}]
    return {"x": {"dim": a.shape[1]}, "y": {"dim": 1}, "f": f, "coupling": []}


def marginals(m, n):
    return sp.vstack([sp.kron(sp.eye(m), np.ones((1, n))), sp.kron(np.ones((1, m)), sp.eye(n))], "csc")


def transport(rng, m=9, n=12, entropy=0.0, kept=1.0, by_columns=False):
    """`kept` is the share of the pairs that have an arc."""
    arcs = np.flatnonzero(rng.random(m * n) < kept)
    arcs = np.arange(m * n).reshape(m, n).T.ravel() if by_columns else arcs
    rows, plan = marginals(m, n)[:, arcs].tocsr(), rng.random(arcs.size)
    costs = ((rng.random((m, 1, 2)) - rng.random((n, 2))) ** 2).sum(axis=2).ravel()[arcs]
    return {
        "x": {"dim": arcs.size, "domain": NONNEGATIVE},
        "y": {"dim": m + n},
        "f": [linear(costs), *([{"type": "entropy", "weight": entropy}] if entropy else [])],
        "coupling": [bilinear(rows)],
        "h": [linear(rows @ plan / plan.sum())],
    }


def flows(rng, nodes=15, arcs=70, prices=None):
    """Arcs with bounds and costs of both signs, rows at any scale, and an arc out of the network."""
    tail = rng.integers(nodes, size=arcs)
    head = (tail + rng.integers(1, nodes, size=arcs)) % nodes
    rows = np.zeros((nodes, arcs))
    rows[tail, np.arange(arcs)], rows[head[1:], np.arange(1, arcs)] = 1, -1
    rows *= rng.choice([0.5, 1, 3], (nodes, 1))
    lower, upper = -rng.random(arcs), 1 + rng.random(arcs)
    return {
        "x": {"dim": arcs, "domain": {"type": "box", "lower": lower, "upper": upper}},
        "y": {"dim": nodes, "domain": prices or {"type": "free"}},
        "f": [linear(rng.normal(size=arcs))],
        "coupling": [bilinear(sp.csr_array(rows))],
        "h": [linear(rows @ rng.random(arcs))],
    }


def decision_process(rng, states=25, actions=3, discount=0.95, reach=None, sign=1.0):
    """Moves go at most `reach` states along a ring, or anywhere. With `sign` −1 the values are costs."""
    owner = rng.permutation(np.repeat(np.arange(states), actions))
    targets = (owner[:, None] + rng.integers(-(reach or states), (reach or states) + 1, (owner.size, 3))) % states
    chances, pairs = rng.dirichlet(np.ones(3), owner.size), np.arange(owner.size)
    moves = sp.csr_array((chances.ravel(), (pairs.repeat(3), targets.ravel())), shape=(owner.size, states))
    rows = discount * moves - sp.csr_array((np.ones(owner.size), (pairs, owner)))
    return {
        "x": {"dim": states},
        "y": {"dim": owner.size, "domain": NONNEGATIVE},
        "f": [linear(sign / states)],
        "coupling": [bilinear(sign * rows)],
        "h": [linear(-rng.normal(size=owner.size))],
    }


def tree(rng, decisions, total=1.0):
    """A random game tree, in which some decisions have one action only."""
    rows, size = [([0], [1.0])], 1
    for actions in rng.integers(1, 4, decisions).tolist():
        rows.append(([int(rng.integers(size)), *range(size, size + actions)], [-1.0] + [1.0] * actions))
        size += actions
    matrix = np.zeros((len(rows), size))
    for i, (columns, values) in enumerate(rows):
        matrix[i, columns] = values
    domain = {
        "type": "polyhedron",
        "eq_matrix": sp.csr_array(matrix),
        "eq_vector": total * np.eye(len(rows))[0],
        "lower": 0,
    }
    return {"dim": size, "domain": domain}


def tree_game(rng, decisions=12, y=None):
    x, y = tree(rng, decisions, total=2.0), y or tree(rng, decisions)
    payoffs = sp.random_array((y["dim"], x["dim"]), density=0.2, rng=rng, data_sampler=rng.standard_normal)
    own = [[linear(0.1 * rng.normal(size=side["dim"]))] for side in (x, y)]
    return {"x": x, "y": y, "f": own[0], "h": own[1], "coupling": [bilinear(payoffs.tocsr())]}


def worst_share(rng, m, n, share=0.2):
    capped = {"dim": m, "domain": {"type": "simplex", "upper": 1 / (share * m)}}
    return robust_fit(*classes(rng, m, n)) | {"y": capped, "h": []}


def uneven_game(rng, m=700, n=900):
    """Some strategies are better than others, whatever the opponent does."""
    return game(rng.normal(size=(m, n)) + rng.normal(size=(m, 1)) + rng.normal(size=n))
