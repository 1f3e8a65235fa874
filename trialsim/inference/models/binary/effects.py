"""The effect on a rate, from beta posteriors or by the Wald test."""

from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.effects import ALL, Effects, Rows, TestStatistics
from trialsim.inference.numerics import beta


class Betas(Effects):
    """From each data set's shapes (a, b) for the arm, and then for the control if there is one."""

    def __init__(self, arms: Sequence[tuple[Array, ...]]) -> None:
        self._shapes = np.array([shape for arm in arms for shape in arm], dtype=float).T.copy()
        self.remembered: dict[float, tuple[Array, tuple[Array, Array]]] = {}
        """For an x that many trials ask about: a shared table, NaN where not yet known, and each data set's cell."""

    def below(self, x: float, rows: Rows = ALL) -> Array:
        if x not in self.remembered:
            return beta.effect_below(self._shapes[rows], x)
        table, cells = self.remembered[x]
        below = table[cells]
        if (unknown := np.isnan(below)).any():
            below[unknown] = beta.effect_below(self._shapes[unknown], x)
            table[cells] = below
        return below[rows]

    def cumulants(self) -> Array:
        return beta.effect_cumulants(self._shapes)


def wald(arms: list[tuple[Array, Array]]) -> TestStatistics:
    """Where every arm's rate is 0 or 1, the variance is taken with half an event and half a non-event added."""
    events, non_events = np.array(arms, dtype=float).transpose(1, 0, 2)
    patients = np.maximum(events + non_events, 1)
    rates, padded = events / patients, (events + 0.5) / (patients + 1)
    variance = (rates * (1 - rates) / patients).sum(0)
    variance = np.where(variance > 0, variance, (padded * (1 - padded) / patients).sum(0))
    variance[(events + non_events == 0).any(0)] = np.inf
    return TestStatistics(rates[0] - rates[1:].sum(0), variance)
