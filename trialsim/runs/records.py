"""A played trial as flat rows."""

from typing import Any

import numpy as np
import pyarrow as pa

from trialsim.compiled import Array, kernel
from trialsim.decisions.review import FAILURE, STOP_EQUIVALENCE, STOP_FUTILITY, STOP_SUCCESS, SUCCESS, weakest
from trialsim.engine.trial import Look, Trial
from trialsim.inference.models.base import RELIANCES
from trialsim.scenario.stated.design import Design
from trialsim.status import COMPLETE, EVENT, LOST

Row = list[Any]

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
_TYPES = {"text": pa.string(), "count": pa.int64(), "number": pa.float64(), "flag": pa.bool_()}
_PATH_POINTS = 100


def _columns(spec: str, *suffixes: str) -> list[tuple[str, pa.DataType]]:
    pairs = [column.split(":") for column in spec.split()]
    return [(name + suffix, _TYPES[kind]) for suffix in suffixes or ("",) for name, kind in pairs]


def outcome_class(trial: Trial) -> str:
    return _CLASS_OF[trial.stop and trial.stop.review.decision, trial.verdict.decision]


class Recorder:
    """Each method gives rows for the table of the same name, less its truth and trial columns."""

    def __init__(self, design: Design, whole_paths: bool = True) -> None:
        self._whole_paths = whole_paths
        self._arms = design.arms
        self._counts_events = next(iter(design.endpoints.values())).timed
        self._timed = [index for index, endpoint in enumerate(design.endpoints.values()) if endpoint.timed]
        self._ranks = design.looks.rule == "best"
        arms, endpoints = [f".{arm}" for arm in design.arms], [f".{name}" for name in design.endpoints]
        borrowing = [
            f".{name}.{arm}" for name, e in design.endpoints.items() for arm in (e.history.arms if e.history else ())
        ]
        tables = {
            "trials": [
                *_columns("outcome:text success:flag stop:text stop_look:count stop_time:number overruled:flag"),
                *_columns("enrolled:count overrun:count last_patient_in:number enrollment_closed:number"),
                *_columns("duration:number ending:text"),
                *_columns("looks_held:count looks_skipped:count has_posterior:flag leader:text selected:text"),
                *_columns("chance_best:number person_time:number peak_follow_up:count"),
                *_columns("enrolled:count dropped:flag claimed:flag", *arms),
                *_columns(
                    "evidence:number success:flag estimate:number low:number high:number "
                    "completed:count events:count lost:count",
                    *endpoints,
                ),
                *(_columns("weight:number", *borrowing) if borrowing else ()),
                *((f"rests_on_prior{endpoints[index]}", pa.string()) for index in self._timed),
            ],
            "looks": [
                *_columns("look:count time:number decided_at:number delayed:flag decision:text has_posterior:flag"),
                *_columns("enrolled:count completed:count events:count lost:count leader:text"),
                *_columns("evidence:number imputations_evidence:count"),
                *_columns("predictive_now:number imputations_now:count predictive_max:number imputations_max:count"),
                *_columns("chance_best:number equivalence:number"),
            ],
            "enrollment": _columns("time:number count:count"),
            "outcomes": _columns("time:number count:count"),
            "allocation": [*_columns("time:number enrolled:count"), *_columns("chance:number", *arms)],
            "effects": _columns("look:count decision:text") + _columns("estimate:number", *endpoints),
        }
        self.schemas = {name: pa.schema(_columns("truth:text trial:count") + table) for name, table in tables.items()}

    def trials(self, trial: Trial) -> list[Row]:
        verdict, cut, stop, outcome = trial.verdict, trial.last_cut, trial.stop, outcome_class(trial)
        success = outcome in ("early_success", "late_success")
        could_succeed = stop is None or stop.review.decision == STOP_SUCCESS
        first_stop = stop and next(look for look in trial.looks if look.review.decision != "continue")
        count, leader = len(cut.arm), self._arms[verdict.leader]
        row: Row = [
            outcome,
            success,
            stop and stop.review.decision.removeprefix("stop_"),
            stop and stop.number + 1,
            stop and stop.decided_at,
            stop is not first_stop,
            count,
            count - len(first_stop.review.cut.arm) if first_stop else None,
            trial.ledger.enrollment_time(count) if count else None,
            trial.ledger.closed_at,
            cut.time,
            trial.ending,
            len(trial.looks),
            len(trial.agenda.waiting),
            verdict.has_posterior,
            leader,
            leader if success else None,
            verdict.chance_best.get(verdict.leader),
            *_follow_up_load(trial),
        ]
        tallies = [observed.tally.tolist() for observed in cut.observed]
        for arm, counts in enumerate(tallies[0]):
            row += sum(counts), arm in trial.dropped, success and arm in verdict.claimed
        findings = verdict.findings.get(verdict.leader)
        for endpoint, (fit, tally) in enumerate(zip(verdict.fits, tallies, strict=True)):
            evidence = findings[endpoint].evidence if findings else None
            passes = success
            if not self._ranks and trial.ending != "closed":
                passes = could_succeed and (evidence or 0) > fit.model.claim.threshold
            estimate = findings[endpoint].estimate if findings else None
            row += evidence, passes, *(estimate or (None, None, None)), *_known(tally)
        for fit in verdict.fits:
            if fit.model.discounts:
                row += fit.weights().values()
        return [row + [_gravest_reliance(trial, endpoint) for endpoint in self._timed]]

    def looks(self, trial: Trial) -> list[Row]:
        return [self._look(look) for look in trial.looks]

    def _look(self, look: Look) -> Row:
        review, leader = look.review, look.review.leader
        predicted = leader in review.predictive_now
        return [
            look.number + 1,
            review.cut.time,
            look.decided_at,
            look.delayed,
            review.decision,
            review.has_posterior,
            len(review.cut.arm),
            *_known(review.cut.observed[0].tally.tolist()),
            self._arms[leader],
            review.evidence(leader),
            review.imputations,
            *(weakest(review.predictive_now[leader]) if predicted else (None, None)),
            *(weakest(review.predictive_max[leader]) if predicted else (None, None)),
            review.chance_best.get(leader),
            review.equivalence,
        ]

    def enrollment(self, trial: Trial) -> list[Row]:
        return _count_path(trial, trial.ledger.world.arrivals[: trial.ledger.count])

    def outcomes(self, trial: Trial) -> list[Row]:
        """The first endpoint's events if they have times of their own, and otherwise its outcomes."""
        return _count_path(trial, trial.ledger.outcome_times(0, self._counts_events))

    def allocation(self, trial: Trial) -> list[Row]:
        path = trial.randomizer.path
        kept = path if self._whole_paths else [path[step] for step in _thinned(len(path), _PATH_POINTS)]
        return [[time, enrolled, *chances.tolist()] for time, enrolled, chances in kept]

    def effects(self, trial: Trial) -> list[Row]:
        """The leading arm's estimates at each look."""
        rows = []
        for number, review, *_ in trial.looks:
            if findings := review.findings.get(review.leader):
                rows.append([number + 1, review.decision, *(finding.centre for finding in findings)])
        return rows


def _gravest_reliance(trial: Trial, endpoint: int) -> str | None:
    reviews = [trial.verdict, *(look.review for look in trial.looks)]
    kinds = [reliance.kind for review in reviews for reliance in review.reliances(endpoint)]
    return min(kinds, key=RELIANCES.index) if kinds else None


def _count_path(trial: Trial, times: Array) -> list[Row]:
    first = int(times.searchsorted(trial.started_at, "right")) if trial.started_at else 0
    shown = first + _thinned(int(times.searchsorted(trial.last_cut.time, "right")) - first, 40)
    return [[time, index + 1] for time, index in zip(times[shown].tolist(), shown.tolist(), strict=True)]


def _thinned(count: int, most: int) -> Array:
    return np.arange(count) if count <= most else np.arange(most) * (count - 1) // (most - 1)


def _known(tally: list[list[int]]) -> tuple[int, int, int]:
    """Outcomes known, events, and patients lost."""
    complete = events = lost = 0
    for counts in tally:
        complete, events, lost = complete + counts[COMPLETE], events + counts[EVENT], lost + counts[LOST]
    return complete + events, events, lost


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
        peak += exits[patient - peak] > arrivals[patient]
    return person_time, peak
