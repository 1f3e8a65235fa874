"""Both predictive probabilities of a look, with no more imputations than its decision needs."""

import math
from collections.abc import Callable, Sequence

from trialsim.decisions.review import Review, weakest
from trialsim.inference.prediction import Prediction, Predictor, Settled
from trialsim.streams import Streams


def predict(
    predictor: Predictor,
    review: Review,
    added: Sequence[int],
    streams: Streams,
    label: str,
    thresholds: tuple[float, float] | None,
) -> None:
    """For the arms that have been weighed. Without the success and futility `thresholds`, all imputations are made."""
    success, futility = thresholds or (1.0, 0.0)
    nobody = [0] * len(added)
    ranked = len(review.findings) > 1  # The values of predictive_now then choose between the arms.

    def jointly(
        arm: int, more: Sequence[int], kind: str, settled: Settled | None, too_weak: Callable[[float], bool]
    ) -> list[Prediction]:
        """One weak endpoint settles the joint rule, and the others then need only a glance."""
        predictions = []
        for endpoint in range(len(review.fits)):
            predictions.append(predictor.predict(review.fits, endpoint, arm, more, streams, f"{kind}/{label}", settled))
            if settled and too_weak(predictions[-1].chance):
                settled = _at_once
        return predictions

    def futility_settled(least: float, greatest: float) -> bool:
        return least >= futility or greatest < futility

    def success_settled(least: float, greatest: float) -> bool:
        return least > success or greatest <= success

    for arm in review.findings:
        for_futility: Settled | None = futility_settled if thresholds else None
        if review.cut.closed_at < math.inf:
            now = most = jointly(arm, nobody, "now", None if ranked else for_futility, lambda p: p < futility)
        else:
            for_success = success_settled if thresholds and not ranked else None
            now = jointly(arm, nobody, "now", for_success, lambda p: p <= success)
            if thresholds and weakest(now).chance > success:
                for_futility = _at_once
            most = jointly(arm, added, "max", for_futility, lambda p: p < futility)
        review.predictive_now[arm], review.predictive_max[arm] = now, most


def _at_once(least: float, greatest: float) -> bool:
    return True
