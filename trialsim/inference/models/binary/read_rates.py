"""A binary endpoint whose pending patients have readings with levels. All that follows from those is an exact sum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from trialsim.compiled import Array
from trialsim.inference.effects import ALL, Effects, Rows
from trialsim.inference.models.base import Finding
from trialsim.inference.models.binary.rates import BinaryModel, Tallies
from trialsim.inference.models.binary.success_region import Counts
from trialsim.inference.numerics import beta_ladders as ladders
from trialsim.scenario.stated.design import Design

_SCALES = {"difference": ladders.DIFFERENCE, "risk_ratio": ladders.RISK_RATIO, "odds_ratio": ladders.ODDS_RATIO}
_NEGLIGIBLE = 1e-12
_ENDLESS = 1e12  # imputations, for Rubin's rules


class Expected(Tallies):
    """One data set's known outcomes, and what its readings add."""

    chances: Sequence[Array]
    """By arm, those of each number of events among the patients who are imputed from a reading, from none to all."""


def _likely(chances: Array) -> Counts:
    places = (chances > _NEGLIGIBLE).nonzero()[0]
    return places.item(0), chances[places.item(0) : places.item(-1) + 1]


class _LadderEffects(Effects):
    def __init__(self, arms: Sequence[ladders.Ladder], scale: int) -> None:
        self._arms, self._scale = arms, scale

    def first_below(self, x: float) -> float:
        if len(self._arms) == 1:
            return min(max(ladders.rate_below(self._arms[0], x), 0.0), 1.0)
        return ladders.effect_below(self._arms[0], self._arms[1], x, self._scale)

    def below(self, x: float, rows: Rows = ALL) -> Array:
        return np.array([self.first_below(x)])

    def cumulants(self) -> Array:
        (mean, variance), *control = map(self._moments, self._arms)
        return np.array([[mean - control[0][0], variance + control[0][1]] if control else [mean, variance]])

    def _moments(self, ladder: ladders.Ladder) -> tuple[float, float]:
        a, size = ladder.a + np.arange(len(ladder.shares)), ladder.a + ladder.b
        if self._scale == ladders.DIFFERENCE:
            means, variances = a / size, a * (size - a) / (size * size * (size + 1))
        else:
            other, sign = (size - a, 1) if self._scale == ladders.ODDS_RATIO else (size, -1)
            means, variances = special.psi(a) - special.psi(other), special.zeta(2, a) + sign * special.zeta(2, other)
        mean = float(ladder.shares @ means)
        return mean, float(ladder.shares @ (variances + (means - mean) ** 2))


class ReadBinaryModel(BinaryModel):
    """Wherever it takes one data set, that may be `Expected`."""

    def __init__(self, design: Design, name: str) -> None:
        super().__init__(design, name)
        self.all_alike = False

    def mean_rate(self, seen: Tallies, arm: int) -> float:
        a, b, shares = super()._posterior(seen, arm)
        return a.item() / (a.item() + b.item()) if len(shares) == 1 else float(shares @ (a / (a + b)))

    def _completions(self, seen: Expected, arm: int) -> tuple[Array, Array, Array]:
        """The events and non-events that an arm may have with its read patients, and the chance of each."""
        first, chances = _likely(seen.chances[arm])
        more = np.arange(first, first + len(chances))
        return seen.events.item(arm) + more, seen.non_events.item(arm) + len(seen.chances[arm]) - 1 - more, chances

    def _posterior(self, seen: Tallies, arm: int) -> tuple[Array, Array, Array]:
        if not isinstance(seen, Expected):
            return super()._posterior(seen, arm)
        events, non_events, chances = self._completions(seen, arm)
        a, b, shares = self._posteriors(arm, events, non_events)
        return a.ravel(), b.ravel(), (shares * chances[:, None]).ravel()

    def _grid_size(self, seen: Tallies) -> int:
        read = max(map(len, seen.chances)) - 1 if isinstance(seen, Expected) else 0
        return super()._grid_size(Tallies(seen.events + read, seen.non_events))

    def _ladder(self, seen: Expected, arm: int) -> ladders.Ladder | None:
        if arm in self.discounts or len(self._priors[arm][0]) > 1:
            return None
        (first, chances), (a, b, _) = _likely(seen.chances[arm]), self._priors[arm][:, 0].tolist()
        a, b = a + seen.events.item(arm) + first, b + seen.non_events.item(arm) + len(seen.chances[arm]) - 1 - first
        return ladders.Ladder(a, b, chances) if min(a, b - len(chances) + 1) >= ladders.SMALLEST_SHAPE else None

    def finding(self, seen: Tallies, arm: int) -> Finding:
        if not isinstance(seen, Expected):
            return super().finding(seen, arm)
        arms = [ladder for k in self.compared(arm) if (ladder := self._ladder(seen, k))]
        if self.endpoint.test == "bayes" and len(arms) == len(self.compared(arm)):
            return self.finding_from(_LadderEffects(arms, _SCALES[self._estimand]), seen, arm)
        completions = [self._completions(seen, k) for k in self.compared(arm)]
        chances: Any = completions[0][2] if len(completions) == 1 else np.outer(completions[0][2], completions[1][2])
        kept = (chances > 1e-9).nonzero()
        effects = self._effects(
            arm, [(own[0][rows], own[1][rows]) for own, rows in zip(completions, kept, strict=True)]
        )
        effects.repeats = chances[kept] * _ENDLESS
        return self.finding_from(type(effects).pooled([effects]), seen, arm)

    def _final_counts(self, seen: Tallies, missing: Sequence[int], arm: int | None) -> tuple[int, Counts]:
        if arm is None or not isinstance(seen, Expected):
            return super()._final_counts(seen, missing, arm)
        events, non_events, chances = self._completions(seen, arm)
        others = missing[arm] - len(seen.chances[arm]) + 1
        if others:
            chances = ladders.all_events(*self._posteriors(arm, events, non_events), chances, others)
        return events.item(0) + non_events.item(0) + others, (events.item(0), chances)

    def exact_prediction(self, seen: Tallies, missing: Sequence[int], arm: int) -> float:
        own, control = self._final_counts(seen, missing, arm), self._final_counts(seen, missing, self.control)
        return min(round(self._regions[arm].chance(*own, *control), 10), 1.0)
