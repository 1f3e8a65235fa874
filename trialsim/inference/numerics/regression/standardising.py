"""Two arms' fitted risks under a logistic regression, averaged over the same patients."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from trialsim.compiled import Array, kernel, kernel_with_any_summing_order
from trialsim.inference.effects import ALL, Rows
from trialsim.inference.numerics.fixed_points import BLOCKS
from trialsim.inference.numerics.grids import Curve
from trialsim.inference.numerics.regression.marginals import between_nodes
from trialsim.inference.numerics.regression.posterior import Net, Posterior, is_precise
from trialsim.inference.numerics.regression.samples import DataSets, Sample, Terms, sample_of
from trialsim.inference.numerics.vector_math import exp

_PARTS = 5
_CHECKED = np.array([0.02, 0.05, 0.3, 0.5, 0.7, 0.95, 0.98])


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


class Paths:
    """A function on a net. Each point traces a path along the nodes, in pieces that spread their mass evenly."""

    def __init__(self, net: Net, values: Array) -> None:
        along, log_weights = net.along, net.log_weights.clip(net.log_weights.max() - 60)
        steps = np.diff(between_nodes(along, along[:, None].copy(), _PARTS), axis=0)
        log_density, finer = between_nodes(along, log_weights, _PARTS), between_nodes(along, values, _PARTS)
        root = np.exp((log_density - log_density.max()) / 2)
        self._mass = steps * (root[1:] * root[:-1] * 4 + root[1:] ** 2 + root[:-1] ** 2)
        self._starts = np.minimum(finer[1:], finer[:-1])
        self._widths = np.maximum(np.abs(finer[1:] - finer[:-1]), 1e-9 * np.ptp(finer))

    def curve(self, points: Rows = ALL) -> Curve:
        starts, widths, mass = (values[:, points].ravel() for values in (self._starts, self._widths, self._mass))
        x = np.concatenate([starts, starts + widths])
        order = x.argsort()
        x, rate = x[order], np.concatenate([mass / widths, -mass / widths])[order].cumsum().clip(0)
        below = np.concatenate([[0], (rate[:-1] * np.diff(x)).cumsum()])
        kept = np.append(np.arange(0, len(x) - 1, max(len(x) // 4000, 1)), len(x) - 1)
        return Curve(x[kept], below[kept] / below[-1])

    def by_block(self, places: Array | None = None) -> Array:
        """The distribution function by [block of points, place]; by default at a few of its quantiles."""
        if places is None:
            x, below = self.curve(slice(16))
            places = np.interp(_CHECKED, below, x)
        return _below_by_block(self._starts, self._widths, self._mass, places)


@kernel_with_any_summing_order
def _below_by_block(starts: Array, widths: Array, mass: Array, places: Array) -> Array:
    below, size = np.empty((BLOCKS, len(places))), starts.shape[1] // BLOCKS
    for block in range(BLOCKS):
        for place in range(len(places)):
            under = total = 0.0
            for piece in range(len(starts)):
                for i in range(np.uint64(block * size), np.uint64((block + 1) * size)):
                    share = min(max((places[place] - starts[piece, i]) / widths[piece, i], 0.0), 1.0)
                    under, total = under + share * mass[piece, i], total + mass[piece, i]
            below[block, place] = under / max(total, 1e-300)
    return below


def contrast_paths(
    posterior: Posterior, place: int, population: Sample, arms: Array, as_ratio: bool, fewest: int | None = None
) -> Iterator[Paths]:
    """On ever more points, along the coefficient at `place`, which must be the first arm's against the second."""
    values: Any = None
    for net in posterior.nets(place, 0.75, fewest):
        fresh = net.points[:, 0 if values is None else values.shape[1] :]
        more = contrasts(population, fresh.reshape(-1, fresh.shape[2]), arms, as_ratio).reshape(fresh.shape[:2])
        values = more if values is None else np.hstack([values, more])
        yield (paths := Paths(net, values))
        if values.shape[1] >= posterior.most_path_points:
            posterior.note_precision(paths.by_block())
            return


def precise_paths(ever_finer: Iterator[Paths], places: Array | None = None) -> Paths:
    for paths in ever_finer:
        if is_precise(paths.by_block(places)):
            break
    return paths
