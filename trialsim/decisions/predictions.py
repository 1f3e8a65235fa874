"""The predictive probabilities of one cut, each with no more imputations than has been asked of it."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from trialsim.compiled import Array
from trialsim.decisions.methods import Methods
from trialsim.inference.fit import Fit
from trialsim.inference.prediction import Prediction, Settled
from trialsim.scenario.rules.ruling import Bar, Course
from trialsim.scenario.rules.view import NOW
from trialsim.streams import Streams

FutureChances = Callable[[], Array | None]
"""The allocation of the patients to come, or None where they fill up the planned shares."""


class Need(NamedTuple):
    """How well a probability must be known."""

    is_settled: Settled | None
    is_too_weak: Callable[[float], bool]
    """Whether one endpoint's chance settles the answer for the weakest, whatever the others' are."""


IN_FULL = Need(None, lambda chance: False)
AT_ONCE = Need(lambda least, greatest: True, lambda chance: True)


@functools.lru_cache(maxsize=1024)
def settled_by(bar: Bar | None) -> Need:
    if bar is None:
        return IN_FULL
    return Need(bar.is_settled, lambda chance: bar.is_met(chance) == (bar.side == "below"))


class Predictions:
    def __init__(self, methods: Methods, fits: Sequence[Fit], course: Course, streams: Streams, label: str) -> None:
        self._methods, self._fits, self._course, self._streams, self._label = methods, fits, course, streams, label
        self._closed = fits[0].cut.closed_at < math.inf
        self._made: dict[tuple[int, str, int], Prediction] = {}
        self._to_come: list[int] | None = None

    @property
    def any_made(self) -> bool:
        return bool(self._made)

    def without_data(self) -> "Predictions":
        """Knows those that have been made, and can make no more."""
        kept = copy.copy(self)
        kept._fits = []
        return kept

    def known(self, arm: int, horizon: str) -> list[Prediction]:
        horizon = NOW if self._closed else horizon
        made = [own for endpoint in self._methods.primaries if (own := self._made.get((arm, horizon, endpoint)))]
        return made if len(made) == len(self._methods.primaries) else []

    def of_arm(self, arm: int, horizon: str, need: Need, chances: FutureChances) -> list[Prediction]:
        """By endpoint."""
        predictions = []
        for endpoint in self._methods.primaries:
            predictions.append(self.of_endpoint(arm, horizon, endpoint, need, chances))
            if need.is_too_weak(predictions[-1].chance):
                need = AT_ONCE
        return predictions

    def of_endpoint(self, arm: int, horizon: str, endpoint: int, need: Need, chances: FutureChances) -> Prediction:
        """One that has to go further starts again, on the same draws."""
        horizon = NOW if self._closed else horizon
        settled = need.is_settled if self._methods.curtail else None
        made = self._made.get((arm, horizon, endpoint))
        if made is None or not made.is_enough(settled, self._methods.imputations):
            added, purpose = self._added(horizon, chances), f"{horizon.removeprefix('predictive_')}/{self._label}"
            made = self._methods.predictor.predict(self._fits, endpoint, arm, added, self._streams, purpose, settled)
            self._made[arm, horizon, endpoint] = made
        return made

    def _added(self, horizon: str, chances: FutureChances) -> list[int]:
        """The patients still to come, by arm."""
        if horizon == NOW:
            return [0] * len(self._methods.design.arms)
        if self._to_come is None:
            enrolled = [sum(row) for row in self._fits[0].cut.observed[0].tally.tolist()]
            self._to_come = self._methods.allocator.fill(enrolled, self._course.open_arms, chances())
        return self._to_come


def weakest(predictions: list[Prediction]) -> Prediction:
    return predictions[0] if len(predictions) == 1 else min(predictions, key=lambda prediction: prediction.chance)
