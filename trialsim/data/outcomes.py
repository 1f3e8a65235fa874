"""One endpoint's columns into each patient's status."""

from typing import Any, NamedTuple

import numpy as np

from trialsim import limits
from trialsim.data import cells
from trialsim.data.columns import Columns, key
from trialsim.data.options import Reading
from trialsim.errors import InputError
from trialsim.scenario.design import DAYS_IN, Design
from trialsim.status import COMPLETE, EVENT, LOST, PENDING

Array = Any


class Recorded(NamedTuple):
    """By patient, with times from enrollment in the scenario's unit."""

    status: Array
    value: Array  # the measurement if one is known, else the follow-up time
    known_after: Array  # infinite while pending


def recorded(columns: Columns, design: Design, name: str, reading: Reading, long_form: bool) -> Recorded:
    """In the long form, `columns` holds this endpoint's rows alone."""
    endpoint, period = design.endpoints[name], design.follow_up.period
    alone = long_form or len(design.endpoints) == 1
    own_times = alone or sum(other.timed for other in design.endpoints.values()) == 1
    unit = _time_unit(columns, design, reading)
    scale = DAYS_IN[unit or design.time_unit] / DAYS_IN[design.time_unit]
    if endpoint.timed and ("censored" in columns or scale != 1):
        columns.notes.append(f"Times are read as {unit or design.time_unit}s; --time-unit sets the unit.")

    def shared(*roles: str) -> list[str]:
        """An endpoint that is named like a role has that column to itself."""
        return [role for role in roles if role not in [key(n) for n, e in design.endpoints.items() if not e.timed]]

    lost_role = columns.first_of(f"{name}_lost", *shared("lost"))
    lost = columns.flags(lost_role) == 1 if lost_role else np.zeros(len(columns.numbers), dtype=bool)
    if columns.first_of(*shared("complete")):
        ignored = columns.flags("complete") == 0
        columns.notes.append(f"Outcomes taken as not known because complete is 0: {ignored.sum():,}.")
        columns.blank(ignored)
    if endpoint.timed:
        time_role = columns.required(f"{name}_time", *shared("time") * own_times)
        event_role = columns.required(f"{name}_event", *shared("event", "censored") * own_times)
        if design.time_unit != "day" and unit is None:
            _refuse_days(columns, time_role, design)
        status, time, known_after = _times(columns, time_role, event_role, lost, scale, period or np.inf)
        if "ended" in columns and "enrolled" in columns:  # ADTTE's AVAL often counts its first day too.
            by_date = (columns.dates("ended") - columns.dates("enrolled")) / DAYS_IN[design.time_unit]
            known_after = np.where(status == PENDING, np.inf, np.fmin(by_date.clip(0), known_after))
        return Recorded(status, time, known_after)

    role = columns.required(name, *["outcome"] * alone)
    outcome = columns.flags(role) if endpoint.has_events else columns.quantities(role)
    columns.complain_where(np.abs(outcome) > limits.MAGNITUDE, role, "is too large. Use a larger unit")
    known, after = ~np.isnan(outcome), np.full(len(outcome), period, dtype=float)
    if both := (known & lost).sum():
        columns.notes.append(f"Marked as lost, but with an outcome of {name}, which is used: {both:,}.")
    if time_of_loss := columns.first_of(f"{name}_lost_time", "lost_time"):
        after = np.where(lost & ~known, np.fmin(_durations(columns, time_of_loss) * scale, after), after)
    status = np.select([known & (outcome == 1) & endpoint.has_events, known, lost], [EVENT, COMPLETE, LOST], PENDING)
    value = np.where(known & (not endpoint.has_events), outcome, after * (status != PENDING))
    return Recorded(status, value, np.where(status == PENDING, np.inf, after))


def _refuse_days(columns: Columns, role: str, design: Design) -> None:
    """Times in days, read in a longer unit, would turn nearly every event into none."""
    times = np.nan_to_num(columns.quantities(role))
    longest = min(25 * DAYS_IN["year"] / DAYS_IN[design.time_unit], 10 * (design.follow_up.period or np.inf))
    if (times > longest).mean() > 0.2:
        remedy = f"is very long in {design.time_unit}s, like many others. Give the file's unit with --time-unit"
        columns.complain(int(times.argmax()), role, remedy)


def _durations(columns: Columns, role: str) -> Array:
    times = columns.quantities(role)
    columns.complain_where(times < 0, role, "is negative, but times run from enrollment")
    columns.complain_where(times > limits.MAGNITUDE, role, "is too large")
    return np.abs(times)


def _times(columns: Columns, time_role: str, event_role: str, lost: Array, scale: float, period: float) -> Recorded:
    time = _durations(columns, time_role) * scale
    if event_role == "censored":
        censored = columns.quantities(event_role)
        columns.complain_where((censored < 0) | (censored % 1 > 0), event_role, "must be 0 for an event, or 1 or more")
        event = censored == 0
    else:
        event = columns.flags(event_role) == 1
    columns.complain_where(event & np.isnan(time), time_role, "gives no time for an event")
    if untimed := np.isnan(time).sum():
        columns.notes.append(f"With no {columns.header(time_role)}, and so no follow-up yet: {untimed:,}.")
    time = np.nan_to_num(time)
    late = time > period * (1 + 1e-9)
    if late.any():
        count = f"{late.sum():,}, of whom {(late & event).sum():,} had their event after it"
        columns.notes.append(f"Followed beyond the period of {period:g}, and cut back to it: {count}.")
    status = np.select([event & ~late, time >= period * (1 - 1e-9), lost], [EVENT, COMPLETE, LOST], PENDING)
    time = np.minimum(time, period)
    return Recorded(status, time, np.where(status == PENDING, np.inf, time))


def _time_unit(columns: Columns, design: Design, reading: Reading) -> str | None:
    """As the user says, or as ADTTE's unit or its dates do."""
    if reading.time_unit or not any(endpoint.timed for endpoint in design.endpoints.values()):
        return reading.time_unit
    units = set()
    if "unit" in columns:
        units = {cells.folded(cell).removesuffix("s") for cell in columns.cells("unit") if not cells.is_missing(cell)}
    if not units and all(role in columns for role in ("ended", "enrolled", "time")):
        days, stated = (
            np.nansum(columns.dates("ended") - columns.dates("enrolled")),
            np.nansum(columns.quantities("time")),
        )
        units = {unit for unit, length in DAYS_IN.items() if stated and 0.7 < days / stated / length < 1.4}
    if len(units) > 1 or not units <= set(DAYS_IN):
        found = ", ".join(sorted(units))
        raise InputError(
            f'{columns.source}, column "{columns.header("unit")}": the unit is {found}. Give it with --time-unit.'
        )
    return units.pop() if units else None
