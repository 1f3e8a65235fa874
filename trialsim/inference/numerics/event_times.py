"""Follow-up under piecewise constant hazards: counting it by piece, and drawing the rest of it."""

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.status import COMPLETE, EVENT


@kernel
def events_and_exposure(arm: Array, status: Array, time: Array, edges: Array, arm_count: int) -> tuple[Array, Array]:
    """By [data set, arm, piece]. An event on an edge belongs to the piece that ends there."""
    pieces = len(edges) - 1
    events, exposure = np.zeros((len(status), arm_count, pieces)), np.zeros((len(status), arm_count, pieces))
    for row in range(len(status)):
        for piece in range(pieces):
            start, end = edges[piece], edges[piece + 1]
            after = start if piece else -1.0
            for i in range(len(arm)):
                exposure[row, arm[i], piece] += max(min(time[row, i], end) - start, 0.0)
                events[row, arm[i], piece] += (status[row, i] == EVENT) & (time[row, i] > after) & (time[row, i] <= end)
    return events, exposure


@kernel
def time_left(survived: Array, edges: Array) -> Array:
    """What remains of each piece, by [piece, patient]."""
    left = np.empty((len(edges) - 1, len(survived)))
    for piece in range(len(left)):
        for i in range(len(survived)):
            left[piece, i] = max(edges[piece + 1] - max(edges[piece], survived[i]), 0.0)
    return left


@kernel
def fill_in_events(
    status: Array, time: Array, columns: Array, arms: Array, survived: Array, edges: Array, hazards: Array, draws: Array
) -> None:
    """Write the outcome of each patient in `columns`, who has an event once the hazard adds up to their draw.

    The hazards are by [data set, arm, piece], and the exponential draws by [data set, patient].
    """
    left, reached = time_left(survived, edges), np.empty(len(arms))
    hazard, period = np.empty(len(arms)), edges[-1]
    for row in range(len(draws)):
        owed = draws[row]
        for i in range(len(arms)):
            reached[i] = survived[i]
        for piece in range(len(left)):
            for i in range(len(arms)):
                hazard[i] = hazards[row, arms[i], piece]
            for i in range(len(arms)):
                reached[i] += min(left[piece, i], owed[i] / hazard[i])
                owed[i] = max(owed[i] - hazard[i] * left[piece, i], 0.0)
        for i in range(len(arms)):
            status[row, columns[i]] = EVENT if owed[i] == 0 else COMPLETE
            time[row, columns[i]] = min(reached[i], period) if owed[i] == 0 else period


@kernel
def count_events(left: Array, hazards: Array, draws: Array) -> Array:
    """How many of one arm's patients have an event in the time they have left, by data set."""
    counts, owed = np.zeros(len(draws), dtype=np.int64), np.empty(draws.shape[1])
    for row in range(len(draws)):
        for i in range(len(owed)):
            owed[i] = draws[row, i]
        for piece in range(len(left)):
            hazard = hazards[row, piece]
            for i in range(len(owed)):
                owed[i] -= hazard * left[piece, i]
        count = 0
        for i in range(len(owed)):
            count += owed[i] <= 0
        counts[row] = count
    return counts
