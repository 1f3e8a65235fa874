"""Beta variables: their differences, cumulants and predictive counts."""

import math

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.inference.numerics.special import beta_below, log_beta, log_expit


@kernel
def effect_below(shapes: Array, x: float) -> Array:
    """Pr(first < x) for rows (a, b), or Pr(first - second < x) for rows (a, b, a, b)."""
    below = np.empty(len(shapes))
    for row in range(len(shapes)):
        a, b = shapes[row, 0], shapes[row, 1]
        if x >= 1 or x <= (0 if shapes.shape[1] == 2 else -1):
            below[row] = x > 0
        elif shapes.shape[1] == 2:
            below[row] = beta_below(a, b, log_beta(a, b), math.log(x), math.log1p(-x))
        elif _variance(a, b) < _variance(shapes[row, 2], shapes[row, 3]):
            below[row] = 1 - _difference_below(shapes[row, 2], shapes[row, 3], a, b, -x)
        else:
            below[row] = _difference_below(a, b, shapes[row, 2], shapes[row, 3], x)
    return below


@kernel
def _variance(a: float, b: float) -> float:
    return a * b / ((a + b) * (a + b) * (a + b + 1))


@kernel
def _difference_below(a: float, b: float, c: float, d: float, margin: float) -> float:
    """Pr(Beta(a, b) < Beta(c, d) + margin), integrating over the second, which must be the narrower.

    The trapezoid rule runs over the logit of the range where both variables can lie, so that the
    integrand has no kink or pole, and halves its step until it settles.
    """
    gap, width = abs(margin), 1 - abs(margin)
    norm, own_norm, log_width = log_beta(a, b), log_beta(c, d), math.log(width)
    spread = math.sqrt(_variance(c, d)) / width
    edge = min(spread / 2, 0.5)
    middle = min(max((c / (c + d) + min(margin, 0.0)) / width, edge), 1 - edge)
    centre, scale = math.log(middle / (1 - middle)), min(spread / (middle * (1 - middle)), 1.5)
    step, total, integral = 0.8, 0.0, 0.0
    for halving in range(12):
        for direction in (1.0, -1.0):
            stride = 2 * step if halving else step
            s, previous = (0.0 if halving == 0 and direction > 0 else step), 0.0
            while s < 100:
                growth = math.exp(s / 4)
                u = centre + direction * 2 * scale * (growth - 1 / growth)
                low = log_width + log_expit(u)
                high = low - u
                far_low = math.log(gap + math.exp(low)) if gap else low
                far_high = math.log(gap + math.exp(high)) if gap else high
                log_x, log_rest = (low, far_high) if margin >= 0 else (far_low, high)
                log_mass = (c - 1) * log_x + (d - 1) * log_rest - own_norm + low + high - log_width
                mass = math.exp(log_mass) * scale * (growth + 1 / growth) / 2
                if mass < 1e-11 and mass <= previous:
                    break
                log_x, log_rest = (far_low, high) if margin >= 0 else (low, far_high)
                total += mass * beta_below(a, b, norm, log_x, log_rest)
                s, previous = s + stride, mass
        change, integral = abs(total * step - integral), total * step
        if halving >= (1 if scale < 0.4 else 2) and change < 1e-6:
            break
        step /= 2
    if margin > 0:
        integral += beta_below(d, c, own_norm, math.log(margin), log_width)
    return min(max(integral, 0.0), 1.0)


@kernel
def effect_cumulants(shapes: Array) -> Array:
    cumulants = np.zeros((len(shapes), 5))
    for row in range(len(shapes)):
        for arm in range(shapes.shape[1] // 2):
            a, b, sign = shapes[row, 2 * arm], shapes[row, 2 * arm + 1], 1 - 2 * arm
            n, variance = a + b, _variance(a, b)
            excess = 6 * ((a - b) * (a - b) * (n + 1) - a * b * (n + 2)) / (a * b * (n + 2) * (n + 3))
            cumulants[row, 0] += sign * a / n
            cumulants[row, 1] += variance
            cumulants[row, 2] += sign * variance * 2 * (b - a) / (n * (n + 2))
            cumulants[row, 3] += excess * variance * variance
            cumulants[row, 4] += variance * (2 / a + 2 / b)
    return cumulants


@kernel
def predictive_counts(a: Array, b: Array, shares: Array, patients: int) -> tuple[int, Array]:
    """The chances of each number of events among new patients, under a mixture of betas.

    Returns the least number that matters, and the chances from there on.
    """
    mixed = np.zeros(patients + 1)
    for part in range(len(shares)):
        chances = np.zeros(patients + 1)
        centre = int(patients * a[part] / (a[part] + b[part]))
        chances[centre] = total = 1.0
        for k in range(centre, patients):
            chances[k + 1] = chances[k] * ((patients - k) * (a[part] + k) / ((k + 1) * (b[part] + patients - k - 1)))
            total += chances[k + 1]
            if chances[k + 1] < 1e-20:
                break
        for k in range(centre - 1, -1, -1):
            chances[k] = chances[k + 1] * ((k + 1) * (b[part] + patients - k - 1) / ((patients - k) * (a[part] + k)))
            total += chances[k]
            if chances[k] < 1e-20:
                break
        for k in range(patients + 1):
            mixed[k] += chances[k] * (shares[part] / total)
    first, last = 0, patients
    while mixed[first] < 1e-13:
        first += 1
    while mixed[last] < 1e-13:
        last -= 1
    return first, mixed[first : last + 1]
