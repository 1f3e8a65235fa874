"""The committee's side of a trial: it holds each look as it falls due, and then the final analysis."""

import math
from typing import NamedTuple

from trialsim.decisions.minutes import minutes_of
from trialsim.decisions.review import Review
from trialsim.engine.agenda import Agenda
from trialsim.engine.clock import REVIEW, Alarm, Clock, Process
from trialsim.engine.enrollment import Enrollment
from trialsim.engine.ledger import Ledger
from trialsim.engine.log import Log
from trialsim.engine.protocol import Protocol
from trialsim.inference.cut import DataCut
from trialsim.scenario.rules.ruling import CONTINUE, STOP_SUCCESS, Course
from trialsim.streams import Streams

_OUTCOMES_KEPT = 2_000_000
"""Over all looks. Past this, only the minutes of a look are kept, unless its cut is asked for."""


class HeldLook(NamedTuple):
    number: int  # counted from 0
    review: Review
    decided_at: float
    delayed: bool
    size_too_late: bool
    """It raised the maximum size, but enrollment had filled up while the decision was pending."""


class Proceedings:
    """What the committee has done in one trial."""

    verdict: Review
    last_cut: DataCut
    ending: str
    """Why the trial ended when it did: the reason of its final milestone, or "closed" by a look."""

    def __init__(self, keep_cuts: bool) -> None:
        self.looks: list[HeldLook] = []
        self.dropped: list[int] = []
        self.stop: HeldLook | None = None
        self._keep_cuts = keep_cuts

    def add(self, look: HeldLook) -> None:
        cut, ruling = look.review.cut, look.review.ruling
        if len(self.looks) * len(cut.arm) * len(cut.observed) > _OUTCOMES_KEPT and not self._keep_cuts:
            last = self.looks[-1]
            if last.review.ruling.decision == CONTINUE:
                self.looks[-1] = last._replace(review=minutes_of(last.review))
        self.looks.append(look)
        self.dropped += ruling.dropped
        if ruling.decision != CONTINUE:
            self.stop = look


class Monitoring:
    def __init__(
        self,
        protocol: Protocol,
        clock: Clock,
        ledger: Ledger,
        agenda: Agenda,
        enrollment: Enrollment,
        log: Log,
        streams: Streams,
    ) -> None:
        self._protocol, self._clock, self._ledger, self._agenda = protocol, clock, ledger, agenda
        self._enrollment, self._log, self._streams = enrollment, log, streams

    def run(self, course: Course, proceedings: Proceedings) -> Process:
        alarm = Alarm(self._clock, REVIEW)
        while True:
            yield self._agenda.wait(alarm)
            milestone = self._agenda.take_up()
            if milestone.look is None:
                return self._close_out(course, proceedings, milestone.reason)
            review = self._review(course, milestone.look, milestone.reason == "delayed")
            if self._protocol.design.looks.decision_lag:
                yield from self._await_decision(review, milestone.look)
            now, size = self._clock.now, review.ruling.max_patients
            too_late = size is not None and size > self._ledger.count and self._ledger.closed_at <= now
            proceedings.add(HeldLook(milestone.look, review, now, milestone.reason == "delayed", too_late))
            course = course.after(review.ruling)
            self._carry_out(review, milestone.look, course)
            if review.ruling.closes:
                return self._close_out(course, proceedings, "closed")

    def _review(self, course: Course, look: int, delayed: bool) -> Review:
        now = self._clock.now
        self._agenda.hold(look, now)
        if self._log.kept:
            self._log.note("data_cut", look=look, detail="delayed" if delayed else None)
        cut = self._ledger.cut(now, self._protocol.data_lag)
        if self._protocol.committee.has_own_rule:
            cut = self._ledger.handed_over(cut)
        return self._protocol.committee.review(cut, look, course, self._streams, explained=self._log.kept)

    def _await_decision(self, review: Review, look: int) -> Process:
        settings = self._protocol.design.looks
        paused = settings.pause_enrollment and review.cut.closed_at == math.inf
        if paused:
            self._enrollment.pause(settings.decision_lag)
            self._log.note("enrollment_paused", look=look)
        yield self._clock.at(self._agenda.free_from, REVIEW)
        if paused and review.ruling.decision == CONTINUE:
            self._log.note("enrollment_resumed", look=look)
        if overrun := self._ledger.enrolled_by(self._clock.now) - len(review.cut.arm):
            self._log.note("overrun", look=look, detail=str(overrun))

    def _carry_out(self, review: Review, look: int, course: Course) -> None:
        ruling = review.ruling
        if self._log.kept:
            self._log.note("decision", look=look, detail=ruling.decision)
            for arm in ruling.dropped:
                self._log.note("arm_dropped", arm=arm, look=look)
        if ruling.decision == CONTINUE:
            self._enrollment.follow(review, course)
        else:
            self._enrollment.close(ruling.decision)
            self._agenda.looks.cancel(after_success=ruling.decision == STOP_SUCCESS)

    def _close_out(self, course: Course, proceedings: Proceedings, ending: str) -> None:
        now, proceedings.ending = self._clock.now, ending
        self._enrollment.close("trial_ended")
        if ending == "closed":
            proceedings.verdict = verdict = proceedings.looks[-1].review
            unchanged = verdict.cut.time == now and not self._protocol.data_lag
            proceedings.last_cut = verdict.cut if unchanged else self._ledger.cut(now)
        else:
            proceedings.last_cut = cut = self._ledger.cut(now)
            proceedings.verdict = self._protocol.committee.conclude(cut, course, self._streams, self._log.kept)
            self._log.note("final_analysis", detail=proceedings.verdict.ruling.decision)
        self._log.note("trial_ended", detail=ending)
