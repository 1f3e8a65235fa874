"""Compare trialsim with published figures, closed forms and other packages, and print the result as Markdown.

A simulated figure agrees within four combined standard errors plus its stated slack; an analysis,
within its stated tolerance. The exit status is 1 if any does not.
"""

import argparse
import functools
import json
import math
import operator
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import trialsim
from trialsim.runs.chunks import versions

HERE = Path(__file__).parent
CONTINUATIONS = 199  # With this many, the 5% and 95% quantiles enclose a further draw with a chance of exactly 0.9.


class Comparison(NamedTuple):
    case: str
    figure: str
    expected: float
    obtained: float
    error: float | None
    allowed: float
    source: str
    may_exceed: bool = False

    @property
    def agrees(self) -> bool:
        excess = self.obtained - self.expected
        return -self.allowed <= excess and (self.may_exceed or excess <= self.allowed)


def read(name: str) -> dict:
    return json.loads((HERE / name).read_text(encoding="utf-8"))


def at(tree: dict, path: str) -> dict:
    return functools.reduce(operator.getitem, [int(key) if key.isdigit() else key for key in path.split(".")], tree)


def designs(trials: int, seed: int, jobs: int | None) -> Iterator[Comparison]:
    @functools.cache
    def results(name: str, truth: str) -> dict:
        run = trialsim.run(HERE / "designs" / f"{name}.toml", truths=truth, trials=trials, seed=seed, jobs=jobs)
        return run.summary()["truths"][truth]

    def compared(name: str, truth: str, path: str, expected: float, se: float, slack: float, source: str) -> Comparison:
        got = at(results(name, truth), path)
        error = math.hypot(got["se"], se)
        # A rare outcome may be seen in no trial, which leaves its standard error at 0.
        return Comparison(
            f"{name} ({truth})", path, expected, got["estimate"], error, 4 * error + slack + 3 / trials, source
        )

    for name, truths in read("designs/expected.json").items():
        for truth, case in truths.items():
            for path, want in case["values"].items():
                yield compared(name, truth, path, want["estimate"], want["se"], want.get("slack", 0), case["source"])
    for case in read("other_packages.json"):
        for path, printed in case["values"].items():
            se = at(results(case["design"], "target"), path)["se"] * math.sqrt(trials / case["trials"])
            rounding = 0.5 * 10 ** -len(printed.partition(".")[2])
            source = f"{case['source']}, {case['trials']:,} trials"
            yield compared(case["design"], "target", path, float(printed), se, rounding, source)


def analyses() -> Iterator[Comparison]:
    for name, case in read("analyses/expected.json").items():
        files = (HERE / "analyses" / f"{name}.{kind}" for kind in ("toml", "csv"))
        summary = trialsim.analyze(*files, final=case.get("final", False)).summary()
        for path, want in case["values"].items():
            figure = path.removeprefix("endpoints.outcome.")
            yield Comparison(name, figure, want["estimate"], at(summary, path), None, want["tolerance"], case["source"])


def forecasts(trials: int, seed: int) -> Iterator[Comparison]:
    """Each simulated trial is forecast on the day that half its patients are in."""
    event_driven = trialsim.load(HERE / "designs" / "survival_event_driven.toml").with_values({"looks": None})
    sites = [{"count": 25, "rate": 0.6, "rate_cv": 0.6, "opens": [0, 24], "cap": 40}]
    at_sites = event_driven.with_values({"enrollment": {"max_patients": 400, "sites": sites}})
    yield from coverage("one rate, --steady", event_driven, trials, seed, steady=True)
    for name, design in {"one rate": event_driven, "25 sites, blinded": at_sites}.items():
        blinded, wandering = design is at_sites, design.with_values({"truths.target.enrollment.wander": 1.6})
        yield from coverage(name, design, trials, seed, blinded=blinded)
        yield from coverage(f"{name}, wandering", wandering, trials, seed, blinded=blinded)


def coverage(name: str, design: trialsim.Scenario, trials: int, seed: int, **options: bool) -> Iterator[Comparison]:
    """A forecast that allows for wandering is wider than a steady trial needs."""
    covered = {"enrollment_closed": 0, "final": 0}
    for number in range(trials):
        trial = trialsim.rehearse(design, truth="target", seed=seed, trial=number)
        data, true = trial.data(), trial.summary()
        quick = {"trials": CONTINUATIONS, "seed": seed + 1 + number, "jobs": 1, "progress": False}
        halfway = data["enrolled"][min(199, len(data) - 1)]
        milestones = trialsim.forecast(design, data, as_of=halfway, **quick, **options).summary()["milestones"]
        for milestone, time in (("enrollment_closed", true["enrollment_closed"]), ("final", true["duration"])):
            covered[milestone] += milestones[milestone]["p05"] <= time <= milestones[milestone]["p95"]
    for milestone, count in covered.items() if trials else ():
        error, source = math.sqrt(0.9 * 0.1 / trials), f"the nominal level, {trials:,} simulated trials"
        figures = 0.9, count / trials, error, 4 * error
        yield Comparison(f"forecast, {name}", f"coverage of {milestone}", *figures, source, "steady" not in options)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10_000, help="trials a design and truth")
    parser.add_argument("--forecasts", type=int, default=400, help="trials forecast for each coverage")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    print(f"# Validation of trialsim\n\n{options.trials:,} trials a case, seed {options.seed}.")
    print(", ".join(f"{name} {version}" for name, version in versions().items()), end=".\n\n")
    print(
        "| Case | Figure | Expected | Obtained | Monte Carlo error | Allowed | Agrees | Source |\n" + "|---" * 8 + "|"
    )
    verdicts = []
    for part in (
        analyses(),
        designs(options.trials, options.seed, options.jobs),
        forecasts(options.forecasts, options.seed),
    ):
        for row in part:
            verdicts.append(row.agrees)
            error = "" if row.error is None else f"{row.error:.2g}"
            numbers = f"{row.expected:.7g} | {row.obtained:.7g} | {error} | {row.allowed:.2g}"
            print(
                f"| {row.case} | {row.figure} | {numbers} | {'yes' if row.agrees else '**NO**'} | {row.source} |",
                flush=True,
            )
    print(f"\n{sum(verdicts)} of {len(verdicts)} figures agree.")
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
