"""When a trigger is met."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

from trialsim.scenario.stated.design import Design, counted_endpoint
from trialsim.scenario.stated.looks import Trigger

Time = Any
"""One calendar time, or an array with one for each imputed trial. Infinite means not met."""


class Progress(Protocol):
    """What a trigger may ask of a trial."""

    closed_at: Time
    last_look: Time

    def enrollment_time(self, count: int) -> Time: ...

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> Time: ...


Clock = Callable[[Progress], Time]
Choice = Callable[[Time, Time], Time]


def clock(design: Design, trigger: Trigger, lag: float = 0.0, earlier: Choice = min, later: Choice = max) -> Clock:
    """A function that gives the time at which a trigger is met. Outcomes count `lag` after they happen."""
    kind, value, wait = trigger.kind, getattr(trigger, trigger.kind), trigger.plus
    if kind in ("all", "any"):
        parts = [clock(design, part, lag, earlier, later) for part in value]
        choose = later if kind == "all" else earlier
        return lambda progress: functools.reduce(choose, [part(progress) for part in parts]) + wait
    if kind == "enrolled":
        return lambda progress: progress.enrollment_time(value) + wait
    if kind == "time":
        return lambda _: value + wait
    if kind == "since_last_look":
        return lambda progress: progress.last_look + value + wait
    if kind == "since_enrollment_closed":
        return lambda progress: progress.closed_at + value + wait
    endpoint, events_only = endpoint_index(design, trigger), kind == "events"
    return lambda progress: progress.outcome_time(endpoint, value, events_only) + lag + wait


def endpoint_index(design: Design, trigger: Trigger) -> int:
    return list(design.endpoints).index(counted_endpoint(design, trigger) or "")
