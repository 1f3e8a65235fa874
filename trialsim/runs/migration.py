"""Run folders of format 1, which were computed under other defaults and before some methods were corrected."""

from collections.abc import Iterator
from typing import Any

from trialsim.scenario.keys import quoted
from trialsim.scenario.rules import look_rule
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import setting_of
from trialsim.scenario.stated.hazards import hazard_curve
from trialsim.scenario.stated.priors import GammaPrior
from trialsim.scenario.stated.survival import SurvivalEndpoint
from trialsim.scenario.stated.truths import outcomes_of


def with_defaults_of_format_1(scenario: Scenario) -> Scenario:
    """The scenario with keys that state what it meant then."""
    changes: dict[str, Any] = {}
    for name, endpoint in scenario.endpoints.items():
        if not isinstance(endpoint, SurvivalEndpoint):
            continue
        key = f"endpoints.{quoted(name)}"
        if endpoint.uses_ratio_model(setting_of(scenario)):
            changes[f"{key}.ratio_model"] = "weighted"
        for part, prior in (("prior", endpoint.prior), ("interim_prior", endpoint.interim_prior)):
            if isinstance(prior, GammaPrior) and not prior.given("rate") and scenario.time_unit != "month":
                changes[f"{key}.{part}.rate"] = 0.1
    return scenario.with_values(changes) if changes else scenario


def superseded_methods(scenario: Scenario) -> list[str]:
    """What format 1 did for this design that no key restores."""
    return list(dict.fromkeys(_superseded_methods(scenario)))


def _superseded_methods(scenario: Scenario) -> Iterator[str]:
    looks, setting = scenario.looks, setting_of(scenario)
    futility = looks.futility if isinstance(looks.futility, tuple) else (looks.futility,)
    if look_rule(scenario).ranks_arms and looks.given("futility") and any(futility):
        yield "the final analysis could drop the leader's last rival, and a lone leader had a Pr(best) of 1"
    for name, endpoint in scenario.endpoints.items():
        averages = endpoint.needs_whole_period or (endpoint.impute_final and endpoint.test == "bayes")
        if endpoint.alternative == "two-sided" and averages:
            yield "two-sided evidence was folded in each imputation, which overstates it"
        if endpoint.history and endpoint.history.method == "mc":
            yield 'the weight of a large history under method "mc" was rough'
        if not isinstance(endpoint, SurvivalEndpoint):
            continue
        if endpoint.test == "cox":
            yield "a Cox model with no maximum gave even evidence"
        two_risks = len(scenario.arms) > 1 and endpoint.test == "bayes" and not endpoint.is_ratio(setting)
        if two_risks and endpoint.cuts and looks.planned and look_rule(scenario).predicts:
            yield "predictions of a risk could be wrong while a hazard piece was empty"
        for truth in scenario.truths.values() if setting.period is None else ():
            outcomes = outcomes_of(scenario, truth, name)
            if any(hazard_curve(outcomes, arm, setting).hazards[-1] == 0 for arm in scenario.arms):
                yield "a trial waited for the events of cured patients"
