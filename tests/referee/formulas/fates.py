"""What makes a draw infeasible, unbounded or barely feasible, and inner extrema whose closed forms are known.

A fate adds constraints and variables of one player to the draw, and returns terms for the objective.
"""

import numpy as np


def extremum(draw, player, shape, bend, depth):
    def local(n):
        draw.locals[name := f"u{len(draw.locals)}"] = {"shape": [n]}
        return name

    n, kind = int(draw.pick(2, 3)), draw.pick(*range(4, 7) if shape else range(7))
    u, a = local(n), draw.formula(player, (n,), int(kind in (2, 3)), depth)
    simplex, weights = f"{u} >= 0, sum({u}) == 1", draw.normal((*shape, n))
    function, constraints, closed = [
        (f"{u} @ {a}", f"norm({u}) <= 2", f"2 * norm({a})"),
        (f"{u} @ {a} - sum_squares({u}) / 2", "", f"sum_squares({a}) / 2"),
        (f"{u} @ {a}", simplex, f"max({a})"),
        (f"{u} @ {a} + sum(entr({u}))", simplex, f"log_sum_exp({a})"),
        (f"{weights} @ ({u} * {a})", f"abs({u}) <= 1", f"abs({weights}) @ abs({a})"),
        (f"{weights} @ ({u} * {a})", f"norm1({u}) <= 1", f"norm_inf({weights} * {a}, axis=-1)"),
        (f"{weights} @ ({u} * {a})", f"0 <= {u} <= 1", f"sum(pos({weights} * {a}), axis=-1)"),
    ][kind]
    if bend > 0:
        return f"«saddle_max({function}, [{constraints}])|{closed}»"
    return f"«saddle_min(-({function}), [{constraints}])|-({closed})»"


def _free(draw, player):
    draw.declared[name := f"{player}{len(draw.planted)}"] = {"shape": []}
    draw.planted[name] = np.array(1.0)
    return name


def _squeezed(draw, player, room):
    """Two constraints that the planted point keeps with this room. Below 0, no point keeps them."""
    a, way = draw.formula(player, (2,), 0, 1), draw.rng.normal(size=2)
    at, way = draw.value(a), way / np.linalg.norm(way)
    moved, along, convex = f"({a} - {draw.datum(at)})", draw.datum(way), draw.formula(player, (), 1, 2)
    return draw.pick(
        [f"{along} @ {moved} <= {room}", f"3 * {moved} @ {along} >= {-room}"],
        [f"norm({moved} + {along}) <= 1 + {room}", f"{along} @ {moved} >= {-room}"],
        [f"sum(exp({moved})) <= 2 + {room}", f"sum({moved}) >= {-room}"],
        [f"sum(log1p({moved})) >= {-room}", f"sum({moved}) <= {room}"],
        [f"pos({convex} - {float(draw.value(convex))!r}) + norm1({moved}) <= {room}"],
    )


def infeasible(draw, player):
    if draw.pick(0, 1, 1, 1, 1):
        draw.constraints += _squeezed(draw, player, -draw.pick(1.0, 1e-2, 1e-4, 1e-7))
    else:  # only weakly: the miss tends to 0
        w = _free(draw, player)
        draw.constraints.append(draw.pick(f"norm(hstack([{w}, 3])) <= {w}", f"exp({w}) <= 0", f"inv_pos({w}) <= 0"))
    return []


def barely_feasible(draw, player):
    draw.constraints += _squeezed(draw, player, draw.pick(1e-2, 1e-4, 1e-6))
    return []


def unbounded(draw, player):
    convex, rate = draw.formula(player, (), 1, 2), draw.pick(1.0, 1e-2, 1e-6)
    w = _free(draw, player)
    draw.constraints += draw.pick([], [f"{convex} <= {w} + 3"])
    gain = draw.pick(w, w, w, f"sqrt({w})", f"log({w})")
    cost = f"{draw.pick('pos', 'exp', 'logistic')}({convex} - {w}) - {rate} * {gain}"
    return [f"({cost})" if player == "x" else f"(-({cost}))"]


FATES = {
    "plain": lambda *_: [],
    "extrema": lambda *_: [],
    "infeasible": infeasible,
    "unbounded": unbounded,
    "barely feasible": barely_feasible,
}
