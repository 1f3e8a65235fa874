"""The patients of one trial, and how the follow-up of each ends."""

import math

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.inference.cut import DataCut, Observed
from trialsim.status import COMPLETE, EVENT, PENDING
from trialsim.world.world import World


class Ledger:
    """Entries may be made ahead of their time. A cut shows only those that have come due."""

    def __init__(self, world: World, period: float) -> None:
        self.world = world
        self.capacity = len(world.arrivals)
        self.count = 0
        self.arm = np.zeros(self.capacity, dtype=np.int64)
        self.ended_at = [np.empty(self.capacity) for _ in world.potential]
        self.closed_at = math.inf
        self.last_look = 0.0
        self.stopped = False
        self._period = period
        self._outcome_times: dict[tuple[int, bool], Array] = {}

    def admit(self, count: int) -> None:
        """Enter the patients before number `count`, whose arms have been set."""
        self.count = count
        if count == self.capacity:
            self.closed_at = self.world.arrivals.item(-1)

    def await_outcomes(self, patient: int) -> None:
        for ended_at in self.ended_at:
            ended_at[patient] = math.inf
        self._outcome_times.clear()

    def settle(self, endpoint: int, first: int, last: int) -> None:
        """Enter when the follow-up of patients `first` to `last` - 1 ends."""
        _settle(
            self.ended_at[endpoint],
            self.world.arrivals,
            self.world.potential[endpoint].after,
            self.arm,
            first,
            last,
        )
        self._outcome_times.clear()

    def enrolled_by(self, time: float) -> int:
        return min(self.count, int(self.world.arrivals.searchsorted(time, "right")))

    def withdraw_after(self, time: float) -> None:
        """Strike out the patients who were entered ahead and have not arrived."""
        if time < self.closed_at:
            self.count, self.closed_at = self.enrolled_by(time), math.inf
            self._outcome_times.clear()

    def stop_enrollment(self, time: float) -> None:
        self.withdraw_after(time)
        self.closed_at, self.stopped = min(self.closed_at, time), True

    def enrollment_time(self, count: int) -> float:
        return self.world.arrivals.item(count - 1) if count <= self.count else math.inf

    def outcome_times(self, endpoint: int, events_only: bool) -> Array:
        """In order, and infinite for the patients who have none."""
        times = self._outcome_times.get((endpoint, events_only))
        if times is None:
            status = self.world.potential[endpoint].status
            times = _outcome_times(self.ended_at[endpoint], status, self.arm, self.count, events_only)
            times.sort()
            self._outcome_times[endpoint, events_only] = times
        return times

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> float:
        return self.outcome_times(endpoint, events_only).item(count - 1) if count <= self.count else math.inf

    def quiet_time(self) -> float:
        """The moment after which nothing more can happen."""
        if self.closed_at == math.inf or self.count == 0:
            return self.closed_at
        return max(self.closed_at, *(float(ended_at[: self.count].max()) for ended_at in self.ended_at))

    def cut(self, time: float, lag: float = 0.0) -> DataCut:
        arrivals, observed = self.world.arrivals, []
        count = self.count if time >= self.closed_at else self.enrolled_by(time)
        for ended_at, (_, status, value) in zip(self.ended_at, self.world.potential, strict=True):
            seen = _observe(count, time, lag, self._period, arrivals, self.arm, ended_at, status, value)
            observed.append(Observed(*seen))
        closed_at = self.closed_at if self.closed_at <= time else math.inf
        return DataCut(time, arrivals[:count], self.arm[:count], observed, closed_at)


@kernel
def _settle(ended_at: Array, arrivals: Array, after: Array, arm: Array, first: int, last: int) -> None:
    for patient in range(first, last):
        ended_at[patient] = arrivals[patient] + after[arm[patient], patient]


@kernel
def _outcome_times(ended_at: Array, status: Array, arm: Array, count: int, events_only: bool) -> Array:
    times = np.empty(count)
    for patient in range(count):
        ending = status[arm[patient], patient]
        counts = ending == EVENT or (ending == COMPLETE and not events_only)
        times[patient] = ended_at[patient] if counts else np.inf
    return times


@kernel
def _observe(
    count: int,
    time: float,
    lag: float,
    period: float,
    arrivals: Array,
    arm: Array,
    ended_at: Array,
    status: Array,
    value: Array,
) -> tuple[Array, Array, Array]:
    seen_status, seen_value = np.empty(count, dtype=np.int8), np.empty(count)
    tally = np.zeros((len(status), 4), dtype=np.int64)
    for patient in range(count):
        known = ended_at[patient] + lag <= time
        followed = min(max(time - lag - arrivals[patient], 0.0), period)
        seen_status[patient] = status[arm[patient], patient] if known else PENDING
        seen_value[patient] = value[arm[patient], patient] if known else followed
        tally[arm[patient], seen_status[patient]] += 1
    return seen_status, seen_value, tally
