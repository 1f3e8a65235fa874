"""The table with a row for each trial."""

import functools
from collections.abc import Iterator

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.engine.trial import Trial
from trialsim.inference.models.base import RELIANCES
from trialsim.runs.columns import COUNT, FLAG, NUMBER, TEXT, Column, Known
from trialsim.scenario.rules import final_rule
from trialsim.scenario.rules.ruling import CONTINUE, FAILURE, STOP_EQUIVALENCE, STOP_FUTILITY, STOP_SUCCESS, SUCCESS
from trialsim.scenario.stated.design import Design

OUTCOME_CLASSES = (
    "early_success",
    "late_success",
    "early_futility",
    "late_failure",
    "success_reversed",
    "futility_reversed",
    "equivalence",
)


_CLASS_OF = {
    (None, SUCCESS): "late_success",
    (None, FAILURE): "late_failure",
    (STOP_SUCCESS, STOP_SUCCESS): "early_success",
    (STOP_SUCCESS, SUCCESS): "early_success",
    (STOP_SUCCESS, FAILURE): "success_reversed",
    (STOP_FUTILITY, STOP_FUTILITY): "early_futility",
    (STOP_FUTILITY, FAILURE): "early_futility",
    (STOP_FUTILITY, SUCCESS): "futility_reversed",
    (STOP_EQUIVALENCE, STOP_EQUIVALENCE): "equivalence",
    (STOP_EQUIVALENCE, FAILURE): "equivalence",
    (STOP_EQUIVALENCE, SUCCESS): "equivalence",
}


class Ended:
    """A played trial, with what several of its columns share."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.view, self.ruling = trial, trial.verdict.view, trial.verdict.ruling
        self.stop = trial.stop
        self.first_stop = self.stop and next(look for look in trial.looks if look.review.ruling.decision != CONTINUE)
        self.stopped_for = self.stop.review.ruling.decision if self.stop else None
        self.outcome = _CLASS_OF[self.stopped_for, self.ruling.decision]
        self.success = self.outcome in ("early_success", "late_success")
        self.enrolled = len(trial.last_cut.arm)
        self.by_arm = trial.last_cut.observed[0].tally.tolist()
        self.known = [Known.of(observed) for observed in trial.last_cut.observed]
        self.person_time, self.peak_follow_up = _follow_up_load(trial)
        findings = self.view.noted_findings(self.ruling.leader)
        self.evidence = [finding.evidence for finding in findings] or [None] * len(self.known)
        self.estimates = [finding.estimate for finding in findings] or [None] * len(self.known)


def trial_columns(design: Design) -> Iterator[Column[Ended]]:
    arms = design.arms
    yield Column("outcome", TEXT, lambda t: t.outcome)
    yield Column("success", FLAG, lambda t: t.success)
    yield Column("stop", TEXT, lambda t: t.stopped_for and t.stopped_for.removeprefix("stop_"))
    yield Column("stop_look", COUNT, lambda t: t.stop and t.stop.number + 1)
    yield Column("stop_time", NUMBER, lambda t: t.stop and t.stop.decided_at)
    yield Column("overruled", FLAG, lambda t: t.stop is not t.first_stop)
    yield Column("enrolled", COUNT, lambda t: t.enrolled)
    yield Column("overrun", COUNT, lambda t: t.first_stop and t.enrolled - len(t.first_stop.review.cut.arm))
    yield Column(
        "last_patient_in", NUMBER, lambda t: t.trial.ledger.world.arrivals.item(t.enrolled - 1) if t.enrolled else None
    )
    yield Column("enrollment_closed", NUMBER, lambda t: t.trial.ledger.closed_at)
    yield Column("duration", NUMBER, lambda t: t.trial.last_cut.time)
    yield Column("ending", TEXT, lambda t: t.trial.ending)
    yield Column("looks_held", COUNT, lambda t: len(t.trial.looks))
    yield Column("looks_skipped", COUNT, lambda t: len(t.trial.agenda.looks.waiting))
    yield Column("has_posterior", FLAG, lambda t: t.view.has_posterior)
    yield Column("leader", TEXT, lambda t: arms[t.ruling.leader])
    yield Column("selected", TEXT, lambda t: arms[t.ruling.leader] if t.success else None)
    yield Column("chance_best", NUMBER, lambda t: t.view.known_chance_best.get(t.ruling.leader))
    yield Column("person_time", NUMBER, lambda t: t.person_time)
    yield Column("peak_follow_up", COUNT, lambda t: t.peak_follow_up)
    for number, arm in enumerate(arms):
        yield from _arm_columns(number, arm)
    for number, name in enumerate(design.endpoints):
        yield from _endpoint_columns(design, number, name)
    for number, (name, endpoint) in enumerate(design.endpoints.items()):
        for arm in endpoint.history.arms if endpoint.history else ():
            yield Column(f"weight.{name}.{arm}", NUMBER, functools.partial(_weight, number, arms.index(arm)))
    for number, (name, endpoint) in enumerate(design.endpoints.items()):
        if endpoint.timed:
            yield Column(f"rests_on_prior.{name}", TEXT, functools.partial(_gravest_reliance, number))


def _arm_columns(arm: int, name: str) -> Iterator[Column[Ended]]:
    yield Column(f"enrolled.{name}", COUNT, lambda t: sum(t.by_arm[arm]))
    yield Column(f"dropped.{name}", FLAG, lambda t: arm in t.trial.dropped)
    yield Column(f"claimed.{name}", FLAG, lambda t: t.success and arm in t.ruling.claimed)


def _endpoint_columns(design: Design, endpoint: int, name: str) -> Iterator[Column[Ended]]:
    rule, stated = final_rule(design), design.endpoints[name]
    is_secondary, threshold = stated.role == "secondary", rule.threshold_of(name)

    def passes(t: Ended) -> bool:
        if is_secondary:
            return (t.evidence[endpoint] or 0) > threshold
        if not rule.judges_each_endpoint or t.trial.ending == "closed":
            return t.success
        return t.stopped_for in (None, STOP_SUCCESS) and (t.evidence[endpoint] or 0) > threshold

    yield Column(f"evidence.{name}", NUMBER, lambda t: t.evidence[endpoint])
    yield Column(f"success.{name}", FLAG, passes)
    yield Column(f"estimate.{name}", NUMBER, lambda t: (estimate := t.estimates[endpoint]) and estimate.value)
    yield Column(f"low.{name}", NUMBER, lambda t: (estimate := t.estimates[endpoint]) and estimate.low)
    yield Column(f"high.{name}", NUMBER, lambda t: (estimate := t.estimates[endpoint]) and estimate.high)
    yield Column(f"completed.{name}", COUNT, lambda t: t.known[endpoint].completed)
    yield Column(f"events.{name}", COUNT, lambda t: t.known[endpoint].events)
    yield Column(f"lost.{name}", COUNT, lambda t: t.known[endpoint].lost)


def _weight(endpoint: int, arm: int, ended: Ended) -> float | None:
    fit = ended.view.fits[endpoint]
    return fit.model.weight(fit.seen, arm)


def _gravest_reliance(endpoint: int, ended: Ended) -> str | None:
    reviews = [ended.trial.verdict, *(look.review for look in ended.trial.looks)]
    kinds = [reliance.kind for review in reviews for reliance in review.reliances(endpoint)]
    return min(kinds, key=RELIANCES.index) if kinds else None


def _follow_up_load(trial: Trial) -> tuple[float, int]:
    """Person-time, and the most patients in follow-up at once. A patient stays until their last endpoint ends."""
    ledger = trial.ledger
    exits = ledger.endings[0].time[: ledger.count].copy()
    for endings in ledger.endings[1:]:
        np.maximum(exits, endings.time[: ledger.count], out=exits)
    exits.sort()
    return _load(ledger.world.arrivals, exits, trial.last_cut.time)


@kernel
def _load(arrivals: Array, exits: Array, end: float) -> tuple[float, int]:
    person_time, peak = 0.0, 0
    for patient in range(len(exits)):
        person_time += min(exits[patient], end) - arrivals[patient]
        # One more than the peak are in follow-up if all but that many of the arrivals so far have yet to leave.
        if exits[patient - peak] > arrivals[patient]:
            peak += 1
    return person_time, peak
