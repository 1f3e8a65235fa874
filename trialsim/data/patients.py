"""A real trial's patients, from a file or a DataFrame."""

import contextlib
import copy
import dataclasses
import datetime
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trialsim.data import cells
from trialsim.data.columns import Columns, key, role_names
from trialsim.data.options import Reading
from trialsim.data.outcomes import Array, Recorded, recorded
from trialsim.data.sheets import frame_sheet, read_sheet
from trialsim.errors import InputError, suggest
from trialsim.scenario.design import DAYS_IN, Design, control_arm, max_duration, recruiting_arms
from trialsim.timing.dates import Calendar


@dataclasses.dataclass
class Patients:
    """In the file's order. What the file does not say is None."""

    source: str
    rows: int
    arm: Array | None
    site: Array | None
    enrolled_at: Array | None
    calendar: Calendar
    outcomes: list[Recorded]
    notes: list[str]


def read_patients(
    data: Any, design: Design, reading: Reading, arm_needed: bool = True, historical: bool = False
) -> Patients:
    """Historical patients may belong to an external control, and their dates are not read."""
    names = role_names(design.endpoints, reading)
    wanted = {key(header) for headers in names.values() for header in headers}

    def recognise(row: Sequence[cells.Cell]) -> int:
        return len(wanted.intersection(map(key, row)))

    if isinstance(data, str | os.PathLike):
        sheet = read_sheet(Path(data), reading, recognise, [*design.arms, *design.endpoints, *reading.columns.values()])
    elif hasattr(data, "columns") and hasattr(data, "notna"):
        sheet = frame_sheet(data)
    else:
        raise InputError(f"The data are a {type(data).__name__}. Give a file's path or a pandas DataFrame.")
    whole = Columns(sheet, names, reading)
    if not whole.numbers:
        raise InputError(f"{whole.source} has no patients. It needs a header, and a row for each.")
    if arm_needed and len(design.arms) > 1:
        whole.required("arm")
    parts = _by_parameter(whole, design, reading)
    for part in {id(part): part for part in parts}.values():
        _settle_ids(part, reading.repeated_ids)
    _align(parts)
    first, long_form = parts[0], parts[0] is not whole
    arm = _arms(first, design, historical) if "arm" in first else None
    site = np.array([cells.label(cell) for cell in first.cells("site")]) if "site" in first else None
    calendar, enrolled_at = Calendar(design.time_unit, design.start_date), None
    if "enrolled" in first and not historical:
        calendar, enrolled_at = _enrollment(first, design, reading)
    outcomes = [
        recorded(copy.copy(part), design, name, reading, long_form)
        for name, part in zip(design.endpoints, parts, strict=True)
    ]
    whole.refuse_mistakes()
    if arm is None and len(design.arms) == 1:
        arm = np.zeros(len(first.numbers), dtype=np.int64)
    return Patients(
        whole.source, len(sheet.rows), arm, site, enrolled_at, calendar, outcomes, list(dict.fromkeys(whole.notes))
    )


def _by_parameter(whole: Columns, design: Design, reading: Reading) -> list[Columns]:
    """The rows of each endpoint. ADTTE has a row per patient and parameter."""
    if "parameter" not in whole:
        if reading.parameters:
            raise InputError(f"--parameter: {whole.source} has no column PARAMCD.")
        return [whole] * len(design.endpoints)
    codes = [cells.label(cell).upper() for cell in whole.cells("parameter")]
    present = list(dict.fromkeys(codes))
    chosen = [code.upper() for code in reading.parameters or design.endpoints]
    if not reading.parameters and len(present) == len(design.endpoints) == 1:
        chosen = present
    if len(chosen) != len(design.endpoints) or not set(chosen) <= set(present):
        row = whole.numbers[codes.index(present[min(1, len(present) - 1)])]
        raise InputError(
            f'{whole.source}, row {row}, column "{whole.header("parameter")}": the file holds the parameters '
            f"{', '.join(present[:20])}. Choose one for each of {', '.join(design.endpoints)} with --parameter CODE."
        )
    parts = [copy.copy(whole) for _ in chosen]
    for part, code in zip(parts, chosen, strict=True):
        part.keep(own == code for own in codes)
    if others := sum(code not in chosen for code in codes):
        whole.notes.append(f"Left out: {others:,} rows of parameters other than {', '.join(chosen)}.")
    return parts


def _settle_ids(columns: Columns, choice: str | None) -> None:
    if "id" not in columns or choice == "keep":
        return
    ids = [cells.folded(cell) for cell in columns.cells("id")]
    order = range(len(ids))[::-1] if choice == "last" else range(len(ids))
    kept: dict[str, int] = {}
    for index in order:
        if not ids[index]:
            columns.complain(index, "id", "names no patient. If the row is one, pass --repeated-ids keep")
        elif kept.setdefault(ids[index], index) != index and choice is None:
            remedy = "Choose with --repeated-ids first, last or keep"
            columns.complain(index, "id", f"is also the id in row {columns.numbers[kept[ids[index]]]}. {remedy}")
    columns.refuse_mistakes()
    if repeats := len(ids) - len(kept):
        columns.notes.append(f"Left out, as asked: {repeats:,} rows that repeat an id. The {choice} of each is used.")
        columns.keep(kept[own] == index for index, own in enumerate(ids))


def _align(parts: list[Columns]) -> None:
    """Put every parameter's rows in the order of the first one's patients."""
    if parts[0] is parts[-1]:
        return
    ids = [[cells.folded(cell) for cell in part.cells(part.required("id"))] for part in parts]
    in_all = set(ids[0]).intersection(*ids)
    for part, own in zip(parts, ids, strict=True):
        part.complain_where([one not in in_all for one in own], "id", "lacks a row for one of the other parameters")
    parts[0].refuse_mistakes()
    for part, own in zip(parts[1:], ids[1:], strict=True):
        places = {one: index for index, one in enumerate(own)}
        part.take([places[one] for one in ids[0]])


def _arms(columns: Columns, design: Design, historical: bool) -> Array:
    control = control_arm(design)
    numbers = {}
    if key(columns.header("arm")) == "treatment" and len(design.arms) <= 2:
        numbers = {float(arm != control): number for number, arm in enumerate(design.arms)}
    names = {cells.folded(arm): number for number, arm in enumerate(design.arms)}

    def arm_of(cell: cells.Cell) -> int:
        number = names.get(cells.folded(cell), names.get(cells.folded(cell).removeprefix("'")))
        if number is None and numbers:
            with contextlib.suppress(ValueError):
                number = numbers.get(cells.flag(cell))
        if number is None:
            raise ValueError(f"is not an arm of the scenario. {suggest(cells.label(cell), design.arms)}")
        if not historical and design.arms[number] not in recruiting_arms(design):
            raise ValueError("is the external control, which enrolls nobody. Its patients belong in the history")
        return number

    return np.array([number or 0 for number in columns.read("arm", arm_of, missing=None)], dtype=np.int64)


def _enrollment(columns: Columns, design: Design, reading: Reading) -> tuple[Calendar, Array]:
    """Time 0 is the scenario's start date, or else the first patient's."""
    column, start = columns.cells("enrolled"), design.start_date
    columns.complain_where([cells.is_missing(cell) for cell in column], "enrolled", "gives no time of enrollment")
    filled = [cell for cell in column[:1000] if not cells.is_missing(cell)]
    if key(columns.header("enrolled")) == "startdt" or any(map(cells.date_readings, filled)):
        days = columns.dates("enrolled")
        columns.refuse_mistakes()
        start = start or datetime.date.fromordinal(int(days.min()))
        times = (days - start.toordinal()) / DAYS_IN[design.time_unit]
        early = f"is before the scenario's start_date, {start}"
    else:
        times = (
            columns.quantities("enrolled") * DAYS_IN[reading.time_unit or design.time_unit] / DAYS_IN[design.time_unit]
        )
        early = "is negative, but times run from the trial's start"
    columns.complain_where(times < 0, "enrolled", early)
    columns.complain_where(
        times > max_duration(design),
        "enrolled",
        "is too late for a time. Write dates as in 2024-01-15, not as serial numbers",
    )
    return Calendar(design.time_unit, start), times
