"""What all regressions share: their data, their rankings, and imputing from draws of their parameters."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.cut import DataCut
from trialsim.inference.models.base import Covariates, EndpointModel, Finding, Imputed, Imputer
from trialsim.inference.models.regression.columns import Adjustment, arm_columns
from trialsim.inference.numerics.regression.cones import Joint, chance_leading
from trialsim.inference.numerics.regression.samples import DataSets
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.priors import NormalPrior
from trialsim.status import COMPLETE, EVENT

_PRECISION = 0.011
"""The standard error of a Pr(best), over the square of its step."""


class Regressed:
    """A batch of data sets, and the fits that have been made to them so far."""

    __slots__ = ("fits", "patients")

    def __init__(self, patients: DataSets) -> None:
        self.patients = patients
        self.fits: dict[Hashable, Any] = {}


class Drawable(Joint, Protocol):
    def parameters(self, size: int, generator: np.random.Generator) -> Array:
        """By [draw, parameter]."""


Sampler = Callable[[int, np.random.Generator], Array]


class RegressionModel(EndpointModel[Regressed]):
    """Its parameters are the arms' effects, the covariates', and then those of the baseline."""

    imputes_rows = True

    def __init__(self, design: Design, name: str, centred: bool) -> None:
        super().__init__(design, name)
        self.arm_columns = arm_columns(self.arm_count, self.control, centred)
        self.adjustment = Adjustment(design, self.endpoint.adjust_for)
        self.coefficients = self.arm_count - 1 + self.adjustment.size

    def normal_priors(self, *of_the_baseline: NormalPrior | None) -> tuple[Array, Array]:
        """Each parameter's mean and precision. None is flat."""
        effect, covariate = map(
            self.endpoint.coefficient_prior, (self.endpoint.effect_prior, self.endpoint.covariate_prior)
        )
        priors = [*[effect] * (self.arm_count - 1), *[covariate] * self.adjustment.size, *of_the_baseline]
        return np.array([own.mean if own else 0.0 for own in priors], dtype=float), np.array(
            [own.sd**-2.0 if own else 0.0 for own in priors]
        )

    def effect_of(self, arm: int) -> int:
        """The place of its effect against the control among the parameters."""
        assert self.control is not None
        return arm - (arm > self.control)

    @abstractmethod
    def posterior(self, seen: Regressed) -> Drawable: ...

    def sampler(self, seen: Regressed) -> Sampler:
        """Draws all that outcomes need, by [draw, parameter]."""
        return self.posterior(seen).parameters

    @abstractmethod
    def fill_in(
        self,
        imputed: Imputed,
        columns: Array,
        survived: Array,
        predictor: Array,
        baseline: Array,
        generator: np.random.Generator,
    ) -> None:
        """Draw the outcomes of the patients in `columns`, from their linear predictor and the baseline's draws."""

    def summarise(self, arm: Array, status: Array, value: Array, covariates: Covariates | None = None) -> Regressed:
        assert covariates is not None
        return Regressed(
            DataSets(
                np.ascontiguousarray(arm)[None],
                np.ascontiguousarray(status, dtype=np.int8),
                np.ascontiguousarray(value),
                *covariates,
            )
        )

    def seen(self, cut: DataCut) -> Regressed:
        status, value, _ = cut.observed[self.index]
        return self.summarise(cut.arm, status[None], value[None], self.adjustment.of(cut))

    def one_of(self, summary: Regressed, row: int) -> Regressed:
        own, rows = summary.patients, slice(row, row + 1)
        like = own.like[rows] if len(own.like) > 1 else own.like
        return Regressed(own._replace(status=own.status[rows], value=own.value[rows], like=like))

    def counts(self, summary: Regressed) -> tuple[Array, Array]:
        in_arm, status = np.eye(self.arm_count)[summary.patients.arm[0]], summary.patients.status
        events = (status == EVENT) @ in_arm
        return events + (status == COMPLETE) @ in_arm, events

    def has_posterior(self, seen: Regressed, arms: Sequence[int]) -> bool:
        """Later patients get the covariates of earlier ones, so there must be one."""
        return bool(seen.patients.arm.size) or not self.adjustment.size

    def finding(self, seen: Regressed, arm: int) -> Finding:
        return Finding(None, None, self.is_ratio) if self.control is None else super().finding(seen, arm)

    def chance_best(self, seen: Regressed, arms: Array, step: float) -> Array:
        if len(arms) == 1:
            return np.ones(1)
        columns = -self.arm_columns if self.lower_is_better else self.arm_columns
        return chance_leading(self.posterior(seen), columns, arms.tolist(), _PRECISION * step**2)

    def chance_equivalent(self, seen: Regressed, arms: Sequence[int], distance: float) -> float:
        return min(float(chance_leading(self.posterior(seen), self.arm_columns, arms, 0.001, distance).sum()), 1.0)

    def arm_effects(self, parameters: Array) -> Array:
        """By [draw, arm]."""
        return parameters[:, : self.arm_count - 1] @ self.arm_columns.T

    def imputer(self, cut: DataCut, seen: Regressed, chosen: Array, new_arms: Array) -> Imputer:
        """New patients get the covariates of the cut's, drawn anew for each imputation."""
        (status, value, columns, arms), draw = self.to_impute(cut, chosen, new_arms), self.sampler(seen)
        own, known = self.adjustment.of(cut), len(cut.arm)
        survived = np.concatenate([cut.observed[self.index].value[chosen], np.zeros(len(new_arms))])
        if not self.adjustment.size:
            own = Covariates(np.zeros((1, status.size), dtype=np.int64), np.zeros((0, 1)), np.zeros(1, dtype=np.int64))

        def impute(size: int, generator: np.random.Generator) -> Imputed:
            parameters, like = draw(size, generator), own.like
            predictor = self.arm_effects(parameters)[:, arms]
            if self.adjustment.size:
                by_patient = parameters[:, self.arm_count - 1 : self.coefficients] @ own.columns
                predictor[:, : len(columns) - len(new_arms)] += by_patient[:, chosen]
                if len(new_arms):
                    donors = generator.integers(known, size=(size, len(new_arms)))
                    predictor[:, -len(new_arms) :] += by_patient.ravel()[donors + known * np.arange(size)[:, None]]
                    like = np.hstack([like.repeat(size, 0), donors])
            imputed = self.blank(status, value, size)._replace(covariates=own._replace(like=like))
            self.fill_in(imputed, columns, survived, predictor, parameters[:, self.coefficients :], generator)
            return imputed

        return impute

    def blank(self, status: Array, value: Array, size: int) -> Imputed:
        return self.at_period_end(status, value, size)
