"""One photograph takes the colours of another, by optimal transport between samples of their pixels."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from benchmarks.real.data import colours

TOOL = "POT"
PHOTOGRAPHS = ("chelsea", "rocket")


def data(pixels=600):
    source, target = (colours(name, pixels) / 255 for name in PHOTOGRAPHS)
    return {"cost": cdist(source, target, "sqeuclidean"), "source": source, "target": target}


def model(cost, **_):
    return {
        "minimize": {"P": {"shape": list(cost.shape)}},
        "data": {"cost": cost},
        "objective": "sum(cost * P)",
        "subject_to": ["P >= 0", "sum(P, axis=0) == 1", "sum(P, axis=1) == 1"],
    }


def usual(cost, **_):
    import ot

    return ot.emd2(np.ones(len(cost)), np.ones(len(cost)), cost, numItermax=10**7)


def draw(figure, found, source, target, **_):
    import skimage.data

    first, second = (getattr(skimage.data, name)()[::2, ::2] / 255 for name in PHOTOGRAPHS)
    shift = (found["P"] @ target - source)[KDTree(source).query(first, 5)[1]].mean(axis=2)
    images = {"a photograph": first, "the colours": second, "moved by P": (first + shift).clip(0, 1)}
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image)
        axes.set_title(title)
        axes.axis("off")
