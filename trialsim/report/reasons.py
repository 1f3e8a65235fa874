"""The figures that a look or a final analysis weighed, with their thresholds, and why it decided as it did."""

from collections.abc import Iterator

from trialsim.decisions.predictions import weakest
from trialsim.decisions.review import Review
from trialsim.inference.models.base import Finding
from trialsim.scenario.rules import contenders, look_rule
from trialsim.scenario.rules.view import MAX, NOW
from trialsim.scenario.said.digits import chance_words, threshold_words
from trialsim.scenario.stated.design import Design, setting_of


def names_arms(design: Design) -> bool:
    """Whether more than one arm can be the one that succeeds."""
    return len(contenders(design)) > 1


def reasons(design: Design, review: Review) -> list[str]:
    view = review.view
    if not view.has_posterior:
        return ["An arm has fewer than two distinct outcomes, so there is no posterior."]
    lines = list(_ranking(design, review))
    for arm in view.noted_arms:
        label = f"{design.arms[arm]}: " if names_arms(design) else ""
        for name, finding in zip(design.endpoints, view.noted_findings(arm), strict=True):
            words = _effect(design, name, arm, finding)
            if not look_rule(design).ranks_arms:
                words += f", {_evidence(design, name, review, finding)}"
            lines.append(f"{label}{name}: {words}.")
        if view.known_predictions(arm, NOW) and view.known_predictions(arm, MAX):
            lines.append(label + _predictions(design, review, arm))
    if view.has_predicted and len(design.endpoints) > 1:
        lines.append("That is not the trial's chance of success, which needs every endpoint and may be lower.")
    return [*lines, *review.rule.terms(view, review.ruling)]


def selection(design: Design, review: Review) -> str:
    """The clause that names the arm that a decision selects, where there is a choice."""
    ruling = review.ruling
    return f", with {design.arms[ruling.leader]} selected" if ruling.claimed and names_arms(design) else ""


def because(review: Review) -> str:
    return review.rule.because(review.view, review.ruling)


def _in_force(review: Review, quantity: str, endpoint: str | None = None) -> list[float]:
    return [bar.threshold for bar in review.rule.bars(review.view, quantity, endpoint) if bar.applies]


def _ranking(design: Design, review: Review) -> Iterator[str]:
    ranked = review.view.known_chance_best
    if len(ranked) == 1:
        yield f"{design.arms[review.ruling.leader]} is the only arm left."
    elif ranked:
        chances = []
        for arm, chance in ranked.items():
            fate = " (dropped)" if arm in review.ruling.dropped else ""
            chances.append(f"{design.arms[arm]} {chance_words(chance, *_in_force(review, 'chance_best'))}{fate}")
        yield f"Pr(best): {', '.join(chances)}."


def _effect(design: Design, name: str, arm: int, finding: Finding) -> str:
    endpoint, setting, estimate = design.endpoints[name], setting_of(design), finding.estimate
    if not estimate:
        return "no estimate"
    notes = f"95% interval {estimate.low:.3g} to {estimate.high:.3g}"
    if setting.control and setting.control.lower() != "control":
        notes = f"{design.arms[arm]} {'over' if endpoint.is_ratio(setting) else 'minus'} {setting.control}; {notes}"
    return f"{endpoint.effect_words(setting)} {estimate.value:.3g} ({notes})"


def _evidence(design: Design, name: str, review: Review, finding: Finding) -> str:
    in_force = _in_force(review, "evidence", name)
    words = f"evidence {chance_words(finding.evidence, design.endpoints[name].threshold, *in_force)}"
    if review.view.final and in_force:
        words += f" against a threshold of {threshold_words(in_force[0])}"
    if finding.imputations:
        words += f" (from {finding.imputations} imputations)"
    return words


def _predictions(design: Design, review: Review, arm: int) -> str:
    def words(horizon: str) -> str:
        predictions = review.view.known_predictions(arm, horizon)
        prediction, notes = weakest(predictions), []
        if len(predictions) > 1:
            notes.append(list(design.endpoints)[predictions.index(prediction)])
        if prediction.imputations is not None:
            how = "from" if prediction.imputations == design.looks.imputations else "settled after"
            notes.append(f"{how} {prediction.imputations:,} imputations")
        chance = chance_words(prediction.chance, *_in_force(review, horizon), fine_tails=prediction.imputations is None)
        return f"{chance} ({', '.join(notes)})" if notes else chance

    of = "the weakest endpoint" if len(design.endpoints) > 1 else "success"
    return f"Predictive probability of {of}: {words(NOW)} with those enrolled, {words(MAX)} at the maximum."
