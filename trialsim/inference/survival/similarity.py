"""The weight of an arm's historical survival data."""

import numpy as np
from scipy import special

from trialsim.compiled import Array, kernel
from trialsim.inference.discount import Discount
from trialsim.inference.numerics import gamma_sums
from trialsim.inference.numerics.mixtures import few_weights
from trialsim.inference.survival.effects import Gammas, LogHazards, Survivals

_SCORES = (np.arange(96) + 0.5) / 96 * 8.4 - 4.2
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def history_weights(discount: Discount, own: Gammas, past: Gammas, lengths: Array | None) -> tuple[Array, Array]:
    """The values that the weight takes, and their shares, by [data set, part].

    Given the pieces' `lengths`, survival at the period's end is compared; otherwise the hazard ratio.
    """
    count = len(own[0])
    if discount.constant:
        return np.full((count, 1), discount.largest), np.ones((count, 1))
    leverage = past[0].sum() / own[0].sum(1)
    if lengths is not None:
        own, past = (own[0], own[1] / lengths), (past[0], past[1] / lengths)
    if discount.random:
        z = _z_of_hazard_ratio(own, past) if lengths is None else _z_of_survival(own, past)
        return few_weights(discount.from_z(z), _MASSES, leverage)
    if lengths is None:
        weights = discount.from_difference(LogHazards([own, past]).below)
    elif discount.margin is None:
        weights = discount.from_difference(lambda _: _log_ratio_below(own, past, np.zeros((count, 1)))[:, 0])
    else:
        weights = discount.from_difference(
            lambda x: _survival_difference_below(Survivals([own, past], False), x, count)
        )
    return weights[:, None], np.ones((count, 1))


def _log_ratio_below(own: Gammas, past: Gammas, points: Array) -> Array:
    return gamma_sums.log_ratio_below(own[0], own[1], past[0][0], past[1][0], points)


def _survival_difference_below(difference: Survivals, x: float, count: int) -> Array:
    """In full only where the quick way could err by more than 1e-3."""
    below, error = difference.nearly_below(x, np.arange(count))
    doubtful = np.flatnonzero(error > 1e-3)
    below[doubtful] = difference.below(x, doubtful)
    return below


def _spread_points(centre: Array, spread: Array) -> Array:
    """Few points do for a nearly normal variable; one that rests on few events needs many, and further out."""
    reach, count = (4.5, 15) if spread.max() < 0.35 else (12, 121)
    return centre[:, None] + spread[:, None] * np.linspace(-reach, reach, count)


def _z_of_hazard_ratio(own: Gammas, past: Gammas) -> Array:
    ratio = LogHazards([own, past])
    mean, variance = ratio.cumulants()[:, :2].T
    points = _spread_points(mean, np.sqrt(variance))
    return _quantiles(points, special.ndtri(ratio.below_each(points).clip(1e-6, 1 - 1e-6))) / np.sqrt(variance)[:, None]


def _z_of_survival(own: Gammas, past: Gammas) -> Array:
    """The log survivals' difference over its delta-method SD depends on them through their ratio alone."""
    (mean, relative), (past_mean, past_relative) = (
        ((shapes / rates).sum(1), (shapes / rates**2).sum(1) / (shapes / rates).sum(1) ** 2)
        for shapes, rates in (own, past)
    )
    spread = np.sqrt(special.polygamma(1, 1 / relative) + special.polygamma(1, 1 / past_relative))
    points = _spread_points(np.log(mean / past_mean), np.minimum(spread, 2.0))
    ratio = np.exp(_quantiles(points, special.ndtri(_log_ratio_below(own, past, points).clip(1e-6, 1 - 1e-6))))
    return (ratio - 1) / np.sqrt(ratio**2 * relative[:, None] + past_relative)


@kernel
def _quantiles(points: Array, scores: Array) -> Array:
    """Each data set's values at the standard normal scores `_SCORES`, from its scores at some points."""
    values = np.empty((len(points), len(_SCORES)))
    for row in range(len(points)):
        i = 1
        for k in range(len(_SCORES)):
            while i < points.shape[1] - 1 and scores[row, i] < _SCORES[k]:
                i += 1
            along = (_SCORES[k] - scores[row, i - 1]) / max(scores[row, i] - scores[row, i - 1], 1e-12)
            values[row, k] = points[row, i - 1] + min(max(along, 0.0), 1.0) * (points[row, i] - points[row, i - 1])
    return values
