"""The null truths under which `calibrate` holds the type I error."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from trialsim.scenario.derived.boundary import (
    NullCase,
    derived_nulls,
    idle_readings,
    null_cases,
    on_boundary,
    outcomes_in,
    unresponsive_readings,
)
from trialsim.scenario.derived.moving import Outcomes, Step, alike, control_step, core_step, placed
from trialsim.scenario.derived.standing import arms_working_on, working_arms, works
from trialsim.scenario.rules import contenders
from trialsim.scenario.said.phrases import listed
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import Design, experimental_arms, setting_of, with_endpoints
from trialsim.scenario.stated.hazards import hazard_curve
from trialsim.scenario.stated.ordinal import OrdinalEndpoint
from trialsim.scenario.stated.plain import plain
from trialsim.scenario.stated.truths import (
    Truth,
    as_stated_outcomes,
    at_its_means,
    has_design_prior,
    is_null,
    outcomes_of,
    stated_for,
    with_outcomes,
)

_SAME = 1e-9
_TYPED = 0.005  # A truth typed to three digits stands for the derived one.


class Null(NamedTuple):
    name: str
    truth: Truth
    words: str
    passed: tuple[str, ...] = ()
    """The co-primary endpoints that count as passed."""
    gist: str = ""
    """What sets a derived null apart, in a few words."""


class _Placing(NamedTuple):
    """One endpoint's outcomes under a null."""

    suffix: str
    outcomes: Outcomes
    words: str
    gist: str = ""


def held_nulls(scenario: Scenario) -> list[Null]:
    """The derived nulls and the stated ones. A derived one that repeats another is left out."""
    stated = [
        Null(name, truth, "As stated in the scenario.")
        for name, truth in scenario.truths.items()
        if is_null(name, truth)
    ]
    derived: list[Null] = []
    for null in _derived(scenario):
        same = next((k for k, own in enumerate(stated) if _same(scenario, null, own)), None)
        if same is not None:
            stated[same] = stated[same]._replace(words=f"As stated in the scenario. {null.words}")
        else:
            derived.append(null._replace(name=_free_name(null.name, [*scenario.truths, *(n.name for n in derived)])))
    return derived + stated


def nulls_left_out(scenario: Scenario, names: Collection[str]) -> list[Null]:
    """The derived nulls for which none of the named truths stands.

    No truth can count an endpoint as passed, so one in which that endpoint truly works will do.
    """

    def stands_for(null: Null, truth: Truth) -> bool:
        arms = len(experimental_arms(scenario))
        others_work = all(len(arms_working_on(scenario, truth, name)) == arms for name in null.passed)
        judged = [name for name in scenario.endpoints if name not in null.passed]
        return others_work and _agree(scenario, null.truth, truth, judged, _TYPED)

    return [null for null in _derived(scenario) if not any(stands_for(null, scenario.truths[name]) for name in names)]


def _free_name(name: str, taken: Collection[str]) -> str:
    name = name[:85].strip()
    numbered = (f"{name}_derived_{number}" for number in itertools.count(2))
    return next(free for free in itertools.chain([name, f"{name}_derived"], numbered) if free not in taken)


def _agree(scenario: Scenario, one: Truth, other: Truth, endpoints: Sequence[str], tolerance: float) -> bool:
    if not (one.outcomes and other.outcomes) or has_design_prior(other):
        return False
    for name in endpoints:
        first, second = outcomes_of(scenario, one, name), outcomes_of(scenario, other, name)
        if one.drift.get(name, 0) != other.drift.get(name, 0):
            return False
        if not alike(scenario.endpoints[name], first, second, setting_of(scenario), tolerance):
            return False
    return True


def _same(scenario: Scenario, one: Null, other: Null) -> bool:
    first, second = (
        (null.passed, null.truth.enrollment, null.truth.follow_up, null.truth.covariate_effects, null.truth.correlation)
        for null in (one, other)
    )
    return first == second and _agree(scenario, one.truth, other.truth, list(scenario.endpoints), _SAME)


def _first_truth(scenario: Scenario) -> Truth:
    """Passing over the nulls that a run derives and puts first, so that its scenario gives the same answer."""
    truths = list(with_outcomes(scenario.truths).items())
    for count in range(min(len(null_cases(scenario)), len(truths) - 1), 0, -1):
        if plain(dict(truths[:count])) == plain(derived_nulls(scenario, dict(truths[count:]))):
            return truths[count][1]
    return truths[0][1]


def _derived(scenario: Scenario) -> list[Null]:
    if not with_outcomes(scenario.truths):
        return []
    first = at_its_means(_first_truth(scenario))
    nulls: list[Null] = []
    for case in null_cases(scenario):
        restated = with_endpoints(scenario, case.endpoints)
        placings = {name: list(_placings(restated, first, name, case)) for name in case.endpoints}
        on_margins = {name: plain(own[0].outcomes) for name, own in placings.items() if own}
        outcomes = {**first.outcomes, **on_margins}
        base = first.model_copy(update={"outcomes": outcomes | unresponsive_readings(scenario, first, case)})
        worlds = [(base, name, placing) for name, own in placings.items() for placing in own]
        if worlds and (readings := idle_readings(scenario, case)):
            outcomes |= {name: stated_for(scenario, first.outcomes, name) for name in readings}
            _, name, placing = worlds[0]
            worlds.append((first.model_copy(update={"outcomes": outcomes}), name, _responding(placing)))
        for truth, name, placing in worlds:
            for null in _twins(scenario, truth, case, name, placing):
                is_new = not any(_same(scenario, null, earlier) for earlier in nulls)
                # Claims on both sides can overlap, so that one of them holds on the other's boundary.
                if is_new and (case.tied or not working_arms(scenario, null.truth)):
                    nulls.append(null)
    return nulls


def _responding(placing: _Placing) -> _Placing:
    words = f"{placing.words}; its readings as in the first truth"
    return _Placing(
        "_readings_respond", placing.outcomes, words, "with readings that respond although the outcome does not"
    )


def _twins(scenario: Scenario, first: Truth, case: NullCase, endpoint: str, placing: _Placing) -> Iterator[Null]:
    """The null with no drift and, if the first truth drifts, with that drift."""
    stated: dict[str, Any] = plain(first) | {"null": True}
    stated["outcomes"][endpoint] = plain(placing.outcomes)
    steady, drifting = Truth.model_validate(stated | {"drift": {}}), Truth.model_validate(stated)
    passed, name, words, gist = case.passed, f"{case.name}{placing.suffix}", placing.words, placing.gist
    if len(scenario.endpoints) > 1:
        words = f"on {endpoint}, {words}"
    if others := [other for other in case.endpoints if other != endpoint]:
        words += f"; {', '.join(others)} null too"
    if passed:
        words += f"; {', '.join(passed)} counted as passed"
        gist = gist or "with one endpoint null and the others passed"
    words = words[0].upper() + words[1:]
    if any(first.drift.values()):
        yield Null(name, steady, f"{words}; no drift.", passed, gist or "without drift")
        drifting_gist = gist if placing.suffix else "with drift"
        yield Null(f"{name}_drift", drifting, f"{words}; the first truth's drift.", passed, drifting_gist)
    else:
        yield Null(name, steady, f"{words}.", passed, gist or "at the first truth's values")


def _placings(scenario: Scenario, first: Truth, name: str, case: NullCase) -> Iterator[_Placing]:
    endpoint, setting = scenario.endpoints[name], setting_of(scenario)
    outcomes = outcomes_of(scenario, first, name)
    if name in case.tied:
        tied = outcomes_in(scenario, first, name, case)
        words = f"{listed(experimental_arms(scenario))} all as good as the best of them"
        yield _Placing("", tied, words, "with arms that work and tie for best")
        return
    if setting.control is None:
        moved = on_boundary(scenario, first, name)
        if endpoint.goal is not None:
            whose = "the arm" if len(scenario.arms) == 1 else "every arm"
            yield _Placing("", moved, f"{whose} on the goal of {endpoint.boundary(setting):g}")
        else:
            yield _Placing("", moved, f"all arms equal to {scenario.arms[0]}", "with all arms equal")
        return
    for placing in _on_margins(scenario, name, outcomes):
        yield placing._replace(outcomes=as_stated_outcomes(scenario, first, name, placing.outcomes))
    if len(contenders(scenario)) > 1:
        equal = dict.fromkeys(scenario.arms, outcomes[setting.control])
        truth = Truth.model_validate({"outcomes": {name: plain(equal)}})
        # Under a non-inferiority margin the claim is true of equal arms, and a success is no error.
        singles = [single for single in case.singles if single.name == name]
        if not any(works(scenario, truth, arm, single) for arm in contenders(scenario) for single in singles):
            stated = as_stated_outcomes(scenario, first, name, equal)
            yield _Placing("_equal", stated, "all arms equal to the control", "with all arms equal")


def _on_margins(scenario: Scenario, name: str, outcomes: Outcomes) -> Iterator[_Placing]:
    endpoint, setting = scenario.endpoints[name], setting_of(scenario)
    steps: list[Step | None] = [None]
    if step := control_step(endpoint, outcomes, setting):
        steps += [step._replace(size=-step.size), step]
    if core := core_step(endpoint, outcomes, setting):
        words = core.words.replace("one SD", "1.5 SDs")
        steps += [core._replace(size=sign * 1.5 * core.size, words=words, suffix="_in_conflict") for sign in (-1, 1)]
    for step, (side, margins, side_words) in itertools.product(steps, _margins(scenario, name)):
        try:
            moved, gave_way = placed(endpoint, outcomes, setting, margins, step)
        except ValidationError:
            continue  # No outcomes can have these effects, as with chances more than 1 apart.
        if any(endpoint.outcome_problems("", moved, setting)):
            continue
        suffix, gist = side, "on the margin's other side" if side else ""
        words = f"{side_words}, with the control{control_value(scenario, name, moved)}"
        if step:
            direction = "higher" if step.size > 0 else "lower"
            suffix, gist = f"{side}_control_{direction}{step.suffix}", f"with the control off by {step.words}"
            hazard = "its hazard " if step.of_log_hazard and not endpoint.is_ratio(setting) else ""
            words += f", {hazard}{direction} by {step.words}"
        if gave_way:
            words += " (or as near as chances from 0 to 1 allow)"
        yield _Placing(suffix, moved, words, gist)


def _margins(scenario: Scenario, name: str) -> Iterator[tuple[str, dict[str, float], str]]:
    """A suffix, each experimental arm's effect, and words. A two-sided margin has two sides to err on."""
    endpoint, setting, arms = scenario.endpoints[name], setting_of(scenario), experimental_arms(scenario)
    margin, words = endpoint.boundary(setting), endpoint.effect_words(setting)
    mirrored = endpoint.mirrored_boundary(setting)
    words = f"{'an' if words.startswith('odds') else 'a'} {words}"
    every = " in every arm" if len(arms) > 1 else ""
    yield "", dict.fromkeys(arms, margin), f"{words} of {margin:.4g}{every}"
    if endpoint.alternative == "two-sided" and mirrored != margin:
        yield "_below", dict.fromkeys(arms, mirrored), f"{words} of {mirrored:.4g}{every}"
        if len(arms) > 1:
            # Arms that share a control err least often together, and so most often in all, from opposite sides.
            in_turn = dict(zip(arms, itertools.cycle([margin, mirrored]), strict=False))
            yield "_both_sides", in_turn, f"{words} of {margin:.4g} and {mirrored:.4g} in turn"


def control_value(scenario: Design, name: str, outcomes: Outcomes) -> str:
    endpoint, setting = scenario.endpoints[name], setting_of(scenario)
    assert setting.control is not None
    if isinstance(endpoint, OrdinalEndpoint) and endpoint.is_ratio(setting):
        return "'s chances as in the first truth"
    if not (endpoint.timed and endpoint.is_ratio(setting)):
        return f"'s {endpoint.parameter_words(setting)} at {endpoint.parameter(outcomes, setting.control, setting):.4g}"
    curve = hazard_curve(outcomes, setting.control, endpoint.within(setting)).as_stated()
    if "median" in curve:
        return f"'s median at {curve['median']:.4g}"
    return f"'s hazard at {' then '.join(f'{hazard:.4g}' for hazard in curve['hazards'])}"
