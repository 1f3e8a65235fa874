"""A rehearsed trial, told in order."""

from typing import Any

from trialsim.decisions.review import CONTINUE, Review, weakest
from trialsim.inference.prediction import Prediction
from trialsim.runs.rehearsal import Rehearsed
from trialsim.scenario.design import Design, setting_of
from trialsim.status import COMPLETE, EVENT, LOST, PENDING

DECISION_WORDS = {
    "continue": "continue",
    "stop_success": "stop for success",
    "stop_futility": "stop for futility",
    "stop_equivalence": "stop for equivalence",
    "success": "success",
    "failure": "failure",
}
MEASURES = {
    "predictive": ("the predictive probability with those enrolled", "the predictive probability at the maximum"),
    "posterior": ("the evidence", "the evidence"),
    "best": ("Pr(best)", "Pr(best)"),
}
"""What each rule holds against its thresholds for success and for futility."""
_VERDICTS = {
    "early_success": "success, after an early stop",
    "late_success": "success",
    "early_futility": "no success: stopped for futility",
    "late_failure": "no success",
    "success_reversed": "no success: the final analysis reversed the stop for success",
    "futility_reversed": "no success: stopped for futility, although the final analysis would have passed",
    "equivalence": "stopped for equivalence",
}
_ENDINGS = {
    "nothing_left": " Its trigger could not be met, and nothing more could happen.",
    "delayed": " It has waited for a decision.",
    "max_duration": " The trial has reached its maximum duration.",
}


def known_words(design: Design, review: Review) -> str:
    parts = []
    for (name, endpoint), observed in zip(design.endpoints.items(), review.cut.observed, strict=True):
        counts = observed.tally.sum(0).tolist()
        known = f"{counts[COMPLETE] + counts[EVENT]:,} outcomes known"
        if endpoint.timed:
            known = f"{counts[EVENT]:,} events" + f", {counts[COMPLETE]:,} finished without one" * bool(
                counts[COMPLETE]
            )
        label = f"{name}: " * (len(design.endpoints) > 1)
        parts.append(f"{label}{known}, {counts[PENDING]:,} pending, {counts[LOST]:,} lost")
    return f"{len(review.cut.arm):,} enrolled; {'; '.join(parts)}."


def chance_words(chance: float | None) -> str:
    return "none" if chance is None else f"{chance:.3f}" if 0.01 <= chance <= 0.99 else f"{chance:.5f}"


def _prediction(design: Design, prediction: Prediction) -> str:
    if prediction.imputations is None:
        return chance_words(prediction.chance)
    how = "from" if prediction.imputations == design.looks.imputations else "settled after"
    return f"{prediction.chance:.3f} ({how} {prediction.imputations:,} imputations)"


def reasons(design: Design, review: Review, look: int | None, final: bool = False) -> list[str]:
    """The figures that were weighed, with their thresholds. `look` counts from 0."""
    if not review.has_posterior:
        return ["An arm has fewer than two distinct outcomes, so there is no posterior."]
    lines, rule = [], design.looks.rule
    if review.chance_best:
        lines.append(
            "Pr(best): " + ", ".join(f"{design.arms[k]} {chance_words(p)}" for k, p in review.chance_best.items()) + "."
        )
    for arm, findings in review.findings.items():
        label = f"{design.arms[arm]}: " * (len(design.arms) > 2)
        for (name, endpoint), finding in zip(design.endpoints.items(), findings, strict=True):
            estimate, words = finding.estimate, endpoint.effect_words(setting_of(design))
            effect = (
                f"{words} {estimate.value:.3g} (95% interval {estimate.low:.3g} to {estimate.high:.3g})"
                if estimate
                else "no estimate"
            )
            evidence = (
                f", evidence {chance_words(finding.evidence)}"
                + f" against a threshold of {endpoint.threshold:g}" * final
            )
            evidence += f" (from {review.imputations} imputations)" * finding.imputed
            lines.append(f"{label}{name}: {effect}{evidence * (rule != 'best')}.")
        if arm in review.predictive_now:
            now, most = (_prediction(design, weakest(p[arm])) for p in (review.predictive_now, review.predictive_max))
            lines.append(f"{label}Predictive probability of success: {now} with those enrolled, {most} at the maximum.")
    if review.equivalence is not None and design.looks.equivalence:
        lines.append(
            f"Pr(equivalence) {chance_words(review.equivalence)} against {design.looks.equivalence.threshold:g}."
        )
    if look is not None:
        (success, futility), (for_success, for_futility) = design.looks.thresholds(look), MEASURES[rule]
        lines.append(f"Threshold for success: {for_success} above {success:g}.")
        lines.append(f"Threshold for futility: {for_futility} below {futility:g}.")
    elif final and rule == "best":
        lines.append(f"Threshold: Pr(best) above {next(iter(design.endpoints.values())).threshold:g}.")
    return lines


def story(rehearsed: Rehearsed) -> list[tuple[str, list[str]]]:
    """Each moment, with what happened then."""
    trial, design, record = rehearsed.trial, rehearsed.scenario, rehearsed.record
    reviews = {look.number: look.review for look in trial.looks}
    last_ending = next((entry for entry in reversed(trial.log) if entry.endpoint is not None), None)
    still_followed = any(observed.tally[:, PENDING].any() for observed in trial.last_cut.observed)
    moments: dict[float, list[str]] = {}
    for entry in trial.log:
        lines, look = [], entry.look or 0
        fixed: dict[str, Any] = {
            "enrollment_paused": "Enrollment pauses for the decision.",
            "enrollment_resumed": "Enrollment resumes.",
            "overrun": f"{entry.detail} more patients have enrolled since the cut.",
            "arm_dropped": f"Arm {design.arms[entry.arm or 0]} is dropped.",
            "enrollment_closed": f"Enrollment closes with {record['enrolled']:,} patients.",
        }
        if entry.event in fixed:
            lines = [fixed[entry.event]]
        elif entry.event == "enrolled" and entry.patient == 0:
            lines = ["The first patient enrolls."]
        elif entry is last_ending and not still_followed:
            lines = ["The last follow-up ends."]
        elif entry.event == "data_cut":
            late = ", held late because a decision was pending" * bool(entry.detail)
            lines = [
                f"Look {look + 1}{late}: {known_words(design, reviews[look])}",
                *reasons(design, reviews[look], look),
            ]
        elif entry.event == "decision":
            lines = [f"Decision of look {look + 1}: {DECISION_WORDS[entry.detail or CONTINUE]}."]
        elif entry.event == "final_analysis":
            lines = [f"Final analysis: {known_words(design, trial.verdict)}{_ENDINGS.get(trial.ending, '')}"]
            lines += reasons(design, trial.verdict, None, final=True)
        elif entry.event == "trial_ended":
            selected = f"; {record['selected']} is selected" if record["selected"] and len(design.arms) > 2 else ""
            lines = [f"Verdict: {_VERDICTS[record['outcome']]}{selected}."]
        if lines:
            moments.setdefault(entry.time, []).extend(lines)
    return [(rehearsed.calendar.moment(time), lines) for time, lines in moments.items()]


def story_text(rehearsed: Rehearsed) -> str:
    moments = story(rehearsed)
    width = max(len(moment) for moment, _ in moments)
    return "\n".join(
        f"{'' if k else moment:>{width}}  {line}" for moment, lines in moments for k, line in enumerate(lines)
    )
