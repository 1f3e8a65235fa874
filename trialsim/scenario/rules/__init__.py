"""The rules by which a design decides. Each knows its own words and checks, and none needs NumPy.

This is the only place that asks which rule is in use.
"""

from trialsim.scenario.rules.base import FinalRule, LookRule, Rule
from trialsim.scenario.rules.best import Best
from trialsim.scenario.rules.equivalence import OrEquivalence
from trialsim.scenario.rules.posterior import Posterior
from trialsim.scenario.rules.predictive import Predictive
from trialsim.scenario.stated.design import Design

_BY_NAME: dict[str, type[LookRule]] = {"predictive": Predictive, "posterior": Posterior, "best": Best}


def look_rule(design: Design) -> LookRule:
    return _BY_NAME[design.looks.rule](design)


def final_rule(design: Design) -> FinalRule:
    return look_rule(design).final()


def contenders(design: Design) -> tuple[str, ...]:
    """The arms that can succeed or be dropped."""
    return tuple(design.arms[arm] for arm in look_rule(design).contenders)


def whole_look_rule(design: Design) -> Rule:
    """With its stop for equivalence, if it has one."""
    rule, equivalence = look_rule(design), design.looks.equivalence
    return rule if equivalence is None else OrEquivalence(design, rule, equivalence)
