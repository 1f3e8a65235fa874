"""An enrollment rate that wanders: so many times faster than it would otherwise be, step by step."""

import math

import numpy as np

from trialsim.compiled import Array
from trialsim.timing.rates import PiecewiseRate

HORIZON = 20
"""After so many times the span that set its steps, a wandering rate stays as it is."""

_TRUE_STEPS = 48


class Pace:
    """A factor from each start on. Arrivals are drawn at a steady rate on a clock that runs at this pace."""

    def __init__(self, starts: Array, factors: Array) -> None:
        self._starts, self._factors = starts, factors
        self._paced_starts = starts[0] + np.concatenate([[0], np.cumsum(factors[:-1] * np.diff(starts))])

    def paced(self, times: Array) -> Array:
        step = np.maximum(self._starts.searchsorted(times, "right") - 1, 0)
        return self._paced_starts[step] + (times - self._starts[step]) * self._factors[step]

    def unpaced(self, times: Array) -> Array:
        step = np.maximum(self._paced_starts.searchsorted(times, "right") - 1, 0)
        return self._starts[step] + (times - self._paced_starts[step]) / self._factors[step]

    def arrival_times(self, rate: PiecewiseRate, gaps: Array) -> Array:
        """From the first start on, at this pace times the rate."""
        in_patients = Pace(rate.totals_by(self._starts), self._factors)
        so_far = in_patients._starts[0]
        expected = in_patients.unpaced(so_far + np.cumsum(gaps))
        return rate.arrival_times(np.diff(expected, prepend=so_far).clip(0), so_far)

    def expected_by(self, rate: PiecewiseRate, time: float) -> float:
        """The patients from the first start until then."""
        in_patients = Pace(rate.totals_by(self._starts), self._factors)
        return in_patients.paced(np.array([rate.total_by(time)])).item() - in_patients._starts[0]


def wander_from(start: float, sd: float, decay: float, steps: int, generator: np.random.Generator) -> Array:
    """The next values of a stationary autoregression with this SD, whose correlation is exp(-decay) a step."""
    growth = np.exp(decay * np.arange(1, steps + 1))
    shocks = sd * math.sqrt(-math.expm1(-2 * decay)) * generator.standard_normal(steps)
    return (start + np.cumsum(shocks * growth)) / growth


def true_pace(wander: float, planned_duration: float, generator: np.random.Generator) -> Pace:
    """Within a factor `wander` of 1 for two thirds of the time. A spell lasts about as long as enrollment should."""
    steps, sd = HORIZON * _TRUE_STEPS, math.log(wander)
    logs = wander_from(sd * generator.standard_normal(), sd, 1 / _TRUE_STEPS, steps, generator)
    return Pace(np.arange(steps) * (planned_duration / _TRUE_STEPS), np.exp(logs))
