"""A time to an event, known when it happens."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from trialsim.scenario.stated.binary import BetaPrior
from trialsim.scenario.stated.endpoint import Endpoint, Setting
from trialsim.scenario.stated.hazards import Cuts, HazardCurve, SurvivalOutcome, hazard_curve
from trialsim.scenario.stated.history import History
from trialsim.scenario.stated.model import Model, Problem, Problems
from trialsim.scenario.stated.values import DAYS_IN, NotNegative, OneOrList, PriorValue, Whole, rising
from trialsim.status import EVENT


class GammaPrior(Model):
    shape: OneOrList[PriorValue] = Field(default=0.1, description="Prior events; a number or one per piece.")
    rate: OneOrList[PriorValue] = Field(
        default=0.1, description="Prior exposure in time units (0.1 months); a number or one per piece."
    )

    def rate_in(self, setting: Setting) -> float | tuple[float, ...]:
        """In the scenario's time unit. The default is in months, so that no result depends on that unit."""
        if self.given("rate") or isinstance(self.rate, tuple):
            return self.rate
        return self.rate * (DAYS_IN["month"] / DAYS_IN[setting.time_unit])

    def words(self, setting: Setting) -> str:
        shape, rate = (
            f"[{', '.join(f'{v:g}' for v in value)}]" if isinstance(value, tuple) else f"{value:g}"
            for value in (self.shape, self.rate_in(setting))
        )
        return f"Gamma(shape {shape}, rate {rate} {setting.time_unit}s)"


class SurvivalSummary(Model):
    events: tuple[Whole, ...] = Field(description="Events in each piece.")
    exposure: tuple[NotNegative, ...] = Field(description="Person-time in each piece.")
    patients: Whole | None = Field(
        default=None, description="Patients behind these figures, to report how many are borrowed."
    )
    cuts: Cuts | None = Field(default=None, description="The cuts that were used; they must be the endpoint's.")


class SurvivalEndpoint(Endpoint):
    outcome_type = SurvivalOutcome
    timed = True

    type: Literal["survival"] = Field(description="A time to an event.")
    test: Literal["bayes", "logrank", "cox", "beta-binomial"] = Field(
        default="bayes", description="What gives the evidence."
    )
    estimand: Literal["hazard_ratio", "risk", "survival"] | None = Field(
        default=None,
        description="The effect (hazard_ratio; survival with one arm; risk under beta-binomial with a control).",
    )
    cuts: Cuts = Field(default=(), description="Follow-up times at which the analysis lets the hazard change.")
    ratio_model: Literal["common", "weighted"] = Field(
        default="common", description="With cuts: one hazard ratio for all pieces, or a weighted mean of theirs."
    )
    prior: GammaPrior = Field(
        default_factory=GammaPrior, description="Gamma prior of each hazard. A rate left unstated is 0.1 months."
    )
    interim_prior: GammaPrior | None = Field(default=None, description="The prior for imputing at looks (prior).")
    beta_prior: BetaPrior = Field(default_factory=BetaPrior, description="Prior of the risk under beta-binomial.")
    history: History[SurvivalSummary] | None = Field(default=None, description="Historical data to borrow from.")

    @property
    def needs_whole_period(self) -> bool:
        return self.test == "beta-binomial"

    def estimand_in(self, setting: Setting) -> str:
        if self.estimand is not None:
            return self.estimand
        if len(setting.arms) == 1:
            return "survival"
        return "risk" if self.test == "beta-binomial" else "hazard_ratio"

    def is_ratio(self, setting: Setting) -> bool:
        return self.estimand_in(setting) == "hazard_ratio"

    def uses_ratio_model(self, setting: Setting) -> bool:
        """For the effect, or for the similarity of a history."""
        return bool(self.cuts) and len(setting.arms) > 1 and (self.is_ratio(setting) or self.history is not None)

    def is_probability(self, setting: Setting) -> bool:
        return not self.is_ratio(setting)

    def events_are_bad(self, setting: Setting) -> bool | None:
        bad = super().events_are_bad(setting)
        return None if bad is None else bad != (self.estimand_in(setting) == "survival")

    def parameter_words(self, setting: Setting) -> str:
        estimand = self.estimand_in(setting)
        return "hazard" if estimand == "hazard_ratio" else f"{estimand} at the period's end"

    def effect_words(self, setting: Setting) -> str:
        return "hazard ratio" if self.is_ratio(setting) and setting.control else super().effect_words(setting)

    def prior_words(self, setting: Setting) -> str:
        pieces = f"in the pieces cut at {', '.join(f'{cut:g}' for cut in self.cuts)}" if self.cuts else "(constant)"
        words = f"{self.prior.words(setting)} for each arm's hazard {pieces}"
        if self.uses_ratio_model(setting) and self.ratio_model == "common":
            words += ", with one hazard ratio shared by all pieces"
        elif self.uses_ratio_model(setting):
            words += ", with a hazard ratio that is a weighted mean of the pieces' own"
        if self.interim_prior:
            words += f"; {self.interim_prior.words(setting)} when imputing at looks"
        return f"{words}; {self.beta_prior} for each arm's risk" if self.test == "beta-binomial" else words

    def parameter(self, outcomes: Mapping[str, Any], arm: str, setting: Setting) -> float | None:
        curve = hazard_curve(outcomes, arm, setting)
        if self.is_ratio(setting):
            base = hazard_curve(outcomes, setting.control, setting) if setting.control else HazardCurve((1.0,))
            return curve.ratio_to(base, setting.period or math.inf)
        survival = math.exp(-curve.cumulative(setting.period or 0))
        return survival if self.estimand_in(setting) == "survival" else 1 - survival

    def moved_to_boundary(self, outcomes: Mapping[str, Any], arm: str, setting: Setting) -> dict[str, Any]:
        if self.is_ratio(setting):
            return {"hazard_ratio": self.boundary(setting)}
        target = self.null_parameter(outcomes, setting)
        risk = 1 - target if self.estimand_in(setting) == "survival" else target
        curve = hazard_curve(outcomes, arm, setting)
        cumulative = curve.cumulative(setting.period or 0)
        if cumulative == 0 or not 0 < risk < 1:
            return {"risk": round(risk, 14)}
        return curve.scaled(-math.log1p(-risk) / cumulative).as_stated()

    def historical_outcome(self, arm: str) -> SurvivalOutcome:
        assert self.history
        past = self.history.arms[arm]
        overall = sum(past.events) / sum(past.exposure)
        hazards = (n / time if time else overall for n, time in zip(past.events, past.exposure, strict=True))
        return SurvivalOutcome(hazards=tuple(hazards), cuts=self.cuts)

    def summary_of(self, status: Any, value: Any) -> dict[str, Any]:
        pieces = list(itertools.pairwise((0, *self.cuts, math.inf)))
        times = value[status == EVENT]
        return {
            "events": [((times > (start or -1)) & (times <= end)).sum() for start, end in pieces],
            "exposure": [(value.clip(start, end) - start).sum() for start, end in pieces],
            "patients": len(status),
            "cuts": self.cuts,
        }

    def outcome_problems(self, key: str, outcomes: Mapping[str, Any], setting: Setting) -> Problems:
        for arm, outcome in outcomes.items():
            yield from outcome.problems(f"{key}.{arm}", arm, setting)

    def own_problems(self, key: str, setting: Setting) -> Problems:
        yield from self._test_problems(key, setting)
        yield from self._piece_problems(key, setting)

    def _test_problems(self, key: str, setting: Setting) -> Problems:
        estimand = self.estimand_in(setting)
        if self.test in ("logrank", "cox"):
            if setting.control is None:
                yield Problem(f"{key}.test", self.test, 'compares two arms. With no control use "bayes" and a goal')
            elif estimand != "hazard_ratio":
                yield Problem(f"{key}.estimand", estimand, f'test = "{self.test}" is about "hazard_ratio". Use that')
        if self.test == "logrank" and self.margin is not None and self.margin != 1:
            yield Problem(f"{key}.margin", self.margin, 'test = "logrank" takes no margin. Use "cox" or "bayes"')
        if estimand == "hazard_ratio" and (len(setting.arms) == 1 or self.test == "beta-binomial"):
            why = "needs a second arm" if len(setting.arms) == 1 else 'is not what "beta-binomial" estimates'
            yield Problem(f"{key}.estimand", estimand, f'{why}. Use "risk" or "survival"')
        elif estimand == "hazard_ratio" and setting.control is None and self.goal is not None:
            remedy = """is a chance by the period's end. Set the endpoint's estimand to "risk" or "survival\""""
            yield Problem(f"{key}.goal", self.goal, remedy)
        if estimand != "hazard_ratio" and setting.period is None:
            yield Problem(f"{key}.estimand", estimand, "is a chance by the period's end. Give follow_up.period")
        if len(setting.arms) > 1 and not setting.control and not self.estimand and self.alternative == "greater":
            remedy = 'is needed to say what is "greater" in the best arm: "survival", "risk" or "hazard_ratio"'
            yield Problem(f"{key}.estimand", None, remedy)
        if self.given("beta_prior") and self.test != "beta-binomial":
            yield Problem(f"{key}.beta_prior", self.beta_prior, 'serves test = "beta-binomial" alone. Remove it')

    def _piece_problems(self, key: str, setting: Setting) -> Problems:
        if setting.period == 0:
            yield Problem("follow_up.period", 0, f"leaves no time for the events of {key}. Make it longer")
        elif self.cuts and setting.period and self.cuts[-1] >= setting.period:
            yield Problem(f"{key}.cuts", self.cuts, f"must lie before the period's end, {setting.period:g}")
        yield from rising(f"{key}.cuts", self.cuts)
        by_piece: dict[str, Any] = {}
        for name in self.given("prior", "interim_prior"):
            by_piece |= {f"{name}.{part}": getattr(getattr(self, name), part) for part in ("shape", "rate")}
        for arm, past in self.history.arms.items() if self.history else ():
            by_piece |= {
                f"history.arms.{arm}.events": past.events,
                f"history.arms.{arm}.exposure": past.exposure,
            }
            if past.cuts is not None and past.cuts != self.cuts:
                yield Problem(f"{key}.history.arms.{arm}.cuts", past.cuts, "are not the endpoint's. Summarise it anew")
            if not any(past.exposure) or any(n and not t for n, t in zip(past.events, past.exposure, strict=False)):
                remedy = "must be above 0 in some piece, and in every piece with events"
                yield Problem(f"{key}.history.arms.{arm}.exposure", past.exposure, remedy)
        for name, value in by_piece.items():
            if isinstance(value, tuple) and len(value) != len(self.cuts) + 1:
                yield Problem(f"{key}.{name}", value, f"needs {len(self.cuts) + 1} values, one for each piece")
