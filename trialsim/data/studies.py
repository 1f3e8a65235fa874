"""A table of earlier studies, one a row."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trialsim import limits
from trialsim.data import cells
from trialsim.data.account import Account, row_words
from trialsim.data.column import Array, Column
from trialsim.data.formats import frame_sheet, read_sheet
from trialsim.data.options import Reading
from trialsim.data.remedies import argument
from trialsim.data.sheet import Cell, Sheet
from trialsim.data.table import distinct_cells
from trialsim.errors import InputError
from trialsim.inference.meta.derivation import Studies

_HEADERS = ("study", "events", "mean", "patients")
_UNUSED = dict.fromkeys(("sd", "se"), "One SD holds for all the studies") | dict.fromkeys(
    ("exposure", "time"), "The prior is of the share of patients with the event, and not of a hazard"
)
_TOTALS = ("total", "overall", "all", "pooled", "sum", "combined")


def read_studies(data: Any, sd: float | None, reading: Reading) -> tuple[Studies, Account]:
    sheet = _sheet(data, reading)
    account, count = Account(sheet.source, len(sheet.numbers), sheet.notes), len(sheet.numbers)
    found = _columns(sheet, account)
    outcome = _outcome_column(sheet, found, sd)
    _note_columns_unused(sheet, account)
    if not 2 <= count <= limits.STUDIES:
        remedy = "To borrow from one, give it as the endpoint's history, or as a prior with a vague part beside it"
        why = (
            f"it takes at least 2 to tell how studies differ. {remedy}"
            if count < 2
            else f"the limit is {limits.STUDIES}"
        )
        raise InputError(f"{sheet.source} has {count:,} {'study' if count == 1 else 'studies'}, and {why}.")
    if sheet.overlong:
        account.problem(
            f"{row_words(sorted(sheet.overlong))}: more cells than the header has. Quote any with a separator."
        )
    patients, values = (_numbers(found[name], reading.decimal, sheet.separator) for name in ("patients", outcome))
    found["patients"].complain((patients < 1) | (patients % 1 > 0) | (patients > 1e9), "is no number of patients")
    if sd is None:
        found[outcome].complain(
            (values < 0) | (values % 1 > 0), "is no count. Give the number of patients with the event"
        )
        found[outcome].complain(values > patients, "is more than that study's patients")
    else:
        found[outcome].complain(np.abs(values) > limits.MAGNITUDE, "is too large")
    names = found["study"].labels().tolist() if "study" in found else [""] * count
    is_total = np.array([name.casefold() in _TOTALS for name in names])
    if count > 3 and sd is None:
        is_total |= (2 * patients == patients.sum()) & (2 * values == values.sum())
    found["patients"].complain(is_total, "seems to be the total of the studies. Remove that row")
    if repeated := {name for name in names if name and names.count(name) > 1}:
        account.problem(
            f'The study "{min(repeated)}" has several rows. Give each one, for the arm that the prior is of.'
        )
    if account.problems():
        raise InputError("\n  ".join([f"{sheet.source} cannot be read as it is:", *account.problems()]))
    account.columns = {role: found[role].header for role in ("study", outcome, "patients") if role in found}
    names = [name or f"Row {number}" for name, number in zip(names, sheet.numbers, strict=True)]
    return Studies(names, patients, values, sd), account


def _sheet(data: Any, reading: Reading) -> Sheet:
    def recognise(row: Sequence[Cell]) -> int:
        return len(set(_HEADERS).intersection(map(cells.key, row)))

    if isinstance(data, str | os.PathLike):
        return read_sheet(Path(data), reading, recognise, ())
    if hasattr(data, "columns") and hasattr(data, "notna"):
        return frame_sheet(data)
    raise InputError(f"The studies are a {type(data).__name__}. Give a file's path or a pandas DataFrame.")


def _columns(sheet: Sheet, account: Account) -> dict[str, Column]:
    found = {}
    for place, header in enumerate(sheet.header):
        if (name := cells.key(header)) in found:
            raise InputError(f'{sheet.source} has two columns "{name}". Remove or rename one.')
        if name in _HEADERS:
            found[name] = Column(
                cells.label(header), *distinct_cells(sheet.column(place)), np.array(sheet.numbers), {}, account
            )
    return found


def _note_columns_unused(sheet: Sheet, account: Account) -> None:
    for header in sheet.header:
        if why := _UNUSED.get(cells.key(header)):
            account.note(f'Caution: the column "{cells.label(header)}" is not used. {why}.')


def _outcome_column(sheet: Sheet, found: dict[str, Column], sd: float | None) -> str:
    if sd is None and "mean" in found:
        also = " For a prior of the rate, remove that column." if "events" in found else ""
        raise InputError(f"{sheet.source} has means, which need the SD of one outcome. Give {argument('sd')}.{also}")
    if sd is not None and "events" in found and "mean" not in found:
        raise InputError(f"{argument('sd')} is for means, and {sheet.source} has events. Leave it out.")
    outcome = "events" if sd is None else "mean"
    if missing := [name for name in (outcome, "patients") if name not in found]:
        present = ", ".join(filter(None, map(cells.label, sheet.header[:20]))) or "none"
        raise InputError(
            f"{sheet.source} has no column {' or '.join(missing)}. It needs events and patients, or mean and "
            f"patients. Rename its columns, which are: {present[:400]}."
        )
    return outcome


def _numbers(column: Column, decimal: str | None, separator: str) -> Array:
    column.complain(column.is_empty(), "needs a number. Fill it in, or remove that study")
    return column.quantities(decimal, separator)
