"""A quick screen for the difference of two survivals, each exp(-H) for a sum H of gamma variables.

A trapezoid rule runs over the saddlepoint density of the narrower, with the other's tail by Lugannani and Rice (1980).
Both are far better than a normal series where events are few. Sums are tilted by t = (1 - exp(-v)) x their least rate,
which multiplies the mean by about exp(v).
"""

import math

import numpy as np

from trialsim.compiled import Array, kernel, kernel_for_inner_loops
from trialsim.inference.numerics.special import normal_below

_FEWEST_EVENTS = 0.8
_WIDEST = 0.25  # as the variance of a cumulative hazard


@kernel
def roughly_below(shapes: Array, rates: Array, base_shapes: Array, base_rates: Array, x: float) -> tuple[Array, Array]:
    """Pr(survival - base survival < x) by data set, and an empirical bound on its error."""
    below, error = np.empty(len(shapes)), np.empty(len(shapes))
    for row in range(len(shapes)):
        own, base = (shapes[row], rates[row]), (base_shapes[row], base_rates[row])
        (mean, variance), (base_mean, base_variance) = _tilted(*own, 0.0), _tilted(*base, 0.0)
        # The shape of one gamma that is as far from normal.
        events = min(variance * _least(own[1]) ** 2, base_variance * _least(base[1]) ** 2)
        if events < _FEWEST_EVENTS or max(variance, base_variance) > _WIDEST:
            below[row], error[row] = 0.5, 1.0
            continue
        if math.log(base_variance / variance) < 2 * (base_mean - mean):
            below[row] = _below_the_narrower(*own, *base, x)
        else:
            below[row] = 1 - _below_the_narrower(*base, *own, -x)
        miss = 2.0 if min(_least(own[0]), _least(base[0])) < 0.05 else 0.35  # A tiny shape makes a second, far tail.
        error[row] = 4e-4 + miss / events**1.5 * math.sqrt(abs(below[row] * (1 - below[row])) + 1e-4)
    return below, error


@kernel_for_inner_loops
def _least(values: Array) -> float:
    least = np.inf
    for value in values:
        least = min(least, value)
    return least


@kernel_for_inner_loops
def _tilted(shapes: Array, rates: Array, tilt: float) -> tuple[float, float]:
    """The mean and the variance."""
    mean = variance = 0.0
    for term in range(len(shapes)):
        scale = 1 / (rates[term] - tilt)
        mean, variance = mean + shapes[term] * scale, variance + shapes[term] * scale * scale
    return mean, variance


@kernel_for_inner_loops
def _fall(shapes: Array, rates: Array, tilt: float, mean: float) -> float:
    """Of the log density, from its peak to the tilted mean."""
    fall = tilt * mean
    for term in range(len(shapes)):
        fall += shapes[term] * math.log1p(-tilt / rates[term])
    return max(fall, 0.0)


@kernel_for_inner_loops
def _below_the_narrower(shapes: Array, rates: Array, base_shapes: Array, base_rates: Array, x: float) -> float:
    least, total, below = _least(base_rates), 0.0, 0.0
    step = 0.6 / math.sqrt(_tilted(base_shapes, base_rates, 0.0)[1] * least * least + 1)
    for side in (1, -1):
        for point in range(side < 0, 200):
            tilt = -least * math.expm1(-side * point * step)
            mean, variance = _tilted(base_shapes, base_rates, tilt)
            mass = math.exp(-_fall(base_shapes, base_rates, tilt, mean)) * math.sqrt(variance) * (least - tilt)
            if mass < 1e-6 * total:
                break
            survival, total = math.exp(-mean) + x, total + mass
            if survival > 0:
                below += mass * _above(shapes, rates, -math.log(survival)) if survival < 1 else mass
    return below / total


@kernel_for_inner_loops
def _above(shapes: Array, rates: Array, value: float) -> float:
    """Newton's method finds the tilt from the inverse of the mean, which is nearly straight in it."""
    least, tilt = _least(rates), 0.0
    mean, variance = _tilted(shapes, rates, tilt)
    if abs(value - mean) < 1e-3 * math.sqrt(variance):
        value = mean + math.copysign(1e-3 * math.sqrt(variance), value - mean)  # At the mean the formula is 0 / 0.
    for _ in range(50):
        tilt = min(tilt + (value - mean) * mean / (value * variance), least - 0.1 * (least - tilt))
        mean, variance = _tilted(shapes, rates, tilt)
        if abs(mean - value) < 1e-5 * math.sqrt(variance):
            break
    fall = _fall(shapes, rates, tilt, mean)
    root = math.copysign(math.sqrt(2 * fall), tilt)
    return normal_below(-root) + math.exp(-fall) / math.sqrt(2 * math.pi) * (
        1 / (tilt * math.sqrt(variance)) - 1 / root
    )
