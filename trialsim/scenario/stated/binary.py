"""A yes-or-no outcome, known at the end of follow-up."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from trialsim.scenario.stated.endpoint import Endpoint, Setting
from trialsim.scenario.stated.history import History
from trialsim.scenario.stated.model import Model, Problem, Problems
from trialsim.scenario.stated.values import Count, PriorValue, Probability, Whole
from trialsim.status import COMPLETE, EVENT


class BetaPrior(Model):
    a: PriorValue = Field(default=1, description="Prior events.")
    b: PriorValue = Field(default=1, description="Prior non-events.")

    def __str__(self) -> str:
        return f"Beta({self.a:g}, {self.b:g})"


class BinarySummary(Model):
    events: Whole = Field(description="Patients with outcome 1.")
    patients: Count = Field(description="Patients with an outcome.")


class BinaryEndpoint(Endpoint):
    outcome_type = Probability

    type: Literal["binary"] = Field(description="A yes-or-no outcome.")
    test: Literal["bayes", "wald"] = Field(default="bayes", description="What gives the evidence.")
    prior: BetaPrior = Field(default_factory=BetaPrior, description="Beta prior of each arm's rate.")
    history: History[BinarySummary] | None = Field(default=None, description="Historical data to borrow from.")

    def is_probability(self, setting: Setting) -> bool:
        return True

    def parameter_words(self, setting: Setting) -> str:
        return "rate"

    def prior_words(self, setting: Setting) -> str:
        return f"{self.prior} for each arm's rate"

    def parameter(self, outcomes: Mapping[str, Any], arm: str, setting: Setting) -> float:
        return outcomes[arm]

    def moved_to_boundary(self, outcomes: Mapping[str, Any], arm: str, setting: Setting) -> float:
        return round(self.null_parameter(outcomes, setting), 14)

    def historical_outcome(self, arm: str) -> float:
        assert self.history
        return self.history.arms[arm].events / self.history.arms[arm].patients

    def summary_of(self, status: Any, value: Any) -> dict[str, Any]:
        return {"events": (status == EVENT).sum(), "patients": ((status == EVENT) | (status == COMPLETE)).sum()}

    def own_problems(self, key: str, setting: Setting) -> Problems:
        for arm, summary in self.history.arms.items() if self.history else ():
            if summary.events > summary.patients:
                remedy = f"cannot exceed patients = {summary.patients}"
                yield Problem(f"{key}.history.arms.{arm}.events", summary.events, remedy)
