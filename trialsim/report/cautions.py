"""What a careful reader should know before trusting a run's headline."""

from collections.abc import Iterator
from typing import Any

from trialsim import limits
from trialsim.runs.estimates import share_interval
from trialsim.scenario.doubts import doubts
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.words import listed

_OFTEN = 0.10
_PRECISION = {True: 0.005, False: 0.01}  # of a type I error and of power, as half a 95% interval
_RARE_ENDINGS = {
    "final_trigger_not_met": "the final trigger could not be met, and the trial ran until nothing more could happen. "
    'If stops leave too few patients for it, consider looks.after_futility = "close" or final.max_duration',
    "final_delayed": "the final trigger was met while a decision was pending, and the analysis came late",
    "max_duration_reached": "the trial was cut off at its maximum duration",
    "final_without_posterior": "an arm had fewer than two distinct outcomes, so the final analysis failed",
}


def cautions(scenario: Scenario, summary: dict[str, Any]) -> list[str]:
    truths = summary["truths"]
    return [
        *doubts(scenario),
        *_type_1_error(scenario, truths),
        *_precision(truths),
        *_looks(scenario, truths),
        *_endings(truths),
    ]


def _type_1_error(scenario: Scenario, truths: dict[str, Any]) -> Iterator[str]:
    for name, truth in truths.items():
        own = scenario.endpoints.get(name.removeprefix("null_"))
        suggested = 1 - min(endpoint.threshold for endpoint in ([own] if own else scenario.endpoints.values()))
        low, high = share_interval(truth["success"])
        if truth["null"] and not truth["claim_holds"] and low > suggested:
            source = "one comparison's threshold" if len(scenario.arms) > 2 else "the threshold alone"
            yield (
                f"Under {name} the type I error is {truth['success']['estimate']:.2%} ({low:.2%} to {high:.2%}), above "
                f"the {100 * suggested:.3g}% that {source} suggests. If that is too much, calibrate it."
            )


def _precision(truths: dict[str, Any]) -> Iterator[str]:
    reaches = {name: (high - low) / 2 for name in truths for low, high in [share_interval(truths[name]["success"])]}
    name = max(truths, key=lambda name: reaches[name] / _PRECISION[truths[name]["null"]])
    truth = truths[name]
    wanted = _PRECISION[truth["null"]]
    if reaches[name] > wanted:
        needed = -(-truth["trials"] * (reaches[name] / wanted) ** 2 // 1000) * 1000
        yield (
            f"{truth['trials']:,} trials are too few for the digits shown: success under {name} is known to "
            f"±{100 * reaches[name]:.1f} points. About {needed:,.0f} would give ±{100 * wanted:g}."
        )


def _look_numbers(numbers: list[int]) -> str:
    if len(numbers) > 3 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"Looks {numbers[0]} to {numbers[-1]} are"
    return f"Look {numbers[0]} is" if len(numbers) == 1 else f"Looks {listed(map(str, numbers))} are"


def _looks(scenario: Scenario, truths: dict[str, Any]) -> Iterator[str]:
    looks = [look for truth in truths.values() for look in truth["looks"]]
    held = [look for look in looks if look["held"]["estimate"] > _OFTEN]
    by_events = {number for number, trigger in enumerate(scenario.looks.triggers(), 1) if trigger.uses("events")}
    early = {look["look"] for look in held if look["completed"]["estimate"] < look["enrolled"]["estimate"] / 2}
    if scenario.follow_up.period is not None and early - by_events:
        yield (
            f"{_look_numbers(sorted(early - by_events))} usually held while fewer than half of the enrolled patients "
            "have a known outcome. Decisions there lean on the model and its prior."
        )
    if skipped := [look for look in looks if look["skipped"]["estimate"] > _OFTEN]:
        yield (
            f"{_look_numbers(sorted({look['look'] for look in skipped}))} often skipped: in up to "
            f"{max(look['skipped']['estimate'] for look in skipped):.0%} of trials the final analysis comes first."
        )
    if blind := {look["look"] for look in held if look["has_posterior"]["estimate"] < 0.99}:
        yield f"{_look_numbers(sorted(blind))} at times too early to act: an arm lacks two distinct outcomes."
    if any(look["look"] >= limits.LOOKS_IN_A_TRIAL for look in looks):
        yield f"Some trials reached the limit of {limits.LOOKS_IN_A_TRIAL:,} looks. Lengthen looks.every."


def _endings(truths: dict[str, Any]) -> Iterator[str]:
    for key, words in _RARE_ENDINGS.items():
        name = max(truths, key=lambda name: truths[name][key]["estimate"])
        if share := truths[name][key]["estimate"]:
            count = truths[name]["trials"]
            yield f"In {round(share * count):,} of {count:,} trials under {name}, {words}."
