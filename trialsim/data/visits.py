"""A file with a row for each patient and visit."""

import re

import numpy as np

from trialsim.data import cells
from trialsim.data.cells import key
from trialsim.data.column import Array, Column
from trialsim.data.identity import one_row_each, patient_of_each_row
from trialsim.data.remedies import option
from trialsim.data.selection import check_population
from trialsim.data.table import Table
from trialsim.scenario.said.phrases import span
from trialsim.scenario.stated.design import Design, period_of
from trialsim.scenario.stated.values import DAYS_IN

_UNITS = {word: unit for unit in DAYS_IN for word in (unit, f"{unit}s", unit[0])} | {"wk": "week", "mo": "month"}
_TIME = re.compile(r"(?P<unit>[a-z]+)[ _]*(?P<count>\d+(\.\d+)?)|(?P<first>\d+(\.\d+)?)[ _-]*(?P<last>[a-z]+)")
_AT_ENROLLMENT = re.compile(r"base_?line|screening|enroll?ment|randomi[sz]ation")
_SAME_TIME = 0.02  # Week 52 is month 12.
_CLEARLY_EARLIER = 0.75


def is_by_visit(table: Table, design: Design) -> bool:
    """If outcomes are known at different times, and do not each have a column."""
    at_visits = [name for name, endpoint in design.endpoints.items() if not endpoint.timed]
    places = [tuple(table.roles.candidates(name)) for name in at_visits]
    is_wide = all(places) and len(set(places)) == len(places)
    return len({period_of(design, name) for name in at_visits}) > 1 and not is_wide and bool(table.first("visit"))


def by_visit(table: Table, parts: list[Table], design: Design) -> list[Table]:
    """For each endpoint a row a patient, from its `parts`. Anyone in `table` is a patient, if only at baseline."""
    settled, taken = [], set[int]()
    for part, (name, endpoint) in zip(parts, design.endpoints.items(), strict=True):
        rows = np.ones(len(part), dtype=bool) if endpoint.timed else _rows_of_its_visit(part, design, name)
        if twice := taken.intersection(part.numbers[rows].tolist()):
            remedy = f"Recode its visit to an endpoint's name, or choose by {option('parameters', ['CODE'])}"
            table.account.problem(f"row {min(twice)} could hold {name} or another endpoint. {remedy}.")
        taken.update(part.numbers[rows].tolist())
        settled.append(part.take(rows))
    others = {number for part in parts for number in part.numbers.tolist()} - taken
    table.account.leave_out(np.array(sorted(others), dtype=np.int64), "as visits that no endpoint is of")
    if not (patients := patient_of_each_row(table)).size:
        return []
    last_rows = np.zeros(patients.max() + 1, dtype=np.int64)
    np.maximum.at(last_rows, patients, np.arange(len(table)))
    return [
        _for_everyone(table, part, patients, last_rows, name, design)
        for name, part in zip(design.endpoints, settled, strict=True)
    ]


def _for_everyone(table: Table, part: Table, patients: Array, last_rows: Array, name: str, design: Design) -> Table:
    check_population(part)
    own, rows, stands_in = (
        table.places_of(one_row_each(part) if len(part) else part),
        last_rows.copy(),
        np.ones(len(last_rows), dtype=bool),
    )
    rows[patients[own]], stands_in[patients[own]] = own, False
    if np.count_nonzero(~stands_in) < len(own) and table.reading.repeated_ids == "keep":
        table.account.problem(f"{option('repeated_ids', 'keep')}: visits can be matched only by an id. Leave it out.")
    whole = table.take(rows)
    whole.stands_in = stands_in
    if design.endpoints[name].timed:
        whole.candidates("id")[-1].complain(stands_in, f"lacks a row for {name}")
    return whole


def _rows_of_its_visit(part: Table, design: Design, name: str) -> Array:
    """By its name, or by its time. None yet is no error, unless another visit might be the one that is meant."""
    column, days = part.use(part.candidates("visit")[0], "visit"), period_of(design, name) * DAYS_IN[design.time_unit]
    labels, names = column.values(), {key(own) for own in design.endpoints}
    times = {label: _days_of(label) for label in labels if key(label) not in names}
    own = [label for label in labels if key(label) == key(name)]
    own += [label for label, time in times.items() if time is not None and abs(time - days) <= _SAME_TIME * days]
    periods = [period_of(design, other) * DAYS_IN[design.time_unit] for other in design.endpoints]
    unclear = [label for label, time in times.items() if not own and _might_be(time, days, periods)]
    if unclear:
        remedy = option("recode", {column.header: {unclear[-1]: name}})
        when = span(design, period_of(design, name))
        part.account.problem(
            f'column "{column.header}": no visit is plainly that of {name}, after {when}. '
            f"If it is one of {', '.join(unclear[:12])}, say so, as with {remedy}. If it is yet to come, recode those "
            'to their times, such as "week 2".'
        )
    part.account.note(f"Visit for {name}: {', '.join(own) or 'none yet'}.")
    return _rows_labelled(column, own)


def _rows_labelled(column: Column, labels: list[str]) -> Array:
    return (
        column.each(lambda cell: cells.label(cell) in labels, bool)
        if labels
        else np.zeros(len(column.codes), dtype=bool)
    )


def _might_be(time: float | None, days: float, periods: list[float]) -> bool:
    if time is None:
        return True
    is_taken = any(abs(time - period) <= _SAME_TIME * period < np.inf for period in periods)
    return not is_taken and _CLEARLY_EARLIER * days <= time <= days / _CLEARLY_EARLIER


def _days_of(label: str) -> float | None:
    """From enrollment. A bare number may count visits, and so is no time."""
    if _AT_ENROLLMENT.fullmatch(key(label)):
        return 0.0
    found = _TIME.fullmatch(cells.folded(label))
    unit = found and _UNITS.get(found["unit"] or found["last"])
    return float(found["count"] or found["first"]) * DAYS_IN[unit] if found and unit else None
