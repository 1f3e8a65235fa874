"""The rest of a running trial, played out many times."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.data.cutting import RealCut
from trialsim.real.continuation import ContinuedTrial
from trialsim.real.forecast_start import Assumptions, Start, start_of
from trialsim.real.pooling import needs_outcomes
from trialsim.runs.estimates import QUANTILES, mean, quantiles, share, share_of
from trialsim.runs.store import MemoryStore, Store
from trialsim.runs.summary import Reader, endings, rule_stops
from trialsim.runs.workers import Workers
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.values import DAYS_IN
from trialsim.timing.dates import Calendar
from trialsim.timing.rates import planned_rate

_VERDICTS = ("success", "stop_success", "stop_futility", "stop_equivalence", "outcomes")


class PastRates(NamedTuple):
    """By step of the time for which enrollment was open, in patients per time unit."""

    edges: Array  # on the plan's clock
    observed: Array
    planned: Array
    fitted: Array
    log_sd: Array  # of the fitted rate


class Forecasted(NamedTuple):
    design: Design
    real: RealCut
    start: Start
    rates: PastRates | None
    store: Store
    summary: dict[str, Any]


def continuations(source: ContinuedTrial, trials: int, workers: Workers) -> Store:
    store = MemoryStore()
    for chunk in workers.simulate([(source, range(trials))]):
        store.add(chunk)
    return store


def forecast_rest(
    design: Design, real: RealCut, assumed: Assumptions, trials: int, seed: int, workers: Workers
) -> Forecasted:
    start = start_of(design, real, assumed, seed)
    store, rates = continuations(start.source, trials, workers), _past_rates(design, start)
    read, notes = Reader(store, start.source.name, trials), real.account.notes() + start.notes
    milestones = _milestones(read, real.calendar, start.blinded)
    cut_off = share(read("trials", "ending").equals("ending", "max_duration"))
    if not real.has_outcomes and needs_outcomes(design.final.at):
        cut_off = share_of(0, 0)
        milestones["final"] = dict.fromkeys(QUANTILES) | {"se": dict.fromkeys(QUANTILES)}
    else:
        notes += _notes_on_the_end(read, real.cut.time)
    summary = {
        "as_of": moment(real.calendar, real.cut.time),
        "seed": seed,
        "trials": trials,
        "blinded": start.blinded,
        "enrolled_so_far": len(real.cut.arm),
        "rate_over_planned": start.arrivals.steady.factor,
        "wander": _wander(start, rates),
        **{key: None if start.blinded else value for key, value in endings(read).items() if key in _VERDICTS},
        "rules": None if start.blinded else rule_stops(design, read),
        "max_duration_reached": cut_off,
        "enrolled": mean(read("trials", "enrolled")["enrolled"]),
        "milestones": milestones,
        "backtest": None,
        "data": real.account.summary(),
        "notes": notes,
    }
    return Forecasted(design, real, start, rates, store, summary)


def _notes_on_the_end(read: Reader, today: float) -> list[str]:
    rows, notes = read("trials", "duration", "ending"), []
    if never := rows.equals("ending", "nothing_left").mean():
        notes.append(
            f"In {never:.1%} of the continuations the final trigger is never met, and follow-up just runs out."
        )
    if already := (rows["duration"] <= today).mean():
        notes.append(f"In {already:.1%} of the continuations the final analysis is already due.")
    return notes


def _past_rates(design: Design, start: Start) -> PastRates | None:
    if start.steps is None:
        return None
    (edges, counts, expected), wander = start.steps, start.arrivals.wander
    if wander:
        fitted, log_sd = wander.fitted()
    else:
        fitted = expected * (counts.sum() + 1) / expected.sum()
        log_sd = np.full(len(counts), (counts.sum() + 1) ** -0.5)
    planned, lengths = np.diff(planned_rate(design.enrollment).totals_by(edges)), np.diff(edges)
    return PastRates(edges, counts / lengths, planned / lengths, fitted / lengths, log_sd)


def _wander(start: Start, rates: PastRates | None) -> dict[str, float | None] | None:
    wander = start.arrivals.wander
    if wander is None or rates is None:
        return None
    planned = rates.planned > 0.05 * rates.planned.mean()
    ratios = (rates.fitted[planned] / rates.planned[planned]).tolist()
    return {
        "factor": wander.wander,
        "chance_steady": wander.chance_steady,
        "lowest_over_planned": min(ratios, default=None),
        "highest_over_planned": max(ratios, default=None),
        "latest_over_planned": ratios[-1] if ratios else None,
    }


def moment(calendar: Calendar, time: float | None) -> Any:
    """A patient enrolled on a date is entered at its whole number of days, so a later moment is a later date."""
    if time is None or calendar.start is None:
        return time
    return (calendar.start + datetime.timedelta(math.ceil(time * DAYS_IN[calendar.unit] - 1e-4))).isoformat()


def _milestones(read: Reader, calendar: Calendar, blinded: bool) -> dict[str, Any]:
    def when(times: Array) -> dict[str, Any]:
        levels = quantiles(times)
        errors = {level: value["se"] for level, value in levels.items()}
        return {level: moment(calendar, value["estimate"]) for level, value in levels.items()} | {"se": errors}

    trials, looks = read("trials", "enrollment_closed", "duration"), read("looks", "look", "time", "decision")
    remaining = []
    for number in np.unique(looks["look"]).tolist():
        held = looks["look"] == number
        stops = {
            stop: None if blinded else share_of(int(looks.equals("decision", stop)[held].sum()), read.count)
            for stop in ("stop_success", "stop_futility")
        }
        remaining.append(
            {"look": int(number), **when(looks["time"][held]), "held": share_of(int(held.sum()), read.count), **stops}
        )
    return {
        "enrollment_closed": when(trials["enrollment_closed"]),
        "final": when(trials["duration"]),
        "looks": remaining,
    }
