"""The figures of a real analysis, as plain values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trialsim.compiled import Array
from trialsim.decisions.quantities import Quantities
from trialsim.inference.cut import DataCut
from trialsim.real.analysis import Analysed, selected_arm
from trialsim.scenario.rules import look_rule
from trialsim.scenario.rules.view import MAX, NOW
from trialsim.scenario.stated.design import Design, control_arm, experimental_arms
from trialsim.status import COMPLETE, EVENT, LOST, PENDING


def counts_of(design: Design, cut: DataCut) -> dict[str, Any]:
    """Patients by arm, and by endpoint how far they have got."""
    return {
        "patients": len(cut.arm),
        "arms": dict(zip(design.arms, cut.observed[0].tally.sum(1).tolist(), strict=True)),
        "endpoints": {
            name: {
                arm: _progress(endpoint.has_events, status[cut.arm == k], value[cut.arm == k])
                for k, arm in enumerate(design.arms)
            }
            for (name, endpoint), (status, value, _) in zip(design.endpoints.items(), cut.observed, strict=True)
        },
    }


def _progress(has_events: bool, status: Array, value: Array) -> dict[str, float | None]:
    """The range of measurements shows up a code such as -999."""
    counts, measured = (
        np.bincount(status, minlength=4).tolist(),
        [] if has_events else value[status == COMPLETE].tolist(),
    )
    return {
        "complete": counts[COMPLETE] + counts[EVENT],
        "events": counts[EVENT] if has_events else None,
        "pending": counts[PENDING],
        "lost": counts[LOST],
        "lowest": min(measured, default=None),
        "highest": max(measured, default=None),
    }


def analysis_summary(analysed: Analysed) -> dict[str, Any]:
    design, review, allocation, _ = analysed
    view, ruling, selected = review.view, review.ruling, selected_arm(review)
    leader = ruling.leader if selected is None else selected
    if leader not in view.noted_arms:
        leader = max(view.noted_arms, key=lambda arm: view.known_chance_best.get(arm, 0), default=leader)
    endpoints = {}
    for index, (name, fit) in enumerate(zip(design.endpoints, view.fits, strict=True)):
        by_arm = {design.arms[arm]: _figures(design, view, arm, index) for arm in view.noted_arms}
        endpoints[name] = _figures(design, view, leader, index) | {
            "arm": design.arms[leader],
            "threshold": design.endpoints[name].threshold,
            "weights": _by_name(design, fit.weights()),
            "arms": by_arm if len(experimental_arms(design)) > 1 else None,
        }
    thresholds = None
    if view.look is not None:
        thresholds = dict(zip(("success", "futility"), look_rule(design).thresholds(view.look), strict=True))
    return {
        "decision": ruling.decision,
        "look": None if view.look is None else view.look + 1,
        "final": view.final,
        "thresholds": thresholds,
        "selected": None if selected is None else design.arms[selected],
        "dropped": [design.arms[arm] for arm in ruling.dropped],
        "endpoints": endpoints,
        "chance_best": _by_name(design, view.known_chance_best),
        "equivalence": view.known_equivalence,
        "allocation": None if allocation is None else dict(zip(design.arms, allocation.tolist(), strict=True)),
    }


def _by_name(design: Design, by_arm: Mapping[int, Any]) -> dict[str, Any] | None:
    return {design.arms[arm]: value for arm, value in by_arm.items()} or None


def _figures(design: Design, view: Quantities, arm: int, endpoint: int) -> dict[str, Any]:
    findings = view.noted_findings(arm)
    estimate, evidence = (findings[endpoint].estimate, findings[endpoint].evidence) if findings else (None, None)
    if control_arm(design) is None and look_rule(design).ranks_arms:
        evidence = view.known_chance_best.get(arm)
    now, most = (own[endpoint] if (own := view.known_predictions(arm, horizon)) else None for horizon in (NOW, MAX))
    return {
        "estimate": estimate.value if estimate else None,
        "interval": [estimate.low, estimate.high] if estimate else None,
        "evidence": evidence,
        "predictive_now": now.chance if now else None,
        "predictive_max": most.chance if most else None,
        "imputations": most.imputations if most else None,
    }
