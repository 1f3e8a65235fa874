"""The tests that give a survival endpoint's evidence in the posterior's place. The hazards still do the imputing."""

from trialsim.compiled import Array
from trialsim.inference.effects import Effects, TestStatistics
from trialsim.inference.models.base import Finding
from trialsim.inference.models.survival.hazards import FollowedUp, HazardModel
from trialsim.inference.numerics import ranks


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
