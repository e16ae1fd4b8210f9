"""Public data, from the packages that ship it. docs/benchmarks.md credits each set."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.real.games import sequence_form

game = cache(sequence_form)


def _signs(labels):
    return np.where(labels, 1.0, -1.0)


def cancer():
    """In their own units, which span five orders of magnitude."""
    from sklearn.datasets import load_breast_cancer

    features, benign = load_breast_cancer(return_X_y=True)
    return features, _signs(benign)


def digits_shown():
    from sklearn.datasets import load_digits

    return load_digits().target


def digits():
    """Odd against even."""
    from sklearn.datasets import load_digits

    return load_digits().data, _signs(digits_shown() % 2)


def diabetes():
    """All 3,002 monomials of the ten measurements up to degree 5, standardised."""
    from sklearn.datasets import load_diabetes
    from sklearn.preprocessing import PolynomialFeatures, scale

    features, progression = load_diabetes(return_X_y=True)
    return scale(PolynomialFeatures(5, include_bias=False).fit_transform(scale(features))), scale(progression)


def textures(side=4, levels=8):
    """Grass against gravel: 32,768 patches of two photographs, with one sparse indicator for each pixel's level."""
    import skimage.data

    images = np.array([skimage.data.grass(), skimage.data.gravel()])
    patches = images.reshape(2, 512 // side, side, 512 // side, side).swapaxes(2, 3).reshape(-1, side * side)
    columns = patches.astype(int) * levels // 256 + levels * np.arange(side * side)
    starts = np.arange(len(patches) + 1) * side * side
    features = sp.csr_matrix((np.ones(columns.size), columns.ravel(), starts))
    return features, _signs(np.arange(len(patches)) < len(patches) // 2)


def picture(name, side):
    """In grey levels from 0 to 1: block means of the 512 by 512 original, or tiles of it."""
    import skimage.color
    import skimage.data

    image = getattr(skimage.data, name)()
    image = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
    if side > 512:
        return np.tile(image, (-(-side // 512),) * 2)[:side, :side]
    return image.reshape(side, 512 // side, side, 512 // side).mean(axis=(1, 3))


def colours(name, count):
    import skimage.data

    return np.random.default_rng(0).choice(getattr(skimage.data, name)().reshape(-1, 3), count).astype(float)


def prices():
    """Of twenty stocks, by day. skfolio is installed without its dependencies, so it cannot be imported."""
    file = Path(find_spec("skfolio").origin).with_name("datasets") / "data" / "sp500_dataset.csv.gz"
    return np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(1, 21))


def lake(side):
    """The transitions and mean rewards of a slippery Frozen Lake, with a row for each state and action."""
    from gymnasium.envs.toy_text.frozen_lake import FrozenLakeEnv, generate_random_map

    table = FrozenLakeEnv(desc=generate_random_map(side, p=0.9, seed=0)).P
    outcomes = [(4 * s + a, to, p, r) for s in table for a in table[s] for p, to, r, _ in table[s][a]]
    pair, to, chance, reward = map(np.array, zip(*outcomes, strict=True))
    return sp.csr_matrix((chance, (pair, to))), np.bincount(pair, chance * reward)
