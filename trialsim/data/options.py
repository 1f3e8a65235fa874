"""What a user can say to settle a file that is ambiguous."""

import dataclasses
from collections.abc import Mapping, Sequence

from trialsim.errors import InputError, suggest
from trialsim.scenario.design import DAYS_IN

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "repeated_ids": ("first", "last", "keep"),
    "time_unit": tuple(DAYS_IN),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a data file. Nothing need be said of a file that is not ambiguous."""

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The file's column for a role, as in {"arm": "TRT"}."""
    recode: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)
    """By column, what a value stands for, as in {"arm": {"PBO": "control"}}."""
    skip_rows: Sequence[int] = ()
    """Rows to leave out, by the numbers that messages give them."""
    repeated_ids: str | None = None
    """Of rows with one id, use the "first" or the "last", or "keep" all as separate patients."""
    parameters: Sequence[str] = ()
    """The ADTTE PARAMCD of each endpoint, in the scenario's order."""
    date_order: str | None = None
    """One of "dmy", "mdy" and "ymd"."""
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    time_unit: str | None = None
    """The unit of the file's times, if not the scenario's."""
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f'{name} = "{value}" is not a choice. {suggest(str(value), choices)}.')
        if isinstance(self.parameters, str):
            object.__setattr__(self, "parameters", (self.parameters,))
