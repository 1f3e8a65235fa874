"""Historical patient rows into the summaries that a scenario can state."""

from pathlib import Path
from typing import Any

from trialsim.data.options import Reading
from trialsim.data.patients import read_patients
from trialsim.errors import InputError
from trialsim.scenario.design import Design
from trialsim.scenario.keys import quoted
from trialsim.scenario.scenario import Scenario


def history_summaries(data: Any, design: Design, name: str) -> dict[str, Any]:
    """By arm, for the arms that have rows."""
    endpoint = design.endpoints[name]
    alone = design.model_copy(update={"endpoints": {name: endpoint}})
    patients = read_patients(data, alone, Reading(), historical=True)
    status, value, _ = patients.outcomes[0]
    by_arm: dict[str, Any] = {arm: patients.arm == number for number, arm in enumerate(design.arms)}
    return {arm: endpoint.summary_of(status[own], value[own]) for arm, own in by_arm.items() if own.any()}


def with_history_read(scenario: Scenario, name: str, path: Path) -> Scenario:
    key = f"endpoints.{quoted(name)}.history"
    try:
        return scenario.with_values({f"{key}.file": None, f"{key}.arms": history_summaries(path, scenario, name)})
    except InputError as error:
        raise InputError(f"endpoints.{name}.history.file: {error}") from None
