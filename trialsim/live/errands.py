"""What the page has a worker do besides simulating."""

from pathlib import Path
from typing import Any

import trialsim


def playback_of(scenario: trialsim.Scenario, truth: str, seed: int, trial: int) -> dict[str, Any]:
    rehearsal = trialsim.rehearse(scenario, truth=truth, seed=seed, trial=trial)
    return {"title": repr(rehearsal), "playback": rehearsal.playback()}


def write_run(scenario: trialsim.Scenario, seed: int, trials: int, folder: Path, jobs: int | None) -> Path:
    """A run folder with the report in HTML and Word. It gives the first."""
    truths = [name for name, truth in scenario.truths.items() if truth.outcomes]
    run = trialsim.run(scenario, trials=trials, seed=seed, truths=truths, out=folder, jobs=jobs, progress=False)
    return run.write_report(docx=folder / "report.docx")
