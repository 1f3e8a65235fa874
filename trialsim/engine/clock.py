"""A SimPy environment that wakes processes at exact times and in a fixed order."""

import heapq

import simpy

# At one instant, outcomes come before arrivals, and both come before a data cut or a decision.
OUTCOME, ARRIVAL, REVIEW = 2, 3, 4


class Clock(simpy.Environment):
    def at(self, time: float, rank: int) -> simpy.Event:
        """An event at exactly `time`.

        A timeout would fall at now + (time - now), which can miss `time` by a rounding error, and
        would take its turn by when it was scheduled.
        """
        event = simpy.Event(self)
        event._ok, event._value = True, None
        heapq.heappush(self._queue, (time, rank, next(self._eid), event))  # type: ignore[misc]
        return event
