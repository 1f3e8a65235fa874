"""The figures that a look or a final analysis weighed, with their thresholds, and why it decided as it did."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trialsim.decisions.review import STOP_EQUIVALENCE, STOP_FUTILITY, STOP_SUCCESS, SUCCESS, Review, weakest
from trialsim.inference.models.base import Finding
from trialsim.inference.prediction import Prediction
from trialsim.scenario.said.digits import chance_words, threshold_words
from trialsim.scenario.said.words import final_futility
from trialsim.scenario.stated.design import Design, setting_of

_MEASURES = {
    "predictive": ("predictive probability with those enrolled", "predictive probability at the maximum"),
    "posterior": ("evidence", "evidence"),
}


class Occasion(NamedTuple):
    look: int | None  # counted from 0; None for the final analysis, and for a design with no looks
    final: bool = False
    has_stopped: bool = False  # whether an earlier look stopped for success


def names_arms(design: Design) -> bool:
    """Whether more than one arm can be the one that succeeds."""
    return len(design.arms) > 2 or design.looks.rule == "best"


def reasons(design: Design, review: Review, occasion: Occasion) -> list[str]:
    if not review.has_posterior:
        return ["An arm has fewer than two distinct outcomes, so there is no posterior."]
    success, futility = _in_force(design, review, occasion)
    lines = list(_ranking(design, review, success, futility))
    for arm, findings in review.findings.items():
        label = f"{design.arms[arm]}: " if names_arms(design) else ""
        for name, finding in zip(design.endpoints, findings, strict=True):
            words = _effect(design, name, arm, finding)
            if design.looks.rule != "best":
                words += f", {_evidence(design, name, review, finding, occasion)}"
            lines.append(f"{label}{name}: {words}.")
        if arm in review.predictive_now:
            lines.append(label + _predictions(design, review, arm, success, futility))
    if review.predictive_now and len(design.endpoints) > 1:
        lines.append("That is not the trial's chance of success, which needs every endpoint and may be lower.")
    if review.equivalence is not None and design.looks.equivalence:
        limit = design.looks.equivalence.threshold
        lines.append(f"Pr(equivalence) {chance_words(review.equivalence, limit)} against {threshold_words(limit)}.")
    return [*lines, *_thresholds(design, review, occasion)]


def selection(design: Design, review: Review) -> str:
    """The clause that names the arm that a decision selects, where there is a choice."""
    return f", with {design.arms[review.leader]} selected" if review.claimed and names_arms(design) else ""


def because(design: Design, review: Review, occasion: Occasion) -> str:
    """The clause that follows a decision; empty where the figures say it all."""
    if not review.has_posterior:
        return ""
    success, futility = _in_force(design, review, occasion)
    for_success, for_futility = _measures(design)
    if review.decision in (STOP_SUCCESS, SUCCESS) and _only_arm_left(review):
        return ", because it is the only arm left"
    if review.decision == STOP_SUCCESS:
        if review.chance_best and review.chance_best[review.leader] <= success:
            rivals = "rival is" if len(review.dropped) == 1 else "rivals are"
            return f", because its last {rivals} dropped"
        return f", because {for_success} is above {threshold_words(success)}"
    if review.decision == STOP_FUTILITY:
        return f", because {for_futility} is below {threshold_words(futility)}"
    if review.decision == STOP_EQUIVALENCE and design.looks.equivalence:
        return f", because Pr(equivalence) is above {threshold_words(design.looks.equivalence.threshold)}"
    return ""


def _only_arm_left(review: Review) -> bool:
    return len(review.chance_best) == 1


def _only_futility(design: Design, review: Review, occasion: Occasion) -> str:
    """Why a look cannot stop for success, whatever its threshold; empty if it can."""
    if occasion.has_stopped:
        return "The trial has stopped for success"
    if design.looks.rule == "predictive" and review.cut.closed_at < math.inf:
        return "Enrollment has closed"
    return ""


def _in_force(design: Design, review: Review, occasion: Occasion) -> tuple[float, float]:
    """What the rule's own measure was held against, for success and for futility. 1 and 0 are off."""
    if occasion.look is not None:
        success, futility = design.looks.thresholds(occasion.look)
        return (1.0 if _only_futility(design, review, occasion) else success), futility
    if occasion.final and design.looks.rule == "best":
        return next(iter(design.endpoints.values())).threshold, final_futility(design)
    return 1.0, 0.0


def _measures(design: Design) -> tuple[str, str]:
    if design.looks.rule == "best":
        return "Pr(best)", "Pr(best)"
    whose = "the weakest endpoint's" if len(design.endpoints) > 1 else "the"
    for_success, for_futility = _MEASURES[design.looks.rule]
    return f"{whose} {for_success}", f"{whose} {for_futility}"


def _ranking(design: Design, review: Review, success: float, futility: float) -> Iterator[str]:
    if _only_arm_left(review):
        yield f"{design.arms[review.leader]} is the only arm left."
    elif review.chance_best:
        chances = []
        for arm, chance in review.chance_best.items():
            fate = " (dropped)" if arm in review.dropped else ""
            chances.append(f"{design.arms[arm]} {chance_words(chance, success, futility)}{fate}")
        yield f"Pr(best): {', '.join(chances)}."


def _effect(design: Design, name: str, arm: int, finding: Finding) -> str:
    endpoint, setting, estimate = design.endpoints[name], setting_of(design), finding.estimate
    if not estimate:
        return "no estimate"
    notes = f"95% interval {estimate.low:.3g} to {estimate.high:.3g}"
    if setting.control and setting.control.lower() != "control":
        notes = f"{design.arms[arm]} {'over' if endpoint.is_ratio(setting) else 'minus'} {setting.control}; {notes}"
    return f"{endpoint.effect_words(setting)} {estimate.value:.3g} ({notes})"


def _evidence(design: Design, name: str, review: Review, finding: Finding, occasion: Occasion) -> str:
    threshold = design.endpoints[name].threshold
    at_a_look = _in_force(design, review, occasion) if design.looks.rule == "posterior" else ()
    words = f"evidence {chance_words(finding.evidence, threshold, *at_a_look)}"
    if occasion.final:
        words += f" against a threshold of {threshold_words(threshold)}"
    if finding.imputed:
        words += f" (from {review.imputations} imputations)"
    return words


def _predictions(design: Design, review: Review, arm: int, success: float, futility: float) -> str:
    def words(predictions: list[Prediction], threshold: float) -> str:
        prediction, notes = weakest(predictions), []
        if len(predictions) > 1:
            notes.append(list(design.endpoints)[predictions.index(prediction)])
        if prediction.imputations is not None:
            how = "from" if prediction.imputations == design.looks.imputations else "settled after"
            notes.append(f"{how} {prediction.imputations:,} imputations")
        chance = chance_words(prediction.chance, threshold, fine_tails=prediction.imputations is None)
        return f"{chance} ({', '.join(notes)})" if notes else chance

    now, most = words(review.predictive_now[arm], success), words(review.predictive_max[arm], futility)
    of = "the weakest endpoint" if len(design.endpoints) > 1 else "success"
    return f"Predictive probability of {of}: {now} with those enrolled, {most} at the maximum."


def _thresholds(design: Design, review: Review, occasion: Occasion) -> Iterator[str]:
    if _only_arm_left(review):
        return
    (success, futility), (for_success, for_futility) = _in_force(design, review, occasion), _measures(design)
    if occasion.look is None:
        if occasion.final and review.dropped:
            yield f"An arm with Pr(best) below {threshold_words(futility)} is dropped, but for the leader's last rival."
        if occasion.final and design.looks.rule == "best":
            yield f"Threshold: Pr(best) above {threshold_words(success)}."
        return
    if why := _only_futility(design, review, occasion):
        yield f"{why}, so the rule for success is off."
    elif success < 1:
        yield f"Threshold for success: {for_success} above {threshold_words(success)}."
    else:
        yield "The rule for success is off."
    if futility > 0:
        yield f"Threshold for futility: {for_futility} below {threshold_words(futility)}."
    else:
        yield "The rule for futility is off."
