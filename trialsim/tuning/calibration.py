"""Tuning the final threshold to a type I error, and the maximum size to a power."""

import bisect
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from statistics import NormalDist
from typing import Any

from trialsim import limits
from trialsim.errors import InputError
from trialsim.own_code.code import NO_CODE, OwnCode
from trialsim.runs.chunks import Source
from trialsim.runs.estimates import Estimate, share_interval, share_of
from trialsim.runs.workers import Workers
from trialsim.scenario.checked.doubts import null_doubts
from trialsim.scenario.checked.platform_doubts import platform_doubts
from trialsim.scenario.derived.nulls import Null, held_nulls
from trialsim.scenario.derived.resizing import resized
from trialsim.scenario.derived.standing import working_arms
from trialsim.scenario.keys import value_at
from trialsim.scenario.rules import claim_of, final_rule, look_rule
from trialsim.scenario.said.phrases import listed
from trialsim.scenario.scenario import Scenario, chosen_truths
from trialsim.scenario.stated.design import ratio_of
from trialsim.scenario.stated.plain import plain
from trialsim.scenario.stated.truths import OWN
from trialsim.tuning.search import Scale, smallest_passing
from trialsim.tuning.successes import Successes

_NORMAL = NormalDist()
_SAFE_SIDE = 1.644854  # A target must hold with one-sided 95% confidence.
_LAXEST = 0.01  # as a probit: just over an even chance, which still asserts something
_STRICTEST = 1 - 1e-6
_SHIFT_STEP = 0.005
_POWER_TRIALS = 10_000
_GROWTH_ALLOWED = 20
_TURNS = 8


def _probit(chance: float) -> float:
    return _NORMAL.inv_cdf(min(max(chance, 1e-9), 1 - 1e-9))


def _stages(trials: int) -> list[int]:
    """A long search begins with a rough one."""
    return [trials // 6, trials] if trials > 3000 else [trials]


def null_source(scenario: Scenario, null: Null, seed: int, code: OwnCode = NO_CODE) -> Source:
    alone = scenario.with_values({"truths": {null.name: null.truth}})
    return Source.of(alone, null.name, seed, code=code)._replace(passed=null.passed)


class Calibrator:
    """All candidates are tried on the same trials. A candidate is a size, and a shift of the thresholds' probits."""

    def __init__(
        self,
        scenario: Scenario,
        type_1_error: float | None,
        power: float | None,
        truth: str | None,
        trials: int,
        seed: int,
        workers: Workers,
        code: OwnCode = NO_CODE,
        per_arm: bool = False,
    ) -> None:
        if type_1_error is None and power is None:
            raise InputError("There is nothing to aim for. Give --type-1-error, --power or both.")
        for name, value, most in (("type-1-error", type_1_error, 0.5), ("power", power, 1)):
            if value is not None and not 0 < value < most:
                raise InputError(
                    f"--{name} {value:g}: must be a probability between 0 and {most}, such as 0.025 or 0.8."
                )
        self._scenario, self._code, self._per_arm = scenario, code, per_arm
        self._error, self._power, self._trials, self._seed, self._workers = type_1_error, power, trials, seed, workers
        names = chosen_truths(scenario, [truth] if truth else [])
        self._nulls = {null.name: null for null in held_nulls(scenario)}
        not_null = [name for name in names if name not in self._nulls]
        self._targets = names if truth else [OWN] if code.outcomes and OWN in not_null else not_null[:1]
        if type_1_error is not None and not self._nulls:
            raise InputError("No truth is null, so there is no type I error. Mark one with null = true.")
        self._tunable = final_rule(scenario).tunable()
        if type_1_error is not None and not self._tunable:
            raise InputError(
                "final.success has no threshold to tune. It needs a comparison of evidence, best or worst that asks "
                "for more than an even chance."
            )
        if power is not None and not self._targets:
            raise InputError("Every truth is null, so there is no power. Add a truth in which the treatment works.")
        self._power_trials = min(trials, _POWER_TRIALS)
        for target, count in ((type_1_error, trials), (power and 1 - power, self._power_trials)):
            if target and count < 20 / target:
                raise InputError(
                    f"{count:,} trials are too few for a rate of {target:.3g}. It takes {20 / target:,.0f} or more."
                )
        if any(code):
            sources = [null_source(scenario, null, seed, code) for null in self._nulls.values()]
            workers.try_code(sources + [Source.of(scenario, name, seed, code=code) for name in self._targets])
        self._binding: list[str] = []
        """The nulls that have been the worst at some candidate."""
        self._error_under = functools.cache(self._simulate_error)
        self._power_under = functools.cache(self._simulate_power)

    def _changes(self, shift: float, patients: int) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for each in self._tunable if shift else ():
            tail = 1 - min(_NORMAL.cdf(_probit(each.confidence) + shift), _STRICTEST)
            tail = float(f"{min(tail, 0.999):.3g}")
            changes[each.key] = tail if each.is_stated_as_tail else round(1 - tail, 10)
        return changes | (
            resized(self._scenario, patients) if patients != self._scenario.enrollment.max_patients else {}
        )

    def _candidate(self, shift: float, patients: int) -> Scenario:
        return self._scenario.with_values(self._changes(shift, patients))

    def _successes(self, source: Source, trials: int) -> Successes:
        return Successes.of(self._scenario.arms, self._workers.simulate([(source, range(trials))]), trials)

    def _simulate_error(self, shift: float, patients: int, null: str, trials: int, fresh: bool = False) -> Estimate:
        source = null_source(self._candidate(shift, patients), self._nulls[null], self._seed + fresh, self._code)
        return self._successes(source, trials).error(self._scenario, self._nulls[null].truth, self._per_arm)

    def _simulate_power(self, shift: float, patients: int, trials: int, fresh: bool = False) -> Estimate:
        if not (working := self._working_arms()):
            return share_of(0, trials)
        source = Source.of(self._candidate(shift, patients), self._targets[0], self._seed + fresh, code=self._code)
        return self._successes(source, trials).power(self._scenario, working)

    def _working_arms(self) -> list[str]:
        return working_arms(self._scenario, self._scenario.truths[self._targets[0]])

    def _error_slack(self, shift: float, patients: int, trials: int, nulls: Iterable[str]) -> float:
        """A rough search on fewer trials aims where the full one will."""
        estimates = (self._error_under(shift, patients, null, trials) | {"trials": self._trials} for null in nulls)
        return _probit(self._error or 0) - _probit(max(share_interval(e, _SAFE_SIDE)[1] for e in estimates))

    def _power_slack(self, shift: float, patients: int, trials: int) -> float:
        estimate = self._power_under(shift, patients, trials) | {"trials": self._power_trials}
        return _probit(share_interval(estimate, _SAFE_SIDE)[0]) - _probit(self._power or 0)

    @staticmethod
    def _search(slack: Callable[[int, float], float], start: float, scale: Scale, target: float, trials: int) -> float:
        for count in _stages(trials):
            error = math.sqrt(target * (1 - target) / count) / _NORMAL.pdf(_probit(target))
            start = smallest_passing(functools.partial(slack, count), start, scale, error)
        return start

    def _shift_for(self, patients: int, shift: float) -> tuple[float, bool]:
        """The shift, and whether it holds the error. The search follows the worst nulls; the rest check its answer."""

        def worst(trials: int) -> str:
            return max(self._nulls, key=lambda null: self._error_under(shift, patients, null, trials)["estimate"])

        def slack(trials: int, candidate: float) -> float:
            return self._error_slack(candidate, patients, trials, self._binding)

        def snap(shift: float) -> float:
            return round(shift / _SHIFT_STEP) * _SHIFT_STEP

        probits = [_probit(each.confidence) for each in self._tunable]
        scale = Scale(snap(min(_LAXEST - min(probits), 0)), snap(_probit(_STRICTEST) - min(probits)), 1.0, snap)
        self._binding = self._binding or [worst(_stages(self._trials)[0])]
        while True:
            shift = self._search(slack, shift, scale, self._error or 0, self._trials)
            if slack(self._trials, shift) < 0:
                return shift, False
            if self._error_slack(shift, patients, self._trials, self._nulls) >= 0:
                return shift, True
            self._binding.append(worst(self._trials))

    def _valid(self, patients: int) -> bool:
        try:
            return bool(self._scenario.with_values(resized(self._scenario, patients)))
        except InputError:
            return False

    def _sizes(self) -> Sequence[int]:
        """Multiples of the ratio's sum at which the design is still valid."""
        unit, planned = sum(ratio_of(self._scenario)), self._scenario.enrollment.max_patients
        smaller = range(unit, planned, unit)
        larger = range(planned - planned % unit + unit, min(_GROWTH_ALLOWED * planned, limits.PATIENTS) + 1, unit)
        smaller = smaller[bisect.bisect_left(smaller, True, key=self._valid) :]
        larger = larger[: bisect.bisect_left(larger, True, key=lambda patients: not self._valid(patients))]
        return [*smaller, planned, *larger]

    def _size_for(self, shift: float, start: int, least: int) -> int:
        sizes = [size for size in self._sizes() if size >= least]

        def snap(root: float) -> float:
            return math.sqrt(sizes[min(bisect.bisect_left(sizes, max(root, 0) ** 2 - 1e-6), len(sizes) - 1)])

        def slack(trials: int, root: float) -> float:
            patients = round(root**2)
            return self._power_slack(shift, patients, trials) if self._valid(patients) else -1.0

        scale = Scale(math.sqrt(sizes[0]), math.sqrt(sizes[-1]), 3 / math.sqrt(start), snap)
        return round(self._search(slack, math.sqrt(start), scale, self._power or 0, self._power_trials) ** 2)

    def tune(self) -> tuple[Scenario, dict[str, Any]]:
        """The size and the threshold depend on each other, so they are tuned in turn, and the threshold last."""
        patients = self._scenario.enrollment.max_patients
        shift, held = (0.0, True) if self._error is None else self._shift_for(patients, 0.0)
        for turn in range(_TURNS):
            only_grows = turn > 1  # or two sizes could lead to each other for ever
            if self._power is None or not held or (only_grows and self._has_power(shift, patients)):
                break
            before, patients = patients, self._size_for(shift, patients, patients if only_grows else 0)
            if self._error is None or patients == before:
                break
            shift, held = self._shift_for(patients, shift)
        miss = None
        if not held:
            miss = self._error_miss(shift, patients)
        elif self._power is not None and not self._has_power(shift, patients):
            miss = self._power_miss(patients)
        changes = self._changes(shift, patients)
        return self._candidate(shift, patients), self._confirm(shift, patients, miss) | {"changes": changes}

    def _has_power(self, shift: float, patients: int) -> bool:
        return self._power_slack(shift, patients, self._power_trials) >= 0

    def _error_miss(self, shift: float, patients: int) -> str:
        failing = [null for null in self._binding if self._error_slack(shift, patients, self._trials, [null]) < 0]
        miss = (
            f"A type I error of {self._error:g} cannot be reached under {listed(failing)}, "
            f"even with a final threshold of {_STRICTEST:g}."
        )
        if self._scenario.looks.planned and look_rule(self._scenario).closes_on_success:
            key = look_rule(self._scenario).success_key
            miss += f" Stops for success close the trial whatever that threshold is: raise {key}."
        return miss

    def _power_miss(self, patients: int) -> str:
        if patients < self._sizes()[-1]:
            return (
                f"The size and the threshold did not settle, and {patients:,} patients fall short of a power of "
                f"{self._power:g}. Calibrate again from that size, or with more --trials."
            )
        miss = f"A power of {self._power:g} cannot be reached, even with {patients:,} patients."
        if not self._working_arms():
            miss += f" No arm truly works under {self._targets[0]}: name another truth with --truth."
        return miss

    def _confirm(self, shift: float, patients: int, miss: str | None) -> dict[str, Any]:
        def described(estimate: Estimate, words: str) -> Estimate:
            return estimate | {"interval": share_interval(estimate), "description": words}

        errors = {
            name: described(self._error_under(shift, patients, name, self._trials, True), null.words)
            for name, null in self._nulls.items()
        }
        powers = {
            name: described(self._power_under(shift, patients, self._power_trials, True), self._power_words())
            for name in self._targets
        }
        too_high = self._error and any(estimate["interval"][0] > self._error for estimate in errors.values())
        too_low = self._power and any(estimate["interval"][1] < self._power for estimate in powers.values())
        if (too_high or too_low) and not miss:
            miss = "Fresh trials did not confirm the search. Calibrate again with more --trials."
        tuned = self._candidate(shift, patients)
        return {
            "reached": miss is None,
            "message": miss,
            "error_held": "per_arm" if self._per_arm else "familywise",
            "targets": {"type_1_error": self._error, "power": self._power},
            "thresholds": {each.name: value_at(tuned.to_dict(), each.key) or each.confidence for each in self._tunable},
            "max_patients": patients,
            "arm_patients": tuned.platform and plain(tuned.platform.arm_patients),
            "type_1_error": errors,
            "power": powers,
            "cautions": self._cautions(),
            "seed": self._seed,
            "confirmation_seed": self._seed + 1,
        }

    def _cautions(self) -> list[str]:
        if self._error is None:
            return []
        scenario = self._scenario
        cautions = [*look_rule(scenario).doubts(), *final_rule(scenario).doubts(), *null_doubts(scenario)]
        if any(single.kind == "best" for single in claim_of(scenario).singles()) and len(scenario.arms) > 2:
            cautions.append(
                "If only the top arms are equal, one of them is named best more often than when all arms are. "
                "To hold that too, state such a truth with null = true."
            )
        cautions += platform_doubts(scenario)
        if self._code.rule:
            cautions.append(
                f"The nulls are those of the scenario's claim. If {self._code.rule} can succeed on another, state "
                "its null too. Its own thresholds and counts are not tuned."
            )
        return cautions

    def _power_words(self) -> str:
        working = self._working_arms()
        if not self._scenario.truths[self._targets[0]].outcomes:
            return f"Counts every success. The outcomes are those of {self._code.outcomes}."
        if not working:
            return "No arm truly works, so no success counts."
        if self._scenario.platform:
            return f"Each arm's own, for the weakest of those that truly work: {listed(working)}."
        return f"Counts the successes that select an arm that truly works: {listed(working, 'or')}."
