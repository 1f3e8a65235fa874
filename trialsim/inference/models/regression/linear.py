"""Analysis of covariance, with one residual variance."""

from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.effects import Effects, TestStatistics
from trialsim.inference.models.base import Imputed
from trialsim.inference.models.normal import ZERO, FarFromNormal, Moments, moments, welch
from trialsim.inference.models.regression.base import Regressed, RegressionModel
from trialsim.inference.numerics.normal_mixtures import difference_below
from trialsim.inference.numerics.regression.least_squares import LeastSquares, NormalPosterior
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.normal import NormalEndpoint
from trialsim.status import COMPLETE


class LinearModel(RegressionModel):
    endpoint: NormalEndpoint

    def __init__(self, design: Design, name: str) -> None:
        super().__init__(design, name, centred=False)
        self._priors = self.normal_priors(self.endpoint.baseline_prior)
        self._variance = self.endpoint.known_sd and self.endpoint.known_sd**2

    def _fit(self, summary: Regressed, for_the_test: bool = False) -> LeastSquares:
        if for_the_test not in summary.fits:
            (arm,), status, value, like, columns, _ = summary.patients
            x = np.ones((len(like), self.coefficients + 1, len(arm)))
            x[:, : self.arm_count - 1] = self.arm_columns[arm].T
            x[:, self.arm_count - 1 : -1] = columns[:, like].transpose(1, 0, 2)
            means, precisions = (0 * own if for_the_test else own for own in self._priors)
            known = status == COMPLETE
            summary.fits[for_the_test] = LeastSquares(
                x, np.where(known, value, 0), known, means, precisions, self._variance
            )
        return summary.fits[for_the_test]

    def _contrast(self, arm: int, other: int) -> Array:
        contrast = np.zeros(self.coefficients + 1)
        contrast[: self.arm_count - 1] = self.arm_columns[arm] - self.arm_columns[other]
        return contrast

    def has_posterior(self, seen: Regressed, arms: Sequence[int]) -> bool:
        fit = self._fit(seen)
        return super().has_posterior(seen, arms) and all(
            fit.is_defined(self._contrast(arm, arms[0])).item() for arm in arms[1:] or arms
        )

    def posterior(self, seen: Regressed) -> NormalPosterior:
        return self._fit(seen).first()

    def effects(self, summary: Regressed, arm: int) -> Effects:
        assert self.control is not None
        contrast = self._contrast(arm, self.control)
        if self.endpoint.test == "bayes":
            fit = self._fit(summary)
            return FarFromNormal(fit.mixture(contrast), ZERO, fit.is_defined(contrast))
        if self.adjustment.size:
            return TestStatistics(*self._fit(summary, for_the_test=True).t_test(contrast))
        (arms,), status, value = summary.patients[:3]
        by_arm = Moments(*(own[:, [arm, self.control]] for own in moments(arms, status, value, self.arm_count)))
        return welch(by_arm, by_arm.squares.min(1) > 0)

    def chance_best(self, seen: Regressed, arms: Array, step: float) -> Array:
        if len(arms) != 2:
            return super().chance_best(seen, arms, step)
        first_is_lower = difference_below(self._fit(seen).mixture(self._contrast(*arms.tolist())), ZERO, 0.0).item()
        return np.array([first_is_lower, 1 - first_is_lower])[:: 1 if self.lower_is_better else -1]

    def draws(self, seen: Regressed, size: int, generator: np.random.Generator) -> Array:
        """Each arm's mean, over the covariates of all patients with an outcome."""
        if not self.has_posterior(seen, [0]):
            return np.full((size, self.arm_count), np.nan)
        parameters, known = self.posterior(seen).parameters(size, generator), seen.patients.status[0] == COMPLETE
        typical = seen.patients.columns[:, seen.patients.like[0, known]].sum(1) / max(known.sum(), 1)
        level = parameters[:, self.arm_count - 1 : self.coefficients] @ typical + parameters[:, self.coefficients]
        return level[:, None] + self.arm_effects(parameters)

    def fill_in(
        self,
        imputed: Imputed,
        columns: Array,
        survived: Array,
        predictor: Array,
        baseline: Array,
        generator: np.random.Generator,
    ) -> None:
        imputed.value[:, columns] = (
            predictor + baseline[:, :1] + baseline[:, 1:] * generator.standard_normal(predictor.shape)
        )
