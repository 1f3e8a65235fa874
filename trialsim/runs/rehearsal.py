"""One trial played patient by patient, as tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from trialsim import status
from trialsim.decisions.review import STOP_SUCCESS, Review, weakest
from trialsim.engine.trial import Trial
from trialsim.inference.cut import DataCut
from trialsim.runs.records import Recorder
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.truths import enrollment_under
from trialsim.timing.dates import Calendar

_LOG_COLUMNS = ["time", "event", "patient", "arm", "site", "endpoint", "look", "detail", "value", "threshold"]


class Rehearsed:
    """Patients and looks are numbered from 1."""

    def __init__(self, scenario: Scenario, truth: str, trial: Trial) -> None:
        self.scenario, self.truth, self.trial = scenario, truth, trial
        self.calendar = Calendar(scenario.time_unit, scenario.start_date)
        self._sites = enrollment_under(scenario, scenario.truths[truth]).site_names()
        recorder = Recorder(scenario)
        self.record = dict(zip(recorder.schemas["trials"].names[2:], recorder.trials(trial)[0], strict=True))
        self.looks = [dict(zip(recorder.schemas["looks"].names[2:], row, strict=True)) for row in recorder.looks(trial)]
        self.allocation = pd.DataFrame(recorder.allocation(trial), columns=recorder.schemas["allocation"].names[2:])
        stops = [look.review.decision == STOP_SUCCESS for look in trial.looks]
        self.looks_after_success = {look.number for held, look in enumerate(trial.looks) if any(stops[:held])}
        """Counted from 0. They can stop only for futility."""
        self.log = self._event_log()

    def _event_log(self) -> pd.DataFrame:
        scenario, world, rows = self.scenario, self.trial.ledger.world, []
        endpoints, reviews = list(scenario.endpoints), {look.number: look.review for look in self.trial.looks}
        for time, event, patient, arm, endpoint, look, detail in self.trial.log:
            row: dict[str, Any] = {"time": time, "event": event, "detail": detail}
            row |= {
                "arm": None if arm is None else scenario.arms[arm],
                "look": None if look is None else look + 1,
            }
            if patient is not None:
                row |= {
                    "patient": patient + 1,
                    "site": self._sites[world.sites[patient]] if self._sites else None,
                }
            if endpoint is not None:
                measured = not scenario.endpoints[endpoints[endpoint]].has_events and event == "complete"
                row |= {
                    "endpoint": endpoints[endpoint],
                    "value": world.potential[endpoint].value[arm, patient] if measured else None,
                }
            rows.append(row)
            if event == "data_cut" and look is not None:
                rows += [row | {"event": "probability"} | figure for figure in self._figures(reviews[look], look)]
            elif event == "final_analysis":
                rows += [row | {"event": "probability"} | figure for figure in self._figures(self.trial.verdict, None)]
        log = pd.DataFrame(rows, columns=_LOG_COLUMNS).astype({"patient": "Int64", "look": "Int64", "value": float})
        if self.calendar.start:
            log.insert(1, "date", [self.calendar.date(time) for time in log["time"]])
        return log

    def _figures(self, review: Review, look: int | None) -> list[dict[str, Any]]:
        """Each probability that was weighed, with the threshold that it was held against."""
        scenario, rows = self.scenario, []
        names, rule = list(scenario.endpoints), scenario.looks.rule

        def add(
            measure: str,
            arm: int | None,
            value: float | None,
            threshold: float | None,
            endpoint: str | None = None,
        ) -> None:
            name = None if arm is None else scenario.arms[arm]
            rows.append({"detail": measure, "arm": name, "endpoint": endpoint, "value": value, "threshold": threshold})

        success, futility = (None, None) if look is None else scenario.looks.thresholds(look)
        if look in self.looks_after_success:
            success = None
        ranked = review.chance_best if len(review.chance_best) > 1 else {}  # The only arm left is weighed against none.
        for arm, chance in ranked.items():
            add(
                "chance_best",
                arm,
                chance,
                scenario.endpoints[names[0]].threshold if look is None else success,
            )
        for arm, findings in review.findings.items() if rule != "best" else ():
            for name, finding in zip(names, findings, strict=True):
                limit = scenario.endpoints[name].threshold if look is None else success if rule == "posterior" else None
                add("evidence", arm, finding.evidence, limit, name)
        for arm, predictions in review.predictive_now.items():
            add(
                "predictive_now",
                arm,
                weakest(predictions).chance,
                success if review.cut.closed_at == math.inf else None,
            )
            add("predictive_max", arm, weakest(review.predictive_max[arm]).chance, futility)
        if review.equivalence is not None and scenario.looks.equivalence:
            add("equivalence", None, review.equivalence, scenario.looks.equivalence.threshold)
        return rows

    def export(self, cut: DataCut) -> pd.DataFrame:
        """A cut as the data file of a real trial, one row a patient."""
        scenario, count = self.scenario, len(cut.arm)
        columns: dict[str, Any] = {"id": np.arange(1, count + 1), "arm": np.array(scenario.arms)[cut.arm]}
        if self._sites:
            columns["site"] = np.array(self._sites)[self.trial.ledger.world.sites[:count]]
        columns["enrolled"] = cut.enrolled_at
        for (name, endpoint), (state, value, _) in zip(scenario.endpoints.items(), cut.observed, strict=True):
            prefix = f"{name}_" if len(scenario.endpoints) > 1 else ""
            event, lost = (state == status.EVENT).astype(int), state == status.LOST
            if endpoint.timed:
                columns |= {f"{prefix}time": value, f"{prefix}event": event}
            else:
                known = (state == status.EVENT) | (state == status.COMPLETE)
                outcome = np.where(known, event if endpoint.has_events else value, np.nan)
                columns |= {
                    name if prefix else "outcome": outcome,
                    f"{prefix}lost_time": np.where(lost, value, np.nan),
                }
            columns[f"{prefix}lost"] = lost.astype(int)
        return pd.DataFrame(columns)
