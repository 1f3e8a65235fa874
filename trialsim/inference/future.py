"""Imputed trials that end on the final trigger: their arrivals, their last day and their data on it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.fit import Fit
from trialsim.inference.models.base import Imputed, Imputer
from trialsim.scenario.stated.design import Design, max_duration
from trialsim.status import PENDING
from trialsim.timing.progress import Progress
from trialsim.timing.rates import planned_rate
from trialsim.timing.triggers import clock


class Completed(NamedTuple):
    """A batch of imputed trials, as they stand at their final analysis."""

    summary: Callable[[int], Any]
    """Of an endpoint, which is imputed when it is first asked for."""
    enrolled: Callable[[int], Array | int]
    """In an arm."""
    equal_sizes: bool


Futures = Callable[[int, np.random.Generator], Completed]


class TriggeredFinal:
    def __init__(self, design: Design) -> None:
        assert design.final.at
        self._clock = clock(design, design.final.at, 0.0, np.minimum, np.maximum)
        self._rate = planned_rate(design.enrollment)
        self._max_duration = max_duration(design)

    def futures(self, fits: Sequence[Fit], added: Sequence[int], lost_too: bool) -> Futures:
        cut = fits[0].cut
        assert cut.enrolled_at is not None
        new_arms, known, enrolled = _interleaved(added), len(cut.arm), cut.enrolled_at
        arms, expected_by_now = np.concatenate([cut.arm, new_arms]), self._rate.total_by(cut.time)

        @functools.cache
        def imputer(index: int) -> Imputer:
            return fits[index].imputer(lost_too, new_arms)

        def draw(size: int, generator: np.random.Generator) -> Completed:
            enrolled_at = np.empty((size, len(arms)))
            gaps = generator.standard_exponential((size, len(new_arms)))
            enrolled_at[:, :known] = enrolled
            enrolled_at[:, known:] = self._rate.arrival_times(gaps, expected_by_now)
            closed_at = enrolled_at[:, -1] if len(new_arms) else np.full(size, min(cut.closed_at, cut.time))

            @functools.cache
            def imputed(index: int) -> Imputed:
                return imputer(index)(size, generator)

            @functools.cache
            def endings(index: int) -> tuple[Array, Array]:
                return enrolled_at + imputed(index).after, imputed(index).status

            end = self._final_time(Progress(enrolled_at, closed_at, endings), cut.time, len(fits))[:, None]

            @functools.cache
            def summary(index: int) -> Any:
                ended_at, status = endings(index)
                censored = ended_at > end
                censored[:, :known] &= fits[index].unknown(lost_too)
                value = np.where(censored, (end - enrolled_at).clip(0), imputed(index).value)
                status = np.where(censored, np.int8(PENDING), status)
                return fits[index].model.summarise(arms, status, value, imputed(index).covariates)

            return Completed(summary, lambda arm: (enrolled_at[:, arms == arm] <= end).sum(1), equal_sizes=False)

        return draw

    def _final_time(self, progress: Progress, now: float, endpoint_count: int) -> Array:
        end = np.broadcast_to(self._clock(progress, now), len(progress.enrolled_at))
        if np.isinf(end).any():
            last_endings = [progress.endings(index)[0].max(1, initial=0) for index in range(endpoint_count)]
            end = np.where(np.isinf(end), np.max(last_endings, axis=0), end)
        return np.minimum(end, self._max_duration).clip(now)


def _interleaved(added: Sequence[int]) -> Array:
    """The new patients' arms, each spread evenly over their order of arrival."""
    places = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in added])
    return np.repeat(np.arange(len(added)), added)[np.argsort(places, kind="stable")]
