"""Hazard ratios and risks, from gamma posteriors by [data set, piece]."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.effects import ALL, SUBTRACTED, Effects, Rows
from trialsim.inference.numerics import common_ratio, gamma_sums, log_gamma_sums
from trialsim.inference.numerics.grids import Curve, curve, difference_below, grid_around

Gammas = tuple[Array, ...]
"""Shapes and rates."""


class LogRatio(Effects):
    """A log hazard ratio. Its terms are arrays by data set, in the form that its numerics take."""

    _terms: tuple[Array, Array, Array]

    @abstractmethod
    def below_each(self, points: Array, rows: Rows = ALL) -> Array:
        """`below` at points by [data set, point]."""

    def below(self, x: float, rows: Rows = ALL) -> Array:
        points = np.empty((len(self._terms[0][rows]), 1))
        points.fill(x)
        return self.below_each(points, rows)[:, 0]


class CommonLogRatio(LogRatio):
    """One ratio that all pieces share."""

    def __init__(self, arms: Sequence[Gammas]) -> None:
        self._terms = common_ratio.terms(*arms[0], *arms[1])

    def below_each(self, points: Array, rows: Rows = ALL) -> Array:
        treated, events, balance = self._terms if rows is ALL else [values[rows] for values in self._terms]
        return common_ratio.below(treated, events, balance, points)

    def roughly_below(self, x: float) -> tuple[Array, Array]:
        below = self.below(x)
        return below, np.zeros(len(below))

    def cumulants(self) -> Array:
        return common_ratio.mean_and_variance(*self._terms)


class WeightedLogRatio(LogRatio):
    """The precision-weighted mean of the pieces' log ratios, or of one arm's log hazards."""

    def __init__(self, arms: Sequence[Gammas]) -> None:
        if len(arms) == 1:
            shape, rate = arms[0]
            self._terms = shape, rate, log_gamma_sums.precision_weights(shape[:, None].copy())
        else:
            self._terms = log_gamma_sums.log_ratio_terms(*arms[0], *arms[1])

    def below_each(self, points: Array, rows: Rows = ALL) -> Array:
        shapes, rates, weights = self._terms if rows is ALL else [values[rows] for values in self._terms]
        return log_gamma_sums.below(shapes, rates, weights, points)

    def first_below(self, x: float) -> float:
        shapes, rates, weights = self._terms
        return log_gamma_sums.first_below(shapes, rates, weights, x)

    def cumulants(self) -> Array:
        return log_gamma_sums.cumulants(*self._terms)


def common_log_ratio(arms: Sequence[Gammas]) -> LogRatio:
    """One arm has no ratio, and stands for its log hazard averaged over its follow-up."""
    return CommonLogRatio(arms) if len(arms) == 2 else WeightedLogRatio([over_all_pieces(*arms[0])])


def over_all_pieces(shapes: Array, rates: Array) -> Gammas:
    return shapes.sum(-1, keepdims=True), rates.sum(-1, keepdims=True)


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

    def _difference_below(self, row: int, x: float) -> float:
        first, second = (self._log_cumulative_hazard(row, arm) for arm in ((0, 1) if self._risk else (1, 0)))
        # With no margin the order is all that counts, and the log scale keeps it where risks round to 0 or 1.
        if x != 0:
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
