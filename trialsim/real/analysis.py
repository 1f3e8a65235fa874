"""A real trial's data cut, put before the same committee as a simulated one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.decisions.committee import Committee
from trialsim.decisions.review import CONTINUE, Review
from trialsim.errors import InputError, suggest
from trialsim.inference.cut import DataCut
from trialsim.runs.run import whole_number
from trialsim.scenario.checked.doubts import imputed_only_in_predictions
from trialsim.scenario.said.phrases import listed, trigger_words
from trialsim.scenario.stated.design import (
    Design,
    control_arm,
    final_needs_calendar,
    obstacle_to_predicting,
    recruiting_arms,
)
from trialsim.scenario.stated.looks import Trigger
from trialsim.status import COMPLETE, EVENT, LOST, PENDING
from trialsim.streams import Streams
from trialsim.timing.rates import planned_rate
from trialsim.timing.triggers import clock

_CALENDAR_KINDS = ("time", "since_last_look", "since_enrollment_closed")


class Analysed(NamedTuple):
    design: Design
    review: Review
    look: int | None  # counted from 0; None for the final analysis, and for a design with no looks
    final: bool
    allocation: Array | None
    notes: list[str]
    selected: int | None = None  # the arm that an earlier look selected, when it stopped for success


def open_arms(design: Design, dropped: Sequence[str]) -> tuple[int, ...]:
    ranks = design.looks.rule == "best"
    droppable = [arm for arm in design.arms if ranks or arm != control_arm(design)]
    for arm in dropped:
        if arm not in droppable:
            raise InputError(f"--dropped {arm}: that is no arm that can be dropped. {suggest(arm, droppable)}.")
    if set(droppable) <= set(dropped):
        raise InputError("--dropped leaves no arm to analyse. Leave one open.")
    return tuple(k for k, arm in enumerate(design.arms) if arm in recruiting_arms(design) and arm not in dropped)


def _selected_earlier(design: Design, selected: str | None, arms: tuple[int, ...]) -> int | None:
    if selected is None:
        return None
    control = None if design.looks.rule == "best" else control_arm(design)
    candidates = [design.arms[arm] for arm in arms if design.arms[arm] != control]
    if selected in candidates:
        return design.arms.index(selected)
    if selected == control:
        remedy = f"the control cannot be selected. Name {listed(candidates, 'or')}"
    elif selected in design.arms:
        remedy = "that arm is also given as dropped. Name an open arm, or leave it out of --dropped"
    else:
        remedy = f"there is no such arm. {suggest(str(selected), candidates)}"
    raise InputError(f"--selected {selected}: {remedy}.")


def analyse(
    design: Design,
    cut: DataCut,
    look: int | None,
    final: bool,
    dropped: Sequence[str],
    seed: int,
    selected: str | None = None,
) -> Analysed:
    """`look` is counted from 1 here, as users count it."""
    committee, streams, arms = Committee(design, curtail=False), Streams(seed), open_arms(design, dropped)
    chosen = _selected_earlier(design, selected, arms)
    notes: list[str] = []
    if final:
        if look is not None:
            raise InputError("--look and --final exclude each other. Give one.")
        review = committee.conclude(cut, arms, streams, chosen)
        committee.fill_in(review, streams, "final", predict=False)
        pending = max(observed.tally[:, PENDING].sum() for observed in cut.observed)
        if pending and design.final.at is None:
            notes.append(f"This final analysis has {pending:,} patients whose follow-up has not ended.")
        notes += _not_due(design, cut, design.final.at, "The final analysis")
        return Analysed(design, review, None, True, None, notes, chosen)

    has_stopped = chosen is not None
    number = _look_number(design, cut, look, notes, _looks_held(design, look, has_stopped))
    cut, obstacle = _fit_for_predicting(design, cut, notes)
    if obstacle and number is not None and design.looks.rule == "predictive":
        raise InputError(f"This look cannot be decided: {obstacle}.")
    notes += [f"There are no predictions: {obstacle}."] * bool(obstacle)
    if number is None:
        review = committee.opened(cut, arms)
    else:
        review = committee.review(cut, number, arms, streams, has_stopped)
    committee.fill_in(review, streams, str(number or 0), predict=not obstacle)
    if review.predictive_now:
        by_name = zip(design.endpoints, cut.observed, strict=True)
        losing = [name for name, observed in by_name if observed.tally[:, LOST].any()]
        notes += [f"Caution: {doubt}" for doubt in imputed_only_in_predictions(design, losing)]
    allocates = design.randomization.method == "adaptive" and review.decision == CONTINUE and not has_stopped
    allocation = committee.current_allocation(review) if allocates else None
    return Analysed(design, review, number, False, allocation, notes, chosen)


def selected_arm(analysed: Analysed) -> int | None:
    """An earlier selection stands through a look that neither stops for futility nor drops that arm."""
    review = analysed.review
    if review.claimed:
        return review.leader
    stands = review.decision == CONTINUE and analysed.selected in review.open_arms
    return analysed.selected if stands else None


def _fit_for_predicting(design: Design, cut: DataCut, notes: list[str]) -> tuple[DataCut, str]:
    """The cut, with a calendar if one is needed and can be made up; or what stands in the way of predictions."""
    if design.final.at is None or not final_needs_calendar(design):
        return cut, ""
    if obstacle := obstacle_to_predicting(design):
        return cut, obstacle
    if cut.enrolled_at is not None:
        return cut, ""
    if design.final.at.uses("time") or not all(endpoint.timed for endpoint in design.endpoints.values()):
        return cut, "the final analysis has a trigger, so the data need a column enrolled"
    followed = np.max([observed.value for observed in cut.observed], axis=0)
    expected = planned_rate(design.enrollment).arrival_times(np.array([float(len(cut.arm))]))
    time = max(float(followed.max()), expected.item())
    notes.append("With no enrollment times, predictions take censored patients as followed to this day, on schedule.")
    return cut._replace(
        time=time, enrolled_at=time - followed, closed_at=time if cut.closed_at < math.inf else math.inf
    ), ""


class _CutProgress:
    """When each count was reached. Without dates, one that has been was reached at time 0."""

    def __init__(self, design: Design, cut: DataCut) -> None:
        self._cut, self._period = cut, design.follow_up.period
        self._timed = [endpoint.timed for endpoint in design.endpoints.values()]
        self.closed_at, self.last_look = cut.closed_at, 0.0

    def _nth(self, chosen: Any, after: Any, count: int) -> float:
        entered = self._cut.enrolled_at
        times = (np.zeros(len(self._cut.arm)) if entered is None else entered + after)[chosen]
        return min(float(np.sort(times)[count - 1]), self._cut.time) if count <= len(times) else math.inf

    def enrollment_time(self, count: int) -> float:
        return self._nth(slice(None), 0, count)

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> float:
        status, value, _ = self._cut.observed[endpoint]
        counted = (status == EVENT) | ((status == COMPLETE) & (not events_only))
        return self._nth(counted, value if self._timed[endpoint] else self._period, count)


def _not_due(design: Design, cut: DataCut, trigger: Trigger | None, occasion: str) -> list[str]:
    """Says so if a count that the trigger needs has not been reached."""
    if (
        trigger is None
        or trigger.uses("since_enrollment_closed")
        or clock(design, trigger)(_CutProgress(design, cut)) < math.inf
    ):
        return []
    return [f"{occasion} is planned {trigger_words(design, trigger)}; the data have not got that far."]


def _looks_held(design: Design, stated: int | None, has_stopped: bool) -> list[int]:
    """The listed looks that this one can be, counted from 0."""
    triggers = design.looks.triggers()
    if not has_stopped:
        return list(range(len(triggers)))
    surviving = [number for number, trigger in enumerate(triggers) if trigger.uses("since_enrollment_closed")]
    if not surviving or design.looks.after_success == "close":
        raise InputError(
            "--selected: this design holds no look after a stop for success. Add --final, or leave --selected out."
        )
    if stated is not None:
        # Looks past the listed ones survive if the last listed one does.
        number = min(whole_number("look", stated, 1, 10**6 if design.looks.every else len(triggers)), len(triggers))
        if number - 1 not in surviving:
            others = listed([str(number + 1) for number in surviving], "or")
            raise InputError(
                f"--look {stated} is not held after a stop for success. With --selected, give --look {others}, "
                "or --final."
            )
    return surviving


def _look_number(design: Design, cut: DataCut, stated: int | None, notes: list[str], held: list[int]) -> int | None:
    looks, triggers = design.looks, design.looks.triggers()
    if not looks.planned:
        if stated is not None:
            raise InputError(f"--look {stated}: the scenario has no looks. Leave it out, or add them.")
        return None
    if stated is not None:
        number = whole_number("look", stated, 1, 10**6 if looks.every else len(triggers)) - 1
        notes += _not_due(design, cut, triggers[number] if number < len(triggers) else None, f"Look {stated}")
        return number
    first = min(held, default=0)
    if cut.enrolled_at is None and any(
        part.plus or part.kind in _CALENDAR_KINDS for t in triggers for part in t.parts()
    ):
        if len({looks.thresholds(look) for look in held}) > 1:
            raise InputError(
                "The looks are timed by the calendar and the data have no dates. Say which this is with --look."
            )
        notes.append("All looks have the same thresholds; the data do not show which look this is.")
        return first
    progress, met = _CutProgress(design, cut), []
    for number, trigger in enumerate(triggers):
        time = clock(design, trigger)(progress)
        if time <= cut.time + 1e-9 and number in held:
            met.append((time, number))
        progress.last_look = time if time <= cut.time + 1e-9 else math.inf
    if not met and triggers:
        notes.append(
            f"No look's trigger has been met yet. The decision is what look {first + 1} would say; it binds nobody."
        )
    elif met:
        notes.append(f"Taken as look {max(met)[1] + 1}, the latest whose trigger has been met. --look names another.")
    return max(met, default=(0, first))[1]


def counts_of(design: Design, cut: DataCut) -> dict[str, Any]:
    """Patients by arm, and by endpoint how far they have got."""
    return {
        "patients": len(cut.arm),
        "arms": dict(zip(design.arms, cut.observed[0].tally.sum(1).tolist(), strict=True)),
        "endpoints": {
            name: {
                arm: _progress(endpoint.has_events, status[cut.arm == k], value[cut.arm == k])
                for k, arm in enumerate(design.arms)
            }
            for (name, endpoint), (status, value, _) in zip(design.endpoints.items(), cut.observed, strict=True)
        },
    }


def _progress(has_events: bool, status: Array, value: Array) -> dict[str, float | None]:
    """The range of measurements shows up a code such as -999."""
    counts, measured = (
        np.bincount(status, minlength=4).tolist(),
        [] if has_events else value[status == COMPLETE].tolist(),
    )
    return {
        "complete": counts[COMPLETE] + counts[EVENT],
        "events": counts[EVENT] if has_events else None,
        "pending": counts[PENDING],
        "lost": counts[LOST],
        "lowest": min(measured, default=None),
        "highest": max(measured, default=None),
    }


def analysis_summary(analysed: Analysed) -> dict[str, Any]:
    design, review, look, final, allocation, *_ = analysed
    endpoints, selected = {}, selected_arm(analysed)
    for index, (name, fit) in enumerate(zip(design.endpoints, review.fits, strict=True)):
        by_arm = {design.arms[arm]: _figures(design, review, arm, index) for arm in review.findings}
        leader = review.leader if selected is None else selected
        if leader not in review.findings:
            leader = max(review.findings, key=lambda k: review.chance_best.get(k, 0), default=leader)
        weights = {design.arms[arm]: weight for arm, weight in fit.weights().items()}
        several = len(design.arms) - (control_arm(design) is not None) > 1
        endpoints[name] = _figures(design, review, leader, index) | {
            "arm": design.arms[leader],
            "threshold": design.endpoints[name].threshold,
            "weights": weights or None,
            "arms": by_arm if several else None,
        }
    return {
        "decision": review.decision,
        "look": None if look is None else look + 1,
        "final": final,
        "thresholds": None
        if look is None
        else dict(zip(("success", "futility"), design.looks.thresholds(look), strict=True)),
        "selected": None if selected is None else design.arms[selected],
        "dropped": [design.arms[arm] for arm in review.dropped],
        "endpoints": endpoints,
        "chance_best": {design.arms[arm]: chance for arm, chance in review.chance_best.items()} or None,
        "equivalence": review.equivalence,
        "allocation": None if allocation is None else dict(zip(design.arms, allocation.tolist(), strict=True)),
    }


def _figures(design: Design, review: Review, arm: int, endpoint: int) -> dict[str, Any]:
    finding = review.findings[arm][endpoint] if arm in review.findings else None
    estimate, evidence = finding and finding.estimate, finding and finding.evidence
    has_claim = control_arm(design) is not None or design.looks.rule != "best"
    now, most = (
        by_arm[arm][endpoint] if arm in by_arm else None for by_arm in (review.predictive_now, review.predictive_max)
    )
    return {
        "estimate": estimate.value if estimate else None,
        "interval": [estimate.low, estimate.high] if estimate else None,
        "evidence": evidence if has_claim else review.chance_best.get(arm),
        "predictive_now": now.chance if now else None,
        "predictive_max": most.chance if most else None,
        "imputations": most.imputations if most else None,
    }
