"""The null truths that a run adds: its first truth, moved onto the margin or goal."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from trialsim.scenario.rules import claim_of
from trialsim.scenario.rules.assertions import Assertion
from trialsim.scenario.stated.design import Design, experimental_arms, setting_of, with_endpoints
from trialsim.scenario.stated.endpoint import Endpoint, Setting
from trialsim.scenario.stated.plain import plain
from trialsim.scenario.stated.truths import Truth, outcomes_of, with_outcomes


def on_boundary(design: Design, truth: Truth, name: str) -> dict[str, Any]:
    """One endpoint's outcomes as a scenario would state them, with the experimental arms on the margin or goal."""
    endpoint, setting = design.endpoints[name], setting_of(design)
    by_arm, outcomes = plain(truth.outcomes[name]), outcomes_of(design, truth, name)
    for arm in experimental_arms(design):
        if setting.control is None and endpoint.goal is None:
            by_arm[arm] = by_arm[design.arms[0]]
        else:
            by_arm[arm] = endpoint.moved_to_boundary(outcomes, arm, setting)
    return by_arm


class NullCase(NamedTuple):
    """One way for the claim of a success to be just false."""

    name: str
    singles: list[Assertion]
    """Those that are false in it."""
    endpoints: dict[str, Endpoint]
    """Those that lie on their margin or goal, as the claim states it."""
    passed: tuple[str, ...]
    """The others that the claim is about."""


def null_cases(design: Design) -> list[NullCase]:
    claim, setting = claim_of(design), setting_of(design)
    claimed = dict.fromkeys(single.name for single in claim.singles() if single.kind == "effect")
    ways, cases = claim.ways_to_be_false(), list[NullCase]()
    for way in ways:
        names = [name for name in design.endpoints if any(single.name == name for single in way)]
        endpoints = {name: _easiest([each for each in way if each.name == name], setting) for name in names}
        label = "null" if len(ways) == 1 else f"null_{'_'.join(names)}"[:85].strip()
        earlier = sum(list(case.endpoints) == names for case in cases)
        passed = tuple(name for name in claimed if name not in names)
        cases.append(NullCase(f"{label}_{earlier + 1}" if earlier else label, way, endpoints, passed))
    return cases


def _easiest(singles: Sequence[Assertion], setting: Setting) -> Endpoint:
    """On the boundary of the claim that is easiest to meet, none is met. No arm is the best among equals."""
    effects = [single.endpoint for single in singles if single.kind == "effect" and single.endpoint]
    ranked = [single.endpoint for single in singles if single.kind == "best" and single.endpoint]
    if setting.control is not None:
        effects += [endpoint.model_copy(update={"margin": None}) for endpoint in ranked]
    return min(effects or ranked, key=lambda own: own.boundary(setting) * (-1 if own.alternative == "less" else 1))


def derived_nulls(design: Design, truths: Mapping[str, Truth]) -> dict[str, Truth]:
    """A run's nulls, unless a truth is named null: the first truth on each boundary of the claim, with no drift."""
    if not with_outcomes(truths) or "null" in truths:
        return {}
    first, nulls = next(iter(with_outcomes(truths).values())), {}
    for case in null_cases(design):
        stated = {key: value for key, value in plain(first).items() if key not in ("null", "drift")}
        for name in case.endpoints:
            stated["outcomes"][name] = on_boundary(with_endpoints(design, case.endpoints), first, name)
        nulls[case.name] = Truth.model_validate(stated)
    return {name: truth for name, truth in nulls.items() if name not in truths}
