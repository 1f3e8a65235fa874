"""Which arms are truly best, which truly work, and which are truly ineffective, under a truth."""

import math
from collections.abc import Mapping
from typing import Any

from trialsim.scenario.stated.design import Design, experimental_arms, max_duration, recruiting_arms, setting_of
from trialsim.scenario.stated.endpoint import Endpoint, Setting
from trialsim.scenario.stated.hazards import hazard_curve
from trialsim.scenario.stated.truths import Truth, outcomes_of


def best_arms(design: Design, truth: Truth) -> list[str]:
    """On the first endpoint. Empty where the arms have no order."""
    name, endpoint = next(iter(design.endpoints.items()))
    outcomes, sign = outcomes_of(design, truth, name), -1 if endpoint.alternative == "less" else 1
    stated = {arm: endpoint.parameter(outcomes, arm, setting_of(design)) for arm in recruiting_arms(design)}
    scores = {arm: sign * value for arm, value in stated.items() if value is not None}
    if endpoint.alternative == "two-sided" or len(scores) < len(stated):
        return []
    return [arm for arm, score in scores.items() if math.isclose(score, max(scores.values()), abs_tol=1e-12)]


def ineffective_arms(design: Design, truth: Truth) -> list[str] | None:
    """The arms whose success would be a false claim. None where an effect is not one number."""
    if design.looks.rule == "best":
        best = best_arms(design, truth)
        return [arm for arm in design.arms if [arm] != best] if best else None
    setting, ineffective = setting_of(design), []
    for arm in experimental_arms(design):
        holds = []
        for name, endpoint in design.endpoints.items():
            effect = endpoint.true_effect(outcomes_of(design, truth, name), arm, setting)
            holds.append(None if effect is None else _beyond_boundary(endpoint, setting, effect))
        if False in holds:
            ineffective.append(arm)
        elif None in holds:
            return None
    return ineffective


def working_arms(design: Design, truth: Truth) -> list[str]:
    """The arms whose selection is a true success: those that work on every endpoint."""
    by_endpoint = [arms_working_on(design, truth, name) for name in design.endpoints]
    return [arm for arm in design.arms if all(arm in working for working in by_endpoint)]


def arms_working_on(design: Design, truth: Truth, name: str) -> list[str]:
    """Those beyond the margin or goal; under rule "best", those that beat some arm and are outdone by none.

    Where hazards are not proportional, it is enough that the cumulative hazard is beyond the margin at some time.
    """
    endpoint, setting, outcomes = design.endpoints[name], setting_of(design), outcomes_of(design, truth, name)
    if design.looks.rule == "best":
        pairs = [(arm, rival) for arm in design.arms for rival in design.arms]
        wins = {pair for pair in pairs if _beats(design, endpoint, outcomes, *pair)}
        outdone = {loser for winner, loser in wins if (loser, winner) not in wins}
        return [arm for arm in design.arms if arm not in outdone and any(winner == arm for winner, _ in wins)]
    working = []
    for arm in experimental_arms(design):
        effect = endpoint.true_effect(outcomes, arm, setting)
        effects = [] if effect is None else [effect]
        if endpoint.is_ratio(setting) and setting.control:
            ratios = _cumulative_ratios(design, outcomes, arm, setting.control)
            effects = (effects or ratios) if ratios else []  # With no event in either arm there is no ratio.
        if any(_beyond_boundary(endpoint, setting, value) for value in effects):
            working.append(arm)
    return working


def _beyond_boundary(endpoint: Endpoint, setting: Setting, effect: float) -> bool:
    high = low = endpoint.boundary(setting)
    if endpoint.alternative == "two-sided" and setting.control:
        low = 1 / high if endpoint.is_ratio(setting) else -high
    # Hazards typed to a few digits put a null truth only nearly on its margin.
    slack = 1e-4 if endpoint.timed else 1e-9 * max(abs(high), 1)
    above = endpoint.alternative != "less" and effect > high + slack
    below = endpoint.alternative != "greater" and effect < low - slack
    return above or below


def _beats(design: Design, endpoint: Endpoint, outcomes: Mapping[str, Any], arm: str, rival: str) -> bool:
    setting, sign = setting_of(design), -1 if endpoint.alternative == "less" else 1
    if endpoint.is_ratio(setting):
        return any(sign * (ratio - 1) > 1e-9 for ratio in _cumulative_ratios(design, outcomes, arm, rival))
    own, other = (endpoint.parameter(outcomes, name, setting) or 0.0 for name in (arm, rival))
    return sign * (own - other) > 0 and not math.isclose(own, other, abs_tol=1e-12)


def _cumulative_ratios(design: Design, outcomes: Mapping[str, Any], arm: str, other: str) -> list[float]:
    """One arm's cumulative hazard over another's, at times that span the follow-up."""
    own, base = (hazard_curve(outcomes, name, setting_of(design)) for name in (arm, other))
    end = design.follow_up.period or max_duration(design)
    times = [end / 2**halvings for halvings in range(16)] + [cut for cut in (*own.cuts, *base.cuts) if cut < end]
    pairs = [(own.cumulative(time), base.cumulative(time)) for time in times]
    return [above / below if below else math.inf for above, below in pairs if above or below]
