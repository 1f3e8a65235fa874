"""The rest of a running trial."""

import copy
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from trialsim import limits
from trialsim.api.execution import working
from trialsim.api.scenarios import PathLike, as_stated
from trialsim.data.cutting import AsOf, cut_patients
from trialsim.data.options import Reading, with_table
from trialsim.data.patients import read_patients
from trialsim.data.remedies import argument
from trialsim.errors import InputError
from trialsim.files import json_text, new_folder, write_text
from trialsim.report.forecast_tables import forecast_tables
from trialsim.runs.forecast import Forecasted, forecast_rest
from trialsim.runs.run import chosen_seed, whole_number
from trialsim.scenario.design import max_duration
from trialsim.scenario.scenario import Scenario, design_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast:
    """The results of `forecast`. Moments are ISO dates if there is a calendar, else times in the scenario's unit."""

    def __init__(self, forecasted: Forecasted) -> None:
        self._forecasted = forecasted
        self._tables = forecast_tables(forecasted.summary, forecasted.design.time_unit)

    def summary(self) -> dict[str, Any]:
        """All figures, as `trialsim forecast --json` prints them."""
        return copy.deepcopy(self._forecasted.summary)

    def table(self) -> pd.DataFrame:
        """A row per remaining milestone."""
        return self._tables["milestones"].frame().set_index("Milestone")

    def figures(self) -> dict[str, "Figure"]:
        from trialsim.report.fan_chart import fan_chart

        return {"fan_chart": fan_chart(self._forecasted)}

    def export(self, folder: PathLike) -> Path:
        """Write a page, the fan chart and the summary into a new folder."""
        from trialsim.report.page import Page, save_figures

        target, figures = new_folder(folder), self.figures()
        write_text(target / "forecast.json", json_text(self.summary()))
        save_figures(figures, target)
        page = Page(self._forecasted.design.title or "Forecast", "Forecast of a running trial")
        for table in self._tables.values():
            page.table(table)
        page.figure(figures["fan_chart"], "The trial so far, and the spread of its continuations.")
        page.write(target / "forecast.html")
        return target

    def __repr__(self) -> str:
        return f"{self._tables['milestones'].title}\n{self.table().to_string()}"


def forecast(
    scenario: Scenario | PathLike,
    data: pd.DataFrame | PathLike,
    *,
    as_of: AsOf,
    trials: int = 2_000,
    seed: int | None = None,
    window: float | None = None,
    blinded: bool = False,
    dropped: Sequence[str] = (),
    enrollment_closed: bool = False,
    reading: Reading | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Forecast:
    """Play out the rest of a trial `trials` times, from its data as of a date or a time in the scenario's unit.

    With `window`, only the arrivals of that last stretch of time update the enrollment rates. If `blinded`,
    or if the data have no arms, only dates are forecast. The other arguments are those of `analyze` and `run`.
    """
    design = design_of(as_stated(scenario))
    reading = with_table(reading or Reading(), design.data)
    trials, seed = whole_number("trials", trials, 1, limits.FORECAST_TRIALS), chosen_seed(seed)
    patients = read_patients(data, design, reading, "blinded forecast" if blinded else "forecast")
    real = cut_patients(patients, design, as_of, enrollment_closed, reading)
    if real.cut.enrolled_at is None or real.cut.time > max_duration(design):
        raise InputError(f"{argument('as_of')} {as_of}: must be a date or a time within the trial's maximum duration.")
    with working(jobs, executor, progress) as workers:
        return Forecast(
            forecast_rest(design, real, blinded or patients.arm is None, window, dropped, trials, seed, workers)
        )
