"""What early readings say of the mean outcome of one group of patients.

The estimator is that of Marschner and Becker (2001) and Galbraith and Marschner (2003): the completers' mean is
corrected by how far the readings of all patients differ from the completers' own. Each correlation is first averaged
over two hypotheses with equal prior probability, that the reading is unrelated to the outcome and that it is related.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel, kernel_in_place, kernel_within_kernels

FEWEST_COMPLETERS = 5
"""With fewer patients who have both values, a reading is not used."""


class ReadingInformation(NamedTuple):
    completers: int
    mean: float
    """The completers' mean score."""
    sd: float
    shift: float
    """What the readings add to that mean."""
    equivalent_outcomes: float
    """The number of further outcomes that would make the mean as precise as the readings do."""
    explained: Array
    """By reading, the share of the outcome's variance that it explains."""
    predicted: Array
    """By patient, how far above the mean the outcome is expected to lie, given the latest reading."""


@kernel
def reading_information(outcome: Array, readings: Array, stage: Array, free_share: float) -> ReadingInformation:
    """Weigh the readings of one group.

    `outcome` is by patient and `readings` by [reading, patient], with NaN where a score is unknown. `stage` is the
    number of each patient's latest reading; for a completer it is the number of readings. `free_share` is the share
    of the completers' degrees of freedom that fitting the covariates has left.
    """
    last = len(readings)
    completers, mean, sd = _moments(outcome, stage, last, last)
    explained, patients, predicted = np.zeros(last), np.zeros(last), np.zeros(len(stage))
    shift, later = 0.0, completers
    for k in range(last - 1, -1, -1):
        reading = readings[k]
        waiting, waiting_mean, _ = _moments(reading, stage, k, k)
        pairs, paired_mean, paired_sd = _moments(reading, stage, last, last)
        patients[k] = waiting
        size = 1 + (pairs - 1) * free_share
        if waiting and size >= FEWEST_COMPLETERS and sd > 0 and paired_sd > 0:
            rho = _averaged_correlation(_correlation(outcome, reading, stage, last), size)
            # A reading that hardly varies among the completers would otherwise get too steep a slope.
            slope = rho * sd / max(paired_sd, _moments(reading, stage, k, last)[2])
            # If some of the patients who are further on have missed this visit, the comparison with them says less.
            compared, compared_mean, _ = _moments(reading, stage, k + 1, last)
            efficiency = (1 / waiting + 1 / later) / (1 / waiting + 1 / compared)
            shift += efficiency * slope * (waiting_mean - compared_mean) * waiting / (waiting + later)
            # Pseudo-outcomes overstate what is known of the covariates' coefficients, which `free_share` makes up for.
            explained[k] = efficiency * free_share * max(0.0, rho**2 - (1 - rho**2) / (size - 2))
            for i in range(len(stage)):
                if stage[i] == k:
                    predicted[i] = slope * (reading[i] - paired_mean)
        later += waiting
    equivalent = equivalent_outcomes(completers, patients, explained)
    return ReadingInformation(completers, mean, sd, shift, equivalent, explained, predicted)


@kernel_in_place
def equivalent_outcomes(completers: int, patients: Array, explained: Array) -> float:
    """Return how many outcomes the readings are worth, given the `patients` whose latest reading is each one."""
    if not completers:
        return 0.0
    variance, later = 1 / completers, float(completers)
    for k in range(len(patients) - 1, -1, -1):
        variance -= explained[k] * (1 / later - 1 / (later + patients[k]))
        later += patients[k]
    return 1 / variance - completers


@kernel_within_kernels
def _averaged_correlation(r: float, n: float) -> float:
    """Shrink the sample correlation of n pairs by its Bayes factor under Zellner's g-prior with g = n."""
    log_bayes_factor = (n - 2) / 2 * math.log(1 + n) - (n - 1) / 2 * math.log(1 + n * max(1 - r * r, 0.0))
    return r * n / (n + 1) / (1 + math.exp(-log_bayes_factor))


@kernel_within_kernels
def _moments(values: Array, stage: Array, lowest: int, highest: int) -> tuple[int, float, float]:
    """Return the count, mean and SD (with the count as divisor) of the known values of patients in these stages."""
    count, mean, squares = 0, 0.0, 0.0
    for i in range(len(stage)):
        if lowest <= stage[i] <= highest and not math.isnan(values[i]):
            count += 1
            deviation = values[i] - mean
            mean += deviation / count
            squares += deviation * (values[i] - mean)
    return count, mean, math.sqrt(squares / max(count, 1))


@kernel_within_kernels
def _correlation(outcome: Array, reading: Array, stage: Array, completed: int) -> float:
    count, mean_y, mean_x, squares_y, squares_x, products = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(stage)):
        if stage[i] == completed and not math.isnan(reading[i]):
            count += 1
            deviation_y, deviation_x = outcome[i] - mean_y, reading[i] - mean_x
            mean_y += deviation_y / count
            mean_x += deviation_x / count
            squares_y += deviation_y * (outcome[i] - mean_y)
            squares_x += deviation_x * (reading[i] - mean_x)
            products += deviation_x * (outcome[i] - mean_y)
    return products / math.sqrt(squares_y * squares_x) if squares_y * squares_x > 0 else 0.0
