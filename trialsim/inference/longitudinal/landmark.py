"""Early readings of a time to an event: a landmark model (van Houwelingen 2007) for predictions and forecasts.

From the time of a reading x, a patient's hazard is multiplied by exp(gamma x), over the mean of that factor in the
follow-up that the arm has had in the same piece. The endpoint's own model so keeps its meaning for the arm as a
whole, with its priors, history and covariates, and a gamma of 0 changes nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from trialsim.compiled import Array
from trialsim.inference.cut import DataCut
from trialsim.inference.longitudinal.model import NOT_READ, latest_reading
from trialsim.inference.longitudinal.scores import Scoring
from trialsim.inference.models.base import HazardRescaler
from trialsim.scenario.stated.design import Design, endpoint_number, period_of
from trialsim.scenario.stated.readings import LOG_HAZARD_RATIO_SD
from trialsim.status import EVENT

_NODES = np.linspace(-5, 5, 25)
"""Of gamma, in posterior SDs from its mode."""
_FURTHEST = 5
"""A measurement counts as at most so many SDs from the mean, so that one outlier cannot take all the hazard."""
_NEWTON_STEPS = 30


class LandmarkPosterior(NamedTuple):
    """The posterior of one reading's log hazard ratio, gamma, on nodes. The first node is 0."""

    gamma: Array
    probabilities: Array
    log_mean_factor: Array  # by [node, arm, piece]
    at_risk: Array  # the patients with this reading who had had no event by its time


class LandmarkModel:
    def __init__(self, design: Design, name: str, predictors: Sequence[str]) -> None:
        self._index, self._arm_count = endpoint_number(design, name), len(design.arms)
        self._edges = np.array([0, *getattr(design.endpoints[name], "cuts", ()), period_of(design, name)], dtype=float)
        self._predictors = [Scoring(design, predictor) for predictor in predictors]

    def readings(self, cut: DataCut) -> Array:
        """Return x by [reading, patient]: 0 or 1 if it is binary, and otherwise in SDs from its mean."""
        readings = np.array([predictor.scores(cut) for predictor in self._predictors])
        for predictor, reading in zip(self._predictors, readings, strict=True):
            known = reading[~np.isnan(reading)]
            if len(known) and not predictor.is_binary:
                reading[:] = ((reading - known.mean()) / (known.std() or 1)).clip(-_FURTHEST, _FURTHEST)
        return readings

    def fit(self, cut: DataCut, number: int, reading: Array, relative_hazards: Array) -> LandmarkPosterior | None:
        """Fit one reading to the follow-up after it, with each arm's hazard in each piece profiled out.

        `relative_hazards` is what each patient's covariates multiply the hazard by. Return None if the reading does not
        vary among the patients at risk.
        """
        landmark, (status, time, _) = self._predictors[number].period, cut.observed[self._index]
        at_risk = (~np.isnan(reading) & ((time > landmark) | (status != EVENT))).nonzero()[0]
        x, arm, time = reading[at_risk], cut.arm[at_risk], time[at_risk]
        if not len(x) or x.min() == x.max():
            return None
        starts, ends = np.maximum(self._edges[:-1], landmark), self._edges[1:]
        exposure = np.maximum(np.minimum(time[:, None], ends) - starts, 0) * relative_hazards[at_risk, None]
        has_event = (status[at_risk] == EVENT)[:, None] & (time[:, None] > starts) & (time[:, None] <= ends)
        in_arm = np.eye(self._arm_count)[arm][:, :, None]
        # Where there is no follow-up, the arm's patients count alike; and if it has none, those of all arms.
        weights = in_arm * (exposure[:, None] / (exposure.max() or 1) + 1e-9) + 1e-18
        weights = (weights / weights.sum(0)).reshape(len(x), -1)
        events = (in_arm * has_event[:, None]).sum(0).ravel()
        gamma, probabilities, log_mean_factor = _posterior(x, weights, events, x @ has_event.sum(1))
        return LandmarkPosterior(
            gamma, probabilities, log_mean_factor.reshape(len(gamma), self._arm_count, -1), at_risk
        )

    def modifier(self, cut: DataCut, new_arms: Array, relative_hazards: Array) -> "ReadingEffects | None":
        """Return None if no reading can say anything yet."""
        readings = self.readings(cut)
        fits = {k: self.fit(cut, k, reading, relative_hazards) for k, reading in enumerate(readings)}
        readings[[k for k, fit in fits.items() if fit is None]] = np.nan
        usable = {k: fit for k, fit in fits.items() if fit is not None}
        if not usable:
            return None
        landmarks = np.array([predictor.period for predictor in self._predictors])
        readings = np.pad(readings, ((0, 0), (0, len(new_arms))), constant_values=np.nan)
        return ReadingEffects(usable, readings, landmarks, np.concatenate([cut.arm, new_arms]), self._edges)


def _posterior(x: Array, weights: Array, events: Array, sum_over_events: float) -> tuple[Array, Array, Array]:
    """Return the nodes of gamma, their probabilities and the log of the mean of exp(gamma x) by [node, stratum].

    The prior is 0 or normal with equal probability. `weights` is each patient's share of a stratum's exposure.
    """
    precision, mode, curvature = LOG_HAZARD_RATIO_SD**-2, 0.0, 1.0
    for _ in range(_NEWTON_STEPS):
        factors = np.exp(mode * x)
        total, first, second = np.array([factors, factors * x, factors * x * x]) @ weights
        curvature = precision + events @ (second / total - (first / total) ** 2)
        step = (sum_over_events - events @ (first / total) - precision * mode) / curvature
        mode += min(max(step, -0.5), 0.5)
        if step * step * curvature < 0.01:
            break
    nodes = mode + _NODES / math.sqrt(curvature)
    gamma = np.append(0, nodes)
    log_mean_factor = np.log(np.exp(np.outer(gamma, x)) @ weights)
    log_density = -precision * nodes**2 / 2 + math.log(precision / (2 * math.pi)) / 2
    log_prior = np.append(0, log_density + math.log(nodes[1] - nodes[0]))
    return gamma, special.softmax(log_prior + gamma * sum_over_events - log_mean_factor @ events), log_mean_factor


class ReadingEffects:
    """Draws gamma for a batch of imputations, and returns what applies it to the patients' waiting times.

    Patients are judged by their latest reading. One whose first reading is still to come gets that of another patient
    of the arm, by the approximate Bayesian bootstrap of Rubin and Schenker (1986).
    """

    def __init__(self, fits: dict[int, LandmarkPosterior], readings: Array, landmarks: Array, arm: Array, edges: Array):
        self._fits, self._readings, self._landmarks, self._arm, self._edges = fits, readings, landmarks, arm, edges
        self._stage = latest_reading(readings)
        self._first = min(fits, key=lambda number: landmarks[number])

    def __call__(self, size: int, generator: np.random.Generator) -> HazardRescaler:
        nodes = {k: generator.choice(len(fit.gamma), size, p=fit.probabilities) for k, fit in self._fits.items()}

        def rescale(places: Array, survived: Array, hazards: Array, draws: Array) -> None:
            stage = self._stage[places]
            is_to_be_read = (stage == NOT_READ) & (survived <= self._landmarks[self._first])
            stage[is_to_be_read] = self._first
            for number, fit in self._fits.items():
                (members,) = (stage == number).nonzero()
                arm, x = self._arm[places[members]], np.tile(self._readings[number, places[members]], (size, 1))
                for each in np.unique(arm[is_to_be_read[members]]).tolist():
                    unread = is_to_be_read[members] & (arm == each)
                    x[:, unread] = self._drawn_readings(each, (size, int(unread.sum())), generator)
                log_ratios = fit.gamma[nodes[number], None] * x
                log_means = fit.log_mean_factor[nodes[number]]
                draws[:, members] = self._on_the_arms_scale(
                    draws[:, members], survived[members], self._landmarks[number], hazards, log_ratios, log_means, arm
                )

        return rescale

    def _drawn_readings(self, arm: int, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        donors = self._fits[self._first].at_risk
        if (self._arm[donors] == arm).any():
            donors = donors[self._arm[donors] == arm]
        resampled = generator.choice(self._readings[self._first, donors], (shape[0], len(donors)))
        return np.take_along_axis(resampled, generator.integers(len(donors), size=shape), 1)

    def _on_the_arms_scale(
        self,
        draws: Array,
        survived: Array,
        landmark: float,
        hazards: Array,
        log_ratios: Array,
        log_means: Array,
        arm: Array,
    ) -> Array:
        """Return the arm's cumulative hazard at the time when each patient's own reaches their exponential draw."""
        reached, left = np.zeros(draws.shape), draws
        for piece, hazard in enumerate(hazards.T):
            start, end = np.maximum(survived, self._edges[piece]), self._edges[piece + 1]
            factors = np.exp(log_ratios - log_means[:, arm, piece])
            before, after = min(end, landmark) - start, end - np.maximum(start, landmark)
            for length, factor in ((before, 1.0), (after, factors)):
                spent = np.minimum(hazard[:, None] * np.maximum(length, 0), left / factor)
                reached += spent
                left = np.maximum(left - spent * factor, 0)
        return reached + left
