"""Group sequential boundaries, by the recursion of Armitage, McPherson and Rowe (1969).

The score's density among trials that have not stopped is carried from look to look on Gauss-Legendre panels no
wider than two SDs of a step, which is good to 1e-6 in z.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

_FURTHEST = 9.0  # SDs
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@functools.lru_cache(maxsize=64)
def tails_that_spend(fractions: tuple[float, ...], spent: tuple[float, ...], two_sided: bool) -> tuple[float, ...]:
    """Each look's nominal one-sided level, for the upper boundary to have been crossed with chance `spent` by then."""
    steps = np.sqrt(np.diff([0, *fractions, 2]))
    scores, masses, tails = np.zeros(1), np.ones(1), []
    for look, (fraction, chance) in enumerate(zip(fractions, np.diff([0, *spent]).tolist(), strict=True)):
        sd, low, high = math.sqrt(fraction), 0.0, _FURTHEST
        for _ in range(45):
            z = (low + high) / 2
            if masses @ special.ndtr((scores - z * sd) / steps[look]) > chance:
                low = z
            else:
                high = z
        tails.append(float(special.ndtr(-z)))
        nodes, weights = _panels(-z * sd if two_sided else -_FURTHEST * sd, z * sd, 2 * min(steps[look : look + 2]))
        densities = np.exp(-(((nodes[:, None] - scores) / steps[look]) ** 2) / 2) / (
            steps[look] * math.sqrt(2 * math.pi)
        )
        scores, masses = nodes, weights * (densities @ masses)
    return tuple(tails)


def _panels(start: float, end: float, widest: float) -> tuple[NDArray[Any], NDArray[Any]]:
    edges = np.linspace(start, end, math.ceil((end - start) / widest) + 1)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
