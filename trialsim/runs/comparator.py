"""The same trial with no looks."""

import dataclasses
from typing import Any

from trialsim.runs.chunks import simulate_chunk
from trialsim.runs.run import Results, source_of
from trialsim.runs.store import MemoryStore
from trialsim.runs.summary import summarise
from trialsim.scenario.scenario import Scenario

_MOST_TRIALS = 10_000
_SECONDS = 2.0


def without_looks(scenario: Scenario) -> Scenario | None:
    """None if there are no looks, or if the final analysis is timed from one."""
    if not scenario.looks.planned or (scenario.final.at and scenario.final.at.uses("since_last_look")):
        return None
    changes: dict[str, Any] = {"looks": {"rule": scenario.looks.rule, "imputations": scenario.looks.imputations}}
    if scenario.looks.rule != "best":
        changes["looks"]["rule"] = "posterior"
    if scenario.randomization.update_every == "look":
        changes["randomization"] = {"method": "simple", "ratio": scenario.randomization.ratio}
    return scenario.with_values(changes)


def comparator_summary(results: Results) -> dict[str, Any] | None:
    """On the run's own seed, with as many of its trials as a few seconds allow."""
    scenario = without_looks(results.scenario)
    if scenario is None:
        return None
    manifest, store = dataclasses.replace(results.manifest, keep_paths=False), MemoryStore()
    sources = [source_of(scenario, manifest, truth) for truth in manifest.truths]
    most = min(manifest.trials, _MOST_TRIALS)
    done, seconds = 0, 0.0
    while done < most and seconds < _SECONDS:
        trials = range(done, min(done + min(max(done, 10), 500), most))
        for source in sources:
            store.add(chunk := simulate_chunk(source, trials, sampled=0))
            seconds += chunk.seconds if done else 0  # The first trials also load the kernels.
        done = trials.stop
    return {"truths": {truth: summarise(scenario, truth, store, done) for truth in manifest.truths}}
