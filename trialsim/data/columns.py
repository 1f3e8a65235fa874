"""A sheet's columns by their role, read with messages that name the row, the column and the remedy."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from trialsim.data import cells
from trialsim.data.cells import Cell
from trialsim.data.options import Reading
from trialsim.data.sheets import Sheet
from trialsim.errors import InputError, suggest

_SHOWN = 12
_REMEDIES = "Mend the file, say what a value means with --recode COLUMN:OLD=NEW, or leave a row out with --skip-row N."
_OTHER_NAMES = {
    "id": ["USUBJID"],
    "arm": ["TRTP", "TRT01P", "treatment"],
    "site": ["SITEID"],
    "enrolled": ["STARTDT"],
    "complete": [],
    "parameter": ["PARAMCD"],
    "time": ["AVAL"],
    "event": [],
    "censored": ["CNSR"],
    "unit": ["AVALU"],
    "ended": ["ADT"],
    "outcome": [],
    "lost": [],
    "lost_time": [],
}
_ONLY_OTHER_NAMES = ("parameter", "unit", "ended")


def key(name: Cell) -> str:
    return re.sub(r"[\s_-]+", "_", cells.folded(name).strip('"'))


def role_names(endpoints: Iterable[str], reading: Reading) -> dict[str, list[str]]:
    """For each role, the headers that may fill it, best first."""
    names = {role: [role] * (role not in _ONLY_OTHER_NAMES) + others for role, others in _OTHER_NAMES.items()}
    for endpoint in endpoints:
        for role in (endpoint, *(f"{endpoint}_{part}" for part in ("time", "event", "lost", "lost_time"))):
            names.setdefault(role, [role])
    by_key = {key(role): role for role in names}
    for role, header in reading.columns.items():
        if key(role) not in by_key:
            raise InputError(f'--column {role}={header}: there is no role "{role}". {suggest(role, names)}.')
        names[by_key[key(role)]] = [header]
    return names


class Columns:
    """Mistakes are gathered as columns are read, and raised together by `refuse_mistakes`."""

    def __init__(self, sheet: Sheet, names: Mapping[str, list[str]], reading: Reading) -> None:
        self.source, self.notes, self._reading = sheet.source, list(sheet.notes), reading
        self.headers = [cells.label(cell) for cell in sheet.header]
        self.numbers, self._rows, self._separator = sheet.numbers, sheet.rows, sheet.separator
        # Copies for one endpoint's rows share the notes and the mistakes.
        self._mistakes: dict[tuple[int, str], str] = {}
        keys = [key(header) for header in self.headers]
        self._places = {}
        stated = {key(header) for header in reading.columns.values()}
        for header in reading.columns.values():
            if key(header) not in keys:
                raise InputError(
                    f'{self.source} has no column "{header}". {suggest(header, filter(None, self.headers))}.'
                )
        self.stated_roles = {role for role in names if key(role) in map(key, reading.columns)}
        for role, headers in names.items():
            free = [key(header) for header in headers if role in self.stated_roles or key(header) not in stated]
            if found := next((name for name in free if name in keys), None):
                if keys.count(found) > 1:
                    raise InputError(f'{self.source} has two columns named "{found}". Rename or remove one.')
                self._places[role] = keys.index(found)
        self._recodes = self._checked_recodes()
        self._skip_rows()
        self._check_widths()

    def _checked_recodes(self) -> dict[int, dict[str, str]]:
        places = {key(role): place for role, place in self._places.items()}
        places |= {key(header): place for place, header in enumerate(self.headers)}
        for name in self._reading.recode:
            if key(name) not in places:
                raise InputError(f'--recode: {self.source} has no column "{name}". {suggest(name, self.headers)}.')
        return {
            places[key(name)]: {cells.folded(old): new for old, new in changes.items()}
            for name, changes in self._reading.recode.items()
        }

    def _skip_rows(self) -> None:
        if skipped := set(self._reading.skip_rows):
            if absent := skipped - set(self.numbers):
                raise InputError(f"--skip-row {min(absent)}: {self.source} has no patient in that row.")
            self.keep([number not in skipped for number in self.numbers])
            self.notes.append(f"Left out, as asked: row {', '.join(map(str, sorted(skipped)))}.")

    def _check_widths(self) -> None:
        width, short = len(self.headers), 0
        for index, row in enumerate(self._rows):
            if len(row) > width and any(map(cells.label, row[width:])):
                remedy = "Quote a value that holds the separator, such as a decimal comma"
                self._mistakes[index, ""] = f"row {self.numbers[index]}: {len(row)} cells, {width} headers. {remedy}."
            elif len(row) < width:
                self._rows[index], short = [*row, *[None] * (width - len(row))], short + 1
        if short and self._separator:
            self.notes.append(f"Short rows, whose last cells are taken as empty: {short:,}.")
        self.refuse_mistakes()

    def keep(self, wanted: Iterable[Any]) -> None:
        self.take([index for index, flag in enumerate(wanted) if flag])

    def take(self, indices: Sequence[int]) -> None:
        self.numbers, self._rows = [self.numbers[i] for i in indices], [self._rows[i] for i in indices]

    def blank(self, ignored: Iterable[Any]) -> None:
        nothing = [None] * len(self.headers)
        self._rows = [nothing if flag else row for row, flag in zip(self._rows, ignored, strict=True)]

    def __contains__(self, role: str) -> bool:
        return role in self._places

    def header(self, role: str) -> str:
        return self.headers[self._places[role]]

    def first_of(self, *roles: str) -> str | None:
        return next((role for role in sorted(roles, key=lambda r: r not in self.stated_roles) if role in self), None)

    def required(self, *roles: str) -> str:
        if role := self.first_of(*roles):
            return role
        raise InputError(
            f"{self.source} has no column {' or '.join(dict.fromkeys(roles))}. Its columns are: "
            f"{', '.join(filter(None, self.headers))[:300] or 'none'}. Name it with --column {roles[0]}=NAME."
        )

    def cells(self, role: str) -> list[Cell]:
        place = self._places[role]
        column, recodes = [row[place] for row in self._rows], self._recodes.get(place)
        return [recodes.get(cells.folded(cell), cell) for cell in column] if recodes else column

    def read(self, role: str, parse: Callable[[Cell], Any], missing: Any = np.nan) -> list[Any]:
        """Each distinct cell is parsed once. With `missing` None, `parse` sees the empty ones too."""
        values, known = [], {}
        for index, cell in enumerate(self.cells(role)):
            text = cell if isinstance(cell, str) else (type(cell), str(cell))
            if text not in known:
                try:
                    known[text] = missing if missing is not None and cells.is_missing(cell) else parse(cell)
                except (ValueError, TypeError) as error:
                    self.complain(index, role, str(error) if isinstance(error, ValueError) else "cannot be read")
                    known[text] = missing
            values.append(known[text])
        return values

    def flags(self, role: str) -> Any:
        return np.array(self.read(role, cells.flag), dtype=float)

    def quantities(self, role: str) -> Any:
        texts, mark = {cell for cell in self.cells(role) if isinstance(cell, str)}, self._reading.decimal
        if mark is None:
            proven = cells.decimal_marks(texts)
            mark = proven.pop() if len(proven) == 1 else "." if proven else self._usual_mark(texts)
        return np.array(self.read(role, lambda cell: cells.number(cell, mark)), dtype=float)

    def _usual_mark(self, texts: Iterable[str]) -> str | None:
        """Where each mark is followed by three digits: decimal if all numbers have one, else perhaps not."""
        filled = [text for text in texts if not cells.is_missing(text)]
        if self._separator != ";" and not any("," in text for text in filled):
            return "."
        if self._separator == ";" and not any("." in text for text in filled):
            return ","
        return "." if all("." in text for text in filled) else None

    def dates(self, role: str) -> Any:
        """As ordinal days."""
        dated = {cell for other in ("enrolled", "ended") if other in self for cell in self.cells(other)}
        stated = self._reading.date_order
        orders = [stated] if stated else cells.date_orders(sorted(dated, key=str))
        return np.array(self.read(role, lambda cell: cells.date(cell, orders).toordinal()), dtype=float)

    def complain(self, index: int, role: str, remedy: str) -> None:
        if len(self._mistakes) <= _SHOWN:
            value = cells.label(self._rows[index][self._places[role]])[:60]
            shown = f'"{value}"' if value else "an empty cell"
            message = f'row {self.numbers[index]}, column "{self.header(role)}": {shown} {remedy}.'
            self._mistakes.setdefault((index, role), message)

    def complain_where(self, flags: Any, role: str, remedy: str) -> None:
        for index in np.flatnonzero(flags)[: _SHOWN + 1].tolist():
            self.complain(index, role, remedy)

    def refuse_mistakes(self) -> None:
        if self._mistakes:
            lines = [self._mistakes[place] for place in sorted(self._mistakes)]
            lines = lines[:_SHOWN] + ["... and more."] * (len(lines) > _SHOWN)
            raise InputError("\n  ".join([f"{self.source} cannot be read as it is:", *lines]) + f"\n{_REMEDIES}")
