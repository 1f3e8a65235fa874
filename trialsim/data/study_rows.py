"""Checks that each row of a table of studies is a different study, and that all are of the same arm."""

import re

import numpy as np

from trialsim.data import cells
from trialsim.data.cells import key
from trialsim.data.column import Array, Column
from trialsim.data.options import conditions
from trialsim.data.remedies import option
from trialsim.data.table import Table

_CONTROL = re.compile(
    r"(placebo|pbo|plac?|control|ctrl|kontrolle|sham|vehicle|soc|(usual|standard( of)?) care)s?( arm| group)?"
)
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|overall|all|pooled|sum|summary|combined|(ins)?gesamt|summe|totale|totaal|ensemble"
    r"|(random|fixed|common)[ -]effects?)"
    r"( (\d+ )?(studies|trials|patients|total|mean|estimate|effect|model|data|analysis|results?))* ?(\(.*\))?[:*]?"
)
_SHOWN = 8


def _other_text_columns(table: Table) -> list[Column]:
    """Those that serve no role, and hold words."""
    roles = ("study", "arm", "events", "mean", "patients")
    used = {place for role in roles for place in table.roles.candidates(role)[:1]}
    columns = [table.as_stated(place) for place in range(len(table.roles.headers)) if place not in used]
    return [column for column in columns if any(map(str.isalpha, "".join(column.values())))]


def _is_chosen(table: Table, column: Column, *roles: str) -> bool:
    """Whether the user has listed the values of this column to keep."""
    names = {key(column.header), *roles}
    return any(key(own.column) in names and not own.negated for own in conditions(table.reading, "where"))


def _is_control(value: str) -> bool:
    return bool(_CONTROL.fullmatch(value.casefold()))


def _names_a_total(column: Column) -> Array:
    return column.each(lambda cell: bool(_TOTAL.fullmatch(cells.folded(cell))), bool)


def _repeats(column: Column) -> bool:
    groups = column.groups()
    return len(np.unique(groups[groups >= 0])) < len(groups[groups >= 0])


def check_one_arm(table: Table) -> bool:
    """Whether the rows are of one arm. A column with any name gives the arms if it sets a control beside others."""
    columns, study = [table.use(own, "arm") for own in table.candidates("arm")[:1]], table.first("study")
    named = len(columns)
    if not table.roles.is_stated("arm"):
        columns += [own for own in _other_text_columns(table) if any(map(_is_control, own.values()))]
    for place, column in enumerate(columns):
        totals = _names_a_total(column)
        values = (column.blanked(totals) if totals.sum() == 1 else column).values()  # That row is reported later.
        arms = list({arm.casefold(): arm for arm in values}.values())
        if len(arms) < 2:
            continue
        holds = f'column "{column.header}" holds several arms: {", ".join(arms[:_SHOWN])[:300]}.'
        control = next(filter(_is_control, arms), "NAME")
        one, every = (option("where", [f"{column.header}={own}"]) for own in (control, ",".join(arms[:_SHOWN])))
        if all(map(_is_control, arms)) or _is_chosen(table, column, *["arm"] * (place < named)):
            table.account.note(f"The {holds} They are taken as the same treatment.")
        elif place >= named and study is not None and not _repeats(study):
            table.account.note(f"Caution: the {holds} If the prior is of only one of them, use {one}.")
        else:
            table.account.problem(
                f"The {holds} A prior is of one arm, so choose it with {one}. "
                f"If they are all the same treatment, use {every}."
            )
            return False
    return True


def study_names(table: Table) -> list[str]:
    """By row; "" where there is none. A study that has two rows would count twice."""
    column, keeps_all = table.first("study"), table.reading.repeated_ids == "keep"
    if column is None:
        for other in [] if keeps_all else _other_text_columns(table)[:1]:
            if len(other.values()) > 1 and _repeats(other):
                table.account.note(
                    f'Caution: each row counts as a separate study, though values repeat in "{other.header}". If a '
                    f"study has several rows, such as one for each arm or visit, choose with {option('where')}."
                )
        return [""] * len(table)
    names = table.use(column, "study").labels().tolist()
    if key(column.header) == "author":
        for place in table.roles.matching(re.compile("year"))[:1]:
            names = [
                f"{name} {year}".strip() for name, year in zip(names, table.as_stated(place).labels(), strict=True)
            ]
    folded = [name.casefold() for name in names]
    repeats = np.array([bool(name) and name in folded[:row] for row, name in enumerate(folded)])
    if not keeps_all:
        remedy = (
            f"is a study with several rows. Keep one row for each study with {option('where')}, or use "
            f"{option('repeated_ids', 'keep')} if they are separate studies"
        )
        column.complain(repeats, remedy, shown=1)
    return names


def check_no_totals(table: Table, size: Column, patients: Array, values: Array, are_means: bool) -> None:
    """A row of totals shows in its name, or in figures that add up those of the others. `size` is of the patients."""
    study, keeps_all = table.first("study"), table.reading.repeated_ids == "keep"
    is_named = np.zeros(len(table), dtype=bool)
    for column in filter(None, [study, table.first("arm"), *_other_text_columns(table)[:1]]):
        found = _names_a_total(column)
        if column is study or (found.sum() == 1 and (study is None or study.is_empty()[found].all())):
            is_named |= found
    is_half = 2 * patients == patients.sum()
    if are_means:
        # Within the rounding of a printed table, or the difference that other weights make.
        adds_up = is_half & (np.abs(values - (patients @ values) / max(patients.sum(), 1)) <= np.ptp(values) / 4)
    else:
        adds_up = is_half & (2 * values == values.sum())
    # Among three rows one may well be the sum of the others by chance, and among two it means only that they are equal.
    is_unnamed = study.is_empty() & bool(study.values()) if study else False
    is_total = is_named | (adds_up & ((len(table) > 3) | (is_unnamed & (len(table) == 3))))
    for row in np.flatnonzero(is_total | (is_half & (len(table) > 3)) | (adds_up & (len(table) == 3))):
        number = int(table.numbers[row])
        skip = option("skip_rows", [number])
        if is_total[row] and not keeps_all:
            remedy = f"Leave that row out with {skip}, or use {option('repeated_ids', 'keep')} if it is a study"
            size.complain(table.numbers == number, f"seems to be the total of the studies. {remedy}")
        else:
            table.account.note(
                f"Caution: row {number} counts as a study. If it is the total of the others, use {skip}."
            )
