"""One cell's content as a label, a number, a yes or no, or a date.

A cell is text, a typed value from a spreadsheet or a data set, or None. Each function raises
ValueError, with the remedy, for a cell that it cannot read.
"""

import contextlib
import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

Cell = Any

_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none"}
_YES = {"1", "yes", "y", "true", "t", "ja", "wahr", "oui", "vrai"}
_NO = {"0", "no", "n", "false", "f", "nein", "falsch", "non", "faux"}
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
_MONTHS += ["october", "november", "december"]
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_CLOCK = r"(?:[T :_,]+\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d{2}:?\d{2})?)?"
_DATE = re.compile(
    rf"(\d{{1,4}}|[a-z]{{3,9}})([-/., ]*)(\d{{1,2}}|[a-z]{{3,9}})(?:st|nd|rd|th)?[-/., ]*(\d{{1,4}})\.?{_CLOCK}", re.I
)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


def label(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def folded(cell: Cell) -> str:
    return label(cell).casefold()


def is_missing(cell: Cell) -> bool:
    return folded(cell) in _MISSING


def flag(cell: Cell) -> float:
    word = re.sub(r"(?<=\d)[.,]0+$", "", folded(cell))
    if word not in _YES and word not in _NO:
        raise ValueError("is not 1 or 0, yes or no, or true or false")
    return float(word in _YES)


def _digits(cell: str) -> str:
    text = label(cell).replace("\N{MINUS SIGN}", "-")
    return re.sub(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))", "", text)


def _reads_with(text: str, mark: str) -> bool:
    group = re.escape("," if mark == "." else ".")
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    return bool(re.fullmatch(rf"[+-]?(?=[.,]?[0-9]){whole}(?:{re.escape(mark)}[0-9]*)?(?:[eE][+-]?[0-9]+)?", text))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The marks that these cells prove to be the decimal one."""
    proven: set[str] = set()
    for text in (_digits(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)):
        fitting = [mark for mark in ".," if _reads_with(text, mark)]
        proven.update(fitting if len(fitting) == 1 else ())
    return proven


def number(cell: Cell, mark: str | None) -> float:
    """With no `mark`, a number that could be read in two ways is refused."""
    if isinstance(cell, str):
        text = _digits(cell)
        fitting = [m for m in mark or ".," if _reads_with(text, m)]
        values = {float(text.replace("," if m == "." else ".", "").replace(",", ".")) for m in fitting}
        if len(values) > 1:
            raise ValueError(f"could be {min(values):g} or {max(values):g}. Give the decimal mark with --decimal")
        if not values:
            raise ValueError(
                "is not a number" + f' with "{mark}" as the decimal mark' * bool(mark and re.search("[.,]", text))
            )
        cell = values.pop()
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) or not math.isfinite(cell):
        raise ValueError("is not a number")
    return float(cell)


def date_readings(cell: Cell) -> dict[str, datetime.date]:
    """The dates that a cell could be, by the order of their parts; under "" if the order is plain."""
    if isinstance(cell, datetime.date):
        return {"": datetime.date(cell.year, cell.month, cell.day)}
    text = folded(cell)
    if compact := _COMPACT_DATE.fullmatch(text):
        return _valid({"": compact.groups()})
    match = _DATE.fullmatch(text)
    if not match:
        return {}
    first, separator, second, third = match.groups()
    if first.isalpha():
        return _valid({"": (third, first, second)})
    if not second.isalpha() and len(re.findall(r"\d+", text)) < 3:
        return {}
    if len(first) == 4:
        return _valid({"": (first, second, third)})
    if second.isalpha():
        return _valid({"": (third, second, first)})
    orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    # Dots are written day first, and the year comes first only where the user says so.
    return _valid({order: orders[order] for order in orders if order != "mdy" or "." not in separator})


def _valid(readings: dict[str, tuple[str, ...]]) -> dict[str, datetime.date]:
    dates = {}
    for order, (year, month, day) in readings.items():
        named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
        with contextlib.suppress(ValueError):
            if len(year) in (2, 4) and len(day) <= 2:
                century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
                dates[order] = datetime.date(century + int(year), named[0] if named else int(month), int(day))
    return dates


def date_orders(cells: Iterable[Cell]) -> list[str]:
    """Of day first and month first, those that fit all these cells."""
    orders = ["dmy", "mdy"]
    for readings in map(date_readings, cells):
        fitting = [order for order in orders if order in readings]
        orders = fitting or orders  # A cell that fits none is reported when it is read.
    return orders


def date(cell: Cell, orders: list[str]) -> datetime.date:
    readings = date_readings(cell)
    dates = {readings[order] for order in ("", *orders) if order in readings}
    if len(dates) > 1:
        raise ValueError(f"could be {min(dates)} or {max(dates)}. Say which with --date-order dmy or mdy")
    if not dates:
        why = f"does not fit the order {orders[0]} of the other dates" if readings else "is not a date"
        raise ValueError(f"{why}. Write it as in 2024-01-15")
    return dates.pop()
