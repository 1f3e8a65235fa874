"""What the world might do: the truths, their checks, and the null truths derived from them."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, TypeAdapter, ValidationError

from trialsim.scenario.checks import Check, loss_problems
from trialsim.scenario.design import Design, experimental_arms, recruiting_arms, setting_of
from trialsim.scenario.endpoint import Endpoint
from trialsim.scenario.enrollment import Accrual, Enrollment, Losses
from trialsim.scenario.messages import plain, problems_in
from trialsim.scenario.model import Model, Problem, Problems
from trialsim.scenario.values import Flag, Number, every_arm_named, unknown_names


class Truth(Model):
    outcomes: dict[str, dict[str, Any]] = Field(description="By endpoint, then by arm: what really happens.")
    enrollment: Accrual | None = Field(default=None, description="Accrual that differs from the design's.")
    follow_up: Losses | None = Field(default=None, description="Loss that differs from the design's follow_up.")
    drift: dict[str, Number] = Field(
        default_factory=dict,
        description="By endpoint: change of the log odds, mean or log hazard per time unit of enrollment date.",
    )
    null: Flag | None = Field(
        default=None, description='Whether success is a type I error (if named "null" or "null_...").'
    )


def is_null(name: str, truth: Truth) -> bool:
    return name == "null" or name.startswith("null_") if truth.null is None else truth.null


@functools.cache
def _outcome_reader(endpoint_type: type[Endpoint]) -> TypeAdapter[dict[str, Any]]:
    return TypeAdapter(dict[str, endpoint_type.outcome_type])  # type: ignore[name-defined]


def read_outcomes(endpoint: Endpoint, stated: Mapping[str, Any]) -> dict[str, Any]:
    """Outcomes by arm, from the way that a scenario states them."""
    return _outcome_reader(type(endpoint)).validate_python(plain(stated))


def outcomes_of(design: Design, truth: Truth, name: str) -> dict[str, Any]:
    """One endpoint's outcome in every arm. An external control with no truth gets its history's."""
    endpoint = design.endpoints[name]
    stated = read_outcomes(endpoint, truth.outcomes[name])
    return {arm: stated[arm] if arm in stated else endpoint.historical_outcome(arm) for arm in design.arms}


def enrollment_under(design: Design, truth: Truth) -> Enrollment:
    changes = plain(truth.enrollment) or {}
    if not changes:
        return design.enrollment
    planned = plain(design.enrollment)
    if "sites" in changes or ("rates" in changes and "sites" in planned):
        planned = {key: planned[key] for key in ("max_patients", "wander") if key in planned}
    elif len(changes.get("rates", ())) == 1:
        planned.pop("change_times", None)
    return Enrollment.model_validate(planned | changes)


def losses_under(design: Design, truth: Truth | None, name: str) -> Losses:
    """An endpoint's own loss comes first, then the truth's, then the design's."""
    candidates = (design.endpoints[name], truth and truth.follow_up)
    return next((losses for losses in candidates if losses and losses.states_loss), design.follow_up)


def truth_checks(design: Design, truths: Mapping[str, Truth]) -> Iterator[Check]:
    for name, truth in truths.items():
        for check in (_outcome_problems, _accrual_problems, _other_problems):
            yield functools.partial(check, design, f"truths.{name}", truth)


def _outcome_problems(design: Design, key: str, truth: Truth) -> Problems:
    unknown = list(unknown_names(f"{key}.outcomes", truth.outcomes, list(design.endpoints), "endpoint"))
    yield from unknown
    for name, endpoint in design.endpoints.items():
        here = f"{key}.outcomes.{name}"
        if name not in truth.outcomes:
            if not unknown:
                yield Problem(here, None, "is missing. Every truth states every endpoint's outcomes")
            continue
        yield from every_arm_named(here, truth.outcomes[name], design.arms, recruiting_arms(design))
        try:
            outcomes = read_outcomes(endpoint, truth.outcomes[name])
        except ValidationError as error:
            yield from problems_in(error, here)
        else:
            yield from endpoint.outcome_problems(here, outcomes, setting_of(design))


def _accrual_problems(design: Design, key: str, truth: Truth) -> Problems:
    if truth.enrollment is not None:
        try:
            enrollment = enrollment_under(design, truth)
        except ValidationError:
            return  # The faulty value has been reported under its own key.
        yield from enrollment.rate_problems(f"{key}.enrollment")
        yield from enrollment.site_problems(f"{key}.enrollment")
        if design.randomization.stratify and not enrollment.sites:
            yield Problem(f"{key}.enrollment.rates", enrollment.rates, "the design stratifies by site. Give sites")


def _other_problems(design: Design, key: str, truth: Truth) -> Problems:
    yield from unknown_names(f"{key}.drift", truth.drift, list(design.endpoints), "endpoint")
    if truth.follow_up is not None:
        yield from loss_problems(design, f"{key}.follow_up", truth.follow_up)
        if all(endpoint.states_loss for endpoint in design.endpoints.values()):
            remedy = "has no effect, since every endpoint states its own loss. Move that to follow_up"
            yield Problem(f"{key}.follow_up", truth.follow_up, remedy)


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
