"""The predictive probability that the final analysis will succeed (Broglio, Connor and Berry 2014)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.fit import Fit, batch_sizes
from trialsim.inference.future import TriggeredFinal
from trialsim.scenario.stated.design import Design, final_needs_calendar
from trialsim.status import LOST, PENDING
from trialsim.streams import Streams

Settled = Callable[[float, float], bool]
"""Whether the decision is the same for every probability between a least and a greatest one."""


class Prediction(NamedTuple):
    chance: float
    imputations: int | None  # how many it rests on; None for an exact sum

    def is_enough(self, settled: Settled | None, total: int) -> bool:
        """Whether the rest of the `total` imputations can be left out."""
        if self.imputations is None or self.imputations == total:
            return True
        successes = round(self.chance * self.imputations)
        return settled is not None and settled(successes / total, (successes + total - self.imputations) / total)


def first_stage(imputations: int) -> int:
    return min(imputations, max(25, imputations // 16))


class Predictor:
    def __init__(self, design: Design) -> None:
        self._imputations = design.looks.imputations
        self._impute_lost = design.looks.impute_lost
        self._triggered = TriggeredFinal(design) if final_needs_calendar(design) else None

    def predict(
        self,
        fits: Sequence[Fit],
        endpoint: int,
        arm: int,
        added: Sequence[int],
        streams: Streams,
        purpose: str,
        settled: Settled | None,
    ) -> Prediction:
        """The chance of success on one endpoint, with `added` more patients by arm."""
        fit = fits[endpoint]
        if fit.foregone is not None:
            return Prediction(fit.foregone, None)
        model, lost_too = fit.model, self._impute_lost or fit.model.always_imputes
        patients = (len(fit.cut.arm) + sum(added)) * bool(self._triggered or model.imputes_rows)
        if self._triggered:
            succeeds = self._triggered.tester(fits, endpoint, arm, added, lost_too)
        else:
            tally = fit.cut.observed[endpoint].tally.tolist()
            missing = [row[PENDING] + lost_too * row[LOST] + more for row, more in zip(tally, added, strict=True)]
            exact = model.exact_prediction(fit.seen, missing, arm)
            if exact is not None:
                return Prediction(exact, None)
            complete = model.for_looks().completer(fit.cut, fit.seen, fit.unknown(lost_too), added)

            def succeeds(size: int, generator: np.random.Generator) -> Array:
                return model.succeeds(complete(size, generator), arm)

        return self._count(succeeds, patients, streams.start(f"{purpose}/{endpoint}"), settled)

    def _count(
        self,
        succeeds: Callable[[int, np.random.Generator], Array],
        patients: int,
        generator: np.random.Generator,
        settled: Settled | None,
    ) -> Prediction:
        """The stages are the same whatever the thresholds, so stopping early only leaves out later draws."""
        total, done, successes = self._imputations, 0, 0
        while done < total:
            stage = first_stage(total) if done == 0 else done if done < 300 else done // 2
            goal = min(total, done + stage)
            for size in batch_sizes(goal - done, patients):
                successes += int(np.count_nonzero(succeeds(size, generator)))
            done = goal
            if settled and settled(successes / total, (successes + total - done) / total):
                break
        return Prediction(successes / done, done)
