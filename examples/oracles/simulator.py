"""How much wind and solar power to build, under yearly caps on two pollutants. The grid is made up.

x has the two capacities, and y the caps' multipliers, which act as taxes. A simulator dispatches the plants hour by
hour, the cheapest first. Its cost is convex in x and concave in y, with kinks in both.
"""

from functools import lru_cache

import numpy as np

import saddled
from examples.oracles.comparison import compare, picture_name

rng, hours = np.random.default_rng(0), np.arange(8760)
DEMAND = 6 + 2 * np.sin(np.pi * (hours - 9) / 12) + rng.uniform(-1, 1, hours.size)
WEATHER = np.stack([rng.beta(1, 2, hours.size), np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)], axis=1)
FUEL = np.linspace(1, 4, 10)  # of ten plants, which can each supply 1
EMISSIONS = np.linspace(1, 0.1, 10)[:, None] * rng.uniform(0.3, 1.7, (10, 2))
BUILDING, CAPS = [1.1, 1.0], [1.5, 1.3]


@lru_cache(maxsize=64)
def simulate(capacities: tuple[float, ...], taxes: tuple[float, ...]) -> tuple[float, np.ndarray, np.ndarray]:
    """For a mean hour: the cost with taxes, what more capacity would change of it, and the emissions."""
    costs = FUEL + EMISSIONS @ taxes
    merit, residual = np.argsort(costs), DEMAND - WEATHER @ capacities
    output = np.clip(residual[:, None] - np.arange(10), 0, 1).mean(axis=0)
    price = np.where(residual > 0, costs[merit][np.clip(residual, 0, 9).astype(int)], 0)
    return output @ costs[merit], -price @ WEATHER / hours.size, output @ EMISSIONS[merit]


PROBLEM = {
    "x": {"dim": 2, "domain": {"type": "box", "lower": 0, "upper": 30}},
    "y": {"dim": 2, "domain": {"type": "box", "lower": 0, "upper": 20}},
    "f": [{"type": "linear", "coefficients": BUILDING}],
    "coupling": [{"type": "oracle"}],
    "h": [{"type": "linear", "coefficients": CAPS}],
}
ORACLES = {
    "value_G": lambda x, y: simulate(tuple(x), tuple(y))[0],
    "grad_x_G": lambda x, y: simulate(tuple(x), tuple(y))[1],
    "grad_y_G": lambda x, y: simulate(tuple(x), tuple(y))[2],
}


def main(picture: str | None, most_calls: int = 10_000) -> dict[str, saddled.Result]:
    methods, count = ["vaidya", "ellipsoid"], lambda calls: sum(calls.values())
    results = compare(PROBLEM, ORACLES, methods, count, "calls", picture, max_oracle_calls=most_calls)
    print("capacities", results["vaidya"].x.round(2), "taxes", results["vaidya"].y.round(2))
    return results


if __name__ == "__main__":
    main(picture_name("simulator.png"))
