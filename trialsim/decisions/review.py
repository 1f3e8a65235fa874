"""What the committee saw in one data cut, and what it decided."""

from dataclasses import dataclass, field

from trialsim.inference.cut import DataCut
from trialsim.inference.fit import Fit
from trialsim.inference.models.base import Finding, PriorReliance
from trialsim.inference.prediction import Prediction

CONTINUE = "continue"
STOP_SUCCESS = "stop_success"
STOP_FUTILITY = "stop_futility"
STOP_EQUIVALENCE = "stop_equivalence"
SUCCESS = "success"
FAILURE = "failure"


@dataclass(slots=True)
class Review:
    """Findings and predictions are by arm, then by endpoint."""

    cut: DataCut
    fits: list[Fit]
    open_arms: tuple[int, ...]
    """Those that go on. A stop for futility leaves them as they were, for a final analysis."""
    leader: int
    decision: str = CONTINUE
    has_posterior: bool = True
    dropped: tuple[int, ...] = ()
    claimed: tuple[int, ...] = ()
    """The arms that pass the threshold for success."""
    findings: dict[int, list[Finding]] = field(default_factory=dict)
    predictive_now: dict[int, list[Prediction]] = field(default_factory=dict)
    predictive_max: dict[int, list[Prediction]] = field(default_factory=dict)
    chance_best: dict[int, float] = field(default_factory=dict)
    equivalence: float | None = None
    imputations: int | None = None
    """How many the evidence rests on, if on any."""

    def evidence(self, arm: int) -> float | None:
        """The weakest endpoint's."""
        least = None
        for finding in self.findings.get(arm, ()):
            if finding.evidence is None:
                return None
            least = finding.evidence if least is None or finding.evidence < least else least
        return least

    def reliances(self, endpoint: int) -> list[PriorReliance]:
        fit = self.fits[endpoint]
        external = [arm for arm, discount in fit.model.discounts.items() if discount.external]
        arms = sorted({*self.open_arms, *self.dropped, *external})
        return fit.model.reliances(fit.seen, arms, imputes=bool(self.predictive_now))


def weakest(predictions: list[Prediction]) -> Prediction:
    return predictions[0] if len(predictions) == 1 else min(predictions, key=lambda prediction: prediction.chance)
