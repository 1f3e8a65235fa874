"""The posterior of a normal mean as a mixture of normals, one for each quadrature node of the variances.

A mixture is an array [data set, part, (share, mean, variance)].
"""

import functools
import math

import numpy as np
from scipy import special

from trialsim.compiled import Array, kernel, kernel_for_inner_loops, kernel_within_kernels
from trialsim.inference.numerics.mixtures import bin_count, borrowed_at, smooth_scale, two_per_bin
from trialsim.inference.numerics.special import normal_below

_Z_REACH = 4.3


def variance_nodes(degrees: Array, squares: Array, weighted_at_random: bool = False) -> tuple[Array, Array]:
    """Nodes [data set, node] of the variance's posterior, given its sum of squares, and their shares.

    Under a random weight fewer nodes do, except for two or three patients: the weight then leaps with the variance.
    """
    least = int(degrees.min())
    count = 64 if least < 3 else 24 if least < 8 else 12 if least < 30 else 6 if least < 200 else 4
    if weighted_at_random:
        count = 80 if least < 3 else max(3, count * 2 // 3)
    if least == degrees.max():
        inverse_chi_squares, shares = _inverse_chi_square(least, count)
    else:
        distinct, which = np.unique(degrees, return_inverse=True)
        inverse_chi_squares = np.array([_inverse_chi_square(int(d), count)[0] for d in distinct])[which]
        shares = _inverse_chi_square(least, count)[1]
    return squares[:, None] * inverse_chi_squares, shares


@functools.lru_cache(maxsize=8192)
def _inverse_chi_square(degrees: int, count: int) -> tuple[Array, Array]:
    scores, shares = _normal_nodes(count)
    return 0.5 / special.gammaincinv(degrees / 2, special.ndtr(scores)), shares


@functools.cache
def _normal_nodes(count: int) -> tuple[Array, Array]:
    """Gauss and Hermite's, which are far apart in the middle; or, if there are many, equally spaced ones."""
    if count > 64:
        scores = np.linspace(-4, 4, count)
        return scores, np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    scores, shares = np.polynomial.hermite_e.hermegauss(count)
    kept = np.abs(scores) < 5.8
    return scores[kept], shares[kept] / shares[kept].sum()


@kernel
def unborrowed(means: Array, variances: Array, shares: Array) -> Array:
    mixture = np.empty((len(means), len(shares), 3))
    for row in range(len(means)):
        for i in range(len(shares)):
            mixture[row, i, 0], mixture[row, i, 1], mixture[row, i, 2] = (
                shares[i],
                means[row],
                variances[row, i],
            )
    return mixture


@kernel
def borrowed(own: Array, past: Array, weights: Array) -> Array:
    """Combine each part of a mixture with each of one historical mixture, at each data set's weight."""
    mixture = np.empty((len(own), own.shape[1] * len(past), 3))
    for row in range(len(own)):
        for i in range(own.shape[1]):
            share, mean, variance = own[row, i, 0], own[row, i, 1], own[row, i, 2]
            for j in range(len(past)):
                pull = weights[row] * variance / (past[j, 2] + weights[row] * variance)
                _set_part(mixture[row, i * len(past) + j], share * past[j, 0], mean, variance, past[j, 1], pull)
    return mixture


@kernel_within_kernels
def _set_part(part: Array, share: float, mean: float, variance: float, past_mean: float, pull: float) -> None:
    part[0], part[1], part[2] = share, mean + pull * (past_mean - mean), variance * max(1 - pull, 1e-15)


@kernel
def borrowed_at_random(own: Array, past: Array, weight_at_z: Array, z_step: float) -> tuple[Array, Array]:
    """The same with a weight that depends on |z|, which given the variances is a folded normal.

    `weight_at_z` is at the midpoints of steps from 0, and falls. Also returns each data set's mean weight.
    """
    least_past, most_own = np.inf, 0.0
    for j in range(len(past)):
        least_past = min(least_past, past[j, 2])
    for row in range(len(own)):
        for i in range(own.shape[1]):
            most_own = max(most_own, own[row, i, 2] if own[row, i, 0] > 1e-3 else 0.0)
    bins = bin_count(smooth_scale(weight_at_z[0] * most_own / least_past))
    mixture, mean_weight = np.empty((len(own), own.shape[1] * 2 * bins, 3)), np.zeros(len(own))
    edges, moments = np.zeros(bins + 1), np.empty((bins, 4))
    for row in range(len(own)):
        for i in range(own.shape[1]):
            share, mean, variance = own[row, i, 0], own[row, i, 1], own[row, i, 2]
            width = smooth_scale(weight_at_z[0] * variance / least_past + 1e-12) / bins
            for place in range(bins):
                information = borrowed_at((place + 1) * width)
                edges[place + 1] = information / (1 + information)
            moments.fill(0.0)
            for j in range(len(past)):
                offset = min(abs(mean - past[j, 1]) / math.sqrt(variance + past[j, 2]), 100.0)
                weight = _gather_pulls(moments, edges, weight_at_z, z_step, offset, past[j, 2] / variance, past[j, 0])
                mean_weight[row] += share * weight
            places, masses = two_per_bin(moments)
            for node in range(2 * bins):
                place = node // 2
                pull = edges[place] + (places[node] - place) * (edges[place + 1] - edges[place])
                _set_part(mixture[row, i * 2 * bins + node], share * masses[node], mean, variance, past[0, 1], pull)
    return mixture, mean_weight


@kernel_for_inner_loops
def _gather_pulls(
    moments: Array, edges: Array, weight_at_z: Array, z_step: float, offset: float, variance_ratio: float, share: float
) -> float:
    """Add the pulls toward the history to the sums of powers, [bin, power], of their places within their bins.

    Gives the mean weight, times the share. The weight falls as z rises, so the bins are filled from the last down.
    """
    k, last = int(max(offset - _Z_REACH, 0.0) / z_step), min(int((offset + _Z_REACH) / z_step), len(weight_at_z))
    # The normal densities at z - offset and z + offset, each carried along by its ratio.
    z, shrink, scale = (k + 0.5) * z_step, math.exp(-z_step * z_step), share * z_step / math.sqrt(2 * math.pi)
    near, far = scale * math.exp(-((z - offset) ** 2) / 2), scale * math.exp(-((z + offset) ** 2) / 2)
    near_ratio, far_ratio = math.exp(-z_step * (z - offset + z_step / 2)), math.exp(-z_step * (z + offset + z_step / 2))
    left, mean_weight = share, 0.0
    for place in range(len(moments) - 1, -1, -1):
        start, to_share = edges[place], 1 / max(edges[place + 1] - edges[place], 1e-300)
        mass = first = second = third = 0.0
        while k < last:
            pull = weight_at_z[k] / (weight_at_z[k] + variance_ratio)
            if pull < start:
                break
            own, within = near + far, (pull - start) * to_share
            mass, first, mean_weight = mass + own, first + own * within, mean_weight + own * weight_at_z[k]
            second, third = second + own * within * within, third + own * within * within * within
            near, far, k = near * near_ratio, far * far_ratio, k + 1
            near_ratio, far_ratio = near_ratio * shrink, far_ratio * shrink
        for power, total in enumerate((mass, first, second, third)):
            moments[place, power] += total
        left -= mass
    moments[0, 0] += max(left, 0.0)
    return mean_weight


@kernel
def difference_below(first: Array, second: Array, x: float) -> Array:
    """Pr(first - second < x) by data set. A `second` with one data set serves them all."""
    below = np.zeros(len(first))
    for row in range(len(first)):
        other = second[min(row, len(second) - 1)]
        for i in range(first.shape[1]):
            for j in range(len(other)):
                share = first[row, i, 0] * other[j, 0]
                if share > 1e-12:
                    z = (x - first[row, i, 1] + other[j, 1]) / math.sqrt(first[row, i, 2] + other[j, 2])
                    below[row] += share * normal_below(z)
    return below


@kernel
def cumulants(mixture: Array) -> Array:
    result = np.empty((len(mixture), 5))
    for row in range(len(mixture)):
        mean = second = third = fourth = between = 0.0
        origin = mixture[row, 0, 1]
        for i in range(mixture.shape[1]):
            mean += mixture[row, i, 0] * (mixture[row, i, 1] - origin)
        for i in range(mixture.shape[1]):
            share, d, v = mixture[row, i, 0], mixture[row, i, 1] - origin - mean, mixture[row, i, 2]
            second, between = second + share * (d * d + v), between + share * d * d
            third += share * d * (d * d + 3 * v)
            fourth += share * (d * d * (d * d + 6 * v) + 3 * v * v)
        result[row, 0], result[row, 1], result[row, 2] = origin + mean, second, third
        result[row, 3], result[row, 4] = fourth - 3 * second * second, 3 * between
    return result
