"""What the analysis asks of each type of endpoint."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.claim import Claim
from trialsim.inference.cut import DataCut
from trialsim.inference.discount import Discount
from trialsim.inference.effects import Effects, Estimate, Pooled
from trialsim.inference.numerics.grids import Densities, chance_largest
from trialsim.scenario.design import Design, recruiting_arms, setting_of
from trialsim.scenario.endpoint import Endpoint
from trialsim.status import COMPLETE, LOST

Summary = TypeVar("Summary")
"""What a model needs to know of a batch of data sets."""


class Imputed(NamedTuple):
    """Completed data by [imputation, patient]: the cut's patients, then the new ones."""

    after: Array  # the follow-up time at which the outcome is known
    status: Array
    value: Array


class Finding:
    """One arm's evidence on one endpoint, None without a posterior, and on demand its estimate."""

    def __init__(self, evidence: float | None, effects: Callable[[], Effects], is_ratio: bool) -> None:
        self.evidence = evidence
        self._effects, self._is_ratio = effects, is_ratio

    @functools.cached_property
    def estimate(self) -> Estimate | None:
        estimate = None if self.evidence is None else self._effects().estimate()
        if estimate is not None and self._is_ratio:
            return Estimate(*[math.exp(min(value, 700)) for value in estimate])
        return estimate

    @property
    def centre(self) -> float | None:
        """The estimate without its interval, which is far quicker."""
        mean = math.nan if self.evidence is None else self._effects().cumulants().item(0)
        return None if math.isnan(mean) else math.exp(min(mean, 700)) if self._is_ratio else mean


class EndpointModel(ABC, Generic[Summary]):
    """Arms are numbered as the design lists them. `arm` is compared with the control, if there is one."""

    def __init__(self, design: Design, name: str, endpoint: Endpoint | None = None) -> None:
        self.endpoint = endpoint = endpoint or design.endpoints[name]
        self.index = list(design.endpoints).index(name)
        self.setting = setting = setting_of(design)
        self.arm_count = len(design.arms)
        self.control = None if setting.control is None else design.arms.index(setting.control)
        self.period = math.inf if setting.period is None else float(setting.period)
        self.is_ratio = endpoint.is_ratio(setting)
        self.always_imputes = endpoint.needs_whole_period
        self.lower_is_better = endpoint.alternative == "less"
        boundary = float(math.log(endpoint.boundary(setting)) if self.is_ratio else endpoint.boundary(setting))
        mirrored = -boundary if endpoint.alternative == "two-sided" and self.control is not None else boundary
        self.claim = Claim(
            None if endpoint.alternative == "less" else boundary,
            None if endpoint.alternative == "greater" else mirrored,
            endpoint.threshold,
        )
        self.discounts = {
            design.arms.index(arm): Discount(endpoint.history, arm, arm not in recruiting_arms(design))
            for arm in (endpoint.history.arms if endpoint.history else ())
            if endpoint.history
        }

    @abstractmethod
    def summarise(self, arm: Array, status: Array, value: Array) -> Summary:
        """From statuses and values by [data set, patient]."""

    @abstractmethod
    def effects(self, summary: Summary, arm: int) -> Effects: ...

    @abstractmethod
    def impute(
        self,
        cut: DataCut,
        seen: Summary,
        chosen: Array,
        new_arms: Array,
        size: int,
        generator: np.random.Generator,
    ) -> Imputed:
        """Draw parameters `size` times, and for each the outcomes of the chosen patients and of new ones."""

    @abstractmethod
    def densities(self, seen: Summary, arms: Sequence[int], step: float) -> Densities:
        """Each arm's posterior on one grid, about `step` posterior SDs apart, that rises with the parameter."""

    @abstractmethod
    def weight(self, seen: Summary, arm: int) -> float | None:
        """The mean weight of an arm's history."""

    @abstractmethod
    def past_summary(self) -> Summary:
        """The historical data, as if they were a trial's own."""

    def on_parameter_scale(self, points: Array) -> Array:
        """A grid's points as rates, means, risks or log hazards."""
        return points

    def for_looks(self) -> "EndpointModel[Summary]":
        """The model that imputes at interim looks."""
        return self

    def seen(self, cut: DataCut) -> Summary:
        status, value, _ = cut.observed[self.index]
        return self.summarise(cut.arm, status[None], value[None])

    def has_posterior(self, seen: Summary, arms: Sequence[int]) -> bool:
        return True

    def compared(self, arm: int) -> tuple[int, ...]:
        return (arm,) if self.control is None else (arm, self.control)

    def finding(self, seen: Summary, arm: int) -> Finding:
        return self.finding_from(self.effects(seen, arm), seen, arm)

    def finding_from(self, effects: Effects, seen: Summary, arm: int) -> Finding:
        """From the effect in the data seen, or pooled over their imputations."""
        return Finding(self.evidence(effects), lambda: effects, self.is_ratio)

    def evidence(self, effects: Effects) -> float | None:
        if isinstance(effects, Pooled):
            evidence = round(float(self.claim.evidence(effects.each_below) @ effects.shares), 9)
        else:
            evidence = float(self.claim.evidence(lambda x: effects.below(x).item(0)))
        return None if math.isnan(evidence) else evidence

    def imputed_effects(self, summary: Summary, arm: int) -> Effects:
        """As `effects`, for pooling: equal data sets may be merged."""
        return self.effects(summary, arm)

    def succeeds(self, summary: Summary, arm: int) -> Array:
        return self.claim.holds(self.effects(summary, arm))

    def completer(
        self, cut: DataCut, seen: Summary, chosen: Array, added: Sequence[int]
    ) -> Callable[[int, np.random.Generator], Summary]:
        """Draws data sets in which the chosen patients, and `added` more by arm, have finished follow-up."""
        new_arms = np.repeat(np.arange(self.arm_count), added)
        arm = np.concatenate([cut.arm, new_arms])

        def complete(size: int, generator: np.random.Generator) -> Summary:
            _, status, value = self.impute(cut, seen, chosen, new_arms, size, generator)
            return self.summarise(arm, status, value)

        return complete

    def final_completer(
        self, cut: DataCut, seen: Summary, chosen: Array
    ) -> Callable[[int, np.random.Generator], Summary]:
        """Draws data sets in which the chosen patients are as they would have been at the cut, had they stayed."""
        return self.completer(cut, seen, chosen, [0] * self.arm_count)

    def exact_prediction(self, seen: Summary, missing: Sequence[int], arm: int) -> float | None:
        """The chance of success once so many more outcomes are in by arm, where it needs no draws."""
        return None

    def chance_best(self, seen: Summary, arms: Sequence[int], step: float) -> Array:
        return chance_largest(self.densities(seen, arms, step).log_mass, self.lower_is_better)

    def blank_imputation(self, cut: DataCut, chosen: Array, new_arms: Array, size: int) -> tuple[Imputed, Array, Array]:
        """Copies of the cut with room for new patients, the columns left to fill in, and their arms.

        Until they are filled in, those patients complete the period with no event.
        """
        status, value, _ = cut.observed[self.index]
        known = len(cut.arm)
        columns = np.concatenate([np.flatnonzero(chosen), np.arange(known, known + len(new_arms))])
        statuses = np.empty((size, known + len(new_arms)), dtype=np.int8)
        values = np.empty(statuses.shape)
        statuses[:, :known], values[:, :known] = status, value
        statuses[:, columns], values[:, columns] = COMPLETE, self.period
        after = values if self.endpoint.timed else np.where(statuses == LOST, values, self.period)
        return Imputed(after, statuses, values), columns, np.concatenate([cut.arm[chosen], new_arms])

    @staticmethod
    def draw_parts(shares: Array, size: int, generator: np.random.Generator) -> Array | int:
        return generator.choice(len(shares), size, p=shares / shares.sum()) if len(shares) > 1 else 0
