"""Worlds that begin as a real trial did, and go on as its data suggest."""

import functools
import math
import pickle
from typing import Any, NamedTuple

import numpy as np

from trialsim.decisions.committee import Committee
from trialsim.decisions.review import FAILURE, Review
from trialsim.engine.protocol import Protocol
from trialsim.engine.trial import Present
from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Fit
from trialsim.scenario.design import Design, setting_of
from trialsim.scenario.messages import plain
from trialsim.scenario.truths import losses_under
from trialsim.streams import Streams
from trialsim.world.accrual_posterior import FutureArrivals
from trialsim.world.losses import Loss
from trialsim.world.outcomes import Potential
from trialsim.world.world import World


class _Bystander(Committee):
    """Holds every look and acts on none, since it cannot tell the arms apart."""

    def review(self, cut: DataCut, look: int, open_arms: tuple[int, ...], *_: Any, **__: Any) -> Review:
        return self.opened(cut, open_arms)

    def conclude(self, cut: DataCut, open_arms: tuple[int, ...], *_: Any, **__: Any) -> Review:
        review = self.opened(cut, open_arms)
        review.decision = FAILURE
        return review


class Continuations:
    """Each world has its own draw of the enrollment rates and of the outcome parameters."""

    def __init__(self, protocol: Protocol, cut: DataCut, arrivals: FutureArrivals, open_arms: tuple[int, ...]) -> None:
        assert cut.enrolled_at is not None
        design = protocol.design
        self.present = Present(cut.time, cut.arm, open_arms)
        self._arrivals, self._enrolled_at, self._period = arrivals, cut.enrolled_at, protocol.period
        self._lag = protocol.data_lag
        self._to_come = design.enrollment.max_patients - len(cut.arm) if cut.closed_at == math.inf else 0
        self._fits = [Fit(model.for_looks(), cut) for model in protocol.committee.models]
        self._losses = [Loss(losses_under(design, None, name), setting_of(design)) for name in design.endpoints]

    def draw(self, streams: Streams) -> World:
        times, sites = self._arrivals.draw(streams, self._to_come)
        potential = [self._potential(fit, loss, streams) for fit, loss in zip(self._fits, self._losses, strict=True)]
        known = len(self._enrolled_at)
        return World(np.concatenate([self._enrolled_at, times]), np.pad(sites, (known, 0)), potential)

    def _potential(self, fit: Fit, loss: Loss, streams: Streams) -> Potential:
        model, cut, pending = fit.model, fit.cut, fit.unknown(lost_too=False)
        known, arms = len(cut.arm), model.arm_count
        on_every_arm = np.repeat(np.arange(arms), self._to_come)
        imputed = model.imputer(cut, fit.seen, pending, on_every_arm)(1, streams.start(f"outcomes/{model.index}"))
        whole = Potential(
            *(np.hstack([np.tile(v[:, :known], (arms, 1)), v[0, known:].reshape(arms, self._to_come)]) for v in imputed)
        )
        unfinished = np.flatnonzero(np.pad(pending, (0, self._to_come), constant_values=True))
        elapsed = cut.time - self._enrolled_at[pending]
        followed = (
            cut.observed[model.index].value[pending] if model.endpoint.timed else np.minimum(elapsed, self._period)
        )
        rest = Potential(*(np.ascontiguousarray(values[:, unfinished]) for values in whole))
        loss.apply(rest, streams, np.pad(followed, (0, self._to_come)))
        # An outcome that is overdue comes into view just after today, not in the past.
        overdue = rest.after[:, : len(elapsed)]
        np.maximum(overdue, elapsed - self._lag + 1e-9 * max(cut.time, 1), out=overdue)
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
    def of(
        cls,
        design: Design,
        blinded: bool,
        cut: DataCut,
        arrivals: FutureArrivals,
        open_arms: tuple[int, ...],
        seed: int,
    ) -> "ContinuedTrial":
        return cls(pickle.dumps((plain(design), blinded, cut, arrivals, open_arms)), seed)

    def prepared(self) -> tuple[Protocol, Continuations, Present]:
        return _prepared(self.state)


@functools.lru_cache(maxsize=1)
def _prepared(state: bytes) -> tuple[Protocol, Continuations, Present]:
    stated, blinded, *present = pickle.loads(state)
    design = Design.model_validate(stated)
    protocol = Protocol(design, _Bystander(design) if blinded else None)
    worlds = Continuations(protocol, *present)
    return protocol, worlds, worlds.present
