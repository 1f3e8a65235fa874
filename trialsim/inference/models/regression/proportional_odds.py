"""An ordinal endpoint with one odds ratio at every cut."""

import numpy as np
from scipy import special

from trialsim.compiled import Array
from trialsim.inference.models.base import Imputed
from trialsim.inference.models.regression.base import Regressed, Sampler
from trialsim.inference.models.regression.fits import ClimbedModel
from trialsim.inference.numerics.regression.samples import PROPORTIONAL_ODDS, Terms
from trialsim.inference.numerics.vector_math import FAR
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.ordinal import OrdinalEndpoint


class ProportionalOddsModel(ClimbedModel):
    endpoint: OrdinalEndpoint

    def __init__(self, design: Design, name: str) -> None:
        super().__init__(design, name, centred=True)
        levels, self._concentration = len(self.endpoint.levels), float(self.endpoint.concentration)
        priors = self.normal_priors(*[None] * (levels - 1))
        self.terms = Terms(PROPORTIONAL_ODDS, self.arm_columns, np.full((1, levels), self._concentration), *priors)

    def sampler(self, seen: Regressed) -> Sampler:
        """With the cuts last. Around its mode, an empty level's chance has the spread of its prior's gamma."""
        posterior = self.posterior(seen)
        is_empty = posterior.sample.totals == 0

        def draw(size: int, generator: np.random.Generator) -> Array:
            parameters = posterior.parameters(size, generator)
            sticks = parameters[:, self.coefficients :]
            log_left = np.pad(special.log_expit(-sticks).cumsum(1), ((0, 0), (1, 0)))
            chances = np.exp(log_left + np.pad(special.log_expit(sticks), ((0, 0), (0, 1))))
            chances[:, is_empty] *= (
                generator.standard_gamma(self._concentration, (size, is_empty.sum())) / self._concentration
            )
            chances = chances.clip(1e-200)
            sticks[:] = np.log(chances.cumsum(1)[:, :-1]) - np.log(chances[:, ::-1].cumsum(1)[:, -2::-1])
            return parameters

        return draw

    def draws(self, seen: Regressed, size: int, generator: np.random.Generator) -> Array:
        """The odds of lying past the cut that best halves the patients, at the covariates' first levels and means."""
        so_far = (self.posterior(seen).sample.totals + self._concentration).cumsum()
        middle, parameters = int(np.abs(so_far[:-1] - so_far[-1] / 2).argmin()), self.sampler(seen)(size, generator)
        return np.exp(self.arm_effects(parameters) - parameters[:, self.coefficients + middle, None].clip(-FAR, FAR))

    def fill_in(
        self,
        imputed: Imputed,
        columns: Array,
        survived: Array,
        predictor: Array,
        baseline: Array,
        generator: np.random.Generator,
    ) -> None:
        chance = generator.random(predictor.shape).clip(1e-300)
        latent, levels = predictor + np.log(chance / (1 - chance)), np.zeros(predictor.shape, dtype=np.int8)
        for cut in baseline.T:
            levels += latent > cut[:, None]
        imputed.value[:, columns] = levels
