"""Piecewise constant rates, their integrals and the inverses of those."""

from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.scenario.enrollment import Enrollment


class PiecewiseRate:
    """A rate that changes at given times. With `ramp`, it first climbs linearly from 0 for that long."""

    def __init__(self, rates: Sequence[float], change_times: Sequence[float], ramp: float = 0.0) -> None:
        if ramp:
            rates, change_times = [rates[0] / 2, *rates], [ramp, *change_times]
        self._ramp = float(ramp)
        self._rates = np.array(rates, dtype=float)
        self._starts = np.array([0, *change_times], dtype=float)
        self._totals = np.concatenate([[0], np.cumsum(self._rates[:-1] * np.diff(self._starts))])

    def total_by(self, time: float) -> float:
        if time < self._ramp:
            time = time * time / self._ramp
        piece = np.searchsorted(self._starts, time, side="right") - 1
        return float(self._totals[piece] + self._rates[piece] * (time - self._starts[piece]))

    def times_of(self, totals: Array) -> Array:
        """When the integral reaches each total; infinite if it never does."""
        times = _invert(totals.ravel(), self._starts, self._rates, self._totals, self._ramp)
        return times.reshape(totals.shape)


@kernel
def _invert(targets: Array, starts: Array, rates: Array, totals: Array, ramp: float) -> Array:
    times = np.empty(len(targets))
    piece = 0
    for i in range(len(targets)):
        while targets[i] < totals[piece]:
            piece -= 1
        while piece + 1 < len(totals) and targets[i] >= totals[piece + 1]:
            piece += 1
        time = starts[piece] + (targets[i] - totals[piece]) / rates[piece] if rates[piece] > 0 else np.inf
        times[i] = np.sqrt(time * ramp) if time < ramp else time
    return times


def planned_rate(enrollment: Enrollment) -> PiecewiseRate:
    """The stated rates, or the summed rate of sites that each recruit at their group's mean."""
    if enrollment.sites is None:
        return PiecewiseRate(enrollment.rates or (), enrollment.change_times, enrollment.ramp)
    times, steps = [], []
    for group in enrollment.sites:
        first, last = group.opening_window
        openings = first + (last - first) * (np.arange(20) + 0.5) / 20
        step = np.full(20, group.rate * group.count / 20)
        times.append(openings)
        steps.append(step)
        if group.cap:
            times.append(openings + group.cap / group.rate)
            steps.append(-step)
    change_times, which = np.unique(np.concatenate(times), return_inverse=True)
    rates = np.concatenate([[0], np.cumsum(np.bincount(which, np.concatenate(steps)))])
    rates[rates < 1e-9 * rates.max()] = 0
    # A trial that runs behind its plan still has room when the plan's caps are full.
    last_open = np.flatnonzero(rates)[-1]
    return PiecewiseRate(rates[: last_open + 1].tolist(), change_times[:last_open].tolist())
