"""One endpoint's model applied to one data cut."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

from trialsim.compiled import Array
from trialsim.inference.cut import DataCut
from trialsim.inference.models.base import EndpointModel, Finding
from trialsim.status import LOST, PENDING
from trialsim.streams import Streams

_CELLS_AT_ONCE = 500_000


def batch_sizes(total: int, patients: int) -> Iterator[int]:
    """Split imputations into batches that fit in memory."""
    most = max(1, _CELLS_AT_ONCE // max(patients, 100))
    return (min(most, total - done) for done in range(0, total, most))


class Fit:
    """A `foregone` evidence, 0 or 1, stands in for that of any data."""

    __slots__ = ("cut", "foregone", "model", "seen")

    def __init__(self, model: EndpointModel[Any], cut: DataCut, foregone: float | None = None) -> None:
        self.model, self.cut, self.seen, self.foregone = model, cut, model.seen(cut), foregone

    def asking(self, model: EndpointModel[Any], foregone: float | None) -> "Fit":
        """The same data, under the same model with another claim."""
        if model is self.model and foregone == self.foregone:
            return self
        fit = copy.copy(self)
        fit.model, fit.foregone = model, foregone
        return fit

    def has_posterior(self, arms: Sequence[int]) -> bool:
        return self.model.has_posterior(self.seen, arms)

    def unknown(self, lost_too: bool) -> Array:
        status = self.cut.observed[self.model.index].status
        return (status == PENDING) | (status == LOST) if lost_too else status == PENDING

    def finding(self, arm: int, final: bool, imputations: int, streams: Streams, label: str) -> Finding:
        if self.foregone is not None:
            return Finding(self.foregone, None, False)
        finding = self._finding(arm, final, imputations, streams, label)
        return finding if self.model.has_claim else finding.without_evidence()

    def _finding(self, arm: int, final: bool, imputations: int, streams: Streams, label: str) -> Finding:
        model = self.model
        if model.always_imputes or (final and model.endpoint.impute_final):
            if exact := model.exactly_imputed(self.seen, arm):
                return exact
            status = self.cut.observed[model.index].status
            chosen = self.unknown(True) if model.always_imputes else status == LOST
            if chosen.any() and model.has_posterior(self.seen, model.compared(arm)):
                complete = model.final_completer(self.cut, self.seen, chosen)
                generator = streams.start(f"evidence/{label}/{model.index}")
                sizes = batch_sizes(imputations, len(chosen) * model.imputes_rows)
                batches = [model.imputed_effects(complete(size, generator), arm) for size in sizes]
                finding = model.finding_from(type(batches[0]).pooled(batches), self.seen, arm)
                finding.imputations = imputations
                return finding
        return model.finding(self.seen, arm)

    def weights(self) -> dict[int, float | None]:
        return {arm: self.model.weight(self.seen, arm) for arm in self.model.discounts}
