"""Imputed trials that end on the final trigger: their arrivals, their last day and their data on it."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.fit import Fit
from trialsim.inference.models.base import Imputed, Imputer
from trialsim.scenario.stated.design import Design, max_duration
from trialsim.status import COMPLETE, EVENT, PENDING
from trialsim.timing.rates import planned_rate
from trialsim.timing.triggers import clock


class ImputedProgress:
    """Answers a trigger's questions for a batch of imputed trials. An endpoint is imputed when first asked for."""

    def __init__(self, now: float, enrolled_at: Array, closed_at: Array, impute: Callable[[int], Imputed]) -> None:
        self.last_look, self.enrolled_at, self.closed_at = now, enrolled_at, closed_at
        self._impute = impute
        self._endpoints: dict[int, tuple[Array, Imputed]] = {}

    def endings(self, endpoint: int) -> tuple[Array, Imputed]:
        if endpoint not in self._endpoints:
            imputed = self._impute(endpoint)
            self._endpoints[endpoint] = self.enrolled_at + imputed.after, imputed
        return self._endpoints[endpoint]

    def enrollment_time(self, count: int) -> Array | float:
        return _nth(self.enrolled_at, count)

    def outcome_time(self, endpoint: int, count: int, events_only: bool) -> Array | float:
        ended_at, (_, status, _) = self.endings(endpoint)
        counts = status == EVENT if events_only else (status == EVENT) | (status == COMPLETE)
        return _nth(np.where(counts, ended_at, np.inf), count)


def _nth(times: Array, count: int) -> Array | float:
    return np.partition(times, count - 1, axis=1)[:, count - 1] if count <= times.shape[1] else math.inf


class TriggeredFinal:
    def __init__(self, design: Design) -> None:
        assert design.final.at
        self._clock = clock(design, design.final.at, 0.0, np.minimum, np.maximum)
        self._rate = planned_rate(design.enrollment)
        self._max_duration = max_duration(design)

    def tester(
        self, fits: Sequence[Fit], endpoint: int, arm: int, added: Sequence[int], lost_too: bool
    ) -> Callable[[int, np.random.Generator], Array]:
        """Draws so many futures, and says of each whether the endpoint succeeds at its final analysis."""
        cut, model = fits[endpoint].cut, fits[endpoint].model
        assert cut.enrolled_at is not None
        new_arms, known, enrolled = _interleaved(added), len(cut.arm), cut.enrolled_at
        arms, expected_by_now = np.concatenate([cut.arm, new_arms]), self._rate.total_by(cut.time)
        settled = np.flatnonzero(~fits[endpoint].unknown(lost_too))

        @functools.cache
        def imputer(index: int) -> Imputer:
            fit = fits[index]
            return fit.model.for_looks().imputer(cut, fit.seen, fit.unknown(lost_too), new_arms)

        def succeeds(size: int, generator: np.random.Generator) -> Array:
            enrolled_at = np.empty((size, len(arms)))
            gaps = generator.standard_exponential((size, len(new_arms)))
            enrolled_at[:, :known] = enrolled
            enrolled_at[:, known:] = self._rate.arrival_times(gaps, expected_by_now)
            closed_at = enrolled_at[:, -1] if len(new_arms) else np.full(size, min(cut.closed_at, cut.time))
            progress = ImputedProgress(cut.time, enrolled_at, closed_at, lambda index: imputer(index)(size, generator))
            end = self._final_time(progress, len(fits), size).clip(cut.time)[:, None]
            ended_at, (_, status, value) = progress.endings(endpoint)
            censored = ended_at > end
            censored[:, settled] = False
            value = np.where(censored, (end - enrolled_at).clip(0), value)
            return model.succeeds(model.summarise(arms, np.where(censored, np.int8(PENDING), status), value), arm)

        return succeeds

    def _final_time(self, progress: ImputedProgress, endpoint_count: int, size: int) -> Array:
        end = np.broadcast_to(self._clock(progress), size)
        if np.isinf(end).any():
            last_endings = [progress.endings(index)[0].max(1, initial=0) for index in range(endpoint_count)]
            end = np.where(np.isinf(end), np.max(last_endings, axis=0), end)
        return np.minimum(end, self._max_duration)


def _interleaved(added: Sequence[int]) -> Array:
    """The new patients' arms, each spread evenly over their order of arrival."""
    places = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in added])
    return np.repeat(np.arange(len(added)), added)[np.argsort(places, kind="stable")]
