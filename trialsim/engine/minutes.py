"""A past look without its patients' data, which in a large trial with many looks would fill the memory."""

import dataclasses

import numpy as np

from trialsim.decisions.review import Review
from trialsim.inference.models.base import Finding, PriorReliance

_NOBODY = np.empty(0)


class _NotedFinding(Finding):
    def __init__(self, finding: Finding) -> None:
        self.evidence, self.imputed, self._centre = finding.evidence, finding.imputed, finding.centre

    @property
    def centre(self) -> float | None:
        return self._centre


class Minutes(Review):
    """All that a run records of a review: its tallies, probabilities and estimates."""

    def __init__(self, review: Review) -> None:
        super().__init__(**{field.name: getattr(review, field.name) for field in dataclasses.fields(review)})
        self._reliances = [review.reliances(endpoint) for endpoint in range(len(review.fits))]
        tallies = [observed._replace(status=_NOBODY, value=_NOBODY) for observed in review.cut.observed]
        self.cut, self.fits = review.cut._replace(observed=tallies), []
        self.findings = {arm: [_NotedFinding(each) for each in own] for arm, own in review.findings.items()}

    def reliances(self, endpoint: int) -> list[PriorReliance]:
        return self._reliances[endpoint]
