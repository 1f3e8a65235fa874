"""Two arms' fitted risks under a logistic regression, averaged over the same patients."""

import math

import numpy as np

from trialsim.compiled import Array, kernel, kernel_with_any_summing_order
from trialsim.inference.numerics.grids import Curve
from trialsim.inference.numerics.regression.marginals import between_nodes
from trialsim.inference.numerics.regression.samples import DataSets, Sample, Terms, sample_of
from trialsim.inference.numerics.vector_math import exp

_PARTS = 6


@kernel_with_any_summing_order
def mean_risks(sample: Sample, points: Array, arms: Array) -> Array:
    """By [point, place among the arms]. With no patient yet, they are those of one at the first levels and means."""
    x, count, arm_columns = sample.x, sample.counts, sample.terms.arm_columns
    effects, risks, rest = arm_columns.shape[1], np.empty((len(points), len(arms))), np.empty(len(count))
    for row in range(len(points)):
        for i in range(len(count)):
            rest[i] = 0.0
        for column in range(effects, len(x) - 1):
            coefficient, own = points[row, column], x[column]
            for i in range(len(count)):
                rest[i] += coefficient * own[i]
        for place in range(len(arms)):
            level, total, patients = points[row, len(x) - 1], 0.0, 0.0
            for column in range(effects):
                level += arm_columns[arms[place], column] * points[row, column]
            for i in range(len(count)):
                total, patients = total + count[i] / (1 + exp(-level - rest[i])), patients + count[i]
            risks[row, place] = total / patients if patients else 1 / (1 + exp(-level))
    return risks


def contrasts(sample: Sample, points: Array, arms: Array, as_ratio: bool) -> Array:
    """The first arm's risk less the second's, or the log of their ratio."""
    risks = mean_risks(sample, points, arms)
    return np.log(risks[:, 0] / risks[:, 1]) if as_ratio else risks[:, 0] - risks[:, 1]


@kernel
def delta_method(
    terms: Terms, patients: DataSets, points: Array, covariances: Array, arms: Array, as_ratio: bool
) -> Array:
    """By data set, the contrast at its point and the variance of that."""
    size, step = points.shape[1], 1e-5
    result, near, gradient = np.zeros((len(points), 2)), np.empty((size + 1, size)), np.empty(size + 1)
    for row in range(len(points)):
        for a in range(size + 1):
            for b in range(size):
                near[a, b] = points[row, b] + step * (a == b)
        risks = mean_risks(sample_of(terms, patients, row), near, arms)
        for a in range(size, -1, -1):
            value = math.log(risks[a, 0] / risks[a, 1]) if as_ratio else risks[a, 0] - risks[a, 1]
            result[row, 0] = value if a == size else result[row, 0]
            gradient[a] = (value - result[row, 0]) / step
        for a in range(size):
            for b in range(size):
                result[row, 1] += gradient[a] * covariances[row, a, b] * gradient[b]
    return result


def curve_through(along: Array, log_weights: Array, values: Array) -> Curve:
    """The distribution of a function that is known by [node, point] on a net. Each point traces a path through it."""
    steps = np.diff(between_nodes(along, along[:, None].copy(), _PARTS), axis=0)
    log_density, finer = (
        between_nodes(along, log_weights.clip(log_weights.max() - 200), _PARTS),
        between_nodes(along, values.copy(), _PARTS),
    )
    density = np.exp(log_density - log_density.max())
    mass = (steps * (np.sqrt(density[1:] * density[:-1]) * 2 + (density[1:] + density[:-1]) / 2)).ravel()
    # Each piece's mass is spread evenly between its ends, so the distribution function bends only there.
    starts, ends = np.minimum(finer[1:], finer[:-1]).ravel(), np.maximum(finer[1:], finer[:-1]).ravel()
    rates = mass / np.maximum(ends - starts, 1e-9 * np.ptp(finer))
    x = np.concatenate([starts, starts + np.maximum(ends - starts, 1e-9 * np.ptp(finer))])
    order = x.argsort()
    x, rate = x[order], np.concatenate([rates, -rates])[order].cumsum().clip(0)
    below = np.concatenate([[0], (rate[:-1] * np.diff(x)).cumsum()])
    return Curve(x, below / below[-1])
