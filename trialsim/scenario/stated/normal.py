"""A measured outcome, known at the end of follow-up."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from trialsim.scenario.stated.endpoint import Endpoint, Setting
from trialsim.scenario.stated.history import History
from trialsim.scenario.stated.model import Model
from trialsim.scenario.stated.values import Count, Number, Positive
from trialsim.status import COMPLETE


class NormalOutcome(Model):
    mean: Number = Field(description="Mean of the outcome.")
    sd: Annotated[Positive, Field(ge=1e-12)] = Field(description="Standard deviation of one patient's outcome.")


class NormalSummary(NormalOutcome):
    patients: Annotated[Count, Field(ge=2)] = Field(description="Patients with an outcome.")


class NormalEndpoint(Endpoint):
    outcome_type = NormalOutcome
    has_events = False

    type: Literal["normal"] = Field(description="A measured outcome.")
    test: Literal["bayes", "welch"] = Field(default="bayes", description="What gives the evidence.")
    history: History[NormalSummary] | None = Field(default=None, description="Historical data to borrow from.")

    def parameter_words(self, setting: Setting) -> str:
        return "mean"

    def prior_words(self, setting: Setting) -> str:
        return "flat for each arm's mean and log variance"

    def parameter(self, outcomes: Mapping[str, Any], arm: str, setting: Setting) -> float:
        return outcomes[arm].mean

    def moved_to_boundary(self, outcomes: Mapping[str, Any], arm: str, setting: Setting) -> dict[str, float]:
        return {"mean": self.null_parameter(outcomes, setting), "sd": outcomes[arm].sd}

    def summary_of(self, status: Any, value: Any) -> dict[str, Any]:
        known = value[status == COMPLETE]
        mean, sd = (known.mean(), known.std(ddof=1)) if len(known) > 1 else (0, 1)
        return {"mean": mean, "sd": sd, "patients": len(known)}

    def historical_outcome(self, arm: str) -> NormalOutcome:
        assert self.history
        return NormalOutcome(mean=self.history.arms[arm].mean, sd=self.history.arms[arm].sd)
