"""Mixtures of Beta(a + s, b - s) over s = 0, 1, ...: a rate's posterior, when s events are yet to be confirmed."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel, kernel_within_kernels
from trialsim.inference.numerics.beta import predictive_counts
from trialsim.inference.numerics.special import beta_below, log_beta

DIFFERENCE, RISK_RATIO, ODDS_RATIO = range(3)
SMALLEST_SHAPE = 0.5
"""Below this, the tails are too long for `effect_below`."""


class Ladder(NamedTuple):
    a: float
    b: float
    shares: Array  # by s


@kernel
def events_expected(
    arm: Array, outcome: Array, readings: Array, levels: int, chosen: Array, which: int, prior: tuple[float, float]
) -> Array:
    """The chances of each number of events among one arm's chosen patients who have a reading.

    `outcome` is 0 or 1 and `readings` are below `levels`, by [predictor, patient]; each is -1 if not known.
    `prior` has the shapes of the beta at each level.
    """
    counts = np.zeros((len(readings) * levels, 3), dtype=np.int64)  # non-events, events and chosen, in each cell
    for patient in range(len(arm)):
        if arm[patient] != which or not (chosen[patient] or outcome[patient] >= 0):
            continue
        for predictor in range(len(readings) - 1, -1, -1):
            level = readings[predictor, patient]
            if level >= 0:
                counts[predictor * levels + level, 2 if chosen[patient] else outcome[patient]] += 1
                if chosen[patient]:
                    break
    chances, a, b, one = np.ones(1), np.empty(1), np.empty(1), np.ones(1)
    for cell in range(len(counts)):
        a[0], b[0], waiting = prior[0] + counts[cell, 1], prior[1] + counts[cell, 0], counts[cell, 2]
        if waiting:
            first, own = predictive_counts(a, b, one, waiting)
            summed = np.zeros(len(chances) + waiting)
            for k in range(len(own)):
                for s in range(len(chances)):
                    summed[first + k + s] += own[k] * chances[s]
            chances = summed
    return chances


@kernel
def all_events(a: Array, b: Array, shares: Array, chances: Array, patients: int) -> Array:
    """The chances of s plus the events of so many more patients. Shapes and shares are by [s, part]."""
    summed = np.zeros(len(chances) + patients)
    for s in range(len(chances)):
        first, own = predictive_counts(a[s], b[s], shares[s], patients)
        for k in range(len(own)):
            summed[s + first + k] += chances[s] * own[k]
    return summed


@kernel_within_kernels
def _log_norms(ladder: Ladder) -> Array:
    logs = np.full(len(ladder.shares), log_beta(ladder.a, ladder.b))
    for s in range(1, len(logs)):
        logs[s] = logs[s - 1] + math.log((ladder.a + s - 1) / (ladder.b - s))
    return logs


@kernel_within_kernels
def _density(ladder: Ladder, weights: Array, log_norms: Array, log_x: float, log_rest: float) -> float:
    total, start = 0.0, (ladder.a - 1) * log_x + (ladder.b - 1) * log_rest
    for s in range(len(weights)):
        height = start + s * (log_x - log_rest) - log_norms[s]
        if height > -40:
            total += weights[s] * math.exp(height)
    return total


@kernel_within_kernels
def _drops(ladder: Ladder) -> Array:
    """Each step up the ladder lowers the distribution function at x by x times a density times this (DLMF 8.17.19)."""
    drops, beyond = np.zeros(len(ladder.shares)), 0.0
    for s in range(len(drops) - 2, -1, -1):
        beyond += ladder.shares[s + 1]
        drops[s] = beyond / (ladder.a + s)
    return drops


@kernel_within_kernels
def _below(ladder: Ladder, drops: Array, log_norms: Array, x: float, rest: float) -> float:
    if x <= 0 or rest <= 0:
        return 1.0 if x > 0 else 0.0
    log_x, log_rest = math.log(x), math.log(rest)
    lowest = beta_below(ladder.a, ladder.b, log_norms[0], log_x, log_rest)
    return lowest - x * _density(ladder, drops, log_norms, log_x, log_rest)


@kernel
def rate_below(ladder: Ladder, x: float) -> float:
    return _below(ladder, _drops(ladder), _log_norms(ladder), x, 1 - x)


@kernel
def effect_below(own: Ladder, control: Ladder, x: float, scale: int) -> float:
    """With a ratio on the log scale. A trapezoid rule runs along the logit of the control's rate, stretched over the
    range in which the arm's rate that gives the effect x lies between 0 and 1."""
    shift, factor = (x, 1.0) if scale == DIFFERENCE else (0.0, math.exp(min(max(x, -300.0), 300.0)))
    low, high = max(-shift, 0.0), 1.0 if scale == ODDS_RATIO else min((1 - shift) / factor, 1.0)
    if high <= low:
        return 1.0 if x > 0 else 0.0
    drops, norms, control_norms, width = _drops(own), _log_norms(own), _log_norms(control), high - low
    total = 1 - _below(control, _drops(control), control_norms, high, 1 - high)
    size, step = control.a + control.b, min(1.2 / math.sqrt(max(own.a + own.b, control.a + control.b)), 0.4)
    least, most = control.a / size, (control.a + len(control.shares) - 1) / size
    middle = min(max(((least + most) / 2 - low) / width, 0.01), 0.99)
    for sign in (-1, 1):
        t, last = math.log(middle / (1 - middle)) + sign * step / 2, math.inf
        while abs(t) < 70:
            place, left = 1 / (1 + math.exp(-t)), 1 / (1 + math.exp(t))
            rate, rest = low + width * place, 1 - high + width * left
            mass = (
                step
                * width
                * place
                * left
                * _density(control, control.shares, control_norms, math.log(rate), math.log(rest))
            )
            if scale == ODDS_RATIO:
                partner, partner_rest = factor * rate / (factor * rate + rest), rest / (factor * rate + rest)
            else:
                partner = max(shift, 0.0) + factor * width * place
                partner_rest = max(1 - shift - factor * high, 0.0) + factor * width * left
            total += mass * _below(own, drops, norms, partner, partner_rest)
            is_past = rate < least or place < 1e-6 if sign < 0 else rate > most or left < 1e-6
            if is_past and mass < 1e-11 and mass <= last:
                break
            t, last = t + sign * step, mass
    return min(max(total, 0.0), 1.0)
