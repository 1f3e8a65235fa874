"""Moving one endpoint's true outcomes: the control by the error of what is borrowed for it, the rest to a margin."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from trialsim.scenario.stated.binary import BetaPrior, BinaryEndpoint, BinarySummary
from trialsim.scenario.stated.endpoint import Endpoint, Setting
from trialsim.scenario.stated.hazards import hazard_curve
from trialsim.scenario.stated.normal import NormalSummary
from trialsim.scenario.stated.survival import SurvivalEndpoint
from trialsim.scenario.stated.truths import read_outcomes
from trialsim.scenario.stated.values import for_arm

Outcomes = Mapping[str, Any]

_CERTAIN_RISK = 1e-6  # No hazard gives a risk of 1.


class Step(NamedTuple):
    """How far the control may truly lie from what is assumed of it."""

    size: float
    of_log_hazard: bool
    words: str


def control_step(endpoint: Endpoint, setting: Setting) -> Step | None:
    """One standard error of the control's history, or else one SD of an informative prior. None with neither."""
    control, history = setting.control, endpoint.history
    if control is None:
        return None
    if history and control in history.arms and for_arm(history.alpha_max, control, 1) > 0:
        return _history_step(history.arms[control])
    if isinstance(endpoint, BinaryEndpoint) and endpoint.test == "bayes":
        return _beta_step(endpoint.prior)
    if isinstance(endpoint, SurvivalEndpoint) and endpoint.test == "beta-binomial":
        return _beta_step(endpoint.beta_prior)
    if isinstance(endpoint, SurvivalEndpoint) and endpoint.test == "bayes":
        return _gamma_step(endpoint)
    return None


def _history_step(past: Any) -> Step:
    words = "one standard error of its history"
    if isinstance(past, NormalSummary):
        return Step(past.sd / math.sqrt(past.patients), False, words)
    if isinstance(past, BinarySummary):
        # A history with no events, or nothing else, is still uncertain.
        rate = min(max(past.events, 0.5), past.patients - 0.5) / past.patients
        return Step(math.sqrt(rate * (1 - rate) / past.patients), False, words)
    return Step(1 / math.sqrt(max(sum(past.events), 1)), True, words)


def _beta_step(prior: BetaPrior) -> Step | None:
    """A prior is informative if it is worth more than the uniform one's two patients."""
    patients = prior.a + prior.b
    if patients <= 2:
        return None
    return Step(math.sqrt(prior.a * prior.b / (patients + 1)) / patients, False, "one SD of its prior")


def _gamma_step(endpoint: SurvivalEndpoint) -> Step | None:
    """A prior is informative if it is worth more than one event in all, and more than Jeffreys' half in some piece."""
    shape = endpoint.prior.shape
    shapes = shape if isinstance(shape, tuple) else (shape,) * (len(endpoint.cuts) + 1)
    if sum(shapes) <= 1 or max(shapes) <= 0.5:
        return None
    return Step(1 / math.sqrt(sum(shapes)), True, "one SD of its prior")


def placed(
    endpoint: Endpoint, outcomes: Outcomes, setting: Setting, margins: Mapping[str, float], step: Step | None = None
) -> tuple[Outcomes, bool]:
    """The control moved by `step`, and the arms in `margins` at those effects from there.

    Also whether the control had to give way, so that every chance stays between 0 and 1.
    """
    control, gave_way = setting.control, False
    assert control is not None
    wanted = endpoint.parameter(outcomes, control, setting) or 0.0
    if step and step.of_log_hazard:
        curve = hazard_curve(outcomes, control, setting).scaled(math.exp(step.size))
        outcomes = {**outcomes, **read_outcomes(endpoint, {control: curve.as_stated()})}
        wanted = endpoint.parameter(outcomes, control, setting) or 0.0
    elif step:
        wanted += step.size
    if isinstance(endpoint, BinaryEndpoint) and endpoint.is_ratio(setting):
        most = 1 / max(1, *margins.values()) if endpoint.estimand == "risk_ratio" else 1
        allowed = min(max(wanted, 0), most)
        moved = {**outcomes, control: allowed}
        return _with_effects(endpoint, moved, setting, margins), allowed != wanted
    if endpoint.is_probability(setting):
        edge = _CERTAIN_RISK if endpoint.timed else 0
        allowed = min(max(wanted, edge - min(0, *margins.values())), 1 - edge - max(0, *margins.values()))
        wanted, gave_way = allowed, abs(allowed - wanted) > 2 * _CERTAIN_RISK
    if change := wanted - (endpoint.parameter(outcomes, control, setting) or 0.0):
        outcomes = _with_effects(endpoint, outcomes, setting, {control: change})
    return _with_effects(endpoint, outcomes, setting, margins), gave_way


def _with_effects(endpoint: Endpoint, outcomes: Outcomes, setting: Setting, effects: Mapping[str, float]) -> Outcomes:
    moved = {
        arm: endpoint.model_copy(update={"margin": effect}).moved_to_boundary(outcomes, arm, setting)
        for arm, effect in effects.items()
    }
    return {**outcomes, **read_outcomes(endpoint, moved)}


def alike(endpoint: Endpoint, one: Outcomes, other: Outcomes, setting: Setting, tolerance: float) -> bool:
    """Whether all arms agree, however they are stated: within `tolerance` SDs of an outcome, or parts of a hazard."""
    for arm in setting.arms:
        if endpoint.timed:
            first, second = (hazard_curve(outcomes, arm, setting) for outcomes in (one, other))
            last = setting.period or 2 * max([first.unit, *first.cuts, *second.cuts])
            times = [time for time in (*first.cuts, *second.cuts, last / 2, last) if time <= last]
            agrees = all(math.isclose(first.cumulative(t), second.cumulative(t), rel_tol=tolerance) for t in times)
        elif endpoint.has_events:
            agrees = abs(one[arm] - other[arm]) <= tolerance * math.sqrt(one[arm] * (1 - one[arm]))
        else:
            distance = max(abs(one[arm].mean - other[arm].mean), abs(one[arm].sd - other[arm].sd))
            agrees = distance <= tolerance * one[arm].sd
        if not agrees:
            return False
    return True
