"""The null truths that a run adds: its first truth, moved onto the margin or goal."""

from collections.abc import Mapping
from typing import Any

from trialsim.scenario.stated.design import Design, experimental_arms, setting_of
from trialsim.scenario.stated.plain import plain
from trialsim.scenario.stated.truths import Truth, outcomes_of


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


def derived_nulls(design: Design, truths: Mapping[str, Truth]) -> dict[str, Truth]:
    """A run's nulls, unless a truth is named null: the first truth on each endpoint's boundary, with no drift."""
    if not truths or "null" in truths:
        return {}
    first, nulls = next(iter(truths.values())), {}
    for name in design.endpoints:
        stated = {key: value for key, value in plain(first).items() if key not in ("null", "drift")}
        stated["outcomes"][name] = on_boundary(design, first, name)
        nulls["null" if len(design.endpoints) == 1 else f"null_{name}"] = Truth.model_validate(stated)
    return {name: truth for name, truth in nulls.items() if name not in truths}
