"""Hazard ratios and risks, from gamma posteriors by [data set, piece]."""

import math
from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.effects import ALL, SUBTRACTED, Effects, Rows
from trialsim.inference.numerics import gamma_sums, log_gamma_sums
from trialsim.inference.numerics.grids import Curve, curve, difference_below, grid_around

Gammas = tuple[Array, ...]
"""Shapes and rates."""


class LogHazards(Effects):
    """The weighted log hazard ratio of two arms, or the weighted log hazard of one."""

    def __init__(self, arms: Sequence[Gammas]) -> None:
        if len(arms) == 1:
            self._terms = (*arms[0], log_gamma_sums.precision_weights(arms[0][0][:, None].copy()))
        else:
            self._terms = log_gamma_sums.log_ratio_terms(*arms[0], *arms[1])

    def below_each(self, points: Array, rows: Rows = ALL) -> Array:
        shapes, rates, weights = self._terms if rows is ALL else [values[rows] for values in self._terms]
        return log_gamma_sums.below(shapes, rates, weights, points)

    def below(self, x: float, rows: Rows = ALL) -> Array:
        points = np.empty((len(self._terms[0][rows]), 1))
        points.fill(x)
        return self.below_each(points, rows)[:, 0]

    def first_below(self, x: float) -> float:
        shapes, rates, weights = self._terms
        return log_gamma_sums.first_below(shapes, rates, weights, x)

    def cumulants(self) -> Array:
        return log_gamma_sums.cumulants(*self._terms)


class Survivals(Effects):
    """One arm's chance of no event by the period's end, or two arms' difference in it; with `risk`, of an event.

    The rates are those of each piece's cumulative hazard.
    """

    def __init__(self, arms: Sequence[Gammas], risk: bool) -> None:
        self._arms, self._risk = arms, risk
        self._curves: dict[tuple[int, int], Curve] = {}

    def below(self, x: float, rows: Rows = ALL) -> Array:
        shapes, rates = self._arms[0]
        if len(self._arms) == 2:
            return np.array([self._difference_below(row, x) for row in np.arange(len(shapes))[rows].tolist()])
        if not 0 < x < 1:
            return np.full(len(shapes[rows]), float(x >= 1))
        below = gamma_sums.below(shapes[rows], rates[rows], -math.log1p(-x) if self._risk else -math.log(x))
        return below if self._risk else 1 - below

    def nearly_below(self, x: float, rows: Array) -> tuple[Array, Array]:
        if len(self._arms) == 1:
            return super().nearly_below(x, rows)
        arms = [gamma_sums.as_one_gamma(*(values[rows % len(values)] for values in arm)) for arm in self._arms]
        first, second = arms if self._risk else arms[::-1]
        return gamma_sums.risk_difference_nearly_below(first, second, x)

    def _difference_below(self, row: int, x: float) -> float:
        first, second = (self._log_cumulative_hazard(row, arm) for arm in ((0, 1) if self._risk else (1, 0)))
        if (
            x != 0
        ):  # With no margin the order is all that counts, and the log scale keeps it where risks round to 0 or 1.
            first, second = (Curve(risk_from(points), below) for points, below in (first, second))
        return difference_below(first, second, x)

    def _log_cumulative_hazard(self, row: int, arm: int) -> Curve:
        row = min(row, len(self._arms[arm][0]) - 1)
        if (row, arm) not in self._curves:
            shapes, rates = (values[row] for values in self._arms[arm])
            points, log_spacing = grid_around(*gamma_sums.landmarks(shapes, rates), 0.25)
            self._curves[row, arm] = curve(points, gamma_sums.log_density(shapes, rates, points) + log_spacing)
        return self._curves[row, arm]

    def cumulants(self) -> Array:
        own, *control = (gamma_sums.survival_cumulants(*arm) for arm in self._arms)
        survival = own + SUBTRACTED * control[0] if control else own
        return SUBTRACTED * survival + [not control, 0, 0, 0, 0] if self._risk else survival


def risk_from(log_cumulative_hazard: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(log_cumulative_hazard, 100)))
