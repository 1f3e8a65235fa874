"""A real trial's data, analysed as the design says."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from trialsim.api.scenarios import Function, PathLike, as_stated
from trialsim.compiled import announce_compiling
from trialsim.data.cutting import AsOf, cut_patients, note_silence
from trialsim.data.options import Reading, with_table
from trialsim.data.patients import read_patients
from trialsim.data.remedies import argument
from trialsim.files import json_text, new_folder, write_text
from trialsim.own_code.code import OwnCode
from trialsim.real.analysis import Analysed, analyse
from trialsim.real.analysis_summary import analysis_summary, counts_of
from trialsim.report import analysis_report
from trialsim.report.prior_cautions import cautions_of_a_review
from trialsim.runs.run import chosen_seed, whole_number
from trialsim.scenario.scenario import Scenario, design_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis:
    """The results of `analyze`. Effects are in the outcome's unit, or ratios."""

    def __init__(self, analysed: Analysed, data: dict[str, Any]) -> None:
        self._analysed, self._data = analysed, data

    @property
    def decision(self) -> str:
        """One of continue, stop_success, stop_futility and stop_equivalence; at the end, success or failure."""
        return self._analysed.review.ruling.decision

    def summary(self) -> dict[str, Any]:
        """All figures, and what was read, as `trialsim analyze --json` prints them."""
        return analysis_summary(self._analysed) | {"data": self._data}

    def table(self) -> pd.DataFrame:
        """A row per endpoint and experimental arm."""
        rows = {
            (name, arm): {
                key: own[key] for key in ("estimate", "interval", "evidence", "predictive_now", "predictive_max")
            }
            for name, endpoint in self.summary()["endpoints"].items()
            for arm, own in (endpoint["arms"] or {endpoint["arm"]: endpoint}).items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["endpoint", "arm"])

    def figures(self) -> dict[str, "Figure"]:
        """Each arm's posterior; each effect's, beside its prior; and the levels of each ordinal endpoint."""
        from trialsim.report.posteriors import analysis_figures

        return dict(analysis_figures(self._analysed))

    def export(self, folder: PathLike) -> Path:
        """Write a short page, and the summary as JSON, into a new folder."""
        target = new_folder(folder)
        write_text(target / "analysis.json", json_text(self.summary()))
        analysis_report.write_analysis(self._analysed, self._data, target / "analysis.html")
        return target

    def __repr__(self) -> str:
        return "\n".join([*self._data["notes"], str(self)])

    def __str__(self) -> str:
        lines = analysis_report.conclusions(self._analysed)
        return "\n".join([*lines, analysis_report.decision_line(self._analysed)])


def analyze(
    scenario: Scenario | PathLike,
    data: pd.DataFrame | PathLike,
    *,
    look: int | None = None,
    final: bool = False,
    as_of: AsOf | None = None,
    dropped: Sequence[str] = (),
    selected: str | None = None,
    enrollment_closed: bool = False,
    seed: int = 0,
    reading: Reading | None = None,
    rule: Function | None = None,
    max_patients: int | None = None,
) -> Analysis:
    """Analyse one row a patient at look number `look` (from 1; the latest that is due), or at the `final` analysis.

    `as_of`, a date or a time in the scenario's unit, cuts the data back to that day. `dropped` names arms
    that earlier looks closed. `selected` names the arm with which an earlier look stopped for success: it stays
    selected if it passes the final analysis, and a later look can stop only for futility.
    `seed` fixes the imputations. `reading` settles an ambiguous file. `rule` is as for `run`, and
    `max_patients` is the size that it set at an earlier look.
    """
    design = design_of(as_stated(scenario))
    reading = with_table(reading or Reading(), design.data)
    patients = read_patients(data, design, reading)
    if max_patients is not None:
        max_patients = whole_number(argument("max_patients"), max_patients, 1, design.enrollment.max_patients)
    closed = enrollment_closed or selected is not None
    real = cut_patients(patients, design, as_of, closed, reading, 0.0 if final else design.follow_up.data_lag)
    note_silence(real, design, design.endpoints)
    dropped = [dropped] if isinstance(dropped, str) else dropped
    cut = real.cut._replace(site=real.site)
    if max_patients is not None and len(cut.arm) >= max_patients:
        cut = cut._replace(closed_at=cut.time if cut.enrolled_at is None else float(cut.enrolled_at[-1]))
    with announce_compiling():
        analysed = analyse(
            design, cut, look, final, dropped, chosen_seed(seed), selected, OwnCode.of(rule).rule, max_patients
        )
    read = real.account.summary() | {"seed": seed, "as_of": None if as_of is None else str(as_of)}
    notes = [*real.account.notes(), *analysed.notes, *cautions_of_a_review(design, analysed.review)]
    return Analysis(analysed, read | counts_of(design, real.cut) | {"notes": notes})
