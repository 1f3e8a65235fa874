"""A file with a row for each patient and visit."""

import re

import numpy as np

from trialsim.data import cells
from trialsim.data.cells import key
from trialsim.data.column import Array
from trialsim.data.identity import one_row_each, patient_of_each_row
from trialsim.data.options import conditions
from trialsim.data.remedies import option
from trialsim.data.selection import check_population, meets
from trialsim.data.table import Table
from trialsim.scenario.said.phrases import listed
from trialsim.scenario.stated.design import Design, period_of
from trialsim.scenario.stated.readings import outcome_read_by
from trialsim.scenario.stated.values import DAYS_IN

_UNITS = {word: unit for unit in DAYS_IN for word in (unit, f"{unit}s", unit[0])} | {"wk": "week", "mo": "month"}
_TIME = re.compile(r"(?P<unit>[a-z]+)[ _]*(?P<count>\d+(\.\d+)?)|(?P<first>\d+(\.\d+)?)[ _-]*(?P<last>[a-z]+)")
_AT_ENROLLMENT = re.compile(r"base_?line|screening|enroll?ment|randomi[sz]ation")
_SAME_TIME = 0.02  # Week 52 is month 12.
_NEAR = 0.75
_MOST_SHOWN = 12
_NO_ENDPOINT = "other"
_DERIVED = re.compile("dtype")
_FILLERS = re.compile(r" (follow[- ]?up|visit)\b")


def is_by_visit(table: Table, design: Design) -> bool:
    """If outcomes are known at different times, and do not each have a column."""
    at_visits = [name for name, endpoint in design.endpoints.items() if not endpoint.timed]
    places = [tuple(table.roles.candidates(name)) for name in at_visits]
    is_wide = all(places) and len(set(places)) == len(places)
    return len({period_of(design, name) for name in at_visits}) > 1 and not is_wide and bool(table.first("visit"))


def value_roles(design: Design, name: str) -> list[str]:
    """Those whose column may hold this endpoint's values, best first."""
    return [name, outcome_read_by(design, name), "outcome"]


def by_visit(table: Table, parts: list[Table], design: Design) -> list[Table]:
    """For each endpoint a row a patient, from its `parts`. Anyone in `table` is a patient, if only at baseline."""
    adjusted_for = {name for endpoint in design.endpoints.values() for name in endpoint.adjust_for}
    patients = patient_of_each_row(table, ["arm", "enrolled", *sorted(adjusted_for)])
    by_name = dict(zip(design.endpoints, parts, strict=True))
    measured = {name: part for name, part in by_name.items() if not design.endpoints[name].timed}
    at_visits = table.take(np.isin(table.numbers, np.concatenate([part.numbers for part in measured.values()])))
    _check_labels(at_visits, design, list(measured))
    by_name |= {name: part.take(_is_of(part, design, name)) for name, part in measured.items()}
    _account_for(at_visits, {name: by_name[name] for name in measured}, design)
    if not len(patients):
        return []
    # A patient with no row of a visit is known by their last other one, or by one that marks them as lost.
    order = np.argsort(_is_marked_lost(table), kind="stable")
    latest = np.zeros(patients.max() + 1, dtype=np.int64)
    np.maximum.at(latest, patients[order], np.arange(len(table)))
    return [_for_everyone(table, part, patients, order[latest], name, design) for name, part in by_name.items()]


def _is_of(part: Table, design: Design, name: str) -> Array:
    """By row: whether the visit is this endpoint's, by its name or by its time."""
    return part.candidates("visit")[0].each(lambda cell: _names_visit(cells.label(cell), design, name), bool)


def _names_visit(label: str, design: Design, name: str) -> bool:
    if key(label) in map(key, design.endpoints):
        return key(label) == key(name)
    time, period = _time_of(label, design), period_of(design, name)
    return time is not None and abs(time - period) <= _SAME_TIME * period


def _check_labels(table: Table, design: Design, names: list[str]) -> None:
    """Each must be an endpoint's, or plainly none's. Left out in silence, "Week 50" would lose outcomes."""
    column = table.use(table.candidates("visit")[0], "visit")
    harmless = {_NO_ENDPOINT, *(key(value) for own in conditions(table.reading, "lost") for value in own.values)}
    labels, unclear = column.labels(), 0
    for label in dict.fromkeys(labels):
        if key(label) in harmless or any(_names_visit(label, design, name) for name in names):
            continue
        time = _time_of(label, design)
        near = [
            name
            for name in names
            if time is None or _NEAR * period_of(design, name) < time < period_of(design, name) / _NEAR
        ]
        if near and (unclear := unclear + 1) <= _MOST_SHOWN:
            meant, other = (
                option("recode", {column.header: {label: new}})
                for new in (near[0] if len(near) == 1 else "NAME", _NO_ENDPOINT)
            )
            column.complain(
                labels == label,
                f"may be the visit of {listed(near, 'or')}. Say so with {meant}, or leave it out with {other}",
                shown=1,
            )


def _account_for(table: Table, parts: dict[str, Table], design: Design) -> None:
    """Which visit serves each endpoint and which none. No cell may serve two."""
    served: dict[tuple[int, ...], Array] = {}
    for name, part in parts.items():
        table.account.note(f"Visit for {name}: {', '.join(part.candidates('visit')[0].values()) or 'none yet'}.")
        role = table.roles.first_served(*value_roles(design, name)) or name
        place = tuple(table.roles.candidates(role))
        if place and len(twice := np.intersect1d(served.get(place, []), part.numbers)):
            remedy = f"Give each a column, or choose their rows by {option('parameters', ['CODE'])}"
            table.account.problem(f"row {twice[0]:.0f} could hold {name} or another endpoint. {remedy}.")
        served[place] = np.concatenate([served.get(place, []), part.numbers])
    labels = table.candidates("visit")[0].labels()
    is_idle = ~np.isin(table.numbers, np.concatenate(list(served.values())))
    idle = ", ".join(list(dict.fromkeys(labels[is_idle]))[:_MOST_SHOWN])
    table.account.leave_out(table.numbers[is_idle], f"as visits that no endpoint is of ({idle})")


def _is_marked_lost(table: Table) -> Array:
    marks = [column.attempt(cells.flag)[0] == 1 for column in table.candidates("lost")]
    marks += [meets(table, own, "lost", must_occur=False) for own in conditions(table.reading, "lost")]
    return np.any([np.zeros(len(table), dtype=bool), *marks], axis=0)


def _for_everyone(table: Table, part: Table, patients: Array, others: Array, name: str, design: Design) -> Table:
    """A patient with no row in the `part` gets theirs among the `others`."""
    check_population(part)
    _check_observed(part)
    own = table.places_of(one_row_each(part) if len(part) else part)
    rows, stands_in = others.copy(), np.ones(len(others), dtype=bool)
    rows[patients[own]], stands_in[patients[own]] = own, False
    if np.count_nonzero(~stands_in) < len(own) and table.reading.repeated_ids == "keep":
        table.account.problem(f"{option('repeated_ids', 'keep')}: visits can be matched only by an id. Leave it out.")
    whole = table.take(rows)
    whole.stands_in = stands_in
    if design.endpoints[name].timed:
        whole.candidates("id")[-1].complain(stands_in, f"lacks a row for {name}")
    return whole


def _check_observed(part: Table) -> None:
    """ADaM marks a value that is carried forward, or otherwise derived, in DTYPE."""
    if "dtype" not in {key(own.column) for own in conditions(part.reading, "where")}:
        for column in (part.as_stated(place) for place in part.roles.matching(_DERIVED)):
            observed, every = (
                option("where", [f"{column.header}={own}"]) for own in ("", ",".join(["", *column.values()]))
            )
            remedy = (
                f"marks a value that was not observed. Leave such rows out with {observed}, or keep them with {every}"
            )
            column.complain(~column.is_empty(), remedy, shown=1)


def _time_of(label: str, design: Design) -> float | None:
    """From enrollment, in the scenario's unit. A bare number may count visits, and so is no time."""
    if _AT_ENROLLMENT.fullmatch(key(label)):
        return 0.0
    found = _TIME.fullmatch(_FILLERS.sub("", cells.folded(label)))
    unit = found and _UNITS.get(found["unit"] or found["last"])
    return (
        float(found["count"] or found["first"]) * DAYS_IN[unit] / DAYS_IN[design.time_unit] if found and unit else None
    )
