"""Where a running trial stands, as the start of its continuations; and what had to be assumed."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.data.cutting import RealCut
from trialsim.data.remedies import argument, option
from trialsim.engine.present import Past, Present
from trialsim.errors import InputError
from trialsim.inference.cut import DataCut
from trialsim.inference.models import model_for
from trialsim.inference.models.base import PriorReliance
from trialsim.real.analysis import open_arms
from trialsim.real.at_risk import (
    PlannedHazards,
    followed_to_today,
    raised_to_the_data,
    with_planning_priors,
    without_the_silent,
)
from trialsim.real.continuation import ContinuedTrial, Standing, past_of
from trialsim.real.pooling import design_of_dates, needs_outcomes, pooled_cut, pooled_design
from trialsim.scenario.rules import look_rule
from trialsim.scenario.said.phrases import listed, span
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.truths import losses_under
from trialsim.scenario.stated.values import DAYS_IN
from trialsim.status import LOST
from trialsim.world.accrual_posterior import PooledPosterior, SitePosterior, match_sites
from trialsim.world.future_arrivals import (
    FutureArrivals,
    OpenTime,
    Steps,
    recruiting_time,
    steps_of,
    time_to_enroll_all,
)


class Assumptions(NamedTuple):
    """What the user and the scenario's truths say. Times are in the scenario's unit."""

    steady: bool
    window: float | None
    blinded: bool
    dropped: Sequence[str]
    ended_after: float | None
    planning_truth: str
    planned_hazards: PlannedHazards
    acting: Mapping[str, Sequence[str]]
    """By endpoint, the covariates that have an effect under any truth."""


class Start(NamedTuple):
    source: ContinuedTrial
    blinded: bool
    arrivals: FutureArrivals
    steps: Steps | None
    reliances: dict[str, list[PriorReliance]]
    notes: list[str]


def start_of(design: Design, real: RealCut, assumed: Assumptions, seed: int) -> Start:
    cut, arms, blinded = real.cut, open_arms(design, assumed.dropped), assumed.blinded
    may_have_stopped, stated = _may_have_stopped(design, cut), design
    notes: list[str] = []
    if real.has_outcomes:
        cut = _at_risk(design, cut, assumed.ended_after, notes)
    else:
        _refuse_unknown_pauses(design, cut)
        notes.append(_dates_alone(design))
        design, blinded = design_of_dates(design), True
    models = [model_for(design, name) for name in design.endpoints]
    if not blinded and not all(model.has_posterior(model.seen(cut), arms) for model in models):
        blinded = True
        notes.append("An arm has too few distinct outcomes, so only dates can be forecast.")
    if blinded:
        design, cut, arms = pooled_design(design, cut), pooled_cut(cut), (0,)
        notes.append("From pooled data: the dates are those of a trial that no look stops.")
    elif len(design.arms) > 2 and assumed.dropped:
        notes.append(f"Dropped so far: {listed(assumed.dropped)}.")
    elif len(design.arms) > 2:
        notes.append(f"All arms are taken to be open; see {argument('dropped')}.")

    notes += _covariates_left_out(stated, design, assumed) if real.has_outcomes else []
    today = followed_to_today(design, cut)
    plans = assumed.planned_hazards if real.has_outcomes else {}
    hazards = {name: raised_to_the_data(design, today, name, own) for name, own in plans.items()}
    believed, planned = with_planning_priors(design, hazards)
    if planned:
        notes.append(
            f"The hazards of {listed(planned)} under the truth {assumed.planning_truth}, averaged over its arms, count "
            "as a weak prior: one event in each arm and piece."
        )
    if raised := [name for name in planned if hazards[name] != list(plans[name])]:
        notes.append(f"Events of {listed(raised)} have come faster than planned, so that prior is raised to meet them.")
    present = Present(cut.time, cut.arm, arms, may_have_stopped)
    standing = Standing(design, believed, blinded, cut, present)
    so_far = past_of(standing)
    notes += _past_looks(so_far)
    arrivals, steps = _future_arrivals(design, real, so_far, assumed, notes)
    drawn_from = {name: model_for(believed, name).for_looks() for name in design.endpoints}
    reliances = {name: model.reliances(model.seen(today), arms, imputes=True) for name, model in drawn_from.items()}
    return Start(ContinuedTrial.of(standing, arrivals, seed), blinded, arrivals, steps, reliances, notes)


def _at_risk(design: Design, cut: DataCut, ended_after: float | None, notes: list[str]) -> DataCut:
    cut, silent = without_the_silent(design, cut, ended_after)
    for name, (count, longest) in silent.items():
        notes.append(
            f"No longer at risk for {name}, after no news for over {span(design, round(longest, 1))}: {count:,}. "
            f"{argument('ended_after')} sets that time, and {option('lost', ['COLUMN=VALUE'])} marks any others."
        )
    today = followed_to_today(design, cut)
    for (name, endpoint), observed, until_now in zip(
        design.endpoints.items(), cut.observed, today.observed, strict=True
    ):
        if endpoint.timed and observed.value.sum() < 0.95 * until_now.value.sum():
            notes.append(
                f"{1 - observed.value.sum() / until_now.value.sum():.0%} of the follow-up for {name} lies after the "
                "last contacts, and is taken as free of events. If events are reported late, state "
                f"follow_up.data_lag. If the export is older than {argument('as_of')}, give its date."
            )
        gone, losses = observed.tally[:, LOST].sum(), losses_under(design, None, name)
        if endpoint.timed and gone > max(0.1 * len(cut.arm), 4) and not (losses.loss or losses.loss_rate):
            notes.append(
                f"Caution: follow-up for {name} has ended early for {gone / len(cut.arm):.0%} of the patients, but the "
                "design expects that of nobody, so events are forecast too soon. State follow_up.loss_rate or period."
            )
    return cut


def _covariates_left_out(stated: Design, used: Design, assumed: Assumptions) -> list[str]:
    """Those at high risk have their events first, so the hazard of the rest falls."""
    notes = []
    for name, endpoint in stated.endpoints.items():
        acting = dict.fromkeys((*endpoint.adjust_for, *assumed.acting[name])) if endpoint.timed else {}
        if left_out := [covariate for covariate in acting if covariate not in used.endpoints[name].adjust_for]:
            notes.append(
                f"Caution: the hazards of {name} ignore {listed(left_out)}, so events may be forecast too soon. To "
                "use a covariate, list it in adjust_for, and give every patient's value."
            )
    return notes


def _refuse_unknown_pauses(design: Design, cut: DataCut) -> None:
    looks = design.looks
    pauses = looks.pause_enrollment and looks.decision_lag > 0 and cut.closed_at == math.inf
    if pauses and any(map(needs_outcomes, looks.triggers())):
        raise InputError(
            "looks.pause_enrollment: enrollment pauses at a look that outcomes trigger, so dates alone cannot forecast "
            f"it. Add the column for {listed(design.endpoints)} to the data."
        )


def _dates_alone(design: Design) -> str:
    unknown = [f"look {k}" for k, trigger in enumerate(design.looks.triggers(), 1) if needs_outcomes(trigger)]
    if needs_outcomes(design.final.at):
        unknown.append("the end")
    words = f"The data have no column for {listed(design.endpoints, 'or')}, so enrollment alone is forecast"
    return f"{words}, and not {listed(unknown, 'or')}." if unknown else f"{words}."


def _may_have_stopped(design: Design, cut: DataCut) -> bool:
    """Enrollment has closed short, in a design that goes on after a stop."""
    closed_short = cut.closed_at < math.inf and len(cut.arm) < design.enrollment.max_patients
    return closed_short and look_rule(design).follows_up_a_stop


def _past_looks(so_far: Past) -> list[str]:
    past = [str(look + 1) for look, _ in so_far.looks]
    if not past:
        return []
    if not so_far.has_stopped:
        return [f"Already decided, and taken to have continued: look {listed(past)}."]
    return [
        f"Already decided: look {listed(past)}. Enrollment is taken to have closed on a stop for success, which "
        "cancels later looks but those timed from the close. After a stop for futility no success would count."
    ]


def _future_arrivals(
    design: Design, real: RealCut, so_far: Past, assumed: Assumptions, notes: list[str]
) -> tuple[FutureArrivals, Steps | None]:
    """The rate is judged over the time for which enrollment was open."""
    cut = real.cut
    assert cut.enrolled_at is not None
    open_until = min(cut.closed_at, cut.time, so_far.paused_since)
    open_time = OpenTime(_pauses(design, cut.enrolled_at, open_until, so_far))
    if open_time.paused:
        notes.append(
            f"Pauses for decisions, {span(design, round(open_time.paused, 1))} in all, are no slow enrollment."
        )
    arrived, now = open_time.at(cut.enrolled_at), open_time.at(np.array([open_until])).item()
    recruiting = recruiting_time(design.enrollment)
    if open_until == cut.time:
        notes += _lull(design, recruiting.totals_by(np.append(arrived[-20:], now)))
    notes += _against_the_plan(design, arrived)
    before = 0.0 if assumed.window is None else recruiting.total_by(now) - assumed.window
    since = recruiting.arrival_times(np.array([before])).item() if before > 0 else 0.0
    steady: PooledPosterior | SitePosterior = PooledPosterior(design.enrollment, arrived, since, now)
    if design.enrollment.sites and real.site is not None and all(real.site):
        sites, site, of_sites = match_sites(design.enrollment, real.site)
        steady = SitePosterior(sites, site, arrived, since, now)
        notes += of_sites
    elif design.enrollment.sites:
        notes.append("The data do not give every patient's site, so the sites' summed rate is updated as one.")
    days = cut.enrolled_at * DAYS_IN[design.time_unit]
    is_dated = np.allclose(days, np.rint(days), rtol=0, atol=1e-6)
    steps = steps_of(steady, arrived, 1 / DAYS_IN[design.time_unit] if is_dated else None)
    memory = time_to_enroll_all(design.enrollment, len(arrived), now)
    return FutureArrivals(steady, open_time, None if assumed.steady else steps, memory), steps


def _pauses(design: Design, enrolled_at: Array, open_until: float, so_far: Past) -> list[tuple[float, float]]:
    """Of the looks that have been decided. One in which patients came all the same began after the last of them."""
    pauses = []
    for _, time in so_far.looks if design.looks.pause_enrollment else ():
        end = time + design.looks.decision_lag
        start = max(time, enrolled_at[enrolled_at < end - 1e-9].max(initial=0))
        if start < end <= open_until:
            pauses.append((start, end))
    return pauses


def _against_the_plan(design: Design, arrived: Array) -> list[str]:
    rates, changes = np.array(design.enrollment.rates or (1,)), np.array(design.enrollment.change_times)
    if rates.all():
        return []
    count = ((rates[changes.searchsorted(arrived)] == 0) & (rates[changes.searchsorted(arrived, "right")] == 0)).sum()
    words = (
        f"Caution: enrolled while the plan's rate is 0: {count:,}. Correct enrollment.rates, which shapes the forecast."
    )
    return [words] if count > 1 else []


def _lull(design: Design, times: Array) -> list[str]:
    """From the last patients' times, and then today's."""
    silence = times[-1] - times[-2]
    if len(times) <= 20 or not silence > 0.75 * (times[-2] - times[0]) > 0:
        return []
    return [
        f"Nobody has enrolled for {silence:.1f} {design.time_unit}s, which slows the forecast. "
        f"Is the export as recent as {argument('as_of')}?"
    ]
