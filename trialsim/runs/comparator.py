"""The same trial with no looks."""

import dataclasses
from typing import Any

from trialsim.runs.chunks import simulate_chunk
from trialsim.runs.run import Results, source_of
from trialsim.runs.store import MemoryStore
from trialsim.runs.summary import summarise
from trialsim.scenario.rules import look_rule
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import Design, experimental_arms, lead_endpoint
from trialsim.scenario.stated.endpoint import Endpoint

_TRIALS = (20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000)
_CHUNK = 500
# Work is counted in plain small trials, of which a few seconds hold this many. No clock is read, so that
# the report is the same on any computer.
_WORK = 12_000
_OUTCOMES_IN_A_UNIT = 5_000
_IMPUTATIONS_IN_A_UNIT = 80
_ARM_UPDATES_IN_A_UNIT = {"binary": 40, "normal": 20, "survival": 3, "ordinal": 2}


def without_looks(scenario: Scenario) -> Scenario | None:
    """None if there are no looks, or if the final analysis is timed from one."""
    if not scenario.looks.planned or (scenario.final.at and scenario.final.at.uses("since_last_look")):
        return None
    changes = look_rule(scenario).without_looks()
    if scenario.randomization.update_every == "look":
        changes["randomization"] = {"method": "simple", "ratio": scenario.randomization.ratio}
    return scenario.with_values(changes)


def _difficulty(endpoint: Endpoint) -> float:
    """How much more work its posterior takes than the plainest of its type."""
    pieces = 3 if getattr(endpoint, "cuts", ()) and endpoint.test == "bayes" else 1
    if endpoint.is_regression or endpoint.type == "ordinal":
        return 4 + len(endpoint.adjust_for)
    if endpoint.history is None:
        return pieces
    return pieces * (5 if endpoint.history.method == "mc" else 2)


def _work_of_a_trial(design: Design) -> float:
    patients, arms, settings = design.enrollment.max_patients, len(design.arms), design.randomization
    work = patients * arms * len(design.endpoints) / _OUTCOMES_IN_A_UNIT
    for endpoint in design.endpoints.values():
        analyses = 1.0
        if endpoint.impute_final or endpoint.needs_whole_period:
            analyses += design.looks.imputations / _IMPUTATIONS_IN_A_UNIT
        work += analyses * len(experimental_arms(design)) * _difficulty(endpoint)
    if settings.method == "adaptive" and settings.update_every != "look":
        first = design.endpoints[lead_endpoint(design)]
        work += patients / settings.update_every * arms * _difficulty(first) / _ARM_UPDATES_IN_A_UNIT[first.type]
    return work


def comparator_summary(results: Results) -> dict[str, Any] | None:
    """On the run's own seed, with as many of its trials as the design's size and kind make affordable."""
    scenario = without_looks(results.scenario)
    if scenario is None or ("outcomes" in results.manifest.code and results.code.outcomes is None):
        return None
    manifest, store = dataclasses.replace(results.manifest, keep_paths=False), MemoryStore()
    affordable = _WORK / _work_of_a_trial(scenario) / len(manifest.truths)
    count = min(manifest.trials, max((trials for trials in _TRIALS if trials <= affordable), default=_TRIALS[0]))
    for truth in manifest.truths:
        source = source_of(scenario, manifest, truth, results.code._replace(rule=None))
        for start in range(0, count, _CHUNK):
            store.add(simulate_chunk(source, range(start, min(start + _CHUNK, count)), sampled=0))
    return {"truths": {truth: summarise(scenario, truth, store, count) for truth in manifest.truths}}
