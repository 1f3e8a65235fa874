"""A committee that counts some co-primary endpoints as passed: the worst case for the type I error of the rest.

Those endpoints keep their data, so they still time the looks and the final analysis, and steer the allocation.
"""

from collections.abc import Collection, Sequence
from typing import Any

from trialsim.decisions.committee import Committee
from trialsim.decisions.review import Review
from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Fit
from trialsim.inference.models.base import Finding
from trialsim.inference.prediction import Prediction, Predictor
from trialsim.scenario.stated.design import Design


class _Certainty(Finding):
    def __init__(self) -> None:
        self.evidence, self.imputed = 1.0, False

    @property
    def estimate(self) -> None:
        return None

    @property
    def centre(self) -> None:
        return None


class _PassedFit(Fit):
    def __init__(self, fit: Fit) -> None:
        self.model, self.cut, self.seen = fit.model, fit.cut, fit.seen

    def finding(self, *_: Any, **__: Any) -> Finding:
        return _Certainty()


class _PassingPredictor(Predictor):
    def predict(self, fits: Sequence[Fit], endpoint: int, *others: Any, **named: Any) -> Prediction:
        if isinstance(fits[endpoint], _PassedFit):
            return Prediction(1.0, None)
        return super().predict(fits, endpoint, *others, **named)


class PassingCommittee(Committee):
    def __init__(self, design: Design, passed: Collection[str]) -> None:
        super().__init__(design)
        self._passed = [index for index, name in enumerate(design.endpoints) if name in passed]
        self._predictor = _PassingPredictor(design)

    def opened(self, cut: DataCut, open_arms: tuple[int, ...]) -> Review:
        review = super().opened(cut, open_arms)
        for index in self._passed:
            review.fits[index] = _PassedFit(review.fits[index])
        return review
