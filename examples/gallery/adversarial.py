"""A linear classifier that withstands a change of every pixel."""

import numpy as np

from examples.gallery import clarabel

TOOL = "CVXPY with Clarabel"


def data():
    from sklearn.datasets import load_digits

    pixels, digit = load_digits(return_X_y=True)
    pair = np.isin(digit, (3, 8))
    return {"A": pixels[pair] / 16, "t": np.where(digit[pair] == 3, 1.0, -1.0), "eps": 0.15}


def model(A, t, eps):
    return {
        "minimize": {"w": {"shape": A.shape[1]}, "b": {}},
        "data": {"A": A, "t": t, "eps": eps},
        "objective": "mean(logistic(eps * norm1(w) - t * (A @ w + b))) + 0.001 * sum_squares(w)",
    }


def usual(A, t, eps):
    import cvxpy as cp

    w, b = cp.Variable(A.shape[1]), cp.Variable()
    losses = cp.logistic(eps * cp.norm1(w) - cp.multiply(t, A @ w + b))
    return clarabel(cp.mean(losses) + 0.001 * cp.sum_squares(w))


def draw(figure, found, A, t, eps):
    import saddled

    weights = {"w, with no attack": saddled.solve(model(A, t, 0), progress=False).variables["w"], "w": found["w"]}
    means = {"the mean 3": A[t > 0].mean(axis=0), "the mean 8": A[t < 0].mean(axis=0)}
    for axes, (title, image) in zip(figure.subplots(1, 4), (means | weights).items(), strict=True):
        top = abs(image).max()
        scale = {"cmap": "RdBu", "vmin": -top, "vmax": top} if title in weights else {"cmap": "Greys"}
        axes.imshow(image.reshape(8, 8), **scale)
        axes.set_title(title)
        axes.axis("off")
