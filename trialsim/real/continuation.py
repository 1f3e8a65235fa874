"""Worlds that begin as a real trial did, and go on as its data suggest."""

import functools
import math
import pickle
from typing import NamedTuple

import numpy as np

from trialsim.decisions.committee import Committee
from trialsim.engine.present import Past, Present
from trialsim.engine.protocol import Protocol
from trialsim.engine.trial import Trial
from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Fit
from trialsim.inference.models import model_for
from trialsim.real.at_risk import followed_to_today
from trialsim.scenario.rules.bystander import Bystander
from trialsim.scenario.stated.design import Design, setting_of
from trialsim.scenario.stated.plain import plain
from trialsim.scenario.stated.truths import losses_under
from trialsim.scenario.stated.values import DAYS_IN
from trialsim.streams import Streams
from trialsim.world.future_arrivals import FutureArrivals
from trialsim.world.losses import Loss
from trialsim.world.outcomes import Potential
from trialsim.world.world import World


class Standing(NamedTuple):
    """A running trial, as it is to be continued."""

    design: Design
    believed: Design  # the same, with the priors from which continuations are drawn
    blinded: bool
    cut: DataCut
    present: Present

    def protocol(self) -> Protocol:
        return Protocol(self.design, Committee(self.design, rule=Bystander(self.design)) if self.blinded else None)


def past_of(standing: Standing) -> Past:
    """What is still unknown all lies later, so any one world will do."""
    streams = Streams(0)
    return Trial(
        standing.protocol(), Continuations(standing, None).draw(streams), streams, present=standing.present
    ).past


class Continuations:
    """Each world has its own draw of the enrollment rates and of the outcome parameters."""

    def __init__(self, standing: Standing, arrivals: FutureArrivals | None) -> None:
        design, cut = standing.design, standing.cut
        assert cut.enrolled_at is not None
        self._arrivals, self._enrolled_at = arrivals, cut.enrolled_at
        self._lag, self._half_a_day = design.follow_up.data_lag, 0.5 / DAYS_IN[design.time_unit]
        self._to_come = design.enrollment.max_patients - len(cut.arm) if cut.closed_at == math.inf else 0
        self._cut = followed_to_today(design, cut)
        self._fits = [Fit(model_for(standing.believed, name).for_looks(), self._cut) for name in design.endpoints]
        self._losses = [Loss(losses_under(design, None, name), setting_of(design)) for name in design.endpoints]

    def draw(self, streams: Streams) -> World:
        times, sites = np.full(self._to_come, math.inf), np.zeros(self._to_come, dtype=np.int64)
        if self._arrivals and self._to_come:
            times, sites = self._arrivals.draw(streams, self._to_come)
        potential = [self._potential(fit, loss, streams) for fit, loss in zip(self._fits, self._losses, strict=True)]
        known = len(self._enrolled_at)
        return World(np.concatenate([self._enrolled_at, times]), np.pad(sites, (known, 0)), potential)

    def _potential(self, fit: Fit, loss: Loss, streams: Streams) -> Potential:
        model, cut, pending = fit.model, self._cut, fit.unknown(lost_too=False)
        known, arms = len(cut.arm), model.arm_count
        on_every_arm = np.repeat(np.arange(arms), self._to_come)
        imputed = model.imputer(cut, fit.seen, pending, on_every_arm)(1, streams.start(f"outcomes/{model.index}"))
        whole = Potential(
            *(np.hstack([np.tile(v[:, :known], (arms, 1)), v[0, known:].reshape(arms, self._to_come)]) for v in imputed)
        )
        unfinished = np.flatnonzero(np.pad(pending, (0, self._to_come), constant_values=True))
        elapsed = cut.time - self._enrolled_at[pending]
        followed = cut.observed[model.index].value[pending]
        rest = Potential(*(np.ascontiguousarray(values[:, unfinished]) for values in whole))
        loss.apply(rest, streams, np.pad(followed, (0, self._to_come)))
        # An outcome that is overdue comes into view tomorrow, not in the past.
        overdue = rest.after[:, : len(elapsed)]
        overdue[:] = np.where(overdue > elapsed - self._lag, overdue, elapsed - self._lag + self._half_a_day)
        np.minimum(whole.after[:, :known], cut.time - self._enrolled_at, out=whole.after[:, :known])
        for values, new in zip(whole, rest, strict=True):
            values[:, unfinished] = new
        return whole


class ContinuedTrial(NamedTuple):
    """A source of trials, like `chunks.Source`, that all start from one real trial's present."""

    state: bytes
    seed: int
    name: str = "forecast"
    family: str = ""
    keep_paths: bool = False

    @classmethod
    def of(cls, standing: Standing, arrivals: FutureArrivals, seed: int) -> "ContinuedTrial":
        designs = plain(standing.design), plain(standing.believed)
        return cls(pickle.dumps((designs, standing.blinded, standing.cut, standing.present, arrivals)), seed)

    def prepared(self) -> tuple[Protocol, Continuations, Present]:
        return _prepared(self.state)


@functools.lru_cache(maxsize=1)
def _prepared(state: bytes) -> tuple[Protocol, Continuations, Present]:
    (design, believed), blinded, cut, present, arrivals = pickle.loads(state)
    standing = Standing(Design.model_validate(design), Design.model_validate(believed), blinded, cut, present)
    return standing.protocol(), Continuations(standing, arrivals), present
