"""A long list of weighted values, boiled down to a few with the same local moments."""

import math

import numpy as np

from trialsim.compiled import Array, kernel

BINS = 4
NODES = 2 * BINS


@kernel
def gather(moments: Array, value: float, mass: float, bins_per_unit: float) -> None:
    """Add a value to the sums of powers, [bin, power], of its bin."""
    row = min(int(value * bins_per_unit), BINS - 1)
    moments[row, 0] += mass
    moments[row, 1] += mass * value
    moments[row, 2] += mass * value * value
    moments[row, 3] += mass * value * value * value


@kernel
def two_per_bin(moments: Array, top: float) -> tuple[Array, Array]:
    """For each bin, the two values between 0 and `top`, and their masses, that match its first three moments."""
    values, masses = np.zeros(NODES), np.zeros(NODES)
    for row in range(BINS):
        mass = moments[row, 0]
        if mass > 1e-14:
            mean, square = moments[row, 1] / mass, moments[row, 2] / mass
            variance, lean, reach = square - mean * mean, 0.0, 0.0
            lower_share = 0.5
            if variance > 1e-9 * square:
                lean = (moments[row, 3] / mass - mean * (3 * variance + mean * mean)) / (2 * variance)
                reach = math.sqrt(variance + lean * lean)
                lower_share = (reach + lean) / (2 * reach)
            values[2 * row], masses[2 * row] = min(max(mean + lean - reach, 0.0), top), mass * lower_share
            values[2 * row + 1], masses[2 * row + 1] = min(mean + lean + reach, top), mass * (1 - lower_share)
    return values, masses


@kernel
def few_weights(weights: Array, masses: Array, leverage: Array) -> tuple[Array, Array]:
    """Stand-ins for distributions of borrowing weights, [data set, weight], that all have the same masses.

    They are matched on the share of the information that is borrowed, in which posteriors change
    smoothly. `leverage` is each data set's ratio of historical to current information.
    """
    nodes, shares = np.empty((len(weights), NODES)), np.empty((len(weights), NODES))
    for row in range(len(weights)):
        largest = 1e-12
        for weight in weights[row]:
            largest = max(largest, weight * leverage[row])
        moments, top = np.zeros((BINS, 4)), largest / (1 + largest)
        for i in range(len(masses)):
            borrowed = weights[row, i] * leverage[row]
            gather(moments, borrowed / (1 + borrowed), masses[i], BINS / top)
        values, node_masses = two_per_bin(moments, top)
        for node in range(NODES):
            nodes[row, node] = values[node] / (1 - values[node]) / leverage[row]
            shares[row, node] = node_masses[node]
    return nodes, shares
