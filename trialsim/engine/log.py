"""The event log of a rehearsed trial."""

from typing import NamedTuple


class LogEntry(NamedTuple):
    """Patients, arms, endpoints and looks are counted from 0. A field that does not apply is None."""

    time: float
    event: str
    patient: int | None = None
    arm: int | None = None
    endpoint: int | None = None
    look: int | None = None
    detail: str | None = None
