"""Early endpoints, predictors and correlations, in sentences."""

from trialsim.scenario.derived.own_correlations import own_correlation
from trialsim.scenario.said.phrases import listed, span
from trialsim.scenario.stated.correlation import correlated_pairs
from trialsim.scenario.stated.design import Design, primary_endpoints, recruiting_arms
from trialsim.scenario.stated.readings import patients_added_by_priors, predictors_of, visits_of
from trialsim.scenario.stated.truths import Truth

_MOST_PAIRS = 10


def reading_sentences(design: Design, name: str) -> list[str]:
    endpoint, lines = design.endpoints[name], []
    if endpoint.period is not None:
        when = "is followed for" if endpoint.timed else "is known after"
        lines.append(f"{name} {when} {span(design, endpoint.period)}.")
    if endpoint.visits:
        times = listed([*(f"{time:g}" for time in endpoint.visits[:-1]), span(design, endpoint.visits[-1])])
        lines.append(f"{name} is also measured after {times}, as {listed(visits_of(design, name))}.")
    if predictors := predictors_of(design, name):
        source = predictors[0] if len(predictors) == 1 else f"the last of {listed(predictors)} that is known"
        final = "and of a lost one at the end" if endpoint.impute_final else "but not in the final analysis"
        lines.append(
            f"The outcome {name} of a pending patient is imputed from {source}, {final}. "
            "Each arm learns how from its patients who have both."
            + " While those are few, a look is surer than it should be."
            * bool(patients_added_by_priors(design, name))
        )
    return lines


def correlation_sentences(design: Design, truth: Truth) -> list[str]:
    """Of many pairs, those with a primary endpoint."""
    if not (by_pair := correlated_pairs(design, truth.correlation)):
        return []
    shown = [pair for pair in by_pair if len(by_pair) <= _MOST_PAIRS or primary_endpoints(design).keys() & pair]
    arm, parts = recruiting_arms(design)[0], []
    for pair in shown:
        own = own_correlation(design, truth, arm, pair, by_pair[pair])
        parts.append(f"{listed(pair)} {by_pair[pair]:.3g} ({'none' if own is None else f'{own:.2f}'})")
    if len(shown) < len(by_pair):
        parts.append(f"{len(by_pair) - len(shown)} pairs of secondary endpoints as stated")
    whose = f"{arm}, given the covariates" if truth.covariate_effects else arm
    return [
        f"The correlations of the underlying scores (and of the outcomes themselves in {whose}): {'; '.join(parts)}."
    ]
