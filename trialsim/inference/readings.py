"""Drawing unknown outcomes from each patient's latest reading, by one model for each predictor and arm."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.inference.cut import DataCut, Observed, observed
from trialsim.inference.models import model_for
from trialsim.inference.models.base import EndpointModel
from trialsim.inference.models.binary.read_rates import ReadBinaryModel
from trialsim.scenario.stated.design import Design, endpoint_number
from trialsim.scenario.stated.endpoint import Endpoint
from trialsim.scenario.stated.readings import LEVEL_PRIOR_WEIGHT, levels_of
from trialsim.status import COMPLETE, EVENT, PENDING

Drawer = Callable[[int, np.random.Generator], Array]
"""Gives outcomes by [imputation, patient]: 0 or 1, a measurement, or a level's number."""

_LEAST_DEGREES = 3
_BINARY_LEVEL = np.array([{COMPLETE: 0, EVENT: 1}.get(status, -1) for status in range(4)])


class Scale(NamedTuple):
    """How an endpoint's outcomes are held."""

    place: int
    levels: int  # 0 for a measurement
    has_events: bool

    @classmethod
    def of(cls, design: Design, name: str) -> "Scale":
        endpoint = design.endpoints[name]
        return cls(endpoint_number(design, name), levels_of(endpoint), endpoint.has_events)

    def values(self, cut: DataCut) -> tuple[Array, Array]:
        """By patient, and which are known. An unknown level is -1."""
        status, value, _ = cut.observed[self.place]
        if self.has_events:
            levels = _BINARY_LEVEL.take(status)
            return levels, levels >= 0
        known = status == COMPLETE
        return np.where(known, value, -1).astype(np.int64) if self.levels else value, known


class Read(NamedTuple):
    """The patients who are imputed from a reading."""

    places: Array
    drawers: Sequence[Drawer]
    """Each serves the next few places."""

    def draw(self, size: int, generator: np.random.Generator) -> Array:
        return np.hstack([drawer(size, generator) for drawer in self.drawers])


class Readings:
    def __init__(self, design: Design, name: str, predictors: Sequence[str]) -> None:
        self.outcome, self.predictors = Scale.of(design, name), [Scale.of(design, own) for own in predictors]
        self.all_have_levels = all(own.levels for own in self.predictors)
        self._concentration = getattr(design.endpoints[name], "concentration", 1.0)
        needs_regression = self.outcome.levels and not self.all_have_levels
        self._regression = _regression_on_a_measurement(design.endpoints[name]) if needs_regression else None

    def read(self, model: EndpointModel[Any], seen: Any, cut: DataCut, chosen: Array) -> Read:
        """Of the chosen patients, those who have a reading that their arm can use."""
        outcome, is_known = self.outcome.values(cut)
        waiting, places, drawers = chosen.copy(), [np.zeros(0, dtype=np.int64)], []
        in_arms = [cut.arm == arm for arm in range(model.arm_count)]
        for predictor in reversed(self.predictors):
            reading, is_read = predictor.values(cut)
            if self._regression and not predictor.levels and is_read.any():
                reading = (reading - reading[is_read].mean()) / (reading[is_read].std() or 1)
            for arm, in_arm in enumerate(in_arms):
                own, both = (waiting & is_read & in_arm).nonzero()[0], is_known & is_read & in_arm
                if len(own) and not self.outcome.levels:
                    own = own[_can_be_fitted(reading[both], reading[own], predictor.levels)]
                if not len(own):
                    continue
                pairs = reading[both], outcome[both], reading[own]
                if not self.outcome.levels:
                    drawers.append(_by_least_squares(*pairs, predictor.levels))
                elif predictor.levels:
                    centre = self._mean_chances(model, seen, arm, outcome[is_known & in_arm])
                    drawers.append(_by_level(*pairs, predictor.levels, centre))
                else:
                    drawers.append(self._by_regression(*pairs))
                waiting[own] = False
                places.append(own)
        return Read(np.concatenate(places), drawers)

    def _mean_chances(self, model: EndpointModel[Any], seen: Any, arm: int, known: Array) -> Array:
        if isinstance(model, ReadBinaryModel):
            rate = model.mean_rate(seen, arm)
            return np.array([1 - rate, rate])
        shapes = np.bincount(known, minlength=self.outcome.levels) + self._concentration
        return shapes / shapes.sum()

    def _by_regression(self, readings: Array, outcomes: Array, asked: Array) -> Drawer:
        assert self._regression
        known, more, has_events = len(readings), (0, len(asked)), self.outcome.has_events
        status = np.pad(np.where((outcomes == 1) & has_events, EVENT, COMPLETE), more, constant_values=PENDING)
        arm, covariates = np.zeros(len(status), dtype=np.int64), np.concatenate([readings, asked])[None]
        cut = DataCut(0.0, None, arm, [observed(arm, status, np.pad(outcomes, more), 1)], math.inf, None, covariates)
        impute = self._regression.imputer(cut, self._regression.seen(cut), status == PENDING, arm[:0])

        def draw(size: int, generator: np.random.Generator) -> Array:
            imputed = impute(size, generator)
            return imputed.status[:, known:] == EVENT if has_events else imputed.value[:, known:]

        return draw


def with_outcomes(known: Observed, scale: Scale, places: Array, outcomes: Array) -> tuple[Array, Array]:
    """Statuses and values by [imputation, patient]. Values that no outcome changes have one row."""
    status = known.status[None].repeat(len(outcomes), 0)
    if scale.has_events:
        status[:, places] = COMPLETE + outcomes  # An event's code is one more.
        return status, known.value[None]
    value = known.value[None].repeat(len(outcomes), 0)
    status[:, places], value[:, places] = COMPLETE, outcomes
    return status, value


def _regression_on_a_measurement(endpoint: Endpoint) -> EndpointModel[Any]:
    """In one arm, with the default priors."""
    own = {key: getattr(endpoint, key) for key in endpoint.given("type", "levels", "concentration")}
    design = {
        "time_unit": "day",
        "arms": ["arm"],
        "enrollment": {"max_patients": 1, "rates": [1]},
        "follow_up": {"period": 0},
        "covariates": {"reading": {"mean": 0, "sd": 1}},
        "endpoints": {"outcome": own | {"adjust_for": ["reading"]}},
    }
    return model_for(Design.model_validate(design), "outcome")


def _by_level(readings: Array, outcomes: Array, asked: Array, levels: int, centre: Array) -> Drawer:
    counts = np.bincount(readings * len(centre) + outcomes, minlength=levels * len(centre)).reshape(levels, -1)
    shapes = counts + LEVEL_PRIOR_WEIGHT * centre

    return lambda size, generator: _from_urns(shapes, asked, generator.random((size, len(asked))))


@kernel
def _from_urns(shapes: Array, asked: Array, draws: Array) -> Array:
    """Pólya's urn for each reading gives the outcomes that drawing its Dirichlet chances first would."""
    drawn, urns = np.empty(draws.shape, dtype=np.int8), np.empty(shapes.shape)
    for row in range(len(draws)):
        for reading in asked:
            for level in range(shapes.shape[1]):
                urns[reading, level] = shapes[reading, level]
        for i in range(len(asked)):
            urn, total, level = urns[asked[i]], 0.0, 0
            for weight in urn:
                total += weight
            left = draws[row, i] * total
            for k in range(len(urn) - 1):
                left -= urn[k]
                level += left >= 0
            drawn[row, i] = level
            urn[level] += 1
    return drawn


def _can_be_fitted(readings: Array, asked: Array, levels: int) -> Array:
    """Least squares says nothing of a level that no completer has, or of a slope if they all have one value."""
    if not levels:
        return np.full(len(asked), len(readings) - 2 >= _LEAST_DEGREES and np.ptp(readings) > 0)
    counts = np.bincount(readings, minlength=levels)
    return (counts[asked] > 0) & (len(readings) - np.count_nonzero(counts) >= _LEAST_DEGREES)


def _by_least_squares(readings: Array, outcomes: Array, asked: Array, levels: int) -> Drawer:
    """The columns are at right angles to each other, so their coefficients are independent given the variance."""
    if levels:
        present = np.unique(readings)[:, None]
        columns, asked_columns = (readings == present) * 1.0, (asked == present) * 1.0
    else:
        columns, asked_columns = (np.array([np.ones(len(own)), own - readings.mean()]) for own in (readings, asked))
    sizes = (columns**2).sum(1)
    fitted = columns @ outcomes / sizes
    squares = ((outcomes - fitted @ columns) ** 2).sum()

    def draw(size: int, generator: np.random.Generator) -> Array:
        sd = np.sqrt(squares / generator.chisquare(len(outcomes) - len(sizes), (size, 1)))
        coefficients = fitted + sd * generator.standard_normal((size, len(sizes))) / np.sqrt(sizes)
        return coefficients @ asked_columns + sd * generator.standard_normal((size, len(asked)))

    return draw
