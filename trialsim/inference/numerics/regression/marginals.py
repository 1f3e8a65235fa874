"""The marginal posterior of one coefficient.

At nodes along it the others are integrated out by Laplace's method (Tierney and Kadane 1986). Where the data are thin,
importance sampling on fixed points corrects each node; all nodes share the points, so most of its error cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.inference.numerics.regression.fitting import (
    ONE,
    climb,
    fitter_of,
    log_volume,
    profile_slopes,
    spread,
    tolerance_for_laplace,
)
from trialsim.inference.numerics.regression.likelihoods import VALUE_ALONE, log_posterior
from trialsim.inference.numerics.regression.samples import Sample

TOLERANCE = 1e-5
_DEPTH = 13.0  # how far the log density falls before the rest is left out
_MOST_NODES = 150  # on each side


class Ridge(NamedTuple):
    """By node, in rising order of the coefficient."""

    points: Array  # all parameters, at their top given the coefficient
    log_density: Array


@kernel
def ridge_of(sample: Sample, mode: Array, held: int, longest_step: float) -> Ridge:
    """Nodes are one local SD apart, and closer where the height departs from its parabola."""
    fitter, size = fitter_of(sample, held, ONE), len(mode)
    tolerance = tolerance_for_laplace(fitter, TOLERANCE)
    points, log_density = np.empty((2 * _MOST_NODES + 1, size)), np.empty(2 * _MOST_NODES + 1)
    direction, ends = np.empty(size), np.empty(2, dtype=np.int64)
    for side in range(2):
        node, sign = _MOST_NODES, 2 * side - 1
        for k in range(size):
            points[node, k] = mode[k]
        height = climb(fitter, points[node], tolerance)
        log_density[node] = peak = height + log_volume(fitter.root)
        step = math.inf
        while log_density[node] > peak - _DEPTH and 0 < node < 2 * _MOST_NODES:
            slope, curvature = profile_slopes(fitter, held, direction)
            longest = longest_step * max(1.0, abs(points[node, held]) / 6)
            step = min(1 / math.sqrt(max(curvature, 1e-12)), 2 * step, longest)
            allowed = 0.04 * (1 + peak - log_density[node])
            for _ in range(30):
                for k in range(size):
                    points[node + sign, k] = points[node, k] + sign * step * direction[k]
                reached = climb(fitter, points[node + sign], tolerance)
                if abs(reached - height - step * (sign * slope - curvature * step / 2)) < allowed:
                    break
                step *= 0.6
            node, height = node + sign, reached
            log_density[node] = height + log_volume(fitter.root)
            peak = max(peak, log_density[node])
        ends[side] = node
    return Ridge(points[ends[0] : ends[1] + 1], log_density[ends[0] : ends[1] + 1])


@kernel
def net_around(sample: Sample, first_held: int, held: int, tops: Array, scores: Array) -> tuple[Array, Array]:
    """Climb from each of `tops`, and give a point for each row of scores, by [top, row, parameter].

    Also the log posterior at each, per volume of scores. The parameters of empty levels take no score, since
    Laplace's method follows them better than sampling can.
    """
    fitter = fitter_of(sample, first_held, held)
    tolerance = tolerance_for_laplace(fitter, TOLERANCE)
    points, heights = np.empty((len(tops), len(scores), tops.shape[1])), np.empty((len(tops), len(scores)))
    free, deviation = fitter.free, fitter.step
    for node in range(len(tops)):
        top = tops[node]
        climb(fitter, top, tolerance)
        volume = log_volume(fitter.root)
        for row in range(len(scores)):
            for k in range(len(free)):
                deviation[k] = scores[row, k - fitter.loose] if k >= fitter.loose else 0.0
            spread(fitter.root, deviation)
            point = points[node, row]
            for k in range(len(top)):
                point[k] = top[k]
            for k in range(len(free)):
                point[free[k]] += deviation[k]
            height = log_posterior(sample, point, fitter.slopes, VALUE_ALONE) + volume
            heights[node, row] = height if height > -1e300 else -1e300
    return points, heights


@kernel
def between_nodes(x: Array, values: Array, parts: int) -> Array:
    """Values by [node, series], at so many equal parts of each step, from the cubic through the nearest four."""
    finer = np.zeros(((len(x) - 1) * parts + 1, values.shape[1]))
    for place in range(len(finer)):
        node = min(place // parts, len(x) - 2)
        at = x[node] + (x[node + 1] - x[node]) * (place - node * parts) / parts
        first = max(min(node - 1, len(x) - 4), 0)
        for a in range(first, min(first + 4, len(x))):
            share = 1.0
            for b in range(first, min(first + 4, len(x))):
                share *= (at - x[b]) / (x[a] - x[b]) if b != a else 1.0
            for series in range(values.shape[1]):
                finer[place, series] += share * values[a, series]
    return finer


@kernel
def tabulated(x: Array, log_density: Array) -> Array:
    """Rows of finely spaced points, and of the distribution function at them."""
    both, peak = np.empty((len(x), 2)), -math.inf
    for node in range(len(x)):
        both[node, 0], both[node, 1], peak = x[node], log_density[node], max(peak, log_density[node])
    finer = between_nodes(x, both, 20)
    table, last = np.zeros((2, len(finer))), 0.0
    for i in range(len(finer)):
        table[0, i], density = finer[i, 0], math.exp(finer[i, 1] - peak)
        if i:
            table[1, i] = table[1, i - 1] + (finer[i, 0] - finer[i - 1, 0]) * (last + density)
        last = density
    for i in range(len(finer)):
        table[1, i] /= table[1, -1]
    return table
