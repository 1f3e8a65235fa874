"""One trial: enrollment, follow-up and monitoring, as SimPy processes around one ledger."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import simpy

from trialsim import status
from trialsim.compiled import Array
from trialsim.decisions.review import CONTINUE, STOP_SUCCESS, Review
from trialsim.engine.agenda import Agenda, Milestone
from trialsim.engine.clock import ARRIVAL, OUTCOME, REVIEW, Clock
from trialsim.engine.ledger import Ledger
from trialsim.engine.log import LogEntry
from trialsim.engine.minutes import Minutes
from trialsim.engine.protocol import Protocol
from trialsim.engine.randomizer import Randomizer
from trialsim.streams import Streams
from trialsim.world.world import World

Process = Generator[simpy.Event, Any, None]

_OUTCOMES_KEPT = 2_000_000
"""Over all looks. Past this, only the minutes of a look are kept, unless its cut is asked for."""


class Look(NamedTuple):
    number: int  # counted from 0
    review: Review
    decided_at: float
    delayed: bool


class Present(NamedTuple):
    """Where a running trial stands. Its patients are the world's first."""

    time: float
    arms: Array
    open_arms: tuple[int, ...]
    closed_short: bool = False
    """Enrollment has closed before it was full, which any look so far is taken to have decided."""


class Trial:
    """Plays in one of two strides, which end with the same looks, verdict and ledger.

    Patient by patient, each arrival and outcome is a SimPy event, entered and logged when it happens.
    Milestone to milestone, enrollment enters at once everyone whose arm can already be drawn, and a
    decision strikes out those who have not arrived.
    """

    def __init__(
        self,
        protocol: Protocol,
        world: World,
        streams: Streams,
        patient_by_patient: bool = False,
        keep_cuts: bool = False,
    ) -> None:
        self.protocol = protocol
        self.ledger = Ledger(world, protocol.period)
        self.agenda = Agenda(protocol, self.ledger)
        self.randomizer = Randomizer(protocol, self.ledger, streams)
        self.open_arms = protocol.recruiting
        self.dropped: list[int] = []
        self.looks: list[Look] = []
        self.passed_over: list[tuple[int, float]] = []
        """The looks decided before a forecast's present, and the times of their cuts."""
        self.stopped_before = False
        """Whether one of those stopped enrollment for success."""
        self.paused_since = math.inf
        """When enrollment paused for a decision that is pending at that present."""
        self.stop: Look | None = None
        self.log: list[LogEntry] = []
        self.verdict: Review
        self.ending: str
        """Why the trial ended when it did: the reason of its final milestone, or "closed" by a look."""
        self._streams = streams
        self._patient_by_patient = patient_by_patient
        self._keep_cuts = keep_cuts
        self._awaited: Milestone | None = None

    def play(self, present: Present | None = None) -> "Trial":
        self.started_at = present.time if present else 0.0
        if present:
            self.catch_up(present)
        else:
            self.randomizer.open(self.open_arms, 0.0)
        self.clock = Clock(self.agenda.free_from)
        self._enrollment = simpy.Process(self.clock, self._enroll())
        self._monitoring = simpy.Process(self.clock, self._monitor())
        while not self._monitoring.processed:
            self.clock.step()
        return self

    def catch_up(self, present: Present) -> None:
        """Enter the patients so far, and pass over the looks that have been decided."""
        ledger, count = self.ledger, len(present.arms)
        ledger.arm[:count] = present.arms
        ledger.admit(count)
        for endpoint in range(len(ledger.endings)):
            ledger.settle(endpoint, 0, count)
        pending, pauses = self._pass_over_looks(present), self.protocol.design.looks.pause_enrollment
        # A look whose decision is still pending keeps its cut, unless patients came in despite its pause.
        keeps_cut = pending.look is not None and not (pauses and ledger.enrolled_by(pending.time) < count)
        self.agenda.free_from = min(pending.time, present.time) if keeps_cut else present.time
        if keeps_cut and pauses and pending.time < present.time:
            self.paused_since = pending.time
        self.open_arms = present.open_arms
        self.randomizer.open(self.open_arms, present.time)
        if self.passed_over and self.protocol.design.randomization.update_every == "look":
            self._reallocate(present.time)

    def _pass_over_looks(self, present: Present) -> Milestone:
        """Returns the first milestone that has not been decided."""
        lag = self.protocol.design.looks.decision_lag
        while True:
            milestone = self.agenda.next_milestone()
            decided_at = milestone.time + lag
            is_past = decided_at <= present.time if present.closed_short else decided_at < present.time
            if milestone.look is not None and is_past:
                self.agenda.hold(milestone.look, milestone.time)
                self.passed_over.append((milestone.look, milestone.time))
                if decided_at < self.ledger.closed_at:
                    continue
            elif self.stopped_before or not (present.closed_short and self.passed_over):
                return milestone
            if present.closed_short:
                self.stopped_before = True
                self.agenda.cancel(after_success=True)

    def _enroll(self) -> Process:
        ledger, randomizer, stepwise = self.ledger, self.randomizer, self._patient_by_patient
        endpoints = range(len(ledger.endings))
        try:
            while ledger.count < ledger.capacity and not ledger.stopped:
                first = ledger.count
                arrival, updates = ledger.world.arrivals.item(first), first == randomizer.next_update
                # In bulk there is no need to wait for an update that comes before the next milestone.
                if stepwise or (updates and (self._awaited is None or self._awaited.time < arrival)):
                    yield self.clock.at(arrival, ARRIVAL)
                if updates:
                    self._reallocate(arrival)
                last = first + 1 if stepwise else min(randomizer.next_update, ledger.capacity)
                randomizer.assign(first, last)
                ledger.admit(last)
                if stepwise:
                    self._welcome(first)
                else:
                    for endpoint in endpoints:
                        ledger.settle(endpoint, first, last)
                if self.protocol.has_triggers or last == ledger.capacity:
                    self._tell_monitoring()
        except simpy.Interrupt:
            return

    def _reallocate(self, now: float) -> None:
        cut = self.ledger.cut(now, self.protocol.data_lag)
        self.randomizer.update(self.protocol.committee.allocation(cut, self.open_arms), now)

    def _welcome(self, patient: int) -> None:
        self.ledger.await_outcomes(patient)
        self._note("enrolled", patient=patient, arm=int(self.ledger.arm[patient]))
        if patient + 1 == self.ledger.capacity:
            self._note("enrollment_closed", detail="full")
        simpy.Process(self.clock, self._follow(patient))

    def _follow(self, patient: int) -> Process:
        world, arm = self.ledger.world, int(self.ledger.arm[patient])
        ends = [float(world.arrivals[patient] + potential.after[arm, patient]) for potential in world.potential]
        for endpoint in sorted(range(len(ends)), key=ends.__getitem__):
            yield self.clock.at(ends[endpoint], OUTCOME)
            self.ledger.settle(endpoint, patient, patient + 1)
            ending = status.NAMES[world.potential[endpoint].status[arm, patient]]
            self._note(ending, patient=patient, arm=arm, endpoint=endpoint)
            self._tell_monitoring()

    def _tell_monitoring(self) -> None:
        if self._awaited is not None and self.agenda.next_milestone() != self._awaited:
            self._awaited = None
            self._monitoring.interrupt()

    def _monitor(self) -> Process:
        while True:
            milestone = self._awaited = self.agenda.next_milestone()
            try:
                yield self.clock.at(milestone.time, REVIEW)
            except simpy.Interrupt:
                continue
            self._awaited = None
            if milestone.look is None:
                return self._close_out(milestone.reason)
            look = yield from self._hold_look(milestone.look, milestone.reason == "delayed")
            if self._ends_trial(look.review):
                return self._close_out("closed")
            if self._act_on(look.review):
                yield self.clock.at(self.clock.now, REVIEW)  # Enrollment makes its new entries first.

    def _hold_look(self, number: int, delayed: bool) -> Generator[simpy.Event, Any, Look]:
        now, settings = self.clock.now, self.protocol.design.looks
        self.agenda.hold(number, now)
        cut = self.ledger.cut(now, self.protocol.data_lag)
        self._note("data_cut", look=number, detail="delayed" if delayed else None)
        has_stopped = self.stop is not None or self.stopped_before
        review = self.protocol.committee.review(cut, number, self.open_arms, self._streams, has_stopped)
        if settings.decision_lag:
            paused = settings.pause_enrollment and cut.closed_at == math.inf
            if paused:
                self.ledger.withdraw_after(now)
                self.ledger.world.postpone(self.ledger.count, settings.decision_lag)
                self._restart_enrollment()
                self._note("enrollment_paused", look=number)
            yield self.clock.at(self.agenda.free_from, REVIEW)
            if paused and review.decision == CONTINUE:
                self._note("enrollment_resumed", look=number)
            if overrun := self.ledger.enrolled_by(self.clock.now) - len(cut.arm):
                self._note("overrun", look=number, detail=str(overrun))
        look = Look(number, review, self.clock.now, delayed)
        if len(self.looks) * len(cut.arm) * len(cut.observed) > _OUTCOMES_KEPT:
            self._minute_last_look()
        self.looks.append(look)
        self._note("decision", look=number, detail=review.decision)
        for arm in review.dropped:
            self.dropped.append(arm)
            self._note("arm_dropped", arm=arm, look=number)
        if review.decision != CONTINUE:
            if self.ledger.closed_at > self.clock.now:
                self._note("enrollment_closed", detail=review.decision)
            self.stop = look
            self.ledger.stop_enrollment(self.clock.now)
            self.agenda.cancel(after_success=review.decision == STOP_SUCCESS)
        return look

    def _minute_last_look(self) -> None:
        last = self.looks[-1]
        if last.review.decision == CONTINUE and not self._keep_cuts:
            self.looks[-1] = last._replace(review=Minutes(last.review))

    def _ends_trial(self, review: Review) -> bool:
        settings = self.protocol.design.looks
        after = settings.after_success if review.decision == STOP_SUCCESS else settings.after_futility
        return review.decision != CONTINUE and after == "close"

    def _act_on(self, review: Review) -> bool:
        """Carry out a decision. Says whether enrollment has to plan anew."""
        narrowed, self.open_arms = review.open_arms != self.open_arms, review.open_arms
        now = self.clock.now
        if self.ledger.closed_at <= now:
            if self._enrollment.is_alive:
                self._enrollment.interrupt()
            return False
        reallocates = self.protocol.design.randomization.update_every == "look"
        if narrowed or reallocates:
            self.ledger.withdraw_after(now)
            if narrowed:
                self.randomizer.open(self.open_arms, now)
            if reallocates:
                self.randomizer.update(self.protocol.committee.allocation_after(review), now)
            self._restart_enrollment()
        return narrowed or reallocates

    def _restart_enrollment(self) -> None:
        if self._enrollment.is_alive:
            self._enrollment.interrupt()
        self._enrollment = simpy.Process(self.clock, self._enroll())

    def _close_out(self, ending: str) -> None:
        now, self.ending = self.clock.now, ending
        if self.ledger.closed_at > now:
            self._note("enrollment_closed", detail="trial_ended")
        self.ledger.stop_enrollment(now)
        unchanged = ending == "closed" and self.looks[-1].review.cut.time == now and not self.protocol.data_lag
        self.last_cut = self.looks[-1].review.cut if unchanged else self.ledger.cut(now)
        if self.stop and ending == "closed":
            self.verdict = self.stop.review
        else:
            chosen = self.stop.review.leader if self.stop and self.stop.review.decision == STOP_SUCCESS else None
            self.verdict = self.protocol.committee.conclude(self.last_cut, self.open_arms, self._streams, chosen)
            self._note("final_analysis", detail=self.verdict.decision)
        self._note("trial_ended", detail=ending)

    def _note(self, event: str, **fields: Any) -> None:
        if self._patient_by_patient:
            self.log.append(LogEntry(self.clock.now, event, **fields))
