"""An endpoint's model applied to a data cut in which patients with no outcome yet may have an early reading."""

import functools
import zlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from trialsim.compiled import Array
from trialsim.inference import general
from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Completer, Fit, batch_sizes
from trialsim.inference.models.base import STEP_TO_DECIDE, EndpointModel, Finding, Imputed, Imputer
from trialsim.inference.models.binary.read_rates import Expected, ReadBinaryModel
from trialsim.inference.numerics.beta_ladders import events_expected
from trialsim.inference.readings import Read, Readings, with_outcomes
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.readings import LEVEL_PRIOR_WEIGHT, predictors_of
from trialsim.status import COMPLETE, LOST, PENDING
from trialsim.streams import Streams

Fitter = Callable[[EndpointModel[Any], DataCut, float | None], Fit]

_ROUGH_DRAWS = 1_000
_DRAWS_OF_A_FIT = 50  # for each imputation that needs a regression of its own


def fitter_for(design: Design, name: str, final: bool) -> Fitter:
    predictors = predictors_of(design, name)
    if not predictors or (final and not design.endpoints[name].impute_final):
        return Fit
    return functools.partial(ReadFit, Readings(design, name, predictors), final)


class ReadFit(Fit):
    """At a look, the posterior is averaged over the pending patients' imputed outcomes. At the end, the lost ones'."""

    __slots__ = ("_kept", "_own_statuses", "_readings")

    def __init__(
        self, readings: Readings, final: bool, model: EndpointModel[Any], cut: DataCut, foregone: float | None = None
    ) -> None:
        super().__init__(model, cut, foregone)
        self._readings, self._own_statuses = readings, (LOST,) if final else (PENDING,)
        self._kept: dict[Hashable, Any] = {}

    @property
    def imputes_rows(self) -> bool:
        return True

    def _with(self, statuses: tuple[int, ...]) -> Array:
        status = self.cut.observed[self.model.index].status
        return status == statuses[0] if len(statuses) == 1 else self.unknown(lost_too=True)

    def _statuses(self, lost_too: bool) -> tuple[int, ...]:
        return (PENDING, LOST) if lost_too and self.cut.observed[self.model.index].tally[:, LOST].any() else (PENDING,)

    def _read(self, statuses: tuple[int, ...]) -> Read:
        if statuses not in self._kept:
            self._kept[statuses] = self._readings.read(self.model, self.seen, self.cut, self._with(statuses))
        return self._kept[statuses]

    def _summed(self, statuses: tuple[int, ...]) -> Any:
        """The data with these patients' readings, where the model can take them with no draws; else None."""
        model, cut, readings = self.model, self.cut, self._readings
        if not (isinstance(model, ReadBinaryModel) and readings.all_have_levels):
            return None if self._read(statuses).drawers else self.seen
        if ("summed", statuses) not in self._kept:
            levels = np.array([predictor.values(cut)[0] for predictor in readings.predictors])
            most = max(predictor.levels for predictor in readings.predictors)
            known = cut.arm, readings.outcome.values(cut)[0], levels, most, self._with(statuses)
            summed = Expected(*self.seen)
            shapes = [LEVEL_PRIOR_WEIGHT * model.mean_rate(self.seen, arm) for arm in range(model.arm_count)]
            summed.chances = [events_expected(*known, k, (a, LEVEL_PRIOR_WEIGHT - a)) for k, a in enumerate(shapes)]
            self._kept["summed", statuses] = summed if max(map(len, summed.chances)) > 1 else self.seen
        return self._kept["summed", statuses]

    def read_arms(self) -> Array:
        return self.cut.arm[self._read(self._own_statuses).places]

    def to_sum_over(self, lost_too: bool) -> Any:
        return self._summed(self._statuses(lost_too))

    def _with_the_read(self, read: Read, size: int, generator: np.random.Generator) -> tuple[Any, Array]:
        """A batch of data sets in which they have outcomes; and those."""
        model, cut, outcomes = self.model, self.cut, read.draw(size, generator)
        status, value = with_outcomes(cut.observed[model.index], self._readings.outcome, read.places, outcomes)
        return model.summarise(cut.arm, status, value, model.covariates_of(cut)), outcomes

    def _others(self, statuses: tuple[int, ...]) -> Array:
        others = self._with(statuses)
        others[self._read(statuses).places] = False
        return others

    def imputer(self, lost_too: bool, new_arms: Array) -> Imputer:
        statuses = self._statuses(lost_too)
        return (
            self._imputer(statuses, new_arms) if self._read(statuses).drawers else super().imputer(lost_too, new_arms)
        )

    def _imputer(self, statuses: tuple[int, ...], new_arms: Array) -> Imputer:
        model, read, others = self.model, self._read(statuses), self._others(statuses)

        def impute(size: int, generator: np.random.Generator) -> Imputed:
            seen, outcomes = self._with_the_read(read, size, generator)
            imputed = model.imputer(self.cut, seen, others, new_arms)(size, generator)
            imputed.after[:, read.places] = model.period
            if self._readings.outcome.has_events:
                imputed.status[:, read.places], imputed.value[:, read.places] = COMPLETE + outcomes, model.period
            else:
                imputed.status[:, read.places], imputed.value[:, read.places] = COMPLETE, outcomes
            return imputed

        return impute

    def completer(self, lost_too: bool, added: Sequence[int]) -> Completer:
        statuses = self._statuses(lost_too)
        return self._completer(statuses, added) if self._read(statuses).drawers else super().completer(lost_too, added)

    def _completer(self, statuses: tuple[int, ...], added: Sequence[int]) -> Completer:
        model, cut, read, others = self.model, self.cut, self._read(statuses), self._others(statuses)
        new_arms = np.repeat(np.arange(model.arm_count), added)

        def complete(size: int, generator: np.random.Generator) -> Any:
            if model.imputes_rows and (others.any() or len(new_arms)):
                _, status, value, covariates = self._imputer(statuses, new_arms)(size, generator)
                return model.summarise(np.concatenate([cut.arm, new_arms]), status, value, covariates)
            seen = self._with_the_read(read, size, generator)[0]
            return seen if model.imputes_rows else model.completer(cut, seen, others, added)(size, generator)

        return complete

    def _finding(self, arm: int, final: bool, imputations: int, streams: Streams, label: str) -> Finding:
        """The lost who have no reading change no posterior, but a classical test counts them."""
        model, statuses = self.model, self._own_statuses
        if not self.has_posterior(model.compared(arm)) or (summed := self._summed(statuses)) is self.seen:
            return super()._finding(arm, final, imputations, streams, label)
        if final and (model.endpoint.test != "bayes" or model.endpoint.is_regression):
            return self._pooled(self._completer(statuses, [0] * model.arm_count), arm, imputations, streams, label)
        if summed is not None or (model.control is None and model.endpoint.is_regression):
            return model.finding(self.seen if summed is None else summed, arm)

        def complete(size: int, generator: np.random.Generator) -> Any:
            return self._with_the_read(self._read(statuses), size, generator)[0]

        return self._pooled(complete, arm, imputations, streams, label)

    def draws(self, size: int, generator: np.random.Generator) -> Array:
        model, read = self.model, self._read(self._own_statuses)
        if (summed := self._summed(self._own_statuses)) is not None:
            return model.draws(summed, size, generator)
        each, drawn = _DRAWS_OF_A_FIT if model.imputes_rows else 1, []
        for rows in batch_sizes(-(-size // each), len(self.cut.arm)):
            seen = self._with_the_read(read, rows, generator)[0]
            if model.imputes_rows:
                drawn += [model.draws(model.one_of(seen, row), each, generator) for row in range(rows)]
            else:
                drawn.append(model.draws(seen, rows, generator))
        return np.vstack(drawn)[:size]

    def _fixed_draws(self, arms: Sequence[int], size: int = general.DRAWS) -> Array:
        """The data seed them, so the same data give the same answer and yet errors do not add up over trials."""
        if size not in self._kept:
            data = self.cut.arm.tobytes() + self.cut.observed[self.model.index].status.tobytes()
            self._kept[size] = self.draws(size, np.random.default_rng(zlib.crc32(data)))
        return self._kept[size][:, list(arms)]

    def chance_best(self, arms: Array, step: float) -> Array:
        if (summed := self._summed(self._own_statuses)) is not None:
            return self.model.chance_best(summed, arms, step)
        draws = self._fixed_draws(arms.tolist(), general.DRAWS if step <= STEP_TO_DECIDE else _ROUGH_DRAWS)
        return general.share_best(draws, self.model.lower_is_better)

    def chance_equivalent(self, arms: Sequence[int], distance: float) -> float:
        if (summed := self._summed(self._own_statuses)) is not None:
            return self.model.chance_equivalent(summed, arms, distance)
        return general.share_within(self.model.on_effect_scale(self._fixed_draws(arms)), distance)

    def variances(self, arms: Sequence[int]) -> Array:
        if (summed := self._summed(self._own_statuses)) is not None:
            return self.model.variances(summed, arms)
        return self.model.as_shown(self._fixed_draws(arms, _ROUGH_DRAWS)).var(0)
