"""Collects the answers on which the bound of one point rests. Most of them a scheme has already asked for."""

import numpy as np

from saddled.solvers.bounds.verdict import Mixture
from saddled.solvers.check.oracles import LAST_DIGITS, Tangents
from saddled.solvers.core.blackbox.terms import OracleTerm, ProxOracle, WithOracle
from saddled.solvers.core.blackbox.transcript import Revised
from saddled.solvers.numerics.arrays import Vec, largest, norm
from saddled.solvers.pipeline.blackbox.setting import Setting

Sites = list[tuple[float, Vec, Vec]]
"""Weights, with a player's own points and the other's."""


def values_at(setting: Setting, x: Vec, y: Vec) -> dict[str, float]:
    box = setting.box
    found = {own.argument.letter: own.value(x if name == "x" else y) for name, own in box.own.items()}
    return found | ({"G": box.coupling.value(x, y)} if box.coupling else {})


def sites(setting: Setting, name: str, z: Vec, other: Vec, anchor: Vec | None, mixture: Mixture | None) -> Sites:
    """Where to take this player's tangents: by a mixture whose mean is the other's point, at an anchor, or at z."""
    own, rival = (setting.box.arguments[each] for each in ("xy" if name == "x" else "yx"))
    if mixture is not None:
        points, others = (mixture.x, mixture.y) if name == "x" else (mixture.y, mixture.x)
        weights, others = mixture.weights / mixture.weights.sum(), np.array([rival.admitted(row) for row in others])
        if largest(weights @ (others - other)) <= LAST_DIGITS / 2 * largest(others.ravel()):
            return list(zip(weights.tolist(), map(own.admitted, points), others, strict=True))
    return [(1.0, z if anchor is None else own.admitted(anchor), other)]


def tangents(
    setting: Setting, name: str, z: Vec, other: Vec, where: Sites, *, by_prox: bool = True
) -> dict[str, Tangents]:
    box, found = setting.box, {}
    weights, points, others = (np.array(column) for column in zip(*where, strict=True))
    if box.coupling is not None:
        pairs = [(u, v) if name == "x" else (v, u) for u, v in zip(points, others, strict=True)]
        sections = [box.coupling.section(name, *pair) for pair in pairs]
        answers = [(section.gradient(u), section.value(u)) for section, u in zip(sections, points, strict=True)]
        found["G"] = _rows(weights, points, others, answers)
    if isinstance(own := box.own.get(name), OracleTerm):
        answers = [(own.gradient(u), own.value(u)) for u in points]
        found[own.argument.letter] = _rows(weights, points, others[:, :0], answers)
    elif isinstance(own, ProxOracle) and by_prox:
        pull = weights @ found["G"].slopes if found else np.zeros(z.size)
        found[own.argument.letter] = _by_prox(setting, own, z, other, pull)
    return found


def _rows(weights: Vec, points: Vec, others: Vec, answers: list[tuple[Vec, float]]) -> Tangents:
    slopes, values = (np.array(column) for column in zip(*answers, strict=True))
    return Tangents(weights, points, others, values, slopes)


def _by_prox(setting: Setting, own: ProxOracle, z: Vec, other: Vec, pull: Vec) -> Tangents:
    """A prox step along the other terms' slope ends at the subgradient that best offsets it."""
    name, ordinary = own.argument.name, setting.without_oracles(own.argument.name)
    simple, pull = setting.view(name).x.simple, pull + ordinary.slope_x(z, other)
    assert isinstance(simple, WithOracle)
    simple.prox(z, pull, own.modulus or norm(pull) / (setting.probes.size(name) or 1.0) or 1.0)
    assert own.point is not None and own.subgradient is not None
    value = own.value(own.point)
    if setting.scrutiny.revised_by_prox(name, own.point, own.subgradient):
        raise Revised
    return _rows(np.ones(1), own.point[None], np.zeros((1, 0)), [(own.subgradient, value)])
