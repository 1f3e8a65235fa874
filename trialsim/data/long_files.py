"""Files with several rows a patient, in which each fact is stated on only one of them.

REDCap's longitudinal export is the model. It has a row for each event, and another for each instance of a repeating
instrument, and a field is filled only in the rows of the form that holds it.
"""

import re
from collections.abc import Iterable

import numpy as np

from trialsim.data import cells
from trialsim.data.column import Array, Column
from trialsim.data.identity import patients_if_known
from trialsim.data.options import conditions
from trialsim.data.selection import POPULATION_FLAG
from trialsim.data.table import Table
from trialsim.data.visit_labels import time_of_visit
from trialsim.scenario.said.phrases import listed
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.readings import outcome_read_by

_REPEATING = re.compile(r"(redcap_)?repeat_(instrument|instance)")


def value_roles(design: Design, name: str) -> list[str]:
    """Those whose column may hold this endpoint's values, best first."""
    return [name, outcome_read_by(design, name), "outcome"]


def value_places(table: Table, design: Design, timed: bool) -> dict[int, str]:
    """The columns that hold the values of the survival endpoints, or of the others, each with its role."""
    roles: list[str | None] = []
    for name, endpoint in design.endpoints.items():
        if timed and endpoint.timed:
            roles += [f"{name}_time", f"{name}_event", "time", "event", "censored", "ended", "unit"]
        elif not timed and not endpoint.timed:
            roles.append(table.roles.first_served(*value_roles(design, name)))
    return _places(table, filter(None, roles))


def _places(table: Table, roles: Iterable[str]) -> dict[int, str]:
    return {place: role for role in roles for place in table.roles.candidates(role)}


def has_values(table: Table, places: dict[int, str]) -> Array:
    """By row, whether any of these columns is filled."""
    filled = [~table.column(place, role).is_empty() for place, role in places.items()]
    return np.any([np.zeros(len(table), dtype=bool), *filled], axis=0)


def with_patient_facts(table: Table, design: Design) -> Table:
    """A patient's one stated arm, site, enrollment or covariate serves all their rows.

    In a REDCap export so does any other field by which rows are chosen or dropouts are marked. Elsewhere an empty
    cell may have a meaning of its own, as in ADaM's DTYPE.
    """
    roles = table.roles
    if not (roles.is_redcap or roles.visit_like()) or (patients := patients_if_known(table)) is None:
        return table
    places = _places(table, ["arm", "site", "enrolled"])
    if roles.is_redcap:
        losses = [
            f"{prefix}lost{end}" for prefix in ("", *(f"{n}_" for n in design.endpoints)) for end in ("", "_time")
        ]
        named = [own.column for field in ("where", "lost") for own in conditions(table.reading, field)]
        others = [*roles.matching(POPULATION_FLAG), *(place for name in named for place in roles.with_header(name))]
        by_row = {*roles.redcap_places(), *value_places(table, design, False), *value_places(table, design, True)}
        places |= {place: "" for place in others if place not in by_row and place not in places}
        places |= _places(table, losses)
    shared = []
    for place, role in [*places.items(), *_places(table, design.covariates).items()]:
        if role in design.covariates and (at_baseline := _from_baseline(table, design, place, role, patients)):
            table = at_baseline
            continue
        column = table.column(place, role)
        source, conflicts = _sources(column, patients)
        takes = column.is_empty() & (source >= 0) & ~conflicts
        if takes.any():
            table = table.with_cells_from(place, np.where(takes, source, np.arange(len(table))))
        if (takes & ~column.is_empty()[source]).any():
            shared.append(f'"{column.header}"')
    if shared:
        table.account.note(f"Empty cells in {listed(shared)} take the value that the patient has in another row.")
    return table


def _sources(column: Column, groups: Array, among: Array | None = None) -> tuple[Array, Array]:
    """By row, the row of its group that states a value, or else -1; and whether the group states different ones."""
    rows, values = np.arange(len(groups)), column.each(cells.as_code, object)
    among = np.ones(len(groups), dtype=bool) if among is None else among
    stated = among & ~column.is_empty()
    source = np.full(groups.max(initial=-1) + 1, -1)
    for offers in (among & (values != ""), stated):  # "NA" may be a level, and so counts for more than an empty cell.
        found, first = np.unique(groups[offers], return_index=True)
        source[found] = rows[offers][first]
    conflicts = np.isin(groups, groups[stated & (values != values[source[groups]])])
    return source[groups], conflicts


def _from_baseline(table: Table, design: Design, place: int, name: str, patients: Array) -> Table | None:
    """A REDCap field that is measured again at later events gives a covariate by its baseline value alone."""
    column, visit = table.column(place, name), table.first("visit")
    if not table.roles.is_redcap or visit is None or not _sources(column, patients)[1].any():
        return None
    stated = table.as_stated(table.roles.candidates("visit")[0])
    is_baseline = np.any(
        [own.each(lambda cell: time_of_visit(cells.label(cell), design) == 0, bool) for own in (visit, stated)], axis=0
    )
    source, conflicts = _sources(column, patients, is_baseline)
    if conflicts.any() or (source < 0).all():
        return None
    table.account.note(f'"{column.header}" changes between events, so its value at baseline is used for {name}.')
    return table.with_cells_from(place, source, for_role=name)


def merged(table: Table, groups: Array, places: dict[int, str], reason: str) -> Table:
    """One row for each group, with the values that its rows state in these columns.

    A group that states different values keeps the rows that have any, which are then repeats of an id.
    """
    found = {place: _sources(table.column(place, role), groups) for place, role in places.items()}
    conflicts = np.any([np.zeros(len(table), dtype=bool), *(own for _, own in found.values())], axis=0)
    rows, filled = np.arange(len(table)), has_values(table, places)
    order = np.argsort(~filled, kind="stable")
    firsts = order[np.unique(groups[order], return_index=True)[1]]
    for place, (source, _) in found.items():
        table = table.with_cells_from(place, np.where(conflicts | (source < 0), rows, source))
    wanted = np.where(conflicts, filled, np.isin(rows, firsts))
    return table.keep(wanted, reason) if reason else table.take(wanted)


def without_repeating_instruments(table: Table, design: Design) -> Table:
    """A REDCap export with one row for each patient and event; or for each patient, if all endpoints are survival."""
    if not table.roles.is_redcap or (patients := patients_if_known(table)) is None:
        return table
    visit, at_visits = table.first("visit"), not all(endpoint.timed for endpoint in design.endpoints.values())
    groups = patients
    if visit is not None and at_visits:
        events = table.as_stated(table.roles.candidates("visit")[0]).groups()
        groups = np.unique(np.column_stack([patients, events]), axis=0, return_inverse=True)[1].ravel()
    if table.roles.matching(_REPEATING) or not at_visits:
        places = value_places(table, design, False) | value_places(table, design, True)
        return merged(table, groups, places, "as further rows of a patient that add no outcome")
    return table
