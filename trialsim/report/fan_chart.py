"""A real trial's curves so far, continued by the spread of its forecast."""

import numpy as np

from trialsim.report.run_figures import by_trial, draw_bands
from trialsim.report.style import COLOURS, MUTED, Figure, TimeAxis, legend_below, panels, styled, whole_ticks
from trialsim.runs.chunks import SAMPLED_TRIALS
from trialsim.runs.forecast import Forecasted
from trialsim.status import COMPLETE, EVENT


@styled()
def fan_chart(forecasted: Forecasted) -> Figure:
    design, real, store, summary = forecasted
    cut, x, timed = real.cut, TimeAxis(real.calendar), next(iter(design.endpoints.values())).timed
    assert cut.enrolled_at is not None
    status, value, _ = cut.observed[0]
    counted = (status == EVENT) | ((status == COMPLETE) & (not timed))
    so_far = {
        "enrollment": cut.enrolled_at,
        "outcomes": np.sort((cut.enrolled_at + (value if timed else design.follow_up.period))[counted]),
    }
    ends = store.read("trials", "forecast", summary["trials"], ["duration"])["duration"].to_numpy()
    grid = np.linspace(cut.time, max(np.quantile(ends, 0.97), cut.time), 200)
    count = min(summary["trials"], SAMPLED_TRIALS)
    figure, axes = panels(["Patients enrolled", "Events" if timed else "Outcomes known"], height=3.0, sharex=True)
    for panel, (table, times) in zip(axes, so_far.items(), strict=True):
        paths = np.full((count, len(grid)), float(len(times)))
        rows = store.read(table, "forecast", count).to_pandas()
        for trial, (reached, counts) in by_trial(rows, "time", "count").items():
            paths[trial] = np.floor(np.interp(grid, [cut.time, *reached], [len(times), *counts]))
        draw_bands(panel, x(grid), paths, dashed=True)
        observed = np.minimum([0, *times, cut.time], cut.time), [*range(len(times) + 1), len(times)]
        panel.step(x(observed[0]), observed[1], where="post", color=COLOURS["enrolled"], label="Observed")
        panel.axvline(x(cut.time), color=MUTED, lw=0.8, ls=":", label="Today")
        panel.set_ylim(bottom=0)
        whole_ticks(panel.yaxis, 6)
    for panel in axes:
        x.label(panel, 6)
    legend_below(figure)
    return figure
