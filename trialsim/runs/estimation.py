"""How well an effect is estimated."""

from typing import Any

import numpy as np

from trialsim.compiled import Array
from trialsim.runs.estimates import mean, share
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import experimental_arms, setting_of
from trialsim.scenario.stated.truths import outcomes_of


def true_effects(scenario: Scenario, truth: str, name: str) -> dict[str, float | None]:
    """By arm. None where no one number is the effect."""
    arms, stated = experimental_arms(scenario), scenario.truths[truth]
    if not stated.outcomes:
        return dict.fromkeys(arms)
    outcomes, endpoint = outcomes_of(scenario, stated, name), scenario.endpoints[name]
    return {arm: endpoint.true_effect(outcomes, arm, setting_of(scenario)) for arm in arms}


def estimation(true: Array, estimate: Array, low: Array, high: Array, is_ratio: bool) -> dict[str, Any]:
    """From values by trial, with NaN where there is none. Ratios are judged on the log scale."""
    if is_ratio:
        true = np.where(true > 0, true, np.nan)
        true, estimate, low, high = (np.log(values.clip(1e-300)) for values in (true, estimate, low, high))
    return {
        "estimate": mean(estimate),
        "bias": mean(estimate - true),
        "mean_squared_error": mean((estimate - true) ** 2),
        "coverage": share(((low <= true) & (true <= high))[~np.isnan(estimate - true)]),
        "interval_width": mean(high - low),
    }
