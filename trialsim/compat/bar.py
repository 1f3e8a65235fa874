"""The two functions of the R package BAR. Outcomes are known at once, and the first arm is the control."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import trialsim
from trialsim.errors import InputError
from trialsim.scenario.scenario import Scenario


def _scenario(arm_count: int, patients: int, control_arm: str, randomization: dict[str, Any]) -> Scenario:
    if control_arm not in ("", "fixed"):
        raise InputError(f'control_arm = "{control_arm}": must be "" or "fixed".')
    return Scenario(
        time_unit="day",
        arms=["control", *(f"arm{number}" for number in range(2, arm_count + 1))],
        enrollment={"max_patients": patients, "rates": [1000]},
        follow_up={"period": 0},
        randomization={"method": "adaptive", "fixed_control": control_arm == "fixed", **randomization},
        endpoints={"outcome": {"type": "binary", "alternative": "greater", "prior": {"a": 0.5, "b": 0.5}}},
        looks={"rule": "best"},
    )


def get_oc_BAR(
    success_prob: Sequence[float],
    n_burn_in: int,
    tot_num: int,
    block_size: int,
    power_c: float | str = "n/2N",
    lower_bound: float = 0.05,
    reptime: int | None = None,
    control_arm: str = "",
    output: str = "",
    seed: int = 100,
) -> Any:
    """By arm, `avg_pat_num` patients and their share `avg_alloc_prob`, with the `run` that they come from.

    With `output="raw"`, a list with each trial's probabilities by [update after the burn-in, arm].
    They are updated every `block_size` patients.
    """
    if reptime is None or output not in ("", "raw"):
        raise InputError('Give reptime, the number of trials, and leave output as "" or "raw".')
    settings = {"burn_in": n_burn_in, "update_every": block_size, "power": power_c, "lower_bound": lower_bound}
    design = _scenario(len(success_prob), tot_num, control_arm, settings)
    scenario = design.with_values({"truths.target.outcomes.outcome": dict(zip(design.arms, success_prob, strict=True))})
    run = trialsim.run(scenario, truths="target", trials=reptime, seed=seed, keep_paths=output == "raw")
    if output == "raw":
        columns = [f"chance.{arm}" for arm in design.arms]
        return [path[columns].to_numpy()[bool(n_burn_in) :] for _, path in run.allocation().groupby("trial")]
    patients = np.array([arm["enrolled"]["estimate"] for arm in run.summary()["truths"]["target"]["arms"].values()])
    return {"avg_alloc_prob": patients / tot_num, "avg_pat_num": patients, "run": run}


def next_allocation_rate_BAR(
    n: Sequence[int],
    success_count: Sequence[int],
    tot_num: int,
    power_c: float | str = "n/2N",
    lower_bound: float = 0.05,
    control_arm: str = "",
    seed: int = 100,
) -> Any:
    """The next patient's probabilities, from patients and successes by arm. Nothing is drawn, so `seed` is unused."""
    if len(n) != len(success_count) or not all(
        0 <= y <= m and y % 1 == m % 1 == 0 for y, m in zip(success_count, n, strict=True)
    ):
        raise InputError(f"success_count = {list(success_count)}: needs a whole number from 0 to n for each arm.")
    if power_c == "n/2N" and sum(n) > tot_num:
        raise InputError(f"tot_num = {tot_num}: must be at least the {sum(n)} patients so far.")
    scenario = _scenario(len(n), max(tot_num, sum(n)), control_arm, {"power": power_c, "lower_bound": lower_bound})
    if not sum(n):
        return np.full(len(n), 1 / len(n))
    rows = [(arm, int(k < y)) for arm, m, y in zip(scenario.arms, n, success_count, strict=True) for k in range(int(m))]
    analysis = trialsim.analyze(scenario, pd.DataFrame(rows, columns=["arm", "outcome"]))
    return np.array(list(analysis.summary()["allocation"].values()))
