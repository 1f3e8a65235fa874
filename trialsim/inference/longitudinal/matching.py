"""Imputed outcomes, handed to the patients whose readings they suit.

An arm's outcomes are exchangeable in its model, so this changes no analysis of them all. It matters where only some
of the patients finish in time, and in a forecast, whose later interim analyses compare outcomes with readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.cut import DataCut
from trialsim.inference.longitudinal.model import AugmentedCut, LongitudinalModel
from trialsim.inference.models.base import Imputed


class _Donors(NamedTuple):
    """For each patient of a group, the range of completers whose readings are nearest to the patient's own."""

    patients: Array
    outcomes: Array
    first: Array
    last: Array  # not included


class HotDeck:
    """Ranks each patient by the outcome of a completer with a like reading, as in nearest-neighbour imputation."""

    def __init__(self, model: LongitudinalModel, cut: DataCut, augmented: AugmentedCut, is_imputed: Array) -> None:
        self._outcome = model.outcome
        self._level_scores = model.outcome.level_scores(cut) if model.outcome.level_count else None
        self._groups: Sequence[_Donors] = []
        if not model.adjustment.size:  # With covariates, patients are not exchangeable.
            scores = model.outcome.scores(cut), model.readings(cut)
            taking_part = is_imputed | (augmented.stage == model.completed)
            members = [patients[taking_part[patients]] for patients, _ in augmented.groups]
            self._groups = [_donors(patients, augmented.stage, *scores) for patients in members]

    def rearrange(self, imputed: Imputed, generator: np.random.Generator) -> None:
        """Reorder the outcomes in place, within each group and imputation."""
        outcomes = imputed.status if self._outcome.is_binary else imputed.value
        for patients, donated, first, last in self._groups:
            drawn = outcomes[:, patients]
            if self._level_scores is None or self._outcome.is_binary:
                rising = np.sort(drawn)
            else:
                rising = np.take_along_axis(drawn, self._level_scores[drawn.astype(np.int64)].argsort(), 1)
            keys = donated[generator.integers(first, last, drawn.shape)] + generator.random(drawn.shape)
            np.put_along_axis(drawn, keys.argsort(), rising, 1)
            outcomes[:, patients] = drawn


def _donors(members: Array, stage: Array, outcome: Array, readings: Array) -> _Donors:
    """The donors' outcomes are given as whole ranks, so that a uniform number added to them only breaks ties."""
    completers = members[stage[members] == len(readings)]
    ranks = np.unique(outcome[completers], return_inverse=True)[1]
    parts, offset = [], 0
    for number, reading in enumerate(readings):
        patients, donors = members[stage[members] == number], (~np.isnan(reading[completers])).nonzero()[0]
        if not len(donors):
            continue
        donors = donors[reading[completers[donors]].argsort(kind="stable")]
        first, last = (reading[completers[donors]].searchsorted(reading[patients], side) for side in ("left", "right"))
        has_no_tie = first == last
        first, last = np.maximum(first - has_no_tie, 0), np.minimum(last + has_no_tie, len(donors))
        parts.append((patients, ranks[donors], first + offset, last + offset))
        offset += len(donors)
    return _Donors(*map(np.concatenate, zip(*parts, strict=True)))
