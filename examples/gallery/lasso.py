"""The lasso, on more features than samples."""

import numpy as np

from examples.gallery import BLUE, GREY

TOOL = "scikit-learn"


def data():
    from sklearn.datasets import load_diabetes
    from sklearn.preprocessing import PolynomialFeatures, scale

    measurements, progression = load_diabetes(return_X_y=True)
    monomials = PolynomialFeatures(4, include_bias=False).fit_transform(scale(measurements))
    return {"A": np.asfortranarray(scale(monomials)), "b": scale(progression), "lam": 0.03}


def model(A, b, lam):
    return {
        "minimize": {"w": {"shape": A.shape[1]}},
        "data": {"A": A, "b": b, "lam": lam},
        "objective": "mean(square(A @ w - b)) / 2 + lam * norm1(w)",
    }


def usual(A, b, lam):
    from sklearn.linear_model import Lasso

    w = Lasso(lam, fit_intercept=False).fit(A, b).coef_
    return np.mean((A @ w - b) ** 2) / 2 + lam * abs(w).sum()


def draw(figure, found, A, b, **_):
    weights, fit = figure.subplots(1, 2, width_ratios=(2, 1))
    weights.axhline(0, color=GREY, linewidth=0.5)
    weights.vlines(range(A.shape[1]), 0, found["w"], color=BLUE)
    weights.set(xlabel="monomial, by degree", ylabel="w")
    fit.plot(A @ found["w"], b, ".", color=BLUE, markersize=3)
    fit.set(xlabel="predicted", ylabel="observed")
