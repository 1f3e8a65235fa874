"""Each patient's potential outcomes, by type of endpoint.

One draw per patient serves all arms and all truths, so that truths are compared on the same patients.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.scenario.endpoint import Setting
from trialsim.scenario.hazards import hazard_curve
from trialsim.status import COMPLETE, EVENT
from trialsim.timing.rates import PiecewiseRate


class Potential(NamedTuple):
    """How follow-up would end on one endpoint, by [arm, patient]."""

    after: Array  # the follow-up time at which it ends
    status: Array
    value: Array  # the measurement if there is one, else the follow-up time that goes into the data


class Outcomes(Protocol):
    def draw(self, generator: np.random.Generator, patients: int, shift: Array | None) -> Potential:
        """`shift` is each patient's drift in the log odds, the mean or the log hazard."""


class BinaryOutcomes:
    def __init__(self, stated: Mapping[str, Any], setting: Setting) -> None:
        self._chance = np.array([[stated[arm]] for arm in setting.arms], dtype=float)
        self._period = setting.period

    def draw(self, generator: np.random.Generator, patients: int, shift: Array | None) -> Potential:
        chance = self._chance
        if shift is not None:
            odds = chance * np.exp(shift.clip(-300, 300))
            chance = odds / (odds + (1 - chance))
        status = (generator.random(patients) < chance) + np.int8(COMPLETE)
        after = np.full(status.shape, self._period, dtype=float)
        return Potential(after, status, after)


class NormalOutcomes:
    def __init__(self, stated: Mapping[str, Any], setting: Setting) -> None:
        self._mean = np.array([[stated[arm].mean] for arm in setting.arms], dtype=float)
        self._sd = np.array([[stated[arm].sd] for arm in setting.arms], dtype=float)
        self._period = setting.period

    def draw(self, generator: np.random.Generator, patients: int, shift: Array | None) -> Potential:
        value = self._mean + self._sd * generator.standard_normal(patients)
        if shift is not None:
            value += shift
        after = np.full(value.shape, self._period, dtype=float)
        return Potential(after, np.full(value.shape, COMPLETE, dtype=np.int8), value)


class SurvivalOutcomes:
    def __init__(self, stated: Mapping[str, Any], setting: Setting) -> None:
        self._curves = [hazard_curve(stated, arm, setting) for arm in setting.arms]
        self._hazards = [PiecewiseRate(curve.hazards, curve.cuts) for curve in self._curves]
        self._period = float(setting.period or math.inf)

    def draw(self, generator: np.random.Generator, patients: int, shift: Array | None) -> Potential:
        cumulative_hazard = generator.standard_exponential(patients)
        if shift is not None:
            cumulative_hazard *= np.exp(-shift.clip(-300, 300))
        after = np.empty((len(self._curves), patients))
        for arm, curve in enumerate(self._curves):
            times = self._hazards[arm].times_of(cumulative_hazard)
            if curve.shape != 1 or curve.unit != 1:
                with np.errstate(over="ignore"):
                    times = curve.unit * times ** (1 / curve.shape)
            after[arm] = times
        return Potential(after, _end_with_period(after, self._period), after)


@kernel
def _end_with_period(after: Array, period: float) -> Array:
    status = np.empty(after.shape, dtype=np.int8)
    for arm in range(after.shape[0]):
        for patient in range(after.shape[1]):
            status[arm, patient] = EVENT if after[arm, patient] <= period else COMPLETE
            after[arm, patient] = min(after[arm, patient], period)
    return status


OUTCOMES: dict[str, Callable[[Mapping[str, Any], Setting], Outcomes]] = {
    "binary": BinaryOutcomes,
    "normal": NormalOutcomes,
    "survival": SurvivalOutcomes,
}
