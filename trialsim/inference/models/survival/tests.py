"""The tests that give a survival endpoint's evidence in the posterior's place. The hazards still do the imputing."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.cut import DataCut
from trialsim.inference.effects import Effects, TestStatistics
from trialsim.inference.models.base import Finding
from trialsim.inference.models.binary.rates import BinaryModel, Tallies
from trialsim.inference.models.survival.hazards import FollowedUp, HazardModel
from trialsim.inference.numerics import event_times, ranks
from trialsim.scenario.stated.binary import BinaryEndpoint
from trialsim.scenario.stated.design import Design, setting_of


class CoxModel(HazardModel):
    def _keys(self, summary: FollowedUp, arm: int) -> Array:
        return ranks.sorted_keys(summary.arm, summary.status, summary.time, arm, self.control or 0)

    def effects(self, summary: FollowedUp, arm: int) -> Effects:
        margins = [margin for margin in (self.claim.below, self.claim.above) if margin is not None]
        estimates, variances, estimable = ranks.cox(self._keys(summary, arm), margins[0], margins[-1])
        return TestStatistics(estimates, variances, estimable=estimable)


class LogRankModel(CoxModel):
    """The test has no estimate of its own, so the posterior's is reported."""

    def effects(self, summary: FollowedUp, arm: int) -> Effects:
        return TestStatistics(*ranks.log_rank(self._keys(summary, arm)))

    def finding_from(self, effects: Effects, seen: FollowedUp, arm: int) -> Finding:
        return Finding(self.evidence(effects), lambda: HazardModel.effects(self, seen, arm), True)


class BetaBinomialModel(HazardModel):
    """Each time is reduced to an event by the period's end or none, so completed data sets are tallies."""

    imputes_rows = False

    def __init__(self, design: Design, name: str) -> None:
        stated: Any = design.endpoints[name]
        claim = {key: getattr(stated, key) for key in ("alternative", "margin", "goal", "threshold")}
        prior = stated.beta_prior
        if stated.estimand_in(setting_of(design)) == "survival":
            prior = prior.model_copy(update={"a": prior.b, "b": prior.a})
        self._binary = BinaryModel(design, name, BinaryEndpoint(type="binary", prior=prior, **claim))
        super().__init__(design, name)

    def _counted(self, events: Array, non_events: Array) -> Tallies:
        return Tallies(non_events, events) if self.estimand == "survival" else Tallies(events, non_events)

    def finding(self, seen: FollowedUp, arm: int) -> Finding:
        return self._binary.finding(self._counted(*self._binary.summarise(seen.arm, seen.status, seen.time)), arm)

    def imputed_effects(self, summary: Any, arm: int) -> Effects:
        return self._binary.imputed_effects(summary, arm)

    def succeeds(self, summary: Any, arm: int) -> Array:
        return self._binary.completed_succeeds(summary, arm)

    def final_completer(
        self, cut: DataCut, seen: FollowedUp, chosen: Array
    ) -> Callable[[int, np.random.Generator], Any]:
        return self.completer(cut, seen, chosen, [0] * self.arm_count)

    def completer(
        self, cut: DataCut, seen: FollowedUp, chosen: Array, added: Sequence[int]
    ) -> Callable[[int, np.random.Generator], Any]:
        known, draw_hazards = self._binary.seen(cut), self.hazard_sampler(seen)
        survived = (np.sort(seen.time[0][chosen & (cut.arm == arm)]) for arm in range(self.arm_count))
        left = [event_times.time_left(own, self.edges) for own in survived]
        missing = np.add([own.shape[1] for own in left], added)

        def complete(size: int, generator: np.random.Generator) -> Tallies:
            hazards, events = draw_hazards(size, generator), np.empty((size, self.arm_count), dtype=np.int64)
            for arm, own in enumerate(left):
                events[:, arm] = event_times.count_events(own, hazards[:, arm], generator)
            if any(added):
                events += generator.binomial(added, -np.expm1(-(hazards * self.lengths).sum(2)))
            return self._counted(known.events + events, known.non_events + missing - events)

        return complete


_BY_TEST = {"bayes": HazardModel, "cox": CoxModel, "logrank": LogRankModel, "beta-binomial": BetaBinomialModel}


def survival_model(design: Design, name: str) -> HazardModel:
    return _BY_TEST[design.endpoints[name].test](design, name)
