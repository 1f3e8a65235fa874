"""Which of several arms leads."""

from collections.abc import Mapping, Sequence

from trialsim.scenario.rules.view import View


def strongest(view: View, arms: Sequence[int], measure: Mapping[int, float] | None = None) -> int:
    """By a rule's own measure if it has one, then the evidence, then the estimate, then the order of the arms."""
    if len(arms) == 1:
        return arms[0]
    scores = {arm: (measure[arm] if measure else 0, view.evidence(arm) or 0) for arm in arms}
    tied = [arm for arm in arms if scores[arm] == max(scores.values())]
    return tied[0] if len(tied) == 1 else max(tied, key=view.advantage)
