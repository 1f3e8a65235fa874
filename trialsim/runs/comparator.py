"""The same trial with no looks."""

import dataclasses
import time
from typing import Any

from trialsim.runs.run import Results, run_in_memory
from trialsim.runs.store import MemoryStore
from trialsim.runs.workers import Workers
from trialsim.scenario.scenario import Scenario

_MOST_TRIALS = 10_000
_SECONDS = 3.0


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
    most, store, started = min(results.manifest.trials, _MOST_TRIALS), MemoryStore(), time.perf_counter()
    with Workers(jobs=1) as workers:
        for trials in (50, 100, 250, 500, 1000, 2000, 4000, _MOST_TRIALS):
            manifest = dataclasses.replace(results.manifest, trials=min(trials, most), keep_paths=False)
            summary = run_in_memory(scenario, manifest, workers, store).summary
            if trials >= most or time.perf_counter() - started > _SECONDS / 2.5:
                break
    return summary
