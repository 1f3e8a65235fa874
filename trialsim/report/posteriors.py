"""Current, historical and combined posteriors of a real trial."""

from typing import Any

import numpy as np

from trialsim.inference.prior import posterior_curves
from trialsim.real.analysis import Analysed
from trialsim.report.labels import short
from trialsim.report.style import INK, MUTED, Figure, legend_below, panels, series, styled
from trialsim.scenario.stated.design import setting_of


@styled()
def posterior_figure(analysed: Analysed) -> Figure:
    design, cut = analysed.design, analysed.review.cut
    shown = [(name, arm) for name in design.endpoints for arm in range(len(design.arms))]
    titles = [design.arms[arm] for _, arm in shown]
    if len(design.endpoints) > 1:
        titles = [f"{short(name, 12, design.endpoints)}: {design.arms[arm]}" for name, arm in shown]
    figure, axes = panels(titles, sharey=len(design.endpoints) == 1)
    for name, endpoint in design.endpoints.items():
        curves = posterior_curves(design, name, cut)
        ends = [np.interp([0.002, 0.998], curve.below, curve.x) for own in curves for curve in own.values()]
        edges = np.linspace(np.min(ends), np.max(ends), 400) if ends else np.arange(2.0)
        for arm, own in enumerate(curves):
            panel = axes[shown.index((name, arm))]
            styles: dict[str, Any] = {
                "Current data": {"color": INK, "ls": "--", "lw": 1.1, "zorder": 3},
                "Historical data": {"color": MUTED, "ls": ":"},
                "Combined": {"color": series(arm, "")["color"], "lw": 2.2},
            }
            for kind, curve in own.items():
                density = np.diff(np.interp(edges, *curve)) / max(edges[1] - edges[0], 1e-300)
                label = kind if kind != "Combined" else f"Combined, {short(design.arms[arm], among=design.arms)}"
                panel.plot((edges[1:] + edges[:-1]) / 2, density, label=label, **styles[kind])
            words = endpoint.parameter_words(setting_of(design))
            unit = (
                f"Log {words} per {design.time_unit}" if endpoint.is_ratio(setting_of(design)) else words.capitalize()
            )
            panel.set(xlabel=unit, ylabel="Posterior density")
    for panel in axes:
        panel.set_ylim(bottom=0)
    legend_below(figure)
    return figure
