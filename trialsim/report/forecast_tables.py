"""A forecast as tables."""

from typing import Any

from trialsim.report.run_tables import CLASS_WORDS, ERRORS
from trialsim.report.table import Cell, Table, number, percent, text


def forecast_tables(summary: dict[str, Any], unit: str) -> dict[str, Table]:
    def when(milestone: dict[str, Any]) -> dict[str, Cell]:
        levels = {"Early (5%)": milestone["p05"], "Median": milestone["p50"], "Late (95%)": milestone["p95"]}
        return {
            name: text(value) if isinstance(value, str) else number(value, ",.1f") for name, value in levels.items()
        }

    milestones = summary["milestones"]
    rows = [
        {"Milestone": text(f"Look {look['look']}"), **when(look), "Held": percent(look["held"])}
        | {"Stop for success": percent(look["stop_success"]), "Stop for futility": percent(look["stop_futility"])}
        for look in milestones["looks"]
    ]
    rows.append({"Milestone": text("Enrollment closes"), **when(milestones["enrollment_closed"])})
    rows.append({"Milestone": text("The trial ends"), **when(milestones["final"])})
    as_of = summary["as_of"] if isinstance(summary["as_of"], str) else f"{unit} {summary['as_of']:,.1f}"
    notes = [
        f"{summary['trials']:,} continuations, seed {summary['seed']}.",
        f"Enrollment runs at {summary['rate_over_planned']:.2f} times the planned rate.",
        *["A look's dates are those of the continuations that hold it."] * bool(milestones["looks"]),
        *summary["notes"],
    ]
    if cut_off := summary["max_duration_reached"]["estimate"]:
        notes.append(f"{cut_off:.1%} of the continuations are cut off at the maximum duration.")
    title = f"Forecast as of {as_of}, with {summary['enrolled_so_far']:,} patients enrolled"
    tables = {"milestones": Table(title, rows, " ".join(notes))}
    if not summary["blinded"]:
        shares = {CLASS_WORDS[name]: share for name, share in summary["outcomes"].items() if share["estimate"]}
        rows = [{"Ending": text(name), "Chance": percent(share)} for name, share in shares.items()]
        success = percent(summary["success"])
        tables["endings"] = Table("How it may end", rows, f"The chance of success is {success}. {ERRORS}")
    return tables
