"""When a trial reaches each count of patients, outcomes and events."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from trialsim.compiled import Array, kernel_in_place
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
            _gather(times.ravel(), ended_at.ravel(), status.ravel(), ended_at.shape[-1], events_only)
            sort_rows(times)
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


def sort_rows(times: Array) -> None:
    """After a fixed period of follow-up they are mostly in order already, which is far quicker to see."""
    if _falls(times.ravel(), times.shape[-1]):
        times.sort()


@kernel_in_place
def _falls(times: Array, row_length: int) -> int:
    falls = 0
    for i in range(np.uint64(1), np.uint64(len(times))):
        falls += times[i] < times[i - np.uint64(1)]
    for first in range(row_length, len(times), max(row_length, 1)):
        falls -= times[first] < times[first - 1]
    return falls


@kernel_in_place
def _gather(times: Array, ended_at: Array, status: Array, patients: int, events_only: bool) -> None:
    """Put the times that count first in each row, and infinity after them."""
    for first in range(0, len(times), max(patients, 1)):
        found, end = np.uint64(first), np.uint64(first + patients)
        for patient in range(found, end):
            times[found] = ended_at[patient]
            found += np.uint64((status[patient] == EVENT) | ((status[patient] == COMPLETE) > events_only))
        for place in range(found, end):
            times[place] = np.inf
