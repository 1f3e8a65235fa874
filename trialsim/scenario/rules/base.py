"""What every rule answers for: its decision, its words, its checks, and the traits that others go by."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from trialsim.scenario.keys import quoted
from trialsim.scenario.rules.assertions import Assertion
from trialsim.scenario.rules.ruling import CONTINUE, STOP_FUTILITY, STOP_SUCCESS, Bar, Ruling, Weighed
from trialsim.scenario.rules.view import View
from trialsim.scenario.stated.design import Design, control_arm
from trialsim.scenario.stated.model import Problems


class Rule(ABC):
    ranks_arms = False
    """Whether it seeks the best arm, which may be the control, and makes no claim about an effect."""

    def __init__(self, design: Design) -> None:
        self.design = design
        control = None if self.ranks_arms else control_arm(design)
        self.contenders = tuple(number for number, arm in enumerate(design.arms) if arm != control)

    def open_contenders(self, view: View) -> list[int]:
        return [arm for arm in view.course.open_arms if arm in self.contenders]

    @abstractmethod
    def decide(self, view: View) -> Ruling: ...

    def undecided(self, view: View, decision: str = CONTINUE) -> Ruling:
        """With the first experimental arm that is open as its leader."""
        open_arms, control = view.course.open_arms, control_arm(self.design)
        leader = next((arm for arm in open_arms if self.design.arms[arm] != control), open_arms[0])
        return Ruling(decision, leader, open_arms)

    @abstractmethod
    def words(self) -> list[str]:
        """The rule, in sentences for a protocol."""

    def problems(self) -> Problems:
        yield from ()

    def bars(self, view: View, quantity: str, endpoint: str | None) -> tuple[Bar, ...]:
        """Those that this quantity is held against on this occasion, success first."""
        return ()

    def weighed(self, view: View) -> list[Weighed]:
        return [figure._replace(bars=self.bars(view, figure.quantity, figure.endpoint)) for figure in view.noted()]

    def terms(self, view: View, ruling: Ruling) -> list[str]:
        """Sentences on what was needed on this occasion."""
        return []

    def because(self, view: View, ruling: Ruling) -> str:
        """The clause that follows a decision; empty where the figures say it all."""
        return ""


class FinalRule(Rule):
    """Gives SUCCESS or FAILURE. An arm selected at a look stays the selected one if it passes."""

    judges_each_endpoint = False
    """Whether an endpoint can be said to pass or fail by itself."""

    @abstractmethod
    def needs(self) -> str:
        """What completes "The trial succeeds if"."""

    def words(self) -> list[str]:
        return []

    @abstractmethod
    def claim(self) -> Assertion:
        """What a success asserts of an arm."""

    def thresholds(self) -> dict[str, float]:
        """Those that calibration may move, by their dotted keys."""
        endpoints = self.design.endpoints
        return {f"endpoints.{quoted(name)}.threshold": endpoint.threshold for name, endpoint in endpoints.items()}


class LookRule(Rule):
    predicts = False
    """Whether it needs predictive probabilities."""
    explains_decisions = False
    """Whether a decision can come about in several ways, so that a story must say which."""

    @abstractmethod
    def final(self) -> FinalRule:
        """The final analysis that goes with it."""

    @abstractmethod
    def at_look(self, look: int) -> str:
        """What is particular to a look, counted from 0, in a few words. Looks that differ have different words."""

    @abstractmethod
    def thresholds(self, look: int) -> tuple[float | None, float | None]:
        """For success and for futility, where each is one number."""

    @property
    @abstractmethod
    def can_stop(self) -> bool: ...

    @property
    def closes_on_success(self) -> bool:
        return self.design.looks.after_success == "close"

    @property
    def follows_up_success(self) -> bool:
        return self.design.looks.after_success == "follow"

    @property
    def follows_up_a_stop(self) -> bool:
        return "follow" in (self.design.looks.after_success, self.design.looks.after_futility)

    def after_stops(self) -> str:
        looks = self.design.looks
        return (
            f"After a stop for success, {AFTER_A_STOP[looks.after_success]}. After a stop for futility, "
            f"{AFTER_A_STOP[looks.after_futility]}, and the trial cannot count as a success."
        )

    def without_looks(self) -> dict[str, Any]:
        """The dotted keys that leave the same trial with no looks."""
        return {"looks": {"rule": "posterior", "imputations": self.design.looks.imputations}}

    def is_only_for_futility(self, view: View) -> bool:
        return view.course.has_stopped

    def ruling(self, view: View, claimed: Sequence[int], hopeless: Sequence[int], leader: int) -> Ruling:
        """Stop for success if an arm is claimed. Drop the hopeless ones, and stop for futility if none is left."""
        looks, open_arms = self.design.looks, view.course.open_arms
        dropped = tuple(hopeless) if len(self.contenders) > 1 else ()
        if hopeless and len(hopeless) == len(self.open_contenders(view)):
            return Ruling(STOP_FUTILITY, leader, open_arms, (), dropped, looks.after_futility == "close")
        if hopeless:
            open_arms = tuple(arm for arm in open_arms if arm not in hopeless)
        if claimed:
            return Ruling(STOP_SUCCESS, leader, open_arms, tuple(claimed), dropped, looks.after_success == "close")
        return Ruling(CONTINUE, leader, open_arms, (), dropped)


AFTER_A_STOP = {"follow": "follow-up goes on to the final analysis", "close": "the trial ends with that verdict"}
