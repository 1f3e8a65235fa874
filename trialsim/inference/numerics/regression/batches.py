"""Many data sets at once: each one's mode, and a quick tail probability for one coefficient."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel, kernel_for_inner_loops
from trialsim.inference.numerics.regression.fitting import (
    NONE,
    ONE,
    climb,
    fill_covariance,
    fitter_of,
    log_volume,
    profile_slopes,
    tolerance_for_laplace,
)
from trialsim.inference.numerics.regression.samples import DataSets, Terms, sample_of


class Modes(NamedTuple):
    """By data set."""

    points: Array
    covariances: Array
    thinness: Array
    """The mean posterior variance of the cells' linear predictors. Laplace's error grows with it."""
    scores: Array
    """The normal score of the chance that the held coefficient is below x (Barndorff-Nielsen's r*); NaN near 0."""
    slopes: Array
    """The slope and the curvature of the profile at x."""


@kernel
def modes_of(terms: Terms, patients: DataSets, starts: Array, tolerance: float, held: int, x: float) -> Modes:
    """With an x of NaN, the modes alone."""
    rows, size = len(patients.status), len(terms.prior_mean)
    points, covariances, thinness = np.zeros((rows, size)), np.empty((rows, size, size)), np.zeros(rows)
    scores, slopes, direction = np.empty(rows), np.empty((rows, 2)), np.empty(size)
    for row in range(rows):
        sample, point, covariance = sample_of(terms, patients, row), points[row], covariances[row]
        fitter = fitter_of(sample, held, NONE)
        for k in range(size):
            point[k] = starts[row, k]
        closeness = tolerance if math.isnan(x) else tolerance_for_laplace(fitter, tolerance)
        height = climb(fitter, point, closeness)
        volume = log_volume(fitter.root)
        fill_covariance(fitter, covariance)
        thinness[row], scores[row] = _mean_variance(sample.x, covariance), math.nan
        if math.isnan(x):
            continue
        fitter, top = fitter_of(sample, held, ONE), np.empty(size)
        for k in range(size):
            top[k] = point[k] + min(max(covariance[k, held] / covariance[held, held] * (x - point[held]), -20.0), 20.0)
        top[held] = x
        fall = height - climb(fitter, top, closeness)
        volume_ratio = math.exp(volume - log_volume(fitter.root))
        slopes[row, 0], slopes[row, 1] = profile_slopes(fitter, held, direction)
        if fall > 0.03:
            root = math.copysign(math.sqrt(2 * fall), x - point[held])
            scores[row] = root + math.log(-slopes[row, 0] * volume_ratio / root) / root
    return Modes(points, covariances, thinness, scores, slopes)


@kernel_for_inner_loops
def _mean_variance(x: Array, covariance: Array) -> float:
    total = 0.0
    for a in range(len(x)):
        for b in range(a + 1):
            first, second, products = x[a], x[b], 0.0
            for i in range(len(first)):
                products += first[i] * second[i]
            total += products * covariance[a, b] * (1 if a == b else 2)
    return total / x.shape[1] if x.shape[1] else math.inf
