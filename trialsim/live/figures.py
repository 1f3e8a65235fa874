"""A run as the page shows it. Every statistic is worked out here, and the script only draws."""

from typing import Any

import numpy as np
import pandas as pd

from trialsim.api.running import Run
from trialsim.report.playback import clock_of
from trialsim.report.run_tables import overstates_power, success_note, truth_cells
from trialsim.report.spreads import ENDINGS, counts_over, spread_of
from trialsim.report.table import amount
from trialsim.runs.chunks import SAMPLED_TRIALS
from trialsim.runs.estimates import Estimate, mean, share_interval

_BINS, _POINTS = 30, 60
_MEASURES = ("success", "enrolled", "duration")


def page_figures(run: Run, pinned: Run | None) -> dict[str, Any]:
    """Both have the same seed and number of trials."""
    truths, rows = run.summary()["truths"], run.trials()
    runs = [own for own in (run, pinned) if own and own.scenario.time_unit == run.scenario.time_unit]
    ends = [
        truth["quantiles"]["last_patient_in"]["p95"]["estimate"]
        for own in runs
        for truth in own.summary()["truths"].values()
    ]
    grid = np.linspace(0, 1.1 * max(end or 1 for end in ends), _POINTS)
    edges = np.histogram_bin_edges(rows["duration"], _BINS)
    figures = {
        name: _headline(name, truth, overstates_power(truths.values()))
        | {
            "enrollment": _band(run, name, grid),
            "endings": _endings(rows[rows["truth"] == name], edges),
            "pinned": None,
        }
        for name, truth in truths.items()
    }
    note = success_note(truths.values()).strip()
    if pinned and len(runs) == 1:
        note += " The pinned design has another time unit, and is not compared."
    elif pinned:
        others, their_rows = pinned.summary()["truths"], pinned.trials()
        for name in (name for name in truths if name in others):
            own, theirs = (frame[frame["truth"] == name] for frame in (rows, their_rows))
            figures[name]["pinned"] = _headline(name, others[name], False) | {
                "enrollment": _band(pinned, name, grid),
                "change": {key: _change(key, own, theirs) for key in _MEASURES},
            }
    return {
        "trials": next(iter(truths.values()))["trials"],
        "seed": run.seed,
        "clock": clock_of(run.scenario),
        "times": grid.tolist(),
        "edges": edges.tolist(),
        "truths": [{"name": name, **own} for name, own in figures.items()],
        "note": note,
    }


def _share(estimate: Estimate) -> dict[str, str]:
    low, high = share_interval(estimate)
    places = 2 if high < 0.1 else 1
    return {"value": f"{estimate['estimate']:.{places}%}", "interval": f"{low:.{places}%} to {high:.{places}%}"}


def _mean(estimate: Estimate, sign: str = "", unit: str = "") -> dict[str, str]:
    value, reach = estimate["estimate"], 1.96 * (estimate["se"] or 0)
    form = f"{sign}z,.{min(len(amount(estimate).text.partition('.')[2]), 2)}f"
    return {"value": f"{value:{form}}{unit}", "interval": f"{value - reach:{form}} to {value + reach:{form}}"}


def _headline(name: str, truth: dict[str, Any], with_effective: bool) -> dict[str, Any]:
    meaning = truth_cells(name, truth)["Success is"].text
    parts = {arm: own["success"] for arm, own in truth["arms"].items() if "never_opened" in own}
    if with_effective and meaning != "type I error" and not parts:
        parts = {"Effective success": truth["effective_success"]}
    return {
        "meaning": "any arm succeeds" if truth["platform"] else meaning,
        "success": _share(truth["success"]),
        "enrolled": _mean(truth["enrolled"]),
        "duration": _mean(truth["duration"]),
        "parts": [{"name": label, **_share(share)} for label, share in parts.items()],
    }


def _change(key: str, own: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, str]:
    """Trial by trial, which is sharper than either figure, since both designs met the same patients."""
    difference = own[key].to_numpy(dtype=float) - theirs[key].to_numpy(dtype=float)
    return _mean(mean(100 * difference), "+", " points") if key == "success" else _mean(mean(difference), "+")


def _band(run: Run, truth: str, grid: Any) -> list[list[float]]:
    paths, trials = run.enrollment(), run.summary()["truths"][truth]["trials"]
    return spread_of(counts_over(paths[paths["truth"] == truth], min(trials, SAMPLED_TRIALS), grid)).round(1).tolist()


def _endings(rows: pd.DataFrame, edges: Any) -> list[dict[str, Any]]:
    """For each kind of ending, its share of the trials in each bin, and the first trial there."""
    bins, endings = np.digitize(rows["duration"], edges[1:-1]), []
    for name, (classes, colour) in ENDINGS.items():
        if (own := rows["outcome"].isin(classes).to_numpy()).any():
            places, firsts, counts = np.unique(bins[own], return_index=True, return_counts=True)
            trials = rows["trial"].to_numpy()[own][firsts]
            bars = [
                {"bin": int(place), "share": count / len(rows), "trial": int(trial)}
                for place, count, trial in zip(places, counts.tolist(), trials, strict=True)
            ]
            endings.append({"name": name, "colour": colour, "bars": bars})
    return endings
