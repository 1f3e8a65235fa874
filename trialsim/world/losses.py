"""Loss to follow-up, independent of outcomes."""

import numpy as np

from trialsim.compiled import Array, kernel
from trialsim.scenario.stated.endpoint import Setting
from trialsim.scenario.stated.enrollment import Losses
from trialsim.scenario.stated.values import for_arm
from trialsim.status import LOST
from trialsim.streams import Streams
from trialsim.world.outcomes import Potential


class Loss:
    """One endpoint's loss. All endpoints read the same draws, so the smaller lost group lies in the larger."""

    def __init__(self, stated: Losses, setting: Setting) -> None:
        self._share = np.array([for_arm(stated.loss or 0, arm, 0) for arm in setting.arms], dtype=float)
        self._rate = np.array([for_arm(stated.loss_rate or 0, arm, 0) for arm in setting.arms], dtype=float)
        self._period = float(setting.period or 0)
        self._happens = bool(self._share.any() or self._rate.any())

    def apply(self, potential: Potential, streams: Streams, followed: Array | None = None) -> None:
        """End follow-up at the loss where that comes first, given that patients have been `followed` so long."""
        if self._happens:
            patients = potential.after.shape[1]
            draws = streams.start("loss").random((patients, 2))
            followed = np.zeros(patients) if followed is None else followed
            _lose(*potential, draws, followed, self._share, self._rate, self._period)


@kernel
def _lose(
    after: Array,
    status: Array,
    value: Array,
    draws: Array,
    followed: Array,
    share: Array,
    rate: Array,
    period: float,
) -> None:
    for arm in range(after.shape[0]):
        for patient in range(after.shape[1]):
            since = followed[patient]
            if rate[arm] > 0:
                lost_at = since - np.log1p(-draws[patient, 0]) / rate[arm]
            else:
                gone = min(since / period, 1.0) if since > 0 else 0.0
                if draws[patient, 0] * (1 - share[arm] * gone) >= share[arm] * (1 - gone):
                    continue
                lost_at = since + draws[patient, 1] * (period - since)
            if lost_at <= after[arm, patient]:
                after[arm, patient] = value[arm, patient] = lost_at
                status[arm, patient] = LOST
