"""One data set's posterior: a coefficient's distribution, weighted points for any function of them, and draws."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from trialsim.compiled import Array
from trialsim.inference.numerics.fixed_points import BLOCKS, MOST_POINTS, normal_scores, standard_error
from trialsim.inference.numerics.grids import Curve
from trialsim.inference.numerics.regression.marginals import Ridge, net_around, ridge_of, tabulated
from trialsim.inference.numerics.regression.samples import PROPORTIONAL_ODDS, Sample

THIN = 0.3
"""Up to this thinness, Laplace's method alone keeps within the stated accuracy."""
_WIDER = 1.15  # than the posterior, so that no point has a great weight


class Net(NamedTuple):
    """Points along one coefficient, and around each the same fixed points for the others."""

    along: Array  # by node
    points: Array  # by [node, point, parameter]
    log_weights: Array  # by [node, point]


class Posterior:
    def __init__(self, sample: Sample, mode: Array, covariance: Array, thinness: float) -> None:
        self.sample, self.centre, self.covariance, self.thinness = sample, mode, covariance, thinness
        self.widening = 1 + min(thinness / 4, 0.25)
        """What a normal's SDs must be multiplied by, to cover its tails."""

    @functools.cached_property
    def _sampled(self) -> int:
        """The parameters that take a score in `net_around`."""
        if self.sample.terms.likelihood != PROPORTIONAL_ODDS:
            return len(self.centre)
        return len(self.sample.x) + max(int(np.count_nonzero(self.sample.totals)) - 1, 0)

    def curve(self, coefficient: int) -> Curve:
        ridge = ridge_of(self.sample, self.centre, coefficient, math.inf)
        if self.thinness < THIN or self._sampled == 1:
            return Curve(*tabulated(ridge.points[:, coefficient].copy(), ridge.log_density))
        net = next(
            own
            for own in self._nets(ridge, coefficient)
            if own.log_weights.shape[1] == MOST_POINTS or _nodes_agree(own)
        )
        peaks = net.log_weights.max(1)
        return Curve(*tabulated(net.along, peaks + np.log(np.exp(net.log_weights - peaks[:, None]).sum(1))))

    def nets(self, coefficient: int, longest_step: float, fewest: int | None = None) -> Iterator[Net]:
        """Each has twice the points of the one before."""
        return self._nets(ridge_of(self.sample, self.centre, coefficient, longest_step), coefficient, fewest)

    def _nets(self, ridge: Ridge, coefficient: int, fewest: int | None = None) -> Iterator[Net]:
        scores, along = normal_scores(self._sampled - 1), ridge.points[:, coefficient].copy()
        shift, root = self._proposal(ridge.points[[ridge.log_density.argmax()]], coefficient, 1)
        net = Net(along, np.empty((len(along), 0, len(self.centre))), np.empty((len(along), 0)))
        count = fewest or (32 if self.thinness < 2 * THIN else 256)
        while count <= MOST_POINTS:
            fresh = scores[net.log_weights.shape[1] : count]
            points, heights = net_around(self.sample, coefficient, 1, ridge.points, shift + fresh @ root.T)
            net = Net(
                along, np.hstack([net.points, points]), np.hstack([net.log_weights, heights + (fresh**2).sum(1) / 2])
            )
            yield net
            count *= 2

    def _proposal(self, top: Array, first_held: int, held: int) -> tuple[Array, Array]:
        """The shift and the root by which standard scores cover the posterior. Thin data take two pilot samples."""
        size = self._sampled - held
        shift, covariance = np.zeros(size), np.eye(size)
        if self.thinness < 2 * THIN:
            return shift, covariance * self.widening
        pilot = normal_scores(size)[: 64 << size.bit_length()]
        for _ in range(2):
            scores = shift + _WIDER * pilot @ np.linalg.cholesky(covariance).T
            heights = net_around(self.sample, first_held, held, top.copy(), scores)[1][0]
            weights = special.softmax(heights + (pilot**2).sum(1) / 2)
            trust, mean = 1 / (1 + 2 * size * (weights @ weights)), weights @ scores
            shift = shift + trust * (mean - shift)
            covariance += trust * ((scores - mean).T @ ((scores - mean) * weights[:, None]) - covariance)
        return shift, _WIDER * np.linalg.cholesky(covariance)

    def log_density(self, effects: Array) -> Array:
        """Of the first few coefficients, by [point, coefficient], up to a constant; by Laplace's method."""
        held = effects.shape[1]
        pull = np.linalg.solve(self.covariance[:held, :held], self.covariance[:held])
        tops = self.centre + (effects - self.centre[:held]) @ pull
        return net_around(self.sample, 0, held, tops, np.zeros((1, len(self.centre))))[1][:, 0]

    @functools.cached_property
    def _whole_proposal(self) -> tuple[Array, Array]:
        return self._proposal(self.centre[None], 0, 0)

    def parameters(self, size: int, generator: np.random.Generator) -> Array:
        """Draws by [draw, parameter], resampled by weight from more. Those of empty levels are at their modes."""
        shift, root = self._whole_proposal
        pool = int(max(size, 100) * min(1.2 + 2 * self.thinness + self._sampled**2 / 100, 12))
        scores = generator.standard_normal((pool, self._sampled))
        points, heights = net_around(self.sample, 0, 0, self.centre[None].copy(), shift + scores @ root.T)
        log_weights = heights[0] + (scores**2).sum(1) / 2
        weights = np.exp(log_weights - log_weights.max())
        edges = weights.clip(max=weights.mean() * math.sqrt(pool)).cumsum()  # truncated as by Ionides (2008)
        return points[0, edges.searchsorted((generator.random() + generator.permutation(size)) * (edges[-1] / size))]


def _nodes_agree(net: Net) -> bool:
    """On the distribution function at the nodes."""
    density = np.exp(net.log_weights - net.log_weights.max()).reshape(len(net.along), BLOCKS, -1).sum(2)
    below = ((density[1:] + density[:-1]) * (net.along[1:] - net.along[:-1])[:, None]).cumsum(0)
    return is_precise((below / np.maximum(below[-1], 1e-300)).T)


def is_precise(by_block: Array) -> bool:
    """Chances are to be good to 0.004, and to 0.001 beyond 0.05 and 0.95. That is three standard errors here."""
    tails = 0.5 - np.abs(by_block.sum(0) / BLOCKS - 0.5)
    return bool((3 * standard_error(by_block) < np.interp(tails, [0.05, 0.3], [0.001, 0.004])).all())
