"""The rest of a running trial, played out many times."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.data.cutting import RealCut
from trialsim.engine.trial import Trial
from trialsim.errors import InputError
from trialsim.inference.cut import DataCut, observed
from trialsim.inference.models import model_for
from trialsim.runs.analysis import open_arms
from trialsim.runs.continuation import ContinuedTrial
from trialsim.runs.estimates import mean, quantiles, share, share_of
from trialsim.runs.store import MemoryStore, Store
from trialsim.runs.summary import Reader, endings
from trialsim.runs.workers import Workers
from trialsim.scenario.design import DAYS_IN, Design, ratio_of
from trialsim.scenario.messages import plain
from trialsim.scenario.truths import losses_under
from trialsim.scenario.values import for_arm
from trialsim.scenario.words import listed
from trialsim.streams import Streams
from trialsim.timing.dates import Calendar
from trialsim.world.accrual_posterior import FutureArrivals, PooledPosterior, SitePosterior, match_sites


class Forecasted(NamedTuple):
    design: Design
    real: RealCut
    store: Store
    summary: dict[str, Any]


def forecast_rest(
    design: Design,
    real: RealCut,
    blinded: bool,
    window: float | None,
    dropped: Sequence[str],
    trials: int,
    seed: int,
    workers: Workers,
) -> Forecasted:
    cut, notes, arms = real.cut, real.account.notes(), open_arms(design, dropped)
    if window is not None and not window > 0:
        raise InputError(f"window = {window}: must be a length of time above 0, in {design.time_unit}s.")
    arrivals = _future_arrivals(design, real, 0.0 if window is None else cut.time - window, notes)
    models = [model_for(design, name) for name in design.endpoints]
    if not blinded and not all(model.has_posterior(model.seen(cut), arms) for model in models):
        blinded = True
        notes.append("An arm has fewer than two distinct outcomes, so only dates can be forecast.")
    simulated = design
    if blinded:
        simulated, cut, arms = _pooled_design(design), _pooled_cut(cut), (0,)
        notes.append("From pooled data: the dates are those of a trial that no look stops.")
    source, store = ContinuedTrial.of(simulated, blinded, cut, arrivals, arms, seed), MemoryStore()
    for chunk in workers.simulate([(source, range(trials))]):
        store.add(chunk)
    notes += _assumptions(design, real.cut, source, dropped)
    read = Reader(store, source.name, trials)
    verdicts = {key: None if blinded else value for key, value in endings(read).items() if key in _VERDICTS}
    summary = {
        "as_of": _moment(real.calendar, cut.time),
        "seed": seed,
        "trials": trials,
        "blinded": blinded,
        "enrolled_so_far": len(cut.arm),
        "rate_over_planned": arrivals.factor,
        **verdicts,
        "max_duration_reached": share(read("trials", "ending").equals("ending", "max_duration")),
        "enrolled": mean(read("trials", "enrolled")["enrolled"]),
        "milestones": _milestones(read, real.calendar, blinded),
        "data": real.account.summary(),
        "notes": notes,
    }
    return Forecasted(design, real, store, summary)


_VERDICTS = ("success", "stop_success", "stop_futility", "stop_equivalence", "outcomes")


def _assumptions(design: Design, cut: DataCut, source: ContinuedTrial, dropped: Sequence[str]) -> list[str]:
    (protocol, worlds, present), streams = source.prepared(), Streams(source.seed)
    past = [str(look + 1) for look in Trial(protocol, worlds.draw(streams), streams).play(present).passed_over]
    notes = [f"Already decided, and taken to have continued: look {listed(past)}."] if past else []
    if len(design.arms) > 2 and len(protocol.design.arms) > 1:
        notes.append(
            f"Dropped so far: {listed(dropped)}." if dropped else "All arms are taken to be open; see --dropped."
        )
    assert cut.enrolled_at is not None
    recent = cut.enrolled_at[-20:]
    if cut.closed_at == math.inf and len(recent) == 20 and cut.time - recent[-1] > 0.75 * (recent[-1] - recent[0]) > 0:
        silence = f"{cut.time - recent[-1]:.1f} {design.time_unit}s"
        notes.append(
            f"Nobody has enrolled for {silence}, which slows the forecast. Is the export as recent as --as-of?"
        )
    return notes


def _future_arrivals(design: Design, real: RealCut, since: float, notes: list[str]) -> FutureArrivals:
    arrived, now = real.cut.enrolled_at, real.cut.time
    assert arrived is not None
    if design.enrollment.sites and real.site is not None and all(real.site):
        sites, site, assumed = match_sites(design.enrollment, real.site)
        notes += assumed
        return SitePosterior(sites, site, arrived, max(since, 0), now)
    if design.enrollment.sites:
        notes.append("The data do not give every patient's site, so the sites' summed rate is updated as one.")
    return PooledPosterior(design.enrollment, arrived, since, now)


def _pooled_design(design: Design) -> Design:
    """One arm that stands for all, with their average loss and no history."""
    stated = plain(design) | {"arms": ["pooled"], "control": None, "randomization": {}}
    for name, endpoint in stated["endpoints"].items():
        losses = losses_under(design, None, name)
        for key in ("history", "margin", "test", "estimand", "loss", "loss_rate"):
            endpoint.pop(key, None)
        for key in losses.given("loss", "loss_rate"):
            by_arm = [for_arm(getattr(losses, key), arm, 0) for arm in design.arms]
            endpoint[key] = float(np.average(by_arm, weights=ratio_of(design)))
    return Design.model_validate(stated)


def _pooled_cut(cut: DataCut) -> DataCut:
    arm = np.zeros_like(cut.arm)
    return cut._replace(arm=arm, observed=[observed(arm, status, value, 1) for status, value, _ in cut.observed])


def _moment(calendar: Calendar, time: float | None) -> str | float | None:
    """A patient enrolled on a date is entered at its whole number of days, so a later moment is a later date."""
    if time is None or calendar.start is None:
        return time
    return (calendar.start + datetime.timedelta(math.ceil(time * DAYS_IN[calendar.unit] - 1e-4))).isoformat()


def _milestones(read: Reader, calendar: Calendar, blinded: bool) -> dict[str, Any]:
    def when(times: Array) -> dict[str, Any]:
        levels = quantiles(times)
        errors = {level: value["se"] for level, value in levels.items()}
        return {level: _moment(calendar, value["estimate"]) for level, value in levels.items()} | {"se": errors}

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
