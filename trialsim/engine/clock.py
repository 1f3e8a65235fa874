"""A SimPy environment that wakes processes at exact times and in a fixed order."""

import heapq
import math
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]

# At one instant, outcomes come first. Then a platform's arms get ready or fill up, and then those that may open do.
# Arrivals follow, and last a data cut or a decision.
OUTCOME, ARM, OPENING, ARRIVAL, REVIEW = range(2, 7)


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

    def set_to(self, time: float) -> None:
        """Before any process has started."""
        self._now = time

    def forget_the_rest(self) -> None:
        self._queue.clear()


class Alarm:
    """Wakes one process, at a time that others may move while it sleeps."""

    def __init__(self, clock: Clock, rank: int) -> None:
        self._clock, self._rank = clock, rank

    def at(self, time: float) -> simpy.Event:
        self._time = time
        self._event = self._clock.at(time, self._rank) if time < math.inf else simpy.Event(self._clock)
        return self._event

    def move(self, time: float) -> None:
        if time != self._time:
            earlier_event = self._event
            self.at(time).callbacks, earlier_event.callbacks = earlier_event.callbacks, []
