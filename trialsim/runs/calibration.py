"""Tuning the final threshold to a type I error, and the maximum size to a power."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import pyarrow.compute as pc

from trialsim import limits
from trialsim.errors import InputError
from trialsim.runs.chunks import Source
from trialsim.runs.estimates import Estimate, share_interval, share_of
from trialsim.runs.search import Scale, smallest_passing
from trialsim.runs.workers import Workers
from trialsim.scenario.design import ratio_of
from trialsim.scenario.keys import quoted
from trialsim.scenario.resizing import resized
from trialsim.scenario.scenario import Scenario, chosen_truths, with_nulls
from trialsim.scenario.truths import is_null

_NORMAL = NormalDist()
_SAFE_SIDE = 1.644854  # A target must hold with one-sided 95% confidence.
_STRICTEST = 1 - 1e-6
_SHIFT_STEP = 0.005
_POWER_TRIALS = 10_000
_GROWTH_ALLOWED = 20


def _probit(chance: float) -> float:
    return _NORMAL.inv_cdf(min(max(chance, 1e-9), 1 - 1e-9))


class Calibrator:
    """All candidates are tried on the same trials. A candidate is a size, and a shift of the thresholds' probits."""

    def __init__(
        self,
        stated: Scenario,
        type_1_error: float | None,
        power: float | None,
        truth: str | None,
        trials: int,
        seed: int,
        workers: Workers,
    ) -> None:
        if type_1_error is None and power is None:
            raise InputError("There is nothing to aim for. Give --type-1-error, --power or both.")
        for name, value, most in (("type-1-error", type_1_error, 0.5), ("power", power, 1)):
            if value is not None and not 0 < value < most:
                raise InputError(
                    f"--{name} {value:g}: must be a probability between 0 and {most}, such as 0.025 or 0.8."
                )
        self._stated, self._scenario = stated, with_nulls(stated)
        self._error, self._power, self._trials, self._seed, self._workers = type_1_error, power, trials, seed, workers
        truths = self._scenario.truths
        self._nulls = [name for name in chosen_truths(self._scenario, []) if is_null(name, truths[name])]
        self._targets = (
            chosen_truths(self._scenario, [truth]) if truth else [n for n in truths if n not in self._nulls][:1]
        )
        if type_1_error is not None and not self._nulls:
            raise InputError("No truth is null, so there is no type I error. Mark one with null = true.")
        if power is not None and not self._targets:
            raise InputError("Every truth is null, so there is no power. Add a truth in which the treatment works.")
        self._power_trials = min(trials, _POWER_TRIALS)
        for target, count in ((type_1_error, trials), (power and 1 - power, self._power_trials)):
            if target and count < 20 / target:
                raise InputError(
                    f"{count:,} trials are too few for a rate of {target:.3g}. It takes {20 / target:,.0f} or more."
                )
        self._success = functools.cache(self._simulate)

    def _changes(self, shift: float, patients: int) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for name, endpoint in self._scenario.endpoints.items() if shift else ():
            tail = 1 - min(_NORMAL.cdf(_probit(endpoint.threshold) + shift), _STRICTEST)
            changes[f"endpoints.{quoted(name)}.threshold"] = round(1 - float(f"{min(tail, 0.999):.3g}"), 10)
        return changes | (
            resized(self._scenario, patients) if patients != self._scenario.enrollment.max_patients else {}
        )

    def _simulate(self, shift: float, patients: int, truth: str, trials: int, fresh: bool = False) -> Estimate:
        source = Source.of(self._scenario.with_values(self._changes(shift, patients)), truth, self._seed + fresh)
        chunks = self._workers.simulate([(source, range(trials))])
        return share_of(sum(pc.sum(chunk.tables["trials"]["success"]).as_py() for chunk in chunks), trials)

    def _error_slack(self, shift: float, patients: int, trials: int) -> float:
        """A rough search on fewer trials aims where the full one will."""
        estimates = (self._success(shift, patients, null, trials) | {"trials": self._trials} for null in self._nulls)
        return _probit(self._error or 0) - _probit(max(share_interval(e, _SAFE_SIDE)[1] for e in estimates))

    def _power_slack(self, shift: float, patients: int, trials: int) -> float:
        estimate = self._success(shift, patients, self._targets[0], trials) | {"trials": self._power_trials}
        return _probit(share_interval(estimate, _SAFE_SIDE)[0]) - _probit(self._power or 0)

    @staticmethod
    def _search(slack: Callable[[int, float], float], start: float, scale: Scale, target: float, trials: int) -> float:
        for count in [trials // 6] * (trials > 3000) + [trials]:
            error = math.sqrt(target * (1 - target) / count) / _NORMAL.pdf(_probit(target))
            start = smallest_passing(functools.partial(slack, count), start, scale, error)
        return start

    def _shift_for(self, patients: int, start: float) -> float:
        def snap(shift: float) -> float:
            return round(shift / _SHIFT_STEP) * _SHIFT_STEP

        probits = [_probit(endpoint.threshold) for endpoint in self._scenario.endpoints.values()]
        scale = Scale(snap(min(-min(probits), 0)), snap(_probit(_STRICTEST) - min(probits)), 1.0, snap)
        return self._search(
            lambda n, x: self._error_slack(x, patients, n), start, scale, self._error or 0, self._trials
        )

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
        """The size and the threshold depend on each other, so they are tuned in turn until both hold."""
        shift, patients, misses = 0.0, self._scenario.enrollment.max_patients, []
        for turn in range(5):
            if self._error is not None:
                shift = self._shift_for(patients, shift)
                if self._error_slack(shift, patients, self._trials) < 0:
                    misses.append(self._error_miss())
                    break
            if self._power is None or (turn > 1 and self._power_slack(shift, patients, self._power_trials) >= 0):
                break
            before, patients = patients, self._size_for(shift, patients, patients if turn > 1 else 0)
            if self._power_slack(shift, patients, self._power_trials) < 0:
                misses.append(f"A power of {self._power:g} cannot be reached, even with {patients:,} patients.")
                break
            if self._error is None or patients == before:
                break
        changes = self._changes(shift, patients)
        return self._stated.with_values(changes), self._confirm(shift, patients, misses) | {"changes": changes}

    def _error_miss(self) -> str:
        miss = f"A type I error of {self._error:g} cannot be reached, even with a final threshold of {_STRICTEST:g}."
        closes = self._scenario.looks.planned and self._scenario.looks.after_success == "close"
        return miss + " Stops for success close the trial whatever that threshold is: raise looks.success." * closes

    def _confirm(self, shift: float, patients: int, misses: list[str]) -> dict[str, Any]:
        def fresh(truths: list[str], trials: int) -> dict[str, Estimate]:
            estimates = {truth: self._success(shift, patients, truth, trials, True) for truth in truths}
            return {truth: estimate | {"interval": share_interval(estimate)} for truth, estimate in estimates.items()}

        errors, powers = fresh(self._nulls, self._trials), fresh(self._targets, self._power_trials)
        too_high = self._error and any(estimate["interval"][0] > self._error for estimate in errors.values())
        too_low = self._power and any(estimate["interval"][1] < self._power for estimate in powers.values())
        if (too_high or too_low) and not misses:
            misses.append("Fresh trials did not confirm the search. Calibrate again with more --trials.")
        tuned = self._scenario.with_values(self._changes(shift, patients))
        return {
            "reached": not misses,
            "message": " ".join(misses) or None,
            "targets": {"type_1_error": self._error, "power": self._power},
            "thresholds": {name: endpoint.threshold for name, endpoint in tuned.endpoints.items()},
            "max_patients": patients,
            "type_1_error": errors,
            "power": powers,
            "seed": self._seed,
            "confirmation_seed": self._seed + 1,
        }
