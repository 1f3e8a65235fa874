"""The rows of a sheet that are in use."""

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from trialsim.data import cells
from trialsim.data.account import Account
from trialsim.data.cells import key
from trialsim.data.column import Array, Column
from trialsim.data.options import Reading
from trialsim.data.remedies import option
from trialsim.data.roles import Roles
from trialsim.data.sheet import Cell, Sheet
from trialsim.errors import suggest


class Table:
    """Tables of fewer rows share all else with the one that they come from."""

    def __init__(
        self, sheet: Sheet, reading: Reading, usual: Mapping[str, Sequence[str]], covariates: Iterable[str] = ()
    ) -> None:
        self.sheet, self.reading = sheet, reading
        self.account = Account(sheet.source, len(sheet.numbers), sheet.notes)
        self.roles = Roles(sheet.header, usual, covariates, reading, self.account)
        self.numbers = np.array(sheet.numbers, dtype=np.int64)
        self._rows = np.arange(len(self.numbers))
        self._distinct: dict[int, tuple[list[Cell], Array]] = {}
        self._recodes_used: set[str] = set()
        self._sheet_numbers = self.numbers
        self._sources: dict[tuple[int, str], Array] = {}
        """By a column's place and a role ("" for any), the row of the sheet whose cell each row has; -1 for none."""
        self.stands_in: Array | None = None
        """By row, whether it is of another visit, and serves only for what it says of the patient."""

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, rows: Array) -> "Table":
        """By flags or by indices."""
        table = copy.copy(self)
        table.numbers, table._rows = self.numbers[rows], self._rows[rows]
        table.stands_in = None
        return table

    def with_cells_from(self, place: int, rows: Array, for_role: str = "") -> "Table":
        """In this column each row takes the cell of another of these rows, or an empty one for -1."""
        table = copy.copy(self)
        sources = self._sources.get((place, ""), np.arange(len(self._sheet_numbers))).copy()
        sources[self._rows] = np.where(rows < 0, -1, sources[self._rows[rows]])
        table._sources = self._sources | {(place, for_role): sources}
        return table

    def with_cells_of(self, part: "Table") -> "Table":
        """These rows, with the cells that have been moved within a part of them."""
        table = copy.copy(self)
        table._sources = part._sources
        return table

    def places_of(self, part: "Table") -> Array:
        """Where a part's rows lie among these, which must be in the sheet's order."""
        return self._rows.searchsorted(part._rows)

    def keep(self, wanted: Array, reason: str) -> "Table":
        self.account.leave_out(self.numbers[~wanted], reason)
        return self.take(wanted)

    def as_stated(self, place: int) -> Column:
        return self._column(place, {})

    def column(self, place: int, *roles: str) -> Column:
        """With what the user has said of its values, under its header or under one of these roles."""
        names = {key(name) for name in (self.roles.headers[place], *roles)}
        recode: dict[str, Cell] = {}
        for name, changes in self.reading.recode.items():
            if key(name) in names:
                self._recodes_used.add(name)
                recode |= {cells.folded(old): new for old, new in changes.items()}
        return self._column(place, recode, *roles[:1])

    def _column(self, place: int, recode: dict[str, Cell], role: str = "") -> Column:
        if place not in self._distinct:
            self._distinct[place] = distinct_cells(self.sheet.column(place))
        distinct, codes = self._distinct[place]
        sources = self._sources.get((place, role), self._sources.get((place, "")))
        rows = self._rows if sources is None else sources[self._rows]
        present, codes = np.unique(np.where(rows < 0, -1, codes[rows]), return_inverse=True)
        stated = ["" if code < 0 else distinct[code] for code in present.tolist()]
        numbers = np.where(rows < 0, self.numbers, self._sheet_numbers[rows])
        return Column(self.roles.headers[place], stated, codes, numbers, recode, self.account)

    def candidates(self, role: str, *other_names: str) -> list[Column]:
        return [self.column(place, role, *other_names) for place in self.roles.candidates(role)]

    def first(self, role: str) -> Column | None:
        places = self.roles.candidates(role)
        return self.column(places[0], role) if places else None

    def use(self, column: Column, role: str) -> Column:
        """Put on record that this column serves the role."""
        self.account.columns[role] = column.header
        changes = [
            f'"{cells.label(old)}" as "{cells.label(new)}"'
            for old, new, changed in zip(column.stated, column.cells, column.recoded, strict=True)
            if changed
        ]
        if changes:
            self.account.note(f'Recoded in "{column.header}": {", ".join(dict.fromkeys(changes))}.')
        if column.idle_recodes:
            self.account.note(f'Not in "{column.header}", and so not recoded: {", ".join(column.idle_recodes)}.')
        return column

    def quantities(self, column: Column) -> Array:
        return column.quantities(self.reading.decimal, self.sheet.separator)

    def disagreement(self, role: str, first: Column, second: Column, differ: Array) -> None:
        """Two columns that could each serve a role must say the same."""
        if differ.any():
            row = int(differ.argmax())
            one, other = (cells.label(column.stated[column.codes[row]])[:60] for column in (first, second))
            self.account.problem(
                f'The columns "{first.header}" and "{second.header}" could each give the {role}, but disagree in '
                f'{differ.sum():,} of {len(self):,} rows: row {self.numbers[row]} has "{one}" and "{other}". '
                f"Say which is meant with {option('columns', {role: 'NAME'})}."
            )

    def check_recodes_used(self, unread_roles: Sequence[str]) -> None:
        for name in self.reading.recode:
            if name not in self._recodes_used and not self.roles.has_header(name) and key(name) not in unread_roles:
                remedy = suggest(name, filter(None, self.roles.headers))[:400]
                self.account.problem(f'{option("recode")}: there is no column "{name}". {remedy}.')


def distinct_cells(column: Sequence[Cell]) -> tuple[list[Cell], Array]:
    """The distinct cells, and which of them each row has."""
    code_of: dict[object, int] = {}
    codes = [code_of.setdefault(c if type(c) is str else (type(c), repr(c)), len(code_of)) for c in column]
    firsts = np.unique(codes, return_index=True)[1]
    return [column[row] for row in firsts.tolist()], np.array(codes, dtype=np.int64)
