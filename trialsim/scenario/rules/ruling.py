"""What a rule decides, and the comparisons behind it. Arms are numbered as the design lists them."""

from typing import NamedTuple

from trialsim.scenario.rules.questions import Question

CONTINUE = "continue"
STOP_SUCCESS = "stop_success"
STOP_FUTILITY = "stop_futility"
STOP_EQUIVALENCE = "stop_equivalence"
SUCCESS = "success"
FAILURE = "failure"


class Ruling(NamedTuple):
    decision: str
    leader: int
    open_arms: tuple[int, ...]
    """Those that go on. A stop for futility leaves them as they were, for a final analysis."""
    claimed: tuple[int, ...] = ()
    """The arms that meet the rule for success."""
    dropped: tuple[int, ...] = ()
    closes: bool = False
    """Whether a stop ends the trial at once, with no final analysis."""
    rule: int | None = None
    """The one that decided a stop, counted from 0."""
    taken: tuple[tuple[int, int], ...] = ()
    """Each arm that met a listed rule, and that rule."""


class Course(NamedTuple):
    """What the looks so far have settled."""

    open_arms: tuple[int, ...]
    has_stopped: bool = False
    """For success. Later looks can then stop only for futility."""
    selected: int | None = None

    def after(self, ruling: Ruling) -> "Course":
        if ruling.decision == CONTINUE:
            return self if ruling.open_arms == self.open_arms else self._replace(open_arms=ruling.open_arms)
        selected = ruling.leader if ruling.decision == STOP_SUCCESS else None
        return self._replace(open_arms=ruling.open_arms, has_stopped=True, selected=selected)


class Bar(NamedTuple):
    """A threshold, and what crossing it counts toward."""

    side: str  # "above" or "below"
    threshold: float
    action: str = ""  # "success", "futility" or "equivalence"
    applies: bool = True
    """False where the occasion switches it off."""
    rule: int | None = None
    """The listed rule that it belongs to."""

    def is_met(self, value: float | None) -> bool:
        if value is None:
            return False
        return value > self.threshold if self.side == "above" else value < self.threshold

    def is_settled(self, least: float, greatest: float) -> bool:
        """Whether every value from `least` to `greatest` gives the same answer."""
        return self.is_met(least) == self.is_met(greatest)


class Weighed(NamedTuple):
    """A figure that a rule looked at, with the bars that it held it against."""

    quantity: str
    arm: int | None
    endpoint: str | None
    value: float | None
    bars: tuple[Bar, ...]
    question: "Question | None" = None
    """If a stated condition asked for it."""
    imputations: int | None = None
