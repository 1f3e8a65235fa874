"""Distributions known by their log density on a smooth grid: which is largest, and their distribution functions.

A grid is a smooth map from equally spaced points, so a plain sum over it is a trapezoid rule.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trialsim import limits
from trialsim.compiled import Array, kernel, kernel_with_any_summing_order, kernel_within_kernels

_NEGLIGIBLE = -25.0  # as the log of a share of the peak's mass


class Densities(NamedTuple):
    points: Array
    log_mass: Array  # log(density x spacing) by [variable, point], each up to a constant


class Curve(NamedTuple):
    """A distribution function, tabulated finely enough to interpolate linearly."""

    x: Array
    below: Array


@kernel
def grid_around(centres: Array, scales: Array, low: float, high: float, step: float) -> tuple[Array, Array]:
    """Points and log spacings from low to high: `step` x scale apart near each centre, and wider far from all."""
    points, log_spacings = np.empty(20_000), np.empty(20_000)
    u, count = low, 0
    while count < len(points):
        first = _spacing(u, centres, scales, step)
        points[count], log_spacings[count] = u, math.log(first)
        count += 1
        if u >= high and count > 3:
            break
        second = _spacing(u + first / 2, centres, scales, step)
        third = _spacing(u + second / 2, centres, scales, step)
        u += (first + 2 * second + 2 * third + _spacing(u + third, centres, scales, step)) / 6
    return points[:count].copy(), log_spacings[:count].copy()


@kernel
def _spacing(u: float, centres: Array, scales: Array, step: float) -> float:
    crowding = 0.0
    for k in range(len(centres)):
        crowding += 1 / (scales[k] * scales[k] + (u - centres[k]) * (u - centres[k]) / 36)
    return step / math.sqrt(crowding)


@functools.lru_cache(maxsize=64)
def logit_grid(size: int, smallest_shape: float, step: float) -> tuple[Array, Array]:
    """A grid of logits for all betas with a + b up to `size`, and rows log x, log(1 - x), log spacing."""
    root, reach = math.sqrt(size), 18 / smallest_shape + math.log(size)

    def position(u: Array) -> Array:
        return 2 * root * np.arctan(np.tanh(u / 4)) + 3 * np.arcsinh(u / 3)

    def slope(u: Array) -> Array:
        return root * np.exp(-np.abs(u) / 2) / (1 + np.exp(-np.abs(u))) + 3 / np.hypot(3, u)

    half = np.arange(0, position(np.array(reach)).item() + step, step)
    u = np.zeros(len(half))
    for _ in range(60):  # Newton's method climbs a concave function without overshooting.
        u += (half - position(u)) / slope(u)
    u = np.concatenate([-u[:0:-1], u])
    return u, np.array([-np.logaddexp(0, -u), -np.logaddexp(0, u), -np.log(slope(u))])


@kernel
def _accumulate(log_mass: Array, mass: Array, below: Array) -> None:
    """Fill in the normalised mass at each point and below it.

    Each step is integrated as an exponential with a correction for its curvature, which keeps the
    relative error small however far out in the tail it lies.
    """
    count, peak = len(log_mass), -np.inf
    for i in range(count):
        peak = max(peak, log_mass[i])
    for i in range(count):
        mass[i] = math.exp(log_mass[i] - peak) if log_mass[i] - peak > -650 else 0.0
    # The two outermost steps hold next to nothing. Free of branches, this loop compiles to vector instructions.
    before, start, end, after, pieces = log_mass[:-3], log_mass[1:-2], log_mass[2:-1], log_mass[3:], below[2:-1]
    start_mass, end_mass = mass[1:-2], mass[2:-1]
    for i in range(count - 3):
        rise = end[i] - start[i]
        bend = (start[i] - before[i] - after[i] + end[i]) / 2
        both = start_mass[i] + end_mass[i]
        steep = (end_mass[i] - start_mass[i]) / rise
        steep_lift = bend * (both - 2 * steep) / (2 * rise * rise * steep)
        piece = both / 2 * (1 - rise * rise / 12) if abs(rise) < 0.01 else steep
        lift = min(max(bend / 12 if abs(rise) < 0.01 else steep_lift, -0.5), 0.5)
        pieces[i] = piece * (1 + lift + 0.6 * lift * lift) if (start_mass[i] > 0) & (end_mass[i] > 0) else 0.0
    below[0] = below[1] = below[count - 1] = total = so_far = 0.0
    for i in range(count):
        total, so_far = total + mass[i], so_far + below[i]
        below[i] = so_far
    to_share, to_chance = 1 / total, 1 / below[count - 1]
    for i in range(count):
        mass[i] *= to_share
        below[i] *= to_chance


@kernel
def chance_largest(log_mass: Array, smallest: bool) -> Array:
    """Each variable's chance of being the largest, or the smallest, to a relative accuracy."""
    variables, count = log_mass.shape
    curves, ordered = np.empty((variables, 2, count)), np.empty(count)
    for k in range(variables):
        for i in range(count):
            ordered[i] = log_mass[k, count - 1 - i if smallest else i]
        _accumulate(ordered, curves[k, 0], curves[k, 1])
    return _race(curves)


@kernel_with_any_summing_order
def _race(curves: Array) -> Array:
    """From each variable's mass at, and below, each point. The masses are used up."""
    chances, total = np.empty(len(curves)), 0.0
    for k in range(len(curves)):
        mass, chance = curves[k, 0], 0.0
        for other in range(len(curves)):
            below = curves[other, 1]
            for i in range(len(mass) if other != k else 0):
                mass[i] *= below[i]
        for i in range(len(mass)):
            chance += mass[i]
        chances[k], total = chance, total + chance
    for k in range(len(curves)):
        chances[k] /= total
    return chances


class BetaRace:
    """`chance_largest` for betas with one prior.

    The same counts come up again and again, so each pair has a slot that keeps its curves until another needs it.
    """

    def __init__(self, a: float, b: float, size: int, step: float) -> None:
        self._logs = logit_grid(size, min(a, b), step)[1].copy()
        self._logs[2] += a * self._logs[0] + b * self._logs[1]
        self._kept = np.zeros((max(500_000 // self._logs.shape[1], limits.ARMS), 4 + 2 * self._logs.shape[1]))
        self._kept[:, 0] = -1

    def chances(self, events: Array, non_events: Array, arms: Array) -> Array:
        return _beta_race(events, non_events, arms, self._logs, self._kept)


@kernel
def _beta_race(events: Array, non_events: Array, arms: Array, logs: Array, kept: Array) -> Array:
    """A slot holds its two counts, the first and last points with any mass to speak of, and then its curves."""
    count, slots = logs.shape[1], np.empty(len(arms), dtype=np.int64)
    first, last = count, 0
    for k in range(len(arms)):
        slot = _slot_for(events[0, arms[k]], non_events[0, arms[k]], logs, kept, slots[:k])
        slots[k], first, last = slot, min(first, int(kept[slot, 2])), max(last, int(kept[slot, 3]))
    curves = np.empty((len(arms), 2, last + 1 - first))
    for k in range(len(arms)):
        for row in range(2):
            stored, copy = kept[slots[k], 4 + row * count + first :], curves[k, row]
            for i in range(len(copy)):
                copy[i] = stored[i]
    return _race(curves)


@kernel
def _slot_for(events: int, non_events: int, logs: Array, kept: Array, in_use: Array) -> int:
    count, number = logs.shape[1], (events * 211 + non_events) % len(kept)
    while kept[number, 0] != events or kept[number, 1] != non_events:
        is_free = True
        for other in in_use:
            is_free &= other != number
        if not is_free:
            number = (number + 1) % len(kept)
            continue
        slot, log_mass = kept[number], np.empty(count)
        for i in range(count):
            log_mass[i] = events * logs[0, i] + non_events * logs[1, i] + logs[2, i]
        _accumulate(log_mass, slot[4 : 4 + count], slot[4 + count :])
        first, last = 0, count - 1
        while slot[4 + first] < 1e-12:
            first += 1
        while slot[4 + last] < 1e-12:
            last -= 1
        slot[0], slot[1], slot[2], slot[3] = events, non_events, first, last
    return number


def curve(points: Array, log_mass: Array) -> Curve:
    return curves_on(points, log_mass[None])[0]


def curves_on(points: Array, log_mass: Array) -> list[Curve]:
    """One for each row. They share their points, which reach as far as any of them has mass to speak of."""
    matters = np.flatnonzero((log_mass - log_mass.max(1, keepdims=True)).max(0) > _NEGLIGIBLE)
    kept = slice(max(matters[0] - 4, 0), matters[-1] + 5) if len(matters) else slice(None)
    rows = np.concatenate([points[None, kept], log_mass[:, kept]])
    for row in rows[1:]:
        _accumulate(row.copy(), np.empty(len(row)), row)
    for _ in range(3):
        rows = _with_midpoints(rows)
    points = rows[0]
    return [Curve(points, below) for below in np.maximum.accumulate(rows[1:].clip(0, 1), 1)]


@kernel
def _with_midpoints(rows: Array) -> Array:
    """By cubics, and at the ends by straight lines."""
    count = rows.shape[1]
    finer = np.empty((len(rows), 2 * count - 1))
    for k in range(len(rows)):
        row = rows[k]
        for i in range(count - 1):
            bend = (row[i] + row[i + 1] - row[i - 1] - row[i + 2]) / 16 if 0 < i < count - 2 else 0.0
            finer[k, 2 * i], finer[k, 2 * i + 1] = row[i], (row[i] + row[i + 1]) / 2 + bend
        finer[k, -1] = row[-1]
    return finer


def difference_below(first: Curve, second: Curve, x: float) -> float:
    """Pr(first - second < x), as the area under the plot of one distribution function against the other."""
    heights = np.sort(np.concatenate([first.below, np.interp(second.x + x, *first)]))
    places = np.sort(np.concatenate([second.below, np.interp(first.x - x, *second)]))
    return float(np.trapezoid(heights, places))


def chance_within(curves: Sequence[Curve], distance: float) -> float:
    """The chance that all the variables lie within `distance` of each other.

    It sums, cell by cell, the chance that the smallest is in the cell and the rest are near enough. That holds
    with ties too, as when a vague prior heaps several rates on 0 or 1.
    """
    x = curves[0].x
    if any(own.x is not x for own in curves):
        x = np.unique(np.concatenate([own.x for own in curves]))
        curves = [Curve(x, np.interp(x, *own)) for own in curves]
    edges = np.sort(np.concatenate([x - distance, x]))
    return min(_chance_within(x, np.array([own.below for own in curves]), edges, distance), 1.0)


@kernel
def _chance_within(x: Array, below: Array, edges: Array, distance: float) -> float:
    """The first cell ends at the first edge, and the last starts at the last."""
    count, cells = len(x), len(edges) + 1
    at_start, total, near, far = np.zeros(len(below)), 0.0, 0, 0
    for cell in range(cells):
        end = edges[min(cell, cells - 2)]
        if 0 < cell < cells - 1 and end == edges[cell - 1]:
            continue
        reach = (edges[max(cell - 1, 0)] + end) / 2 + distance
        while near < count - 2 and x[near + 1] <= end:
            near += 1
        while far < count - 2 and x[far + 1] <= reach:
            far += 1
        to_end, to_reach = _share_of_a_step(x, near, end), _share_of_a_step(x, far, reach)
        from_start = from_end = 1.0
        for k in range(len(below)):
            at_end = below[k, near] + to_end * (below[k, near + 1] - below[k, near]) if cell < cells - 1 else 1.0
            at_reach = below[k, far] + to_reach * (below[k, far + 1] - below[k, far]) if reach <= x[-1] else 1.0
            from_start *= max(at_reach - at_start[k], 0.0)
            from_end *= max(at_reach - at_end, 0.0)
            at_start[k] = at_end
        total += from_start - from_end
    return total


@kernel_within_kernels
def _share_of_a_step(x: Array, step: int, value: float) -> float:
    if value >= x[step + 1]:
        return 1.0
    return 0.0 if value <= x[step] else (value - x[step]) / (x[step + 1] - x[step])


def mixed_log_density(log_densities: Array, shares: Array) -> Array:
    """The log density of a mixture, from its parts' by [part, point]."""
    used = shares > 0
    return np.logaddexp.reduce(log_densities[used] + np.log(shares[used])[:, None], axis=0)


def chance_largest_of(curves: Sequence[Curve], smallest: bool) -> Array:
    """`chance_largest`, from distribution functions, to their absolute accuracy."""
    x = np.unique(np.concatenate([curve.x for curve in curves]))
    below = np.array([np.interp(x, *curve) for curve in curves])
    beaten = (below[:, 1:] + below[:, :-1]) / 2
    beaten = 1 - beaten if smallest else beaten
    chances = np.array([np.diff(own) @ np.delete(beaten, k, 0).prod(0) for k, own in enumerate(below)])
    return chances / chances.sum()


def mean_and_variance(curve: Curve) -> tuple[float, float]:
    middles, mass = (curve.x[1:] + curve.x[:-1]) / 2, curve.below[1:] - curve.below[:-1]
    mean = float(middles @ mass)
    return mean, float((middles - mean) ** 2 @ mass)
