"""What a success asserts of an arm, so that a truth can be held against it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from trialsim.scenario.stated.endpoint import Endpoint


class Assertion(NamedTuple):
    """That an arm's effect is beyond the endpoint's margin or goal, that it is the best, or all or any of several."""

    kind: str  # "effect", "best", "all" or "any"
    name: str = ""
    endpoint: Endpoint | None = None
    threshold: float = 0.0
    """The probability that it takes to assert it."""
    parts: tuple["Assertion", ...] = ()

    def singles(self) -> Iterator["Assertion"]:
        if self.kind in ("all", "any"):
            for part in self.parts:
                yield from part.singles()
        else:
            yield self

    def holds(self, is_true: Callable[["Assertion"], bool | None]) -> bool | None:
        """From each single assertion's truth. None if that hangs on one that cannot be said."""
        if self.kind not in ("all", "any"):
            return is_true(self)
        answers = [part.holds(is_true) for part in self.parts]
        decisive = self.kind == "any"
        if decisive in answers:
            return decisive
        return None if None in answers else not decisive
