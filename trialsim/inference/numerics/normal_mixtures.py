"""The posterior of a normal mean as a mixture of normals, one for each quadrature node of the variances.

A mixture is an array [data set, part, (share, mean, variance)].
"""

import functools
import math

import numpy as np
from scipy import special

from trialsim.compiled import Array, kernel
from trialsim.inference.numerics.mixtures import BINS, NODES, gather, two_per_bin
from trialsim.inference.numerics.special import normal_below

Z_STEP = 0.1
Z_MIDPOINTS = (np.arange(45) + 0.5) * Z_STEP


def variance_nodes(degrees: Array, squares: Array, coarse: bool = False) -> tuple[Array, Array]:
    """Nodes [data set, node] of the variance's posterior, given its sum of squares, and their shares."""
    least = int(degrees.min())
    count = 64 if least < 3 else 24 if least < 8 else 12 if least < 30 else 6 if least < 200 else 4
    count = max(3, count * 2 // 3) if coarse else count
    if least == degrees.max():
        inverse_chi_squares, shares = _inverse_chi_square(least, count)
    else:
        distinct, which = np.unique(degrees, return_inverse=True)
        inverse_chi_squares = np.array([_inverse_chi_square(int(d), count)[0] for d in distinct])[which]
        shares = _inverse_chi_square(least, count)[1]
    return squares[:, None] * inverse_chi_squares, shares


@functools.lru_cache(maxsize=8192)
def _inverse_chi_square(degrees: int, count: int) -> tuple[Array, Array]:
    scores, shares = _hermite(count)
    return 0.5 / special.gammaincinv(degrees / 2, special.ndtr(scores)), shares


@functools.cache
def _hermite(count: int) -> tuple[Array, Array]:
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


@kernel
def _set_part(part: Array, share: float, mean: float, variance: float, past_mean: float, pull: float) -> None:
    part[0], part[1], part[2] = share, mean + pull * (past_mean - mean), variance * max(1 - pull, 1e-15)


@kernel
def borrowed_at_random(own: Array, past: Array, weight_at_z: Array) -> tuple[Array, Array]:
    """The same with a weight that depends on |z|, which given the variances is a folded normal.

    Also returns each data set's mean weight.
    """
    mixture, mean_weight = np.empty((len(own), own.shape[1] * NODES, 3)), np.zeros(len(own))
    bell = np.empty(len(weight_at_z))
    for k in range(len(bell)):
        bell[k] = Z_STEP * math.exp(-(((k + 0.5) * Z_STEP) ** 2) / 2) / math.sqrt(2 * math.pi)
    for row in range(len(own)):
        for i in range(own.shape[1]):
            share, mean, variance = own[row, i, 0], own[row, i, 1], own[row, i, 2]
            moments, top = np.zeros((BINS, 4)), 1e-12
            for j in range(len(past)):
                top = max(top, weight_at_z[0] * variance / (past[j, 2] + weight_at_z[0] * variance))
            for j in range(len(past)):
                offset = min(abs(mean - past[j, 1]) / math.sqrt(variance + past[j, 2]), 20.0)
                growth = math.exp(offset * Z_STEP)
                near = past[j, 0] * math.exp(offset * (Z_STEP - offset) / 2)
                far, left = near / growth, past[j, 0]
                for k in range(len(bell)):
                    mass, information = bell[k] * (near + far), weight_at_z[k] * variance
                    gather(moments, information / (past[j, 2] + information), mass, BINS / top)
                    mean_weight[row] += share * mass * weight_at_z[k]
                    near, far, left = near * growth, far / growth, left - mass
                moments[0, 0] += max(left, 0.0)
            pulls, masses = two_per_bin(moments, top)
            for node in range(NODES):
                _set_part(
                    mixture[row, i * NODES + node],
                    share * masses[node],
                    mean,
                    variance,
                    past[0, 1],
                    pulls[node],
                )
    return mixture, mean_weight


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
