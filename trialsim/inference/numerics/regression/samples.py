"""Patients as the cells that a likelihood sums over."""

from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.status import COMPLETE, EVENT

LOGISTIC, PROPORTIONAL_ODDS, PIECEWISE_HAZARDS, COX = range(4)

_MOST_CELLS = 4096


class Terms(NamedTuple):
    """A regression, apart from its data. Its parameters are the arms' effects, the covariates', and the baseline's."""

    likelihood: int
    arm_columns: Array  # by [arm, effect]
    baseline: Array
    """By level, the concentration in the first row. Or by piece, the prior's shape and rate, and the start and end."""
    prior_mean: Array
    prior_precision: Array  # 0 for the parameters of the levels


class DataSets(NamedTuple):
    """A batch of data sets, by [data set, patient]. An array with one row serves them all."""

    arm: Array
    status: Array
    value: Array
    like: Array  # whose covariates the patient has
    columns: Array  # those covariates, by [column, patient]
    strata: Array  # a number for each combination of levels; empty if a covariate is measured


class Sample(NamedTuple):
    """One data set. Patients who are alike in all that counts share a cell."""

    terms: Terms
    x: Array  # by [column, cell]
    counts: Array  # of patients; for times, of events
    outcome: Array  # by [row, cell]: the level, the exposure in each piece, or the time
    totals: Array  # patients by level, or events by piece


@kernel
def sample_of(terms: Terms, patients: DataSets, row: int) -> Sample:
    """For Cox, patients must come in order of falling time."""
    arm, like = patients.arm[row % len(patients.arm)], patients.like[row % len(patients.like)]
    status, value = patients.status[row], patients.value[row]
    likelihood, baseline, arm_columns, columns = terms.likelihood, terms.baseline, terms.arm_columns, patients.columns
    cell, members = _cells(terms, arm, like, status, value, patients.strata)
    effects, covariates = arm_columns.shape[1], len(columns)
    x = np.empty((effects + covariates + (likelihood == LOGISTIC), len(members)))
    for column in range(effects):
        for i in range(len(members)):
            x[column, i] = arm_columns[arm[members[i]], column]
    for column in range(effects, len(x)):
        for i in range(len(members)):
            x[column, i] = columns[column - effects, like[members[i]]] if column < effects + covariates else 1.0
    pieces = baseline.shape[1] if likelihood == PIECEWISE_HAZARDS else 1
    count, outcome, totals = np.zeros(len(members)), np.zeros((pieces, len(members))), np.zeros(baseline.shape[1])
    for patient in range(len(cell)):
        own, happened = cell[patient], status[patient] == EVENT
        if likelihood == PIECEWISE_HAZARDS:
            count[own] += happened
            for piece in range(pieces):
                start, end = baseline[2, piece], baseline[3, piece]
                outcome[piece, own] += max(min(value[patient], end) - start, 0.0)
                totals[piece] += happened & ((value[patient] > start) | (piece == 0)) & (value[patient] <= end)
        elif likelihood == COX:
            count[own], outcome[0, own] = happened, value[patient]
        elif own >= 0:
            level = int(happened) if likelihood == LOGISTIC else int(value[patient])
            count[own], outcome[0, own], totals[level] = count[own] + 1, level, totals[level] + 1
    return Sample(terms, x, count, outcome, totals)


@kernel
def _cells(terms: Terms, arm: Array, like: Array, status: Array, value: Array, strata: Array) -> tuple[Array, Array]:
    """Each patient's cell, or -1 for one who tells nothing; and a member of each cell."""
    likelihood, arms = terms.likelihood, len(terms.arm_columns)
    is_timed = likelihood in (PIECEWISE_HAZARDS, COX)
    levels, combinations = 1 if is_timed else terms.baseline.shape[1], 0
    for stratum in strata:
        combinations = max(combinations, stratum + 1)
    merges = likelihood != COX and 0 < combinations <= _MOST_CELLS // (arms * levels)
    taken = np.zeros(combinations * arms * levels if merges else 0, dtype=np.int64)
    cell, members, used = np.empty(len(arm), dtype=np.int64), np.empty(len(arm), dtype=np.int64), 0
    for patient in range(len(arm)):
        if not (is_timed | (status[patient] == COMPLETE) | (status[patient] == EVENT)):
            cell[patient] = -1
        elif merges:
            level = int(value[patient]) if likelihood == PROPORTIONAL_ODDS else int(status[patient] == EVENT)
            key = (strata[like[patient]] * arms + arm[patient]) * levels + (0 if is_timed else level)
            if not taken[key]:
                members[used], taken[key], used = patient, used + 1, used + 1
            cell[patient] = taken[key] - 1
        else:
            cell[patient], members[used], used = used, patient, used + 1
    return cell, members[:used]
