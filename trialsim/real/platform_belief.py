"""What a running platform's continuations are drawn from: its outcomes so far, and the times that it enrolled."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.decisions.platform import periods_of, with_periods
from trialsim.inference.cut import DataCut, part_of
from trialsim.inference.models import model_for
from trialsim.real.platform_so_far import SAME_MOMENT, PlatformSoFar
from trialsim.real.pooling import pooled_design
from trialsim.scenario.derived.comparisons import design_among
from trialsim.scenario.stated.design import Design, adjusts_for_periods, control_arm
from trialsim.scenario.stated.enrollment import Enrollment
from trialsim.status import COMPLETE, EVENT
from trialsim.timing.rates import planned_rate


class Belief(NamedTuple):
    """How the platform's patients enter a model of fewer arms."""

    stand_in: Array
    """By arm, the model's arm that stands for it."""
    learnt_from: Array
    """The patients whose outcomes the model is fitted to."""
    periods: Array | None

    def everyone(self, cut: DataCut) -> DataCut:
        return part_of(cut, np.arange(len(cut.arm)), self.stand_in[cut.arm], self.stand_in.max() + 1)

    def learnt(self, cut: DataCut) -> DataCut:
        cut = cut if self.periods is None else with_periods(cut, self.periods)
        return part_of(cut, self.learnt_from, self.stand_in[cut.arm[self.learnt_from]], self.stand_in.max() + 1)


def pooled_belief(design: Design, cut: DataCut) -> tuple[Design, Belief]:
    belief = Belief(np.zeros(len(design.arms), dtype=np.int64), np.arange(len(cut.arm)), None)
    return pooled_design(design, cut), belief


def _has_outcomes(design: Design, cut: DataCut, arms: tuple[int, ...]) -> bool:
    """On every endpoint, enough for a posterior that is more than the prior."""
    for name, observed in zip(design.endpoints, cut.observed, strict=True):
        model, counts = model_for(design, name), observed.tally[list(arms)]
        known = counts.sum(1) if design.endpoints[name].timed else counts[:, COMPLETE] + counts[:, EVENT]
        if not (known.all() and model.has_posterior(model.seen(cut), arms)):
            return False
    return True


def belief_of(design: Design, cut: DataCut, so_far: PlatformSoFar) -> tuple[Design, Belief] | None:
    """An arm with too few outcomes is taken to be like the control. None if the control has too few itself.

    The controls count as they do in the analyses still to come, so that a drift misleads it no more than them.
    """
    assert design.platform
    control, stints = design.arms.index(control_arm(design) or ""), so_far.stints
    if not _has_outcomes(design, cut, (control,)):
        return None
    known = [arm for arm in stints if _has_outcomes(design, cut, (control, arm))]
    if not known:
        return pooled_belief(design, cut)
    kept = sorted([control, *known])
    stand_in = np.array([kept.index(arm if arm in kept else control) for arm in range(len(design.arms))])
    patients, periods = np.flatnonzero(np.isin(cut.arm, kept)), None
    if design.platform.controls == "concurrent":
        period = math.inf if design.final.at else design.follow_up.period or 0
        to_judge = [
            arm for arm in known if not so_far.arms[arm].has_verdict and stints[arm].stopped_at + period > cut.time
        ]
        first = min((stints[arm].first for arm in to_judge), default=0)
        recent = patients[(patients >= first) | (cut.arm[patients] != control)]
        if _has_outcomes(design, part_of(cut, recent, cut.arm[recent], len(design.arms)), (control,)):
            patients = recent
    if adjusts_for_periods(design):
        # A period with no outcome yet is taken to be like the one before it.
        periods, status = periods_of(stints, len(cut.arm)), cut.observed[0].status[patients]
        seen = np.unique(periods[patients[(status == COMPLETE) | (status == EVENT)]])
        periods = np.maximum(seen.searchsorted(periods, "right") - 1, 0)
    count = 1 if periods is None else int(periods.max()) + 1
    return design_among(design, [design.arms[arm] for arm in known], count), Belief(stand_in, patients, periods)


def gaps_of(so_far: PlatformSoFar, until: float) -> list[tuple[float, float]]:
    """The stretches of time in which no arm recruited."""
    gaps, open_until = [], 0.0
    spans = sorted((own.opened_at, own.stint.stopped_at) for own in so_far.arms.values() if own.stint)
    for opened_at, stopped_at in [*spans, (until, until)]:
        if min(opened_at, until) > open_until + SAME_MOMENT:
            gaps.append((open_until, min(opened_at, until)))
        open_until = max(open_until, stopped_at)
    return gaps


def with_gaps(enrollment: Enrollment, gaps: Array) -> Enrollment:
    """The plan as one rate, which is 0 between each pair of times."""
    rate, steps_of_a_ramp = planned_rate(enrollment), np.linspace(0, enrollment.ramp, 9)
    edges = np.unique([*rate.starts, *steps_of_a_ramp, *gaps.ravel()])
    edges = np.append(edges, edges[-1] + 1)
    rates, middles = np.diff(rate.totals_by(edges)) / np.diff(edges), (edges[:-1] + edges[1:]) / 2
    rates[((gaps[:, :1] < middles) & (middles < gaps[:, 1:])).any(0)] = 0
    keys = {"rates": tuple(rates.tolist()), "change_times": tuple(edges[1:-1].tolist()), "ramp": 0, "sites": None}
    return enrollment.model_copy(update=keys)
