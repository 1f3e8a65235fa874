"""Operating characteristics, from one truth's rows."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trialsim.compiled import Array
from trialsim.inference.models.base import RELIANCES
from trialsim.runs.estimates import mean, present, quantiles, share, share_of
from trialsim.runs.store import Store
from trialsim.runs.trial_rows import OUTCOME_CLASSES
from trialsim.scenario.checked.doubts import claim_holds
from trialsim.scenario.derived.standing import best_arms, ineffective_arms, working_arms
from trialsim.scenario.rules import look_rule
from trialsim.scenario.rules.ruling import CONTINUE
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import Design, experimental_arms, recruiting_arms, setting_of
from trialsim.scenario.stated.truths import is_null, outcomes_of
from trialsim.timing.dates import Calendar

Summary = dict[str, Any]
STOPS = ("success", "futility", "equivalence")


class _Columns:
    """Numbers as floats, with NaN where a trial has none."""

    def __init__(self, table: pa.Table) -> None:
        self._table = table

    def __getitem__(self, name: str) -> Array:
        column = self._table[name]
        return column.to_numpy() if column.type == pa.bool_() else column.to_numpy().astype(float, copy=False)

    def equals(self, name: str, text: str) -> Array:
        return pc.equal(self._table[name], text).fill_null(False).to_numpy()


class Reader:
    """Reads the columns of one part of the summary at a time, so that a long run needs little memory."""

    def __init__(self, store: Store, truth: str, count: int) -> None:
        self._store, self._truth, self.count = store, truth, count

    def __call__(self, table: str, *columns: str) -> _Columns:
        return _Columns(self._store.read(table, self._truth, self.count, columns))


def summarise(scenario: Scenario, truth: str, store: Store, count: int, has_own_rule: bool = False) -> Summary:
    read = Reader(store, truth, count)
    return {
        "trials": count,
        "null": is_null(truth, scenario.truths[truth]),
        "claim_holds": claim_holds(scenario, truth),
        **endings(read),
        "effective_success": _effective_success(scenario, truth, read) if scenario.truths[truth].outcomes else None,
        **_size_and_time(scenario, read),
        **_arms(scenario, truth, read),
        "endpoints": {name: _endpoint(scenario, truth, name, read) for name in scenario.endpoints},
        "looks": _looks(scenario, read),
        "rules": rule_stops(scenario, read, has_own_rule),
        "size_too_late": _size_too_late(read) if has_own_rule else None,
        "own_rule": share(_stopping_rules(read) == 0) if has_own_rule else None,
    }


def endings(read: Reader) -> Summary:
    rows = read("trials", "success", "stop", "outcome", "overruled", "ending", "has_posterior", "looks_skipped")
    stopped = {stop: rows.equals("stop", stop) for stop in STOPS}
    return {
        "success": share(rows["success"]),
        **{f"stop_{stop}": share(flags) for stop, flags in stopped.items()},
        "outcomes": {name: share(rows.equals("outcome", name)) for name in OUTCOME_CLASSES},
        "reversed_among_stops": {
            stop: share(rows.equals("outcome", f"{stop}_reversed")[stopped[stop]]) for stop in STOPS[:2]
        },
        "success_stop_overruled": share(rows["overruled"]),
        "look_skipped": share(rows["looks_skipped"] > 0),
        "final_trigger_not_met": share(rows.equals("ending", "nothing_left")),
        "final_delayed": share(rows.equals("ending", "delayed")),
        "max_duration_reached": share(rows.equals("ending", "max_duration")),
        "final_without_posterior": share(~rows["has_posterior"]),
    }


def rule_stops(design: Design, read: Reader, has_own_rule: bool = False) -> list[Summary]:
    """For each rule, the share of all trials that it stopped."""
    rule = look_rule(design)
    if not design.looks.planned:
        return []
    if not (rule.is_listed or has_own_rule):
        return [share(read("trials", "stop").equals("stop", stop)) for stop in ("success", "futility")]
    numbers = _stopping_rules(read)
    return [share(numbers == number) for number, _ in enumerate(rule.rule_words(), 1)]


def _stopping_rules(read: Reader) -> Array:
    """By trial, the number of the rule that decided its last stop; NaN if it did not stop."""
    looks, numbers = read("looks", "trial", "decision", "rule"), np.full(read.count, np.nan)
    stops = np.flatnonzero(~looks.equals("decision", CONTINUE))[::-1]
    trials, last = np.unique(looks["trial"][stops].astype(int), return_index=True)
    numbers[trials] = looks["rule"][stops[last]]
    return numbers


def _size_too_late(read: Reader) -> Summary:
    looks = read("looks", "trial", "size_too_late")
    return share_of(len(np.unique(looks["trial"][looks["size_too_late"]])), read.count)


def _effective_success(scenario: Scenario, truth: str, read: Reader) -> Summary:
    """The share of all trials that succeed with a selected arm that truly works."""
    rows, working = read("trials", "selected"), working_arms(scenario, scenario.truths[truth])
    return share_of(sum(int(rows.equals("selected", arm).sum()) for arm in working), read.count)


def _size_and_time(scenario: Scenario, read: Reader) -> Summary:
    spread = ("enrolled", "duration", "last_patient_in")
    names = (*spread, "overrun", "person_time", "peak_follow_up")
    rows = read("trials", *names)
    summary: Summary = {name: mean(rows[name]) for name in names}
    summary["quantiles"] = {name: quantiles(rows[name]) for name in spread}
    summary["dates"] = None
    if scenario.start_date:
        calendar = Calendar(scenario.time_unit, scenario.start_date)
        summary["dates"] = {
            milestone: {
                level: None if value["estimate"] is None else calendar.date(value["estimate"]).isoformat()
                for level, value in summary["quantiles"][name].items()
            }
            for milestone, name in (("last_patient_in", "last_patient_in"), ("end", "duration"))
        }
    return summary


def _arms(scenario: Scenario, truth: str, read: Reader) -> Summary:
    by_arm = [f"{column}.{arm}" for arm in scenario.arms for column in ("enrolled", "dropped", "claimed")]
    rows = read("trials", "enrolled", "selected", *by_arm)
    total = np.where(rows["enrolled"] > 0, rows["enrolled"], np.nan)
    summary: Summary = dict.fromkeys(("familywise_error", "share_on_best_arm", "worse_arm_larger"))
    summary["arms"] = {
        arm: {
            "enrolled": mean(rows[f"enrolled.{arm}"]),
            "share": mean(rows[f"enrolled.{arm}"] / total),
            "success": share(rows[f"claimed.{arm}"]),
            "selected": share(rows.equals("selected", arm)),
            "dropped": share(rows[f"dropped.{arm}"]),
        }
        for arm in scenario.arms
    }
    ineffective = ineffective_arms(scenario, scenario.truths[truth])
    if ineffective is not None:
        errors = [rows[f"claimed.{arm}"] for arm in ineffective]
        summary["familywise_error"] = share(np.any([np.zeros(read.count, dtype=bool), *errors], axis=0))
    best = best_arms(scenario, scenario.truths[truth])
    worse = [arm for arm in recruiting_arms(scenario) if arm not in best]
    if best and worse:
        on_best, on_worse = (np.array([rows[f"enrolled.{arm}"] for arm in arms]) for arms in (best, worse))
        summary["share_on_best_arm"] = mean(on_best.sum(0) / total)
        summary["worse_arm_larger"] = share(on_worse.max(0) > on_best.max(0))
    return summary


def _endpoint(scenario: Scenario, truth: str, name: str, read: Reader) -> Summary:
    endpoint, setting = scenario.endpoints[name], setting_of(scenario)
    past = endpoint.history.arms if endpoint.history else {}
    own = [f"{column}.{name}" for column in ("success", "estimate", "low", "high", "completed", "events", "lost")]
    rows = read("trials", "leader", *own, *(f"weight.{name}.{arm}" for arm in past))
    success, estimate, low, high, completed, events, lost = (rows[column] for column in own)

    effects: dict[str, float | None] = dict.fromkeys(experimental_arms(scenario))
    if scenario.truths[truth].outcomes:
        outcomes = outcomes_of(scenario, scenario.truths[truth], name)
        effects = {arm: endpoint.true_effect(outcomes, arm, setting) for arm in effects}
    true = np.full(read.count, np.nan)
    for arm, effect in effects.items():
        if effect is not None and not (endpoint.is_ratio(setting) and effect == 0):
            true[rows.equals("leader", arm)] = effect
    if endpoint.is_ratio(setting):
        true, estimate, low, high = (np.log(values.clip(1e-300)) for values in (true, estimate, low, high))
    bad = endpoint.events_are_bad(setting)
    summary = {
        "success": share(success) if endpoint.role == "primary" or endpoint.has_claim(setting) else None,
        "true_effect": effects,
        "scale": "log" if endpoint.is_ratio(setting) else "linear",
        "estimate": mean(estimate),
        "bias": mean(estimate - true),
        "mean_squared_error": mean((estimate - true) ** 2),
        "coverage": share(((low <= true) & (true <= high))[~np.isnan(estimate - true)]),
        "interval_width": mean(high - low),
        "completed": mean(completed),
        "lost": mean(lost),
        "events": mean(events) if endpoint.has_events else None,
        "bad_outcomes": None if bad is None else mean(events if bad else completed - events),
    }
    summary["rests_on_prior"] = None
    if endpoint.timed:
        column = f"rests_on_prior.{name}"
        reliances = read("trials", column)
        summary["rests_on_prior"] = {kind: share(reliances.equals(column, kind)) for kind in RELIANCES}
    return summary | {"borrowing": {arm: _borrowing(rows[f"weight.{name}.{arm}"], past[arm].patients) for arm in past}}


def _borrowing(weights: Array, patients: int | None) -> Summary:
    largest = float(present(weights).max(initial=0))
    return {
        "weight": mean(weights),
        "max_weight": largest,
        "patients": None if patients is None else mean(weights * patients),
        "max_patients": None if patients is None else largest * patients,
    }


def _looks(scenario: Scenario, read: Reader) -> list[Summary]:
    trials = read("trials", "stop", "stop_look", "success")
    stop_look = np.nan_to_num(trials["stop_look"]).astype(int)
    numbers = read("looks", "look")["look"].astype(np.int16)
    count = max(len(scenario.looks.triggers()), int(numbers.max(initial=0)))
    order = np.argsort(numbers, kind="stable")
    held = np.bincount(numbers, minlength=count + 1)[1:]
    rows_of = np.split(order, np.cumsum(held))[:count]
    looks: list[Summary] = [{"look": k + 1, "held": share_of(int(held[k]), read.count)} for k in range(count)]

    ended_there = {f"stop_{stop}": trials.equals("stop", stop) for stop in STOPS} | {"success": trials["success"]}
    for name, flags in ended_there.items():
        counts = np.bincount(stop_look[flags], minlength=count + 1)[1:]
        for look, here, so_far in zip(looks, counts.tolist(), counts.cumsum().tolist(), strict=True):
            look[name], look[f"cumulative_{name}"] = share_of(here, read.count), share_of(so_far, read.count)
    unstopped = stop_look == 0
    held_by_unstopped = np.bincount(
        numbers[unstopped[read("looks", "trial")["trial"].astype(int)]], minlength=count + 1
    )
    for look in looks:
        listed = look["look"] <= len(scenario.looks.triggers())
        skipped = int(unstopped.sum() - held_by_unstopped[look["look"]]) if listed else 0
        look["skipped"] = share_of(skipped, read.count)
    for name in ("time", "enrolled", "completed", "events", "lost", "delayed", "has_posterior"):
        values = read("looks", name)[name]
        for look, rows in zip(looks, rows_of, strict=True):
            look[name] = share(values[rows]) if values.dtype == bool else mean(values[rows])
            if name == "time":
                look["time_quantiles"] = quantiles(values[rows])
    return looks
