"""Several runs side by side, as tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from trialsim.report.run_tables import ERRORS, headline_cells, truth_cells
from trialsim.report.table import Table, number, text
from trialsim.runs.sweeps import Variant
from trialsim.scenario.messages import as_toml

FIGURES = ("success", "stop_success", "stop_futility", "enrolled", "duration")


def shown(value: Any) -> str | float:
    return value if type(value) in (int, float, str) else as_toml(value)


def brief(key: str) -> str:
    return ".".join(key.split("+")[0].split(".")[-2:])


def tidy(variants: Sequence[Variant]) -> pd.DataFrame:
    rows = [
        {key: shown(value) for key, value in settings.items()}
        | {"truth": name, "null": truth["null"], "trials": truth["trials"], "time_unit": summary["time_unit"]}
        | {figure + end: truth[figure][part] for figure in FIGURES for part, end in (("estimate", ""), ("se", "_se"))}
        for settings, summary in variants
        for name, truth in summary["truths"].items()
    ]
    return pd.DataFrame(rows)


def side_by_side(variants: Sequence[Variant]) -> Table:
    keys = variants[0].settings
    heading = brief if len(set(map(brief, keys))) == len(keys) else str
    rows = [
        {
            heading(key): text(value) if isinstance(value := shown(setting), str) else number(value, "g")
            for key, setting in settings.items()
        }
        | truth_cells(name, truth)
        | {"Trials": number(truth["trials"], ",")}
        | {key: cell for key, cell in headline_cells(truth, summary["time_unit"]).items() if "interval" not in key}
        for settings, summary in variants
        for name, truth in summary["truths"].items()
    ]
    order = list(dict.fromkeys(row["Truth"] for row in rows))
    seeds = ", ".join(dict.fromkeys(str(summary["seed"]) for _, summary in variants))
    return Table(
        "Operating characteristics", sorted(rows, key=lambda row: order.index(row["Truth"])), f"Seed {seeds}. {ERRORS}"
    )
