"""The one fitting routine: Newton's method, over all parameters or with the first few held."""

import math
from typing import Any, NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel_for_inner_loops, kernel_within_kernels
from trialsim.inference.numerics.regression.likelihoods import WITH_SLOPES, Slopes, log_posterior, room_for
from trialsim.inference.numerics.regression.samples import Sample

_LONGEST_STEP = 6.0

NONE: Any = np.int64(0)
ONE: Any = np.int64(1)
"""How many parameters are held, in a type that needs no compiling of its own."""


class Fitter(NamedTuple):
    """A sample, with room to fit it in. After a climb, `root` is the free parameters' Cholesky factor."""

    sample: Sample
    slopes: Slopes
    free: Array
    loose: int
    """So many of the first free parameters belong to levels that nobody has."""
    root: Array
    step: Array
    trial: Array


@kernel_within_kernels
def fitter_of(sample: Sample, first_held: int, held: int) -> Fitter:
    """All parameters are free but for so many from the first that is held."""
    size, columns = len(sample.terms.prior_mean), len(sample.x)
    free, loose, later_patients, last = np.empty(size - held, dtype=np.int64), 0, 0.0, size - held
    for k in range(size - 1, -1, -1):
        later_patients += sample.totals[k - columns + 1] if k >= columns else 0.0
        if k >= columns and not (later_patients and sample.totals[k - columns]):
            free[loose], loose = k, loose + 1
        elif not first_held <= k < first_held + held:
            free[last - 1], last = k, last - 1
    return Fitter(
        sample, room_for(sample), free, loose, np.zeros((len(free), len(free))), np.empty(len(free)), np.empty(size)
    )


@kernel_for_inner_loops
def tolerance_for_laplace(fitter: Fitter, tolerance: float) -> float:
    """An empty level adds little to the height, but its curvature changes fast, so it needs a closer climb."""
    return tolerance * (1e-4 if fitter.loose else 1.0)


@kernel_for_inner_loops
def climb(fitter: Fitter, point: Array, tolerance: float) -> float:
    """Move `point` to the top, and give the log posterior there. The last step gains less than `tolerance`."""
    sample, slopes, free, step, trial = fitter.sample, fitter.slopes, fitter.free, fitter.step, fitter.trial
    value = log_posterior(sample, point, slopes, WITH_SLOPES)
    for _ in range(300):
        _factorise(slopes.information, free, fitter.root)
        for k in range(len(free)):
            step[k] = slopes.gradient[free[k]]
        gain, longest = solve(fitter.root, step) / 2, _LONGEST_STEP
        if not gain > tolerance:
            for k in range(len(free)):
                point[free[k]] += step[k]
            return value + gain
        for k in range(len(free)):
            longest = max(longest, abs(step[k]))
        share, reached = _LONGEST_STEP / longest, -math.inf
        for _ in range(60):
            for k in range(len(point)):
                trial[k] = point[k]
            for k in range(len(free)):
                trial[free[k]] += share * step[k]
            reached = log_posterior(sample, trial, slopes, WITH_SLOPES)
            if reached > value:
                break
            share /= 2
        if not reached > value:  # Rounding hides any further gain.
            return log_posterior(sample, point, slopes, WITH_SLOPES)
        for k in range(len(point)):
            point[k] = trial[k]
        value = reached
    return value


@kernel_for_inner_loops
def _factorise(information: Array, free: Array, root: Array) -> None:
    """Far from the top, the information need not be positive. Its diagonal is then raised until it is."""
    damping = 0.0
    for _ in range(40):
        is_positive = True
        for a in range(len(free)):
            for b in range(a + 1):
                rest = information[max(free[a], free[b]), min(free[a], free[b])]
                if a == b:
                    rest += damping * (abs(rest) + 0.1)
                for k in range(b):
                    rest -= root[a, k] * root[b, k]
                root[a, b] = rest / root[b, b] if a != b else math.sqrt(max(rest, 0.0))
            is_positive &= root[a, a] > 0
        if is_positive:
            return
        damping = max(10 * damping, 1e-12 if damping else 1e-9)


@kernel_for_inner_loops
def solve(root: Array, vector: Array) -> float:
    """Multiply the vector by the inverse of the information, in place, and give their quadratic form."""
    form = 0.0
    for a in range(len(vector)):
        for k in range(a):
            vector[a] -= root[a, k] * vector[k]
        vector[a] /= root[a, a]
        form += vector[a] * vector[a]
    spread(root, vector)
    return form


@kernel_for_inner_loops
def spread(root: Array, scores: Array) -> None:
    """Turn independent standard scores into deviations whose covariance is the inverse of the information."""
    for a in range(len(scores) - 1, -1, -1):
        for k in range(a + 1, len(scores)):
            scores[a] -= root[k, a] * scores[k]
        scores[a] /= root[a, a]


@kernel_for_inner_loops
def log_volume(root: Array) -> float:
    """What Laplace's method adds to the log posterior at the top, for integrating the free parameters out."""
    total = 0.0
    for a in range(len(root)):
        total -= math.log(root[a, a])
    return total


@kernel_for_inner_loops
def fill_covariance(fitter: Fitter, covariance: Array) -> None:
    """After a climb with nothing held."""
    free, column = fitter.free, fitter.step
    for a in range(len(free)):
        for b in range(len(free)):
            column[b] = a == b
        solve(fitter.root, column)
        for b in range(len(free)):
            covariance[free[a], free[b]] = column[b]


@kernel_for_inner_loops
def profile_slopes(fitter: Fitter, held: int, direction: Array) -> tuple[float, float]:
    """After a climb with one parameter held: the slope and curvature of the top's height in that parameter.

    `direction` is filled with how all parameters move as it rises.
    """
    information, gradient, free = fitter.slopes.information, fitter.slopes.gradient, fitter.free
    cross = fitter.trial[: len(free)]
    for k in range(len(free)):
        cross[k] = information[max(free[k], held), min(free[k], held)]
    curvature, slope = information[held, held] - solve(fitter.root, cross), gradient[held]
    for k in range(len(free)):
        direction[free[k]], slope = -cross[k], slope - cross[k] * gradient[free[k]]
    direction[held] = 1.0
    return slope, curvature
