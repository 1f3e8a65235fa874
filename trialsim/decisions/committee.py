"""The decision module: the same for a simulated look and for a real one."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.decisions import predicting
from trialsim.decisions.allocation import Allocator
from trialsim.decisions.review import (
    CONTINUE,
    FAILURE,
    STOP_EQUIVALENCE,
    STOP_FUTILITY,
    STOP_SUCCESS,
    SUCCESS,
    Review,
    weakest,
)
from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Fit
from trialsim.inference.models import model_for
from trialsim.inference.prediction import Predictor, first_stage
from trialsim.scenario.stated.design import Design
from trialsim.streams import Streams

# Grid steps for Pr(best), in posterior SDs: a threshold deserves more digits than a randomization.
_STEP_TO_DECIDE, _STEP_TO_ALLOCATE = 0.3, 0.6


class Committee:
    """With `curtail`, imputing ends as soon as the remaining imputations cannot change the decision."""

    def __init__(self, design: Design, curtail: bool = True) -> None:
        self.models = [model_for(design, name) for name in design.endpoints]
        self._looks = design.looks
        self._control = self.models[0].control
        self._several = len(design.arms) > 2 or design.looks.rule == "best"
        self._allocator = Allocator(design)
        self._predictor = Predictor(design)
        self._curtail = curtail
        # Under the predictive rule the evidence counts only to break a tie of arms, or in a verdict that closes.
        closes = "close" in (design.looks.after_success, design.looks.after_futility)
        self._evidence_is_an_aside = curtail and not closes and not self._several
        rules = {"predictive": self._predictive, "posterior": self._posterior, "best": self._best}
        self._rule = rules[design.looks.rule]

    def review(
        self, cut: DataCut, look: int, open_arms: tuple[int, ...], streams: Streams, has_stopped: bool = False
    ) -> Review:
        """An interim look, counted from 0. After a stop for success, a look can only stop for futility."""
        review = self.opened(cut, open_arms)
        if review.has_posterior:
            success, futility = self._looks.thresholds(look)
            self._rule(review, 1.0 if has_stopped else success, futility, streams, str(look))
            only_futility = has_stopped or (self._looks.rule == "predictive" and cut.closed_at < math.inf)
            if review.decision == CONTINUE and not only_futility:
                self._equivalence(review)
        return review

    def conclude(self, cut: DataCut, open_arms: tuple[int, ...], streams: Streams, chosen: int | None = None) -> Review:
        """The final analysis. An arm `chosen` at a look stays the selected one if it passes."""
        review = self.opened(cut, open_arms)
        if review.has_posterior and self._looks.rule == "best":
            futility = self._looks.thresholds(-1)[1] if self._looks.given("futility") else 0
            self._best(review, self.models[0].claim.threshold, futility, streams, "final")
            self._weigh(review, self._contenders([review.leader]), streams, "final")
        elif review.has_posterior:
            self._weigh(review, self._contenders(open_arms), streams, "final")
            thresholds = [model.claim.threshold for model in self.models]
            review.claimed = tuple(
                arm
                for arm, findings in review.findings.items()
                if all((finding.evidence or 0) > limit for finding, limit in zip(findings, thresholds, strict=True))
            )
            review.leader = chosen if chosen in review.claimed else self._strongest(review, review.claimed)
        review.decision = SUCCESS if review.claimed else FAILURE
        return review

    def _contenders(self, arms: Sequence[int]) -> list[int]:
        return [arm for arm in arms if arm != self._control]

    def opened(self, cut: DataCut, open_arms: tuple[int, ...]) -> Review:
        """A review that has weighed nothing yet."""
        fits = [Fit(model, cut) for model in self.models]
        leader = open_arms[0] if open_arms[0] != self._control else open_arms[-1 if len(open_arms) < 2 else 1]
        review = Review(cut, fits, open_arms, leader)
        for fit in fits:
            review.has_posterior &= fit.model.has_posterior(fit.seen, open_arms)
        return review

    def _weigh(self, review: Review, arms: Sequence[int], streams: Streams, label: str, glance: bool = False) -> None:
        """Find these arms' evidence against the control or the goal. A `glance` imputes the first stage alone."""
        final, imputations = label == "final", self._looks.imputations
        imputations = first_stage(imputations) if glance else imputations
        for arm in arms:
            findings = review.findings[arm] = []
            for fit in review.fits:
                findings.append(finding := fit.finding(arm, final, imputations, streams, label))
                if finding.imputed:
                    review.imputations = imputations

    def fill_in(self, review: Review, streams: Streams, label: str, predict: bool) -> None:
        """Add the figures that the rule did not need, for people to read."""
        if not review.has_posterior:
            return
        if not review.findings or self._looks.rule == "best":
            self._weigh(review, self._contenders(sorted({*review.open_arms, *review.dropped})), streams, label)
        if self._looks.rule == "best":
            if not review.chance_best:
                self._best(review, 1.0, 0.0, streams, label)
            return
        if predict and not review.predictive_now:
            self._predict(review, streams, label, None)
        if not self._looks.planned and not review.claimed:
            review.leader = self._strongest(review, ())

    def _strongest(self, review: Review, arms: Sequence[int], first: dict[int, float] | None = None) -> int:
        """By the rule's own measure, then the evidence, then the estimate, then the order of the arms."""
        arms = arms or list(review.findings)
        if len(arms) == 1:
            return arms[0]
        scores = {arm: (first[arm] if first else 0, review.evidence(arm) or 0) for arm in arms}
        tied = [arm for arm in arms if scores[arm] == max(scores.values())]
        if len(tied) == 1:
            return tied[0]
        model = self.models[0]

        def favourable(arm: int) -> float:
            centre = review.findings[arm][0].centre
            if centre is None:
                centre = 1.0 if model.is_ratio else 0.0
            effect = math.log(max(centre, 1e-300)) if model.is_ratio else centre
            return abs(effect) if None not in model.claim[:2] else -effect if model.lower_is_better else effect

        return max(tied, key=favourable)

    def _posterior(self, review: Review, success: float, futility: float, streams: Streams, label: str) -> None:
        self._weigh(review, self._contenders(review.open_arms), streams, label)
        evidence = {arm: review.evidence(arm) or 0.0 for arm in review.findings}
        self._act(review, evidence, evidence, success, futility)

    def _predictive(self, review: Review, success: float, futility: float, streams: Streams, label: str) -> None:
        self._weigh(review, self._contenders(review.open_arms), streams, label, self._evidence_is_an_aside)
        if review.cut.closed_at < math.inf:
            success = 1.0
        self._predict(review, streams, label, (success, futility) if self._curtail else None)
        now = {arm: weakest(predictions).chance for arm, predictions in review.predictive_now.items()}
        most = {arm: weakest(predictions).chance for arm, predictions in review.predictive_max.items()}
        self._act(review, now, most, success, futility)

    def _predict(self, review: Review, streams: Streams, label: str, thresholds: tuple[float, float] | None) -> None:
        enrolled = [sum(row) for row in review.cut.observed[0].tally.tolist()]
        chances = self.current_allocation(review) if self._allocator.adaptive else None
        added = self._allocator.fill(enrolled, review.open_arms, chances)
        predicting.predict(self._predictor, review, added, streams, label, thresholds)

    def _act(
        self,
        review: Review,
        promise: dict[int, float],
        hope: dict[int, float],
        success: float,
        futility: float,
    ) -> None:
        review.claimed = tuple([arm for arm in promise if promise[arm] > success])
        hopeless = tuple([arm for arm in hope if hope[arm] < futility and arm not in review.claimed])
        left = [arm for arm in promise if arm not in hopeless]
        review.leader = self._strongest(review, review.claimed or left, promise)
        review.dropped = hopeless if self._several else ()
        if not left:
            review.decision = STOP_FUTILITY
        elif hopeless:
            review.open_arms = tuple(arm for arm in review.open_arms if arm not in hopeless)
        if review.claimed:
            review.decision = STOP_SUCCESS

    def _best(self, review: Review, success: float, futility: float, streams: Streams, label: str) -> None:
        """A look that drops the leader's last rival leaves it the winner. The final analysis keeps that rival."""
        model, seen, arms = review.fits[0].model, review.fits[0].seen, review.open_arms
        while True:
            chances = model.chance_best(seen, _as_array(arms), _STEP_TO_DECIDE).tolist()
            review.chance_best.update(zip(arms, chances, strict=True))
            highest = max(chances)
            review.leader = arms[chances.index(highest)]
            poor = [arm for arm in arms if review.chance_best[arm] < futility and arm != review.leader]
            if label == "final" and poor and len(poor) == len(arms) - 1:
                poor.remove(max(poor, key=review.chance_best.__getitem__))
            if not poor:
                break
            review.dropped += tuple(poor)
            review.open_arms = arms = tuple([arm for arm in arms if arm not in poor])
            if len(arms) == 1:
                highest = 1.0
                break
        if highest > success:
            review.decision, review.claimed = STOP_SUCCESS, (review.leader,)

    def _equivalence(self, review: Review) -> None:
        rule, fit = self._looks.equivalence, review.fits[0]
        if rule is None:
            return
        external = [arm for arm, discount in fit.model.discounts.items() if discount.external]
        arms = [*review.open_arms, *external]
        if len(arms) > 1:
            distance = math.log(rule.difference) if fit.model.is_ratio else rule.difference
            review.equivalence = fit.model.chance_equivalent(fit.seen, arms, distance)
            if review.equivalence > rule.threshold:
                review.decision = STOP_EQUIVALENCE

    def allocation(self, cut: DataCut, open_arms: tuple[int, ...]) -> Array:
        """Adaptive probabilities by arm, from the first endpoint. They are equal until it has a posterior."""
        model = self.models[0]
        seen = model.seen(cut)
        if not model.has_posterior(seen, open_arms):
            return self._allocator.planned(open_arms)
        chance_best = model.chance_best(seen, _as_array(open_arms), _STEP_TO_ALLOCATE)
        return self._allocator.adapted(chance_best, cut.observed[0].tally, _as_array(open_arms), len(cut.arm))

    def allocation_after(self, review: Review) -> Array:
        if not review.chance_best:
            return self.allocation(review.cut, review.open_arms)
        chance_best = np.array([review.chance_best[arm] for arm in review.open_arms])
        tally = review.cut.observed[0].tally
        return self._allocator.adapted(chance_best, tally, _as_array(review.open_arms), len(review.cut.arm))

    def current_allocation(self, review: Review) -> Array:
        """The probabilities for the patients who come after a cut, under any method."""
        allocator, arms = self._allocator, review.open_arms
        if allocator.adaptive and not allocator.in_burn_in(review.cut.observed[0].tally, arms):
            return self.allocation_after(review)
        return allocator.planned(arms)


@functools.lru_cache(maxsize=1024)
def _as_array(arms: tuple[int, ...]) -> Array:
    return np.array(arms)
