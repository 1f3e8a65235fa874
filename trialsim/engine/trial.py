"""One trial: enrollment, follow-up and monitoring, as SimPy processes around one ledger."""

import math

import simpy

from trialsim.engine.agenda import Agenda
from trialsim.engine.clock import Clock
from trialsim.engine.enrollment import Enrollment
from trialsim.engine.ledger import Ledger
from trialsim.engine.log import Log
from trialsim.engine.monitoring import Monitoring, Proceedings
from trialsim.engine.present import Past, Present, catch_up
from trialsim.engine.protocol import Protocol
from trialsim.engine.randomizer import Randomizer
from trialsim.scenario.rules.ruling import Course
from trialsim.streams import Streams
from trialsim.world.world import World


class Trial(Proceedings):
    """Plays in one of two strides, which end with the same looks, verdict and ledger.

    Patient by patient, each arrival and outcome is a SimPy event, entered and logged when it happens. In bulk, the
    clock goes from milestone to milestone. With a `present`, the trial goes on from there.
    """

    def __init__(
        self,
        protocol: Protocol,
        world: World,
        streams: Streams,
        patient_by_patient: bool = False,
        keep_cuts: bool = False,
        present: Present | None = None,
    ) -> None:
        super().__init__(keep_cuts)
        self.ledger = Ledger(world, protocol.periods)
        self.agenda = Agenda(protocol, self.ledger)
        self.randomizer = Randomizer(protocol, self.ledger, streams)
        self.past = catch_up(protocol, self.ledger, self.agenda, present) if present else Past([], False, math.inf)
        self.has_own_rule = protocol.committee.has_own_rule
        self.started_at = present.time if present else 0.0
        self._course = Course(present.open_arms if present else protocol.recruiting, self.past.has_stopped, memory={})

        self._clock = clock = Clock(self.agenda.free_from)
        log = Log(clock, kept=patient_by_patient)
        self.log = log.entries
        self._enrollment = Enrollment(
            protocol, clock, self.ledger, self.agenda, self.randomizer, log, patient_by_patient
        )
        self._monitoring = Monitoring(protocol, clock, self.ledger, self.agenda, self._enrollment, log, streams)
        self.randomizer.open(self._course.open_arms, self.started_at)
        if self.past.looks and protocol.adapts_at_looks:
            self._enrollment.adapt(self.started_at)

    def play(self) -> "Trial":
        enrolling = self._enrollment.run()
        simpy.Process(self._clock, enrolling)
        monitoring = simpy.Process(self._clock, self._monitoring.run(self._course, self))
        while not monitoring.processed:
            self._clock.step()
        enrolling.close()  # Left waiting, it would keep the trial's arrays alive in a cycle.
        self._clock.forget_the_rest()
        return self
