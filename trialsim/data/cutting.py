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
from trialsim.scenario.design import Design
from trialsim.status import PENDING
from trialsim.timing.dates import Calendar

AsOf = datetime.date | str | float
_SAME_MOMENT = 1e-9


class RealCut(NamedTuple):
    """Patients are in order of enrollment, where that is known."""

    cut: DataCut
    site: Array | None
    calendar: Calendar
    notes: list[str]


def cut_patients(
    patients: Patients, design: Design, as_of: AsOf | None, closed: bool, date_order: str | None
) -> RealCut:
    """Without `as_of`, the cut holds all that the file does. Without arms, all patients are in the first."""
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
        notes += [f"Left out: {len(entered) - len(kept):,} patients enrolled after {as_of}."] * (
            len(kept) < len(entered)
        )
    arm = np.zeros(len(kept), dtype=np.int64) if patients.arm is None else patients.arm[kept]
    entered = None if entered is None else np.minimum(entered[kept], time)
    by_endpoint = []
    for name, (status, value, after) in zip(design.endpoints, patients.outcomes, strict=True):
        status, value, after = status[kept], value[kept], after[kept]
        if as_of is not None and entered is not None:
            elapsed, pending = time - entered, status == PENDING
            later = ~pending & (after > elapsed + _SAME_MOMENT)
            notes += [f"Outcomes or losses of {name} dated after {as_of}, and so pending: {later.sum():,}."] * bool(
                later.any()
            )
            value = np.select([later, pending], [elapsed, np.minimum(value, elapsed)], value)
            status = np.where(later, PENDING, status)
        by_endpoint.append(observed(arm, status, value, len(design.arms)))
    closed_at = math.inf
    if closed or len(kept) >= design.enrollment.max_patients:
        closed_at = time if entered is None else float(entered[-1])
    site = None if patients.site is None else patients.site[kept]
    return RealCut(DataCut(time, entered, arm, by_endpoint, closed_at), site, patients.calendar, notes)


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
