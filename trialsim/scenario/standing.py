"""Which arms are truly best, and which truly ineffective, under a truth."""

import math

from trialsim.scenario.design import Design, experimental_arms, recruiting_arms, setting_of
from trialsim.scenario.truths import Truth, outcomes_of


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
            high = low = endpoint.boundary(setting)
            if endpoint.alternative == "two-sided" and setting.control:
                low = 1 / high if endpoint.is_ratio(setting) else -high
            # Hazards typed to a few digits put a null truth only nearly on its margin.
            slack = 1e-4 if endpoint.timed else 1e-9 * max(abs(high), 1)
            above = effect is not None and endpoint.alternative != "less" and effect > high + slack
            below = effect is not None and endpoint.alternative != "greater" and effect < low - slack
            holds.append(None if effect is None else above or below)
        if False in holds:
            ineffective.append(arm)
        elif None in holds:
            return None
    return ineffective
