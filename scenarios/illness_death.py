"""A drug delays progression. How often does it also show longer survival? The outcomes come from a function.

Patients go from stable to progressed to dead, or die while stable, so the two endpoints move together.

Usage: python illness_death.py [TRIALS]
"""

import functools
import sys

import numpy as np
import pandas as pd

import trialsim

PROGRESSION, DEATH_WHILE_STABLE, DEATH_AFTER = 0.10, 0.01, 0.06  # hazards a month, on control


def illness_death(generator, patients, ratio_before=0.65, ratio_after=1.0):
    """The same three draws serve both arms, as they would the same patient."""
    to_progress, to_die_stable, to_die_after = generator.standard_exponential((3, len(patients)))
    outcomes = {"progression": {}, "death": {}}
    for arm, (before, after) in {"control": (1, 1), "treatment": (ratio_before, ratio_after)}.items():
        progresses, dies = to_progress / (PROGRESSION * before), to_die_stable / DEATH_WHILE_STABLE
        outcomes["progression"][arm] = np.minimum(progresses, dies)
        outcomes["death"][arm] = np.where(dies < progresses, dies, progresses + to_die_after / (DEATH_AFTER * after))
    return outcomes


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 5_000
    log_rank = {"type": "survival", "test": "logrank", "alternative": "less", "threshold": 0.975}
    scenario = trialsim.Scenario(
        time_unit="month",
        arms=["control", "treatment"],
        enrollment={"max_patients": 400, "rates": [20]},
        endpoints={"progression": log_rank, "death": log_rank | {"role": "secondary"}},
        final={"at": {"events": 280, "endpoint": "death"}},
    )
    rows = []
    for before, after in [(1, 1), (0.65, 1.3), (0.65, 1), (0.65, 0.8), (0.5, 1)]:
        outcomes = functools.partial(illness_death, ratio_before=before, ratio_after=after)
        own = trialsim.run(scenario, outcomes=outcomes, trials=trials, seed=1).summary()["truths"]["own"]
        passes = {f"{name} passes": figures["success"]["estimate"] for name, figures in own["endpoints"].items()}
        ratios = {"ratio for progression": before, "for death after it": after}
        rows.append(ratios | passes | {"months": own["duration"]["estimate"]})
    print(pd.DataFrame(rows).round(3).to_string(index=False))
