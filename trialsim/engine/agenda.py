"""Which look, or the final analysis, falls due next."""

import math
from typing import NamedTuple

from trialsim import limits
from trialsim.engine.ledger import Ledger
from trialsim.engine.protocol import Protocol
from trialsim.timing.triggers import Clock


class Milestone(NamedTuple):
    time: float
    look: int | None  # counted from 0; None for the final analysis
    reason: str  # "trigger", "delayed" by a pending decision, "nothing_left" to happen, or "max_duration"


class _WithoutOutcomes:
    """A trial's progress, with every count of outcomes taken as met from the start."""

    def __init__(self, ledger: Ledger) -> None:
        self.closed_at, self.last_look = ledger.closed_at, ledger.last_look
        self.enrollment_time = ledger.enrollment_time

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> float:
        return -math.inf


class Agenda:
    def __init__(self, protocol: Protocol, ledger: Ledger) -> None:
        self._protocol = protocol
        self._ledger = ledger
        self._lag = protocol.design.looks.decision_lag
        self._every = protocol.design.looks.every
        self._next_extra = len(protocol.look_clocks)
        self.waiting = list(range(len(protocol.look_clocks)))
        self.free_from = self._last_look = 0.0

    def next_milestone(self) -> Milestone:
        """As far as the ledger tells. Nothing is held while a decision is pending."""
        protocol, ledger, waiting = self._protocol, self._ledger, self.waiting
        due, look = math.inf, None
        for candidate in waiting[:1] if protocol.looks_in_order else waiting:
            # Time since the last look runs only once the look listed before this one has been held.
            ledger.last_look = math.inf if candidate - 1 in waiting else self._last_look
            time = protocol.look_clocks[candidate](ledger)
            if time < due:
                due, look = time, candidate
        if self._every and len(protocol.look_clocks) - 1 not in waiting and self._last_look + self._every < due:
            due, look = self._last_look + self._every, self._next_extra
        final, reason = self._final()
        held_at = max(due, self.free_from)
        if held_at < final and held_at + self._lag <= protocol.max_duration:
            return Milestone(held_at, look, "trigger" if held_at == due else "delayed")
        return Milestone(max(final, self.free_from), None, reason)

    def _final(self) -> tuple[float, str]:
        protocol, ledger, reason = self._protocol, self._ledger, "trigger"
        if protocol.final_clock is None:
            time = ledger.closed_at
            if time < math.inf and ledger.count:
                time = max(time, ledger.enrollment_time(ledger.count) + protocol.period)
        else:
            ledger.last_look = math.inf if self.waiting else self._last_look
            time = protocol.final_clock(ledger)
            if time == math.inf:
                time, reason = self._giving_way(protocol.final_clock), "nothing_left"
            elif time < self.free_from:
                reason = "delayed"
        return (time, reason) if time <= protocol.max_duration else (protocol.max_duration, "max_duration")

    def _giving_way(self, final_clock: Clock) -> float:
        """Cured patients are still followed, so the rest of a trigger that needs their events still counts."""
        quiet_time = self._ledger.quiet_time()
        if self._ledger.world.cured_after is None:
            return quiet_time
        rest = final_clock(_WithoutOutcomes(self._ledger))
        return max(quiet_time, rest) if rest < math.inf else quiet_time

    def hold(self, look: int, time: float) -> None:
        self._last_look, self.free_from = time, time + self._lag
        if look in self.waiting:
            self.waiting.remove(look)
        else:
            self._next_extra += 1
            if self._next_extra >= limits.LOOKS_IN_A_TRIAL:
                self._every = None

    def cancel(self, after_success: bool) -> None:
        """A stop cancels later looks, but for those that a stop for success leaves standing."""
        survives = self._protocol.survives_success
        self.waiting = [look for look in self.waiting if after_success and survives[look]]
        if not (after_success and survives and survives[-1]):
            self._every = None
