"""When a trial reaches each count of patients, outcomes and events."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.status import COMPLETE, EVENT

Time = Any
"""One calendar time, or an array with one for each imputed trial. Infinite means never."""


class Progress:
    """Of a simulated or a real trial, with arrays by patient; or of imputed ones, with arrays by [trial, patient].

    Patients are in order of enrollment. `endings` gives, for an endpoint, when each one's follow-up ends, and how.
    """

    def __init__(self, enrolled_at: Array, closed_at: Time, endings: Callable[[int], tuple[Array, Array]]) -> None:
        self.enrolled_at, self.closed_at, self.endings = enrolled_at, closed_at, endings
        self._outcome_times: dict[tuple[int, bool], Array] = {}

    def enrollment_time(self, count: int) -> Time:
        return _nth(self.enrolled_at, count)

    def outcome_times(self, endpoint: int, events_only: bool) -> Array:
        """In order, and infinite for the patients who have none."""
        times = self._outcome_times.get((endpoint, events_only))
        if times is None:
            ended_at, status = self.endings(endpoint)
            times = np.empty(ended_at.shape)
            if not _gather(times.ravel(), ended_at.ravel(), status.ravel(), ended_at.shape[-1], events_only):
                times.sort()
            self._outcome_times[endpoint, events_only] = times
        return times

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> Time:
        return _nth(self.outcome_times(endpoint, events_only), count)


class WithoutOutcomes(Progress):
    """Takes every count of outcomes as reached from the start."""

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> Time:
        return -math.inf


class AtBest(Progress):
    """Takes every count of outcomes as reached from the start, if so many patients are enrolled."""

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> Time:
        return -math.inf if count <= len(self.enrolled_at) else math.inf


def _nth(times: Array, count: int) -> Time:
    if count > times.shape[-1]:
        return math.inf
    return times.item(count - 1) if times.ndim == 1 else times[:, count - 1]


@kernel
def _gather(times: Array, ended_at: Array, status: Array, patients: int, events_only: bool) -> bool:
    """Put the times that count first in each row, and tell whether they are in order, as after a fixed period."""
    early = 0
    for first in range(0, len(times), max(patients, 1)):
        row, ends, endings = times[first : first + patients], ended_at[first:], status[first:]
        found = np.uint64(0)
        for patient in range(patients):
            row[found] = ends[patient]
            found += np.uint64((endings[patient] == EVENT) | ((endings[patient] == COMPLETE) > events_only))
        earlier, later, rest = row, row[1:found], row[found:]
        for i in range(len(later)):
            early += later[i] < earlier[i]
        for i in range(len(rest)):
            rest[i] = np.inf
    return early == 0
