"""Real patients as the data cut of a given day."""

import datetime
import math
from typing import NamedTuple

import numpy as np

from trialsim.data import cells
from trialsim.data.outcomes import Array
from trialsim.data.patients import Patients
from trialsim.errors import InputError
from trialsim.inference.cut import DataCut, observed
from trialsim.scenario.design import DAYS_IN, Design
from trialsim.status import PENDING
from trialsim.timing.dates import Calendar

AsOf = datetime.date | str | float
_SAME_MOMENT = 1e-9
_SILENT_DAYS = 90


class RealCut(NamedTuple):
    """Patients are in order of enrollment, where that is known."""

    cut: DataCut
    site: Array | None
    calendar: Calendar
    notes: list[str]


def cut_patients(
    patients: Patients, design: Design, as_of: AsOf | None, closed: bool, date_order: str | None, lag: float = 0.0
) -> RealCut:
    """Without `as_of`, the cut holds all that the file does; with it, outcomes up to `lag` earlier.

    Without arms, all patients are in the first.
    """
    entered, notes = patients.enrolled_at, list(patients.notes)
    kept = np.arange(len(patients.outcomes[0].status)) if entered is None else np.argsort(entered, kind="stable")
    time = 0.0
    if entered is not None:
        so_far = [np.where(status == PENDING, value, after) for status, value, after in patients.outcomes]
        time = float((entered + so_far).max())
    if as_of is not None:
        if entered is None:
            raise InputError(
                f"{patients.source} has no enrollment times. Add a column enrolled, or name it with --column."
            )
        time = _time_of(as_of, patients.calendar, date_order)
        if time < entered.min():
            raise InputError(
                f"--as-of {as_of} is before the first patient, at {patients.calendar.moment(entered.min())}."
            )
        kept = kept[entered[kept] <= time + _SAME_MOMENT]
        notes += [f"Left out, as enrolled after {as_of}: {len(entered) - len(kept):,}."] * (len(kept) < len(entered))
    arm = np.zeros(len(kept), dtype=np.int64) if patients.arm is None else patients.arm[kept]
    entered = None if entered is None else np.minimum(entered[kept], time)
    by_endpoint = []
    for name, (status, value, after) in zip(design.endpoints, patients.outcomes, strict=True):
        status, value, after = status[kept], value[kept], after[kept]
        if as_of is not None and entered is not None:
            elapsed, pending = time - lag - entered, status == PENDING
            later, elapsed = ~pending & (after > elapsed + _SAME_MOMENT), elapsed.clip(0)
            if later.any():
                day = f"{as_of} less the data lag of {lag:g}" if lag else as_of
                notes.append(f"Outcomes or losses of {name} dated after {day}, and so pending: {later.sum():,}.")
            value = np.select([later, pending], [elapsed, np.minimum(value, elapsed)], value)
            status = np.where(later, PENDING, status)
        if entered is not None:
            notes += _out_of_touch(design, name, status, time - entered, value)
        by_endpoint.append(observed(arm, status, value, len(design.arms)))
    closed_at = math.inf
    if closed or len(kept) >= design.enrollment.max_patients:
        closed_at = time if entered is None else float(entered[-1])
    site = None if patients.site is None else patients.site[kept]
    return RealCut(DataCut(time, entered, arm, by_endpoint, closed_at), site, patients.calendar, notes)


def _out_of_touch(design: Design, name: str, status: Array, elapsed: Array, followed: Array) -> list[str]:
    """Pending patients who look like dropouts. Predictions and forecasts would wait for their outcomes."""
    last_due = followed if design.endpoints[name].timed else design.follow_up.period
    silence = (elapsed - last_due - design.follow_up.data_lag) * DAYS_IN[design.time_unit]
    count = np.count_nonzero((status == PENDING) & (silence > _SILENT_DAYS))
    note = f"Pending for {name} with no news for over {_SILENT_DAYS} days: {count:,}. They count as still in follow-up"
    return [f"{note}; mark any dropouts in a column lost."] * bool(count)


def _time_of(as_of: AsOf, calendar: Calendar, date_order: str | None) -> float:
    try:
        if not cells.date_readings(as_of):
            return cells.number(as_of, ".")
        date = cells.date(as_of, [date_order] if date_order else ["dmy", "mdy"])
    except ValueError as error:
        why = "is neither a date such as 2024-01-15 nor a time" if "number" in str(error) else error
        raise InputError(f"--as-of {as_of} {why}.") from None
    if calendar.start is None:
        raise InputError(f"--as-of {as_of} is a date, but the data have times. Give a time, or set start_date.")
    return calendar.time(date)
