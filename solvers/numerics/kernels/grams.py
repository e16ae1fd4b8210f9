"""Dense products of sparse matrices, which SciPy can only form as sparse ones, several times more slowly."""

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import FlatRows, Floats


@kernel
def half_gram(rows: FlatRows, weights: Floats, size: int, out: Floats) -> float:
    """Add H to the square `out`, where H + Hᵀ = Aᵀ diag(weights) A."""
    for i in range(weights.size):
        if weights[i] != 0.0:
            columns = rows.columns[rows.starts[i] : rows.starts[i + 1]]
            values = rows.values[rows.starts[i] : rows.starts[i + 1]]
            for a in range(values.size):
                line, factor = out[size * int(columns[a]) :], weights[i] * values[a]
                line[columns[a]] += 0.5 * factor * values[a]
                for b in range(a):
                    line[columns[b]] += factor * values[b]
    return 0.0


@kernel
def mix_rows(mixer: FlatRows, factors: Floats, rows: FlatRows, size: int, out: Floats) -> float:
    """Add M diag(factors) A to `out`, whose rows have this size."""
    for k in range(mixer.starts.size - 1):
        line = out[size * k :]
        for entry in range(mixer.starts[k], mixer.starts[k + 1]):
            i = mixer.columns[entry]
            factor = mixer.values[entry] * factors[i]
            for b in range(rows.starts[i], rows.starts[i + 1]):
                line[rows.columns[b]] += factor * rows.values[b]
    return 0.0
