"""What a file of any format comes to: a header, and columns of cells."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Cell = Any
"""Text, a number, a bool, a date, None if it is empty, or `Unreadable`."""

SAS_DAY_ZERO = datetime.date(1960, 1, 1)
EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)


class Unreadable(NamedTuple):
    """A cell that has no value to trust. It refuses the file only if it is used."""

    shown: str
    remedy: str  # goes on from the cell, as in "is a formula that was never calculated. Open the file and save it"


@dataclasses.dataclass(frozen=True)
class Sheet:
    source: str
    header: Sequence[Cell]
    numbers: Sequence[int]
    """Of the rows, as an editor shows them."""
    column: Callable[[int], Sequence[Cell]]
    """The cells under one place in the header, one for each row. Only columns that are asked for are converted."""
    notes: Sequence[str] = ()
    separator: str = ""
    """Of a text file."""
    overlong: Mapping[int, int] = dataclasses.field(default_factory=dict)
    """By number, the rows that have filled cells beyond the header, and how many cells they have."""
    day_zero: datetime.date | None = None
    """The day from which the program that wrote the file counts its dates, if the format tells."""
