"""Which successes count as errors, and which as power."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.runs.chunks import Chunk
from trialsim.runs.estimates import Estimate, share
from trialsim.scenario.derived.standing import working_arms
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import experimental_arms
from trialsim.scenario.stated.truths import Truth


class Successes(NamedTuple):
    """By [trial, arm]."""

    claimed: Array
    selected: Array

    @classmethod
    def of(cls, arms: Sequence[str], chunks: Iterable[Chunk], trials: int) -> "Successes":
        claimed, selected = np.zeros((2, trials, len(arms)), dtype=bool)
        for chunk in chunks:
            rows, own = chunk.tables["trials"], slice(chunk.trials.start, chunk.trials.stop)
            names = rows["selected"].to_numpy()
            for number, arm in enumerate(arms):
                claimed[own, number], selected[own, number] = rows[f"claimed.{arm}"].to_numpy(), names == arm
        return cls(claimed, selected)

    def error(self, scenario: Scenario, null: Truth, per_arm: bool) -> Estimate:
        """Under a null every success is one. Only a platform can have arms that work beside those that do not."""
        working = working_arms(scenario, null) if scenario.platform and null.outcomes else []
        if len(working) == len(experimental_arms(scenario)):
            working = []
        errors = self.claimed[:, [arm not in working for arm in scenario.arms]]
        return share(errors[:, errors.sum(0).argmax()] if per_arm else errors.sum(1) > 0)

    def power(self, scenario: Scenario, working: Sequence[str]) -> Estimate:
        """In a platform, that of the weakest of these arms."""
        counted = [arm in working for arm in scenario.arms]
        if scenario.platform:
            claimed = self.claimed[:, counted]
            return share(claimed[:, claimed.sum(0).argmin()])
        return share(self.selected[:, counted].sum(1) > 0)
