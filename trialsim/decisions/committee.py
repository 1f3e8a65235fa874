"""The decision module: the same for a simulated look and for a real one."""

from collections.abc import Collection

from trialsim.compiled import Array
from trialsim.decisions.methods import Methods
from trialsim.decisions.own_rule import OwnRule
from trialsim.decisions.quantities import Quantities
from trialsim.decisions.review import Review
from trialsim.inference.cut import DataCut
from trialsim.own_code.code import Code
from trialsim.scenario.rules import final_rule, whole_look_rule
from trialsim.scenario.rules.base import Rule
from trialsim.scenario.rules.bystander import Bystander
from trialsim.scenario.rules.ruling import Course
from trialsim.scenario.stated.design import Design
from trialsim.streams import Streams


class Committee:
    """Puts a view of each cut before the user's `own_rule`, and then the design's rules, or `rule` in their place."""

    def __init__(
        self,
        design: Design,
        curtail: bool = True,
        passed: Collection[str] = (),
        rule: Rule | None = None,
        own_rule: Code | None = None,
    ) -> None:
        self._methods = Methods(design, curtail, passed)
        self.own_rule = OwnRule(design, own_rule) if own_rule else None
        self.has_own_rule = own_rule is not None
        self.at_looks = rule or whole_look_rule(design)
        self.at_the_end = rule or final_rule(design)

    def review(self, cut: DataCut, look: int, course: Course, streams: Streams, explained: bool = False) -> Review:
        """An interim look, counted from 0."""
        view = Quantities(self._methods, cut, look, False, course, streams)
        if self.own_rule and (ruling := self.own_rule.consult(view)):
            return Review(view, self.own_rule, ruling, self.own_rule.weighed(view) if explained else ())
        return _review(view, self.at_looks, explained)

    def conclude(self, cut: DataCut, course: Course, streams: Streams, explained: bool = False) -> Review:
        """The final analysis."""
        return _review(Quantities(self._methods, cut, None, True, course, streams), self.at_the_end, explained)

    def watch(self, cut: DataCut, course: Course, streams: Streams) -> Review:
        """A cut of a design that has no looks."""
        view = Quantities(self._methods, cut, None, False, course, streams)
        return _review(view, Bystander(self._methods.design), False)

    def allocation(self, cut: DataCut, open_arms: tuple[int, ...]) -> Array:
        fitter, model, _ = self._methods.fitters[False][self._methods.steering]
        return self._methods.allocator.adapted_to(fitter(model, cut, None), open_arms)


def _review(view: Quantities, rule: Rule, explained: bool) -> Review:
    ruling = rule.decide(view)
    return Review(view, rule, ruling, rule.weighed(view) if explained else ())
