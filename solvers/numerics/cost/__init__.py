"""What arithmetic costs, and what a run is predicted to need.

`prices` holds every timing coefficient of the library. The other modules hold the fitted guesses behind predictions.
"""

from saddled.solvers.numerics.cost.prices import (
    FREE,
    PROHIBITIVE,
    Cost,
    compiled,
    dense_factorisation,
    dense_product,
    eigenvalues,
    engine,
    gram,
    has_dense_gram,
    matrix_product,
    newton_steps,
    simplex,
    sparse_assembly,
    sparse_factorisation,
    sparse_product,
    stencil_product,
    streamed,
    transcendental,
    vector_ops,
)

__all__ = [
    "FREE",
    "PROHIBITIVE",
    "Cost",
    "compiled",
    "dense_factorisation",
    "dense_product",
    "eigenvalues",
    "engine",
    "gram",
    "has_dense_gram",
    "matrix_product",
    "newton_steps",
    "simplex",
    "sparse_assembly",
    "sparse_factorisation",
    "sparse_product",
    "stencil_product",
    "streamed",
    "transcendental",
    "vector_ops",
]
