"""Which observed results stop the trial at each look, found by putting made-up data before its committee."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trialsim.decisions.committee import Committee
from trialsim.decisions.review import Review
from trialsim.inference.cut import DataCut, observed
from trialsim.runs.typical_cuts import Occasion, Unstopped
from trialsim.scenario.derived.moving import truth_with, with_effects
from trialsim.scenario.rules import look_rule, uses_rankings
from trialsim.scenario.rules.questions import MAX, NOW
from trialsim.scenario.rules.ruling import CONTINUE, STOP_EQUIVALENCE, STOP_FUTILITY
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import (
    endpoint_number,
    experimental_arms,
    primary_endpoints,
    ratio_of,
    setting_of,
)
from trialsim.scenario.stated.truths import Truth, at_its_means, is_null, outcomes_of, with_outcomes
from trialsim.status import COMPLETE, EVENT, PENDING

LOOKS_LISTED = 12
_CONTROL_COUNTS = {False: 5, True: 400}
_FIRST_SCAN = 8  # intervals, where the decision can only turn one way
_FINE_SCAN = 4  # to a standard error, where it can turn back
_COUNTS_TRIED = 8_000  # at most, in an analysis whose counts are all tried
REACH, _STEPS = 6, 40  # Effects are tried up to so many standard errors from the margin, in so many steps to one.


class Region(NamedTuple):
    """Its ends are included, and infinite where nothing lies beyond them."""

    decision: str  # "success", "futility" or "equivalence"
    low: float
    high: float


class Boundary(NamedTuple):
    endpoint: str
    arm: str
    look: int | None
    """Counted from 1; None for the final analysis."""
    enrolled: int
    known: int
    """The arm's known outcomes; for a time to an event, its events."""
    pending: int
    known_of_control: int | None
    pending_of_control: int | None
    control_events: int | None
    counts_events: bool
    """Whether the regions are of the arm's events, and not of the estimate."""
    is_exact: bool
    regions: list[Region]


def why_no_boundaries(scenario: Scenario, has_own_rule: bool) -> str:
    if has_own_rule:
        return "a function of the user's decides the looks"
    if scenario.platform:
        return "an arm of a platform has no typical information at a look"
    if uses_rankings(scenario):
        return "the rules rank the arms, so no one arm's result decides"
    return "" if with_outcomes(scenario.truths) else "no truth states the outcomes"


def boundaries(scenario: Scenario, in_full: bool = False) -> list[Boundary]:
    """With a few likely counts of the control's events, or `in_full` with all."""
    listed = len(scenario.looks.triggers())
    occasions = [*range(LOOKS_LISTED if scenario.looks.every else min(listed, LOOKS_LISTED)), None]
    return [
        boundary
        for name in primary_endpoints(scenario)
        for arm in _unlike_arms(scenario, name)
        for boundary in _Search(scenario, name, arm).over(occasions, in_full)
    ]


def _unlike_arms(scenario: Scenario, name: str) -> list[str]:
    """The first of those with each share of the patients, prior and history."""
    endpoint, kinds = scenario.endpoints[name], dict[str, str]()
    for arm in experimental_arms(scenario):
        has_history = endpoint.history is not None and arm in endpoint.history.arms
        kind = ratio_of(scenario)[scenario.arms.index(arm)], endpoint.prior_of(arm), has_history and arm
        kinds.setdefault(repr(kind), arm)
    return list(kinds.values())


def _runs_of(decision: Callable[[int], str | None], first: Iterable[float]) -> list[tuple[str | None, int, int]]:
    """Each stretch of whole numbers with one decision. Between two tried numbers that agree, none is looked for."""
    tried = {place: decision(place) for place in sorted({round(own) for own in first})}
    gaps = list(itertools.pairwise(tried))
    while gaps:
        left, right = gaps.pop()
        if right - left > 1 and tried[left] != tried[right]:
            middle = (left + right) // 2
            tried[middle] = decision(middle)
            gaps += [(left, middle), (middle, right)]
    groups = [(own, list(places)) for own, places in itertools.groupby(sorted(tried), tried.__getitem__)]
    return [(own, places[0], places[-1]) for own, places in groups]


class _Search:
    """For one arm on one endpoint. Other arms are on the margin, and other primary endpoints count as passed."""

    def __init__(self, scenario: Scenario, name: str, arm: str) -> None:
        self._scenario, self._name, self._arm_name = scenario, name, arm
        self._endpoint, self._setting = scenario.endpoints[name], setting_of(scenario)
        self._index, self._arm = endpoint_number(scenario, name), scenario.arms.index(arm)
        control = self._setting.control
        self._control = scenario.arms.index(control) if control else None
        self._unstopped = Unstopped(scenario)
        self._committee = Committee(scenario, passed=[own for own in primary_endpoints(scenario) if own != name])
        truths = with_outcomes(scenario.truths)
        self._truth = at_its_means(truths[min(truths, key=lambda own: is_null(own, truths[own]))])
        others = {own: self._endpoint.boundary(self._setting) for own in experimental_arms(scenario) if own != arm}
        self._truth = self._moved(others) or self._truth
        self._counts_events = self._endpoint.type == "binary" and not self._endpoint.adjust_for
        history, is_stated = self._endpoint.history, look_rule(scenario).is_listed or scenario.final.success
        is_two_sided = self._endpoint.alternative == "two-sided" or scenario.looks.equivalence
        self._can_turn_back = bool(is_two_sided or is_stated or (history and arm in history.arms))
        is_drawn = self._endpoint.history is not None and self._endpoint.history.method == "mc"
        self._is_exact = len(experimental_arms(scenario)) == len(scenario.endpoints) == 1 and not is_drawn

    def _moved(self, effects: dict[str, float]) -> Truth | None:
        outcomes = outcomes_of(self._scenario, self._truth, self._name)
        try:
            moved = with_effects(self._endpoint, outcomes, self._setting, effects)
            return truth_with(self._scenario, self._truth, self._name, moved)
        except ValueError:
            return None

    def over(self, occasions: Sequence[Occasion], in_full: bool) -> Iterator[Boundary]:
        typical = self._unstopped.typical(self._truth, self._index, self._arm, occasions, not self._counts_events)
        for occasion, (trial, cut) in typical.items():
            if not self._counts_events:
                yield from self._by_effect(occasion, trial, cut)
                continue
            counts = self._control_counts(cut, in_full)
            yield from (self._by_count(occasion, cut, events, _COUNTS_TRIED // len(counts)) for events in counts)

    def _review(self, occasion: Occasion, cut: DataCut) -> Review:
        course, streams = self._unstopped.course, self._unstopped.streams(0)
        if occasion is None:
            return self._committee.conclude(cut, course, streams)
        return self._committee.review(cut, occasion, course, streams)

    def _decision(self, review: Review) -> str:
        ruling = review.ruling
        if self._arm in ruling.claimed:
            return "success"
        if self._arm in ruling.dropped or ruling.decision == STOP_FUTILITY:
            return "futility"
        return "equivalence" if ruling.decision == STOP_EQUIVALENCE else CONTINUE

    def _counts(self, cut: DataCut, arm: int | None) -> tuple[int, int] | tuple[None, None]:
        """Known and pending."""
        if arm is None or arm not in self._unstopped.course.open_arms:
            return None, None
        tally = cut.observed[self._index].tally[arm].tolist()
        return tally[EVENT] + (0 if self._endpoint.timed else tally[COMPLETE]), tally[PENDING]

    def _boundary(
        self, occasion: Occasion, cut: DataCut, control_events: int | None, is_exact: bool, regions: list[Region]
    ) -> Boundary:
        look, (known, pending) = None if occasion is None else occasion + 1, self._counts(cut, self._arm)
        of_control = self._counts(cut, self._control)
        sizes = len(cut.arm), known or 0, pending or 0, of_control[0], of_control[1]
        stops = [region for region in regions if region.decision != CONTINUE]
        return Boundary(self._name, self._arm_name, look, *sizes, control_events, self._counts_events, is_exact, stops)

    def _control_counts(self, cut: DataCut, in_full: bool) -> Sequence[int | None]:
        known, _ = self._counts(cut, self._control)
        if known is None:
            return [None]
        outcomes = outcomes_of(self._scenario, self._truth, self._name)
        rate = self._endpoint.parameter(outcomes, self._setting.control or "", self._setting) or 0.0
        reach = 2 * math.sqrt(known * rate * (1 - rate))
        if in_full:
            reach = known if known < _CONTROL_COUNTS[True] else 3 * reach
        low, high = max(known * rate - reach, 0), min(known * rate + reach, known)
        return np.unique(np.linspace(low, high, _CONTROL_COUNTS[in_full]).round().astype(int)).tolist()

    def _with_events(self, cut: DataCut, arm: int, events: int) -> DataCut:
        status, value, _ = cut.observed[self._index]
        status, known = status.copy(), np.flatnonzero((cut.arm == arm) & np.isin(status, (COMPLETE, EVENT)))
        status[known] = COMPLETE
        status[np.random.default_rng(0).permutation(known)[:events]] = EVENT
        by_endpoint = list(cut.observed)
        by_endpoint[self._index] = observed(cut.arm, status, value, len(self._scenario.arms))
        return cut._replace(observed=by_endpoint)

    def _by_count(self, occasion: Occasion, cut: DataCut, control_events: int | None, most: int) -> Boundary:
        """At `most` so many counts are tried first."""
        if control_events is not None and self._control is not None:
            cut = self._with_events(cut, self._control, control_events)
        known, imputed = self._counts(cut, self._arm)[0] or 0, []

        def decision(events: int) -> str:
            review = self._review(occasion, self._with_events(cut, self._arm, events))
            predictions = [own for horizon in (NOW, MAX) for own in review.view.known_predictions(self._arm, horizon)]
            imputed.extend([review.view.noted_evidence(self._arm)[1], *(own.imputations for own in predictions)])
            for each in look_rule(self._scenario).comparisons() if occasion is not None and not any(imputed) else ():
                imputed.append(review.view.imputations_behind(each.question, self._arm))
            return self._decision(review)

        first, is_whole = np.linspace(0, known, _FIRST_SCAN + 1), not self._can_turn_back or known < most
        if self._can_turn_back:
            # On the arcsine scale a count's standard error is the same everywhere.
            angles = np.linspace(0, math.pi / 2, math.ceil(_FINE_SCAN * math.pi * math.sqrt(known)) + 2)
            first = np.arange(known + 1.0) if is_whole else known * np.sin(angles) ** 2
        regions = [
            Region(own or CONTINUE, low if low else -math.inf, high if high < known else math.inf)
            for own, low, high in _runs_of(decision, first.tolist())
        ]
        return self._boundary(occasion, cut, control_events, self._is_exact and is_whole and not any(imputed), regions)

    def _by_effect(self, occasion: Occasion, trial: int, cut: DataCut) -> Iterator[Boundary]:
        """The same patients are given ever other true effects, and the estimate is noted where the decision turns."""
        error, is_ratio = (
            self._unstopped.standard_error(cut, self._index, self._arm),
            self._endpoint.is_ratio(self._setting),
        )
        if not 0 < error < math.inf:
            return

        @functools.cache
        def seen(step: int) -> tuple[str | None, float]:
            effect = step / _STEPS * error
            truth = self._moved({self._arm_name: math.exp(min(effect, 20)) if is_ratio else effect})
            moved = self._unstopped.cuts(truth, trial).get(occasion) if truth else None
            review = self._review(occasion, moved) if moved else None
            estimate = review and review.view.has_posterior and review.view.finding(self._arm, self._index).estimate
            return (self._decision(review), estimate.value) if review and estimate else (None, math.nan)

        first = [_STEPS * errors for errors in self._first_effects(error, is_ratio)]
        runs = [run for run in _runs_of(lambda step: seen(step)[0], first) if run[0]]
        edges = [(seen(before[2])[1] + seen(after[1])[1]) / 2 for before, after in itertools.pairwise(runs)]
        ends = itertools.pairwise([-math.inf, *edges, math.inf])
        regions = [Region(run[0] or CONTINUE, *own) for run, own in zip(runs, ends, strict=False)]
        sliver = error / (2 * _FINE_SCAN if self._can_turn_back else 2)
        yield self._boundary(occasion, cut, None, False, _settled(regions, sliver, is_ratio))

    def _first_effects(self, error: float, is_ratio: bool) -> list[float]:
        """In standard errors from no effect: about the margin, and if the decision can turn back, its mirror and 0."""
        margins = [self._endpoint.boundary(self._setting)]
        if self._can_turn_back and self._control is not None:
            margins += [self._endpoint.mirrored_boundary(self._setting), float(is_ratio)]
        centres = [(math.log(margin) if is_ratio else margin) / error for margin in margins]
        if not self._can_turn_back:
            return (centres[0] + np.linspace(-REACH, REACH, _FIRST_SCAN + 1)).tolist()
        reach = range(-REACH * _FINE_SCAN, REACH * _FINE_SCAN + 1)
        return [(round(centre * _FINE_SCAN) + step) / _FINE_SCAN for centre in centres for step in reach]


def _settled(regions: Sequence[Region], least: float, is_ratio: bool) -> list[Region]:
    """Near a boundary the decision can flicker as single outcomes change. Those slivers are shared out."""

    def width(region: Region) -> float:
        low, high = (math.log(max(end, 1e-300)) if is_ratio else end for end in region[1:])
        return high - low

    kept: list[Region] = []
    for place, region in enumerate(regions):
        is_between_alike = 0 < place < len(regions) - 1 and regions[place - 1].decision == regions[place + 1].decision
        if is_between_alike and width(region) < least:
            continue
        if kept and kept[-1].decision == region.decision:
            kept[-1] = kept[-1]._replace(high=region.high)
        elif kept:
            edge = (kept[-1].high + region.low) / 2
            kept[-1:] = [kept[-1]._replace(high=edge), region._replace(low=edge)]
        else:
            kept.append(region)
    return kept
