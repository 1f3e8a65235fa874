"""A rehearsed trial, told in order."""

from typing import Any

from trialsim.decisions.review import Review
from trialsim.report.prior_cautions import cautions_of_a_review
from trialsim.report.reasons import because, names_arms, reasons, selection
from trialsim.runs.rehearsal import Rehearsed
from trialsim.scenario.rules import look_rule
from trialsim.scenario.rules.ruling import CONTINUE, OWN_RULE
from trialsim.scenario.stated.design import Design, endpoint_number
from trialsim.scenario.stated.readings import mere_readings
from trialsim.status import COMPLETE, EVENT, LOST, PENDING

DECISION_WORDS = {
    "continue": "continue",
    "stop_success": "stop for success",
    "stop_futility": "stop for futility",
    "stop_equivalence": "stop for equivalence",
    "success": "success",
    "failure": "failure",
}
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
    parts, readings = [], mere_readings(design)
    for (name, endpoint), observed in zip(design.endpoints.items(), review.cut.observed, strict=True):
        if name in readings:
            continue
        counts = observed.tally.sum(0).tolist()
        known = f"{counts[COMPLETE] + counts[EVENT]:,} outcomes known"
        if endpoint.timed:
            known = f"{counts[EVENT]:,} events" + f", {counts[COMPLETE]:,} finished without one" * bool(
                counts[COMPLETE]
            )
        label = f"{name}: " * (len(design.endpoints) > 1)
        read = review.view.fits[endpoint_number(design, name)].read_arms()
        of_them = "" if read is None else f" ({len(read):,} with a reading)"
        pending, lost = ("", of_them) if review.view.final else (of_them, "")
        parts.append(f"{label}{known}, {counts[PENDING]:,} pending{pending}, {counts[LOST]:,} lost{lost}")
    return f"{len(review.cut.arm):,} enrolled; {'; '.join(parts)}."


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
                *reasons(design, reviews[look]),
                *cautions_of_a_review(design, reviews[look]),
            ]
        elif entry.event == "decision":
            decision = DECISION_WORDS[entry.detail or CONTINUE]
            if look_rule(design).explains_decisions or reviews[look].ruling.rule == OWN_RULE:
                decision += selection(design, reviews[look]) + because(reviews[look])
            lines = [f"Decision of look {look + 1}: {decision}."]
            if any(held.size_too_late for held in trial.looks if held.number == look):
                lines.append("The larger size comes too late: enrollment has filled up, and does not open again.")
        elif entry.event == "final_analysis":
            lines = [f"Final analysis: {known_words(design, trial.verdict)}{_ENDINGS.get(trial.ending, '')}"]
            lines += reasons(design, trial.verdict)
            lines += cautions_of_a_review(design, trial.verdict)
        elif entry.event == "trial_ended":
            selected = f"; {record['selected']} is selected" if record["selected"] and names_arms(design) else ""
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
