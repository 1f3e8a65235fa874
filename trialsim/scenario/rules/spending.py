"""Alpha spending (Lan and DeMets 1983): the posterior rule, with thresholds that share out a type I error."""

import functools
import itertools
import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

from trialsim.scenario.keys import quoted
from trialsim.scenario.rules.assertions import Assertion
from trialsim.scenario.rules.base import FinalRule, Tunable
from trialsim.scenario.rules.conditions import Comparison
from trialsim.scenario.rules.every_endpoint import EveryEndpoint
from trialsim.scenario.rules.posterior import Posterior
from trialsim.scenario.rules.two_thresholds import at_look
from trialsim.scenario.said.digits import complement
from trialsim.scenario.said.phrases import listed
from trialsim.scenario.stated.design import (
    Design,
    counted_endpoint,
    final_needs_calendar,
    lead_endpoint,
    primary_endpoints,
    share_staying,
)
from trialsim.scenario.stated.looks import Spending
from trialsim.scenario.stated.model import Problem, Problems

_CLOSEST_FRACTIONS = 0.001
_SHAPES = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock", "hwang-shih-decani": "Hwang-Shih-DeCani"}


class SpentAlpha(Posterior):
    success_key = "looks.spending"

    def __init__(self, design: Design, stated: Spending) -> None:
        super().__init__(design)
        self.stated = stated
        self._is_two_sided = design.endpoints[lead_endpoint(design)].alternative == "two-sided"

    def fractions(self) -> tuple[float, ...]:
        """Of the information, at each look and at the end."""
        kind = self.design.looks.triggers()[0].kind
        return (*(getattr(look, kind) / self._final_count(kind) for look in self.design.looks.triggers()), 1.0)

    def planned_count(self, look: int | None) -> float:
        return self.fractions()[-1 if look is None else look] * self._final_count(self.design.looks.triggers()[0].kind)

    def _final_count(self, kind: str) -> float:
        design = self.design
        if design.final.at is not None and design.final.at.kind == kind:
            return getattr(design.final.at, kind)
        name = counted_endpoint(design, design.looks.triggers()[0]) or ""
        return design.enrollment.max_patients * share_staying(design, name)

    @functools.cached_property
    def spent_thresholds(self) -> tuple[float, ...]:
        from trialsim.scenario.rules.boundaries import tails_that_spend  # NumPy would slow every check

        sides = 2 if self._is_two_sided else 1
        spent = tuple(self._spent(fraction, self.stated.alpha / sides) for fraction in self.fractions())
        tails = tails_that_spend(self.fractions(), spent, self._is_two_sided)
        return tuple(round(complement(float(f"{sides * tail:.5g}")), 12) for tail in tails)

    def _spent(self, fraction: float, alpha: float) -> float:
        gamma = self.stated.gamma
        if self.stated.shape == "obrien-fleming":
            return math.erfc(-NormalDist().inv_cdf(alpha / 2) / math.sqrt(2 * fraction))
        if self.stated.shape == "pocock":
            return alpha * math.log1p((math.e - 1) * fraction)
        return alpha * (math.expm1(-gamma * fraction) / math.expm1(-gamma) if gamma else fraction)

    def thresholds(self, look: int) -> tuple[float, float]:
        return self.spent_thresholds[look], at_look(self.design.looks.futility, look)

    def threshold_key(self, comparison: Comparison) -> str | None:
        return comparison.key if comparison.side == "below" else None

    def final(self) -> FinalRule:
        return _LastSpent(self)

    def without_looks(self) -> dict[str, Any]:
        keys = (f"endpoints.{quoted(name)}.threshold" for name in primary_endpoints(self.design))
        return super().without_looks() | dict.fromkeys(keys, complement(self.stated.alpha))

    def doubts(self) -> Iterator[str]:
        if not self.closes_on_success:
            yield (
                "After a stop for success the trial must pass the last threshold too, so it spends less than its "
                'alpha and loses power. For the usual group-sequential design, set looks.after_success = "close".'
            )

    def words(self) -> list[str]:
        shape, gamma = _SHAPES[self.stated.shape], self.stated.gamma
        each = ", for each arm by itself," if len(self.contenders) > 1 else ""
        shape += " function" if gamma is None else f" function with gamma {gamma:g}"
        return [
            f"The thresholds for success spend a {'two' if self._is_two_sided else 'one'}-sided alpha of "
            f"{self.stated.alpha:g}{each} by the {shape}, at "
            f"information fractions of {listed(f'{fraction:.3g}' for fraction in self.fractions())}. They ignore "
            "stops for futility, and assume a normal statistic.",
            *super().words(),
        ]

    def problems(self) -> Problems:
        problems = [*self._conflicts(), *self._timing_problems()]
        yield from problems or super().problems()

    def _conflicts(self) -> Problems:
        design, looks, stated = self.design, self.design.looks, self.stated
        if looks.rule != "posterior":
            yield Problem("looks.spending", stated, 'needs rule = "posterior". Set that')
        if (stated.shape == "hwang-shih-decani") != (stated.gamma is not None):
            remedy = "is missing. Add it" if stated.gamma is None else 'goes with "hwang-shih-decani" alone. Remove it'
            yield Problem("looks.spending.gamma", stated.gamma, remedy)
        replaced = "looks.spending sets this. Remove one of the two"
        if looks.given("success"):
            yield Problem("looks.success", looks.success, replaced)
        if design.final.success is not None:
            yield Problem("final.success", design.final.success, replaced)
        for name, endpoint in primary_endpoints(design).items():
            if endpoint.given("threshold"):
                yield Problem(f"endpoints.{name}.threshold", endpoint.threshold, replaced)
            if (endpoint.alternative == "two-sided") != self._is_two_sided:
                remedy = "under looks.spending, all primary endpoints are one-sided or all are two-sided"
                yield Problem(f"endpoints.{name}.alternative", endpoint.alternative, remedy)

    def _timing_problems(self) -> Problems:
        design, triggers, final = self.design, self.design.looks.triggers(), self.design.final.at
        kind = triggers[0].kind if triggers else ""
        counted = {(look.kind, counted_endpoint(design, look), look.plus) for look in triggers}
        name = counted_endpoint(design, triggers[0]) if triggers else None
        if design.looks.every or kind not in ("events", "completed") or counted != {(kind, name, 0)}:
            remedy = "needs looks that are all by events or all by completed, of one endpoint, with no plus or every"
            yield Problem("looks.spending", None, remedy)
        elif name not in primary_endpoints(design):
            yield Problem("looks.spending", None, f"needs looks that count a primary endpoint, not {name}")
        elif (kind == "events" or final_needs_calendar(design)) and (
            final is None or (final.kind, counted_endpoint(design, final), final.plus) != (kind, name, 0)
        ):
            remedy = f"must count {kind} as the looks do, for looks.spending to know the final information"
            yield Problem("final.at", final, remedy)
        elif not self._final_count(kind) or any(
            b - a < _CLOSEST_FRACTIONS - 1e-12 for a, b in itertools.pairwise((0, *self.fractions()))
        ):
            remedy = f"needs each look short of the next, and of the final count of {self._final_count(kind):,g}"
            yield Problem("looks.spending", None, f"{remedy}, by at least {_CLOSEST_FRACTIONS:.1%} of that count")


class _LastSpent(EveryEndpoint):
    def __init__(self, at_looks: SpentAlpha) -> None:
        super().__init__(at_looks.design)
        self._at_looks = at_looks

    def threshold_of(self, name: str) -> float:
        is_primary = self.design.endpoints[name].role == "primary"
        return self._at_looks.spent_thresholds[-1] if is_primary else super().threshold_of(name)

    def claim(self) -> Assertion:
        level = complement(self._at_looks.stated.alpha)
        endpoints = primary_endpoints(self.design).items()
        return Assertion("all", parts=tuple(Assertion("effect", name, endpoint, level) for name, endpoint in endpoints))

    def tunable(self) -> list[Tunable]:
        return [Tunable("looks.spending.alpha", "looks.spending.alpha", complement(self._at_looks.stated.alpha), True)]
