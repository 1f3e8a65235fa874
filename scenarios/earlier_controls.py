"""What do non-concurrent controls gain, and what do they cost under drift?

After Bofill Roig et al. (2022): a second arm joins halfway through the first.
Usage: python earlier_controls.py [TRIALS]
"""

import sys

import pandas as pd

import trialsim


def truth(effect_of_b, drift):
    means = {"control": 0, "A": 0.25, "B": effect_of_b}
    return {"outcomes": {"score": {arm: {"mean": means[arm], "sd": 1} for arm in means}}, "drift": {"score": drift}}


DRIFTS = {"no drift": 0, "rising": 0.002, "falling": -0.002}  # SDs a week: 0.15 over the whole platform
platform = trialsim.Scenario(
    time_unit="week",
    arms=["control", "A", "B"],
    platform={"opens": {"B": {"enrolled": 250}}, "arm_patients": 250},
    enrollment={"max_patients": 800, "rates": [10]},
    follow_up={"period": 1},
    randomization={"ratio": {"B": 2}},
    endpoints={"score": {"type": "normal", "alternative": "greater", "threshold": 0.975}},
    truths={
        f"{figure}, {name}": truth(effect, drift)
        for figure, effect in (("type I error", 0), ("power", 0.25))
        for name, drift in DRIFTS.items()
    },
)

trials, table = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000, {}
for controls in ("concurrent", "all", "adjusted"):
    design = platform.with_values({"platform.controls": controls})
    truths = trialsim.run(design, trials=trials, seed=1, truths=list(design.truths)).summary()["truths"]
    successes = {name: figures["arms"]["B"]["success"] for name, figures in truths.items()}
    table[controls] = {name: f"{own['estimate']:.1%} ({100 * own['se']:.1f})" for name, own in successes.items()}

print("Arm B, by its controls. Monte Carlo standard errors are in brackets.")
print(pd.DataFrame(table).to_string())
print("All controls gain most power, but pass a drift on to the type I error. Adjusting keeps part of the gain.")
