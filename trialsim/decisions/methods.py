"""A design's models and methods, prepared once for the views of many cuts."""

from collections.abc import Collection

from trialsim.decisions.allocation import Allocator
from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Fit
from trialsim.inference.models import model_for
from trialsim.inference.prediction import Predictor
from trialsim.scenario.rules import look_rule
from trialsim.scenario.stated.design import Design


class Methods:
    """With `curtail`, imputing ends as soon as the remaining imputations cannot change a decision.

    The endpoints named in `passed` count as certain successes: the worst case for the type I error of the rest. They
    keep their data, so they still time the looks and steer the allocation.
    """

    def __init__(self, design: Design, curtail: bool, passed: Collection[str]) -> None:
        self.design, self.curtail = design, curtail
        self.models = [model_for(design, name) for name in design.endpoints]
        self.primaries = list(range(len(self.models)))
        self.lead = self.primaries[0]
        """The endpoint by which arms are ranked and allocated."""
        self.imputations = design.looks.imputations
        self.predictor = Predictor(design)
        self.allocator = Allocator(design, self.models[self.lead])
        self.ranks_arms = look_rule(design).ranks_arms
        self._foregone = [1.0 if name in passed else None for name in design.endpoints]

    def fits(self, cut: DataCut) -> list[Fit]:
        return [Fit(model, cut, foregone) for model, foregone in zip(self.models, self._foregone, strict=True)]
