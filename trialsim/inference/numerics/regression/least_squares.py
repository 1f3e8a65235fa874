"""A linear regression with normal or flat priors. Given the variance its posterior is normal, so it needs no climb."""

import functools

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.numerics.grids import mixed_log_density
from trialsim.inference.numerics.residual_variance import variance_posterior

_FLAT = 1e-8  # the precision of a flat prior, as a share of the data's; it keeps an aliased coefficient finite
_UNTOLD = 1e-6


class LeastSquares:
    """A batch of data sets. In one basis the data's precision and the prior's are both diagonal, and add up to 1."""

    def __init__(
        self, x: Array, y: Array, known: Array, prior_mean: Array, prior_precision: Array, variance: float | None
    ) -> None:
        """`x` is by [data set, column, patient], with the intercept last. A `variance` is taken as known."""
        patients, x, self._known_variance = known.sum(1), x * known[:, None], variance
        level = (y * known).sum(1) / np.maximum(patients, 1)
        total = (((y - level[:, None]) * known) ** 2).sum(1)
        self._unit = np.full(len(y), variance) if variance else np.where(total > 0, total / np.maximum(patients, 1), 1)
        self._origin = np.tile(prior_mean, (len(y), 1))
        if not prior_precision[-1]:
            self._origin[:, -1] = level
        gram = x @ x.transpose(0, 2, 1)
        precision = np.maximum(prior_precision * self._unit[:, None], _FLAT * np.einsum("dkk->dk", gram).clip(1))
        whitening = np.linalg.inv(np.linalg.cholesky(gram + precision[:, :, None] * np.eye(len(prior_mean))))
        prior_share, turn = np.linalg.eigh((whitening * precision[:, None]) @ whitening.transpose(0, 2, 1))
        self._basis, self._prior_share = whitening.transpose(0, 2, 1) @ turn, prior_share.clip(_FLAT / 1e3, 1)
        self._is_told = self._prior_share < 1 - _UNTOLD
        self._data_share = np.where(self._is_told, 1 - self._prior_share, 1e-100)
        residuals = y * known - (self._origin[:, None] @ x)[:, 0]
        pull = ((x @ residuals[:, :, None]).transpose(0, 2, 1) @ self._basis)[:, 0]
        self._gaps = np.where(self._is_told, pull / self._data_share, 0)
        residuals -= ((self._basis @ self._gaps[:, :, None]).transpose(0, 2, 1) @ x)[:, 0]
        self._squares, self._degrees = (residuals**2).sum(1), patients - self._is_told.sum(1)
        self._has_variance = (
            np.full(len(y), True) if variance else (self._degrees > 0) & (self._squares > 1e-12 * total) & (total > 0)
        )
        self._is_flat = prior_precision == 0

    def is_defined(self, contrast: Array) -> Array:
        """By data set: whether the data, or proper priors, tell this combination of coefficients and the variance."""
        is_proper = not (contrast * self._is_flat).any()
        return self._has_variance & (is_proper | (((contrast @ self._basis) ** 2).sum(1) < 1e4))

    @functools.cached_property
    def _given_the_variance(self) -> tuple[Array, Array, Array, Array]:
        """By [data set, node]: the variance and its share; and by [data set, node, axis], the means and variances."""
        unit, gaps = self._unit[:, None], self._gaps
        if self._known_variance:
            nodes, shares = unit, np.ones(unit.shape)
        else:
            squares, degrees = (
                np.where(self._has_variance, self._squares, 1000 * self._unit),
                np.where(self._has_variance, self._degrees, 1000),
            )
            leverages = np.where(self._is_told, 1 / self._data_share, 1e-100)
            nodes, by_part = variance_posterior(
                squares, degrees, gaps[:, None], (unit / self._prior_share)[:, None], leverages[:, None], np.zeros(1)
            )
            shares = by_part[:, 0]
        from_data = self._data_share[:, None] / nodes[:, :, None]
        variances = 1 / (from_data + (self._prior_share / unit)[:, None])
        return nodes, shares, gaps[:, None] * from_data * variances, variances

    def mixture(self, contrast: Array) -> Array:
        """Its posterior, by [data set, node, (share, mean, variance)]."""
        (_, shares, means, variances), along = self._given_the_variance, (contrast @ self._basis)[:, :, None]
        return np.stack(
            [shares, (self._origin @ contrast)[:, None] + (means @ along)[..., 0], (variances @ along**2)[..., 0]], -1
        )

    def t_test(self, contrast: Array) -> tuple[Array, Array, Array]:
        """Under flat priors: its estimate, the variance of that, and the degrees of freedom."""
        along, degrees = contrast @ self._basis, np.maximum(self._degrees, 1)
        leverage = np.where(self._is_told, along**2 / self._data_share, 0).sum(1)
        variances = np.where(self.is_defined(contrast), leverage * self._squares / degrees, np.nan)
        return self._origin @ contrast + (along * self._gaps).sum(1), variances, degrees

    def first(self) -> "NormalPosterior":
        nodes, shares, means, variances = (values[0] for values in self._given_the_variance)
        basis = self._basis[0]
        return NormalPosterior(nodes, shares, self._origin[0] + means @ basis.T, basis * np.sqrt(variances)[:, None])


class NormalPosterior:
    """One data set's: a mixture of normals, one for each node of the variance."""

    def __init__(self, nodes: Array, shares: Array, means: Array, roots: Array) -> None:
        self._nodes, self._shares, self._means, self._roots = nodes, shares, means, roots
        self.centre = shares @ means
        self._covariances, apart = roots @ roots.transpose(0, 2, 1), means - self.centre
        self.covariance = np.tensordot(shares, self._covariances, 1) + apart.T @ (apart * shares[:, None])
        self.widening = 1 + min(np.cov(np.log(nodes), aweights=shares, ddof=0).item(), 0.5)

    def log_density(self, effects: Array) -> Array:
        size = effects.shape[1]
        roots = np.linalg.cholesky(self._covariances[:, :size, :size])
        scores = np.linalg.inv(roots) @ (effects.T - self._means[:, :size, None])
        return mixed_log_density(
            -(scores**2).sum(1) / 2 - np.log(np.einsum("nkk->nk", roots)).sum(1)[:, None], self._shares
        )

    def parameters(self, size: int, generator: np.random.Generator) -> Array:
        """By [draw, parameter], with the residual SD last."""
        node = generator.choice(len(self._shares), size, p=self._shares)
        deviations = self._roots[node] @ generator.standard_normal((size, len(self.centre), 1))
        return np.column_stack([self._means[node] + deviations[..., 0], np.sqrt(self._nodes[node])])
