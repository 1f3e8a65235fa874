"""The posterior of data so thin that Laplace's method, and a normal at the mode, are poor guides to it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from trialsim.compiled import Array
from trialsim.inference.numerics.fixed_points import BLOCKS, MOST_POINTS
from trialsim.inference.numerics.grids import Curve
from trialsim.inference.numerics.regression.levels import MergedLevels, widest_gap
from trialsim.inference.numerics.regression.marginals import ridge_of, tabulated
from trialsim.inference.numerics.regression.posterior import Net, Posterior, cdf_at_nodes, is_precise, resampled
from trialsim.inference.numerics.regression.proposal import Proposal, fixed_t_scores, t_scores
from trialsim.inference.numerics.regression.samples import PROPORTIONAL_ODDS, Sample

_FIRST_BLOCK = 256
_MOST_BLOCKS = 48
_DRAWS_FOR_A_DENSITY = 16


def is_skewed(sample: Sample, mode: Array, covariance: Array, thinness: float) -> bool:
    """The limits are empirical. Within them the quicker `Posterior` keeps its stated accuracy."""
    if thinness < 0.15 or not len(sample.counts):
        return False
    coefficients, effects = len(sample.x), sample.terms.arm_columns.shape[1]
    if (coefficients >= 5 and thinness > 3) or (coefficients >= 3 and thinness > 10):
        return True
    if sample.terms.likelihood != PROPORTIONAL_ODDS:
        return False
    effects_are_vague = effects > 0 and covariance.diagonal()[:effects].min() > 1
    if not effects_are_vague:
        return widest_gap(sample, mode) > 2
    return widest_gap(sample, mode) > (1.2 if sample.terms.baseline[0, 0] > 0.15 else 0)


class SkewedPosterior(Posterior):
    """By adaptive importance sampling of every parameter. Unless `thorough`, it stops at the usual number of points."""

    samples_empty_levels = True
    most_path_points = MOST_POINTS

    def __init__(self, sample: Sample, mode: Array, covariance: Array, thinness: float, thorough: bool) -> None:
        self._mode, self._most_blocks = mode, _MOST_BLOCKS if thorough else BLOCKS
        self._levels = MergedLevels(sample) if sample.terms.likelihood == PROPORTIONAL_ODDS else None
        coefficients = slice(len(sample.x))
        merged, start = (self._levels.sample, self._levels.merge(mode)) if self._levels else (sample, mode)
        self._adapted = Proposal(merged, start, covariance[coefficients, coefficients])
        # The coefficients' moments guide the search for Pr(best) better than their mode and curvature do.
        centre, moments = mode.copy(), np.diag(covariance.diagonal())
        centre[coefficients] = self._adapted.mean[coefficients]
        moments[coefficients, coefficients] = self._adapted.covariance[coefficients, coefficients]
        super().__init__(sample, centre, moments, thinness)

    def _nodes(self, coefficient: int, longest_step: float) -> Array:
        return ridge_of(self.sample, self._mode, coefficient, longest_step).points[:, coefficient].copy()

    def curve(self, coefficient: int) -> Curve:
        along = self._nodes(coefficient, math.inf)
        for by_block in self._log_density_by_block(coefficient, along):
            if is_precise(cdf := cdf_at_nodes(along, by_block)):
                break
        self.note_precision(cdf)
        return Curve(*tabulated(along, special.logsumexp(by_block, axis=1)))

    def _log_density_by_block(self, coefficient: int, along: Array) -> Iterator[Array]:
        """By [node, block], on ever more points. Once all are used, they serve again with their axes shuffled."""
        scores, log_densities = fixed_t_scores(len(self._adapted.mean) - 1)

        def block(points: Array, start: int, size: int) -> Array:
            rows = slice(start, start + size)
            heights = self._adapted.given([coefficient], along[:, None], points[rows])[1]
            return special.logsumexp(heights - log_densities[rows], axis=1)

        size = _FIRST_BLOCK
        blocks = [block(scores, number * size, size) for number in range(BLOCKS)]
        yield np.column_stack(blocks)
        while size * BLOCKS < MOST_POINTS:
            size *= 2
            blocks = [np.logaddexp(*blocks[first : first + 2]) for first in range(0, BLOCKS, 2)]
            blocks += [block(scores, number * size, size) for number in range(BLOCKS // 2, BLOCKS)]
            yield np.column_stack(blocks)
        generator, axes = np.random.default_rng(0), scores.shape[1]
        while len(blocks) < self._most_blocks:
            shuffled = scores[:, generator.permutation(axes)] * generator.choice([-1, 1], axes)
            blocks += [block(shuffled, number * size, size) for number in range(BLOCKS)]
            yield np.column_stack(blocks)

    def nets(self, coefficient: int, longest_step: float, fewest: int | None = None) -> Iterator[Net]:
        along, size = self._nodes(coefficient, longest_step), len(self._adapted.mean)
        scores, log_densities = fixed_t_scores(size - 1)
        net = Net(along, np.empty((len(along), 0, size)), np.empty((len(along), 0)))
        count = fewest or _FIRST_BLOCK * BLOCKS
        while count <= MOST_POINTS:
            fresh = slice(net.log_weights.shape[1], count)
            points, heights = self._adapted.given([coefficient], along[:, None], scores[fresh])
            log_weights = heights - log_densities[fresh]
            net = Net(along, np.hstack([net.points, points]), np.hstack([net.log_weights, log_weights]))
            yield net
            count *= 2

    def log_density(self, effects: Array) -> Array:
        """An unbiased estimate from a few draws of the other parameters, which are new for each point."""
        (points, held), size = effects.shape, len(self._adapted.mean)
        if held == size:
            return self._adapted.evaluate(effects)[1]
        generator, estimates = np.random.default_rng(points), []
        for values in np.array_split(effects, points // 1024 + 1):
            normal = generator.standard_normal((len(values), _DRAWS_FOR_A_DENSITY // 2, size - held))
            scores, log_densities = t_scores(np.hstack([normal, -normal]))
            heights = self._adapted.given(list(range(held)), values, scores)[1]
            estimates.append(special.logsumexp(heights - log_densities, axis=1))
        return np.concatenate(estimates)

    def parameters(self, size: int, generator: np.random.Generator) -> Array:
        mean, root = self._adapted.mean, np.linalg.cholesky(self._adapted.covariance)
        scores, log_densities = t_scores(generator.standard_normal((12 * max(size, 100), len(mean))))
        points, heights = self._adapted.evaluate(mean + scores @ root.T)
        draws = resampled(points, heights - log_densities, size, generator)
        return self._levels.split(draws, generator) if self._levels else draws
