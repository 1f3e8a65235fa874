"""What is valid in a scenario, but more often a slip than meant."""

from collections.abc import Iterator

from trialsim.scenario.design import experimental_arms
from trialsim.scenario.looks import COUNT_KINDS
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.standing import ineffective_arms
from trialsim.scenario.truths import is_null


def claim_holds(scenario: Scenario, truth: str) -> bool | None:
    """Whether any arm truly is what a success would claim. None if that cannot be said."""
    ineffective = None if scenario.looks.rule == "best" else ineffective_arms(scenario, scenario.truths[truth])
    return None if ineffective is None else len(ineffective) < len(experimental_arms(scenario))


def doubts(scenario: Scenario) -> Iterator[str]:
    for name, endpoint in scenario.endpoints.items():
        if endpoint.threshold < 0.5:
            yield (
                f"The threshold of {name} is {endpoint.threshold:g}. It is a level of evidence, not of significance: "
                f"did you mean {1 - endpoint.threshold:g}?"
            )
    for name, truth in scenario.truths.items():
        holds, null = claim_holds(scenario, name), is_null(name, truth)
        if holds and null:
            yield f"The claim is true under {name}, so a success is no type I error. Put it on the margin or goal."
        elif holds is False and not null:
            yield (
                f"The claim is false under {name}, so a success is a false one. Check alternative, the control and "
                "the margin's sign, or mark it with null = true."
            )
    final = scenario.final.at
    for number, look in enumerate(scenario.looks.triggers(), 1):
        alike = final and look.kind == final.kind and look.endpoint == final.endpoint and not final.plus
        if (
            final
            and alike
            and look.kind in (*COUNT_KINDS, "time")
            and getattr(look, look.kind) >= getattr(final, look.kind)
        ):
            yield f"Look {number} is timed at or after the final analysis, and will never be held."
