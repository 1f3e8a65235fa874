"""How much a real trial's enrollment rate has wandered, and so how it may go on.

A step's count is Poisson, with its expected count times exp(level + wander + burst). The level is normal, the
wander a stationary autoregression, and bursts are independent. Each case of their sizes gets its weight, and a
normal posterior, from Laplace's method, in the form that needs no inverse of the prior's covariance.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trialsim.compiled import Array
from trialsim.world.pace import Pace, wander_from

_LEVEL_VARIANCE = 4.0
# With more, a trial that has wandered little so far is trusted too much, and intervals cover under 88%.
_CHANCE_STEADY = 0.05
_BURST_SDS = (0.0, 0.25, 0.5, 1.0)
_MOST_STEPS = 5000


class _Case(NamedTuple):
    wander_sd: float
    burst_sd: float
    log_weight: float
    mean: Array  # of the level, and then of the wander at each step
    covariance: Array


def _prior_cases() -> Iterator[tuple[float, float, float]]:
    """The SDs of the wander and of bursts, and their prior probability."""
    yield 0.0, 0.0, _CHANCE_STEADY
    scores = np.linspace(-2, 2, 7)
    shares = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    for score, share in zip(scores.tolist(), shares.tolist(), strict=True):
        for burst_sd in _BURST_SDS:
            yield 0.7 * math.exp(0.7 * score) / math.sqrt(2), burst_sd, (1 - _CHANCE_STEADY) * share / len(_BURST_SDS)


class WanderPosterior:
    """From counts between `edges`, and those expected at a steady rate. Correlation falls by e in `memory`."""

    def __init__(self, edges: Array, counts: Array, expected: Array, memory: float) -> None:
        self._now, self._step, self._memory = edges[-1], (edges[-1] - edges[0]) / len(counts), memory
        middles = (edges[:-1] + edges[1:]) / 2
        correlation = np.exp(-np.abs(middles[:, None] - middles) / memory)
        # A step in which next to nobody was expected says nothing of the pace, whoever came.
        used = expected > 0.01 * expected.mean()
        self._cases = [_fit(counts[used], expected[used], correlation, used, *case) for case in _prior_cases()]
        log_weights = np.array([case.log_weight for case in self._cases])
        self._weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
        self._roots = [_root(case.covariance[np.ix_([0, -1], [0, -1])]) for case in self._cases]

    @property
    def chance_steady(self) -> float:
        return self._weights.item(0)

    @property
    def wander(self) -> float:
        """The factor of one SD of the wander, as a scenario's `enrollment.wander` states it."""
        return math.exp(self._weights @ [case.wander_sd for case in self._cases])

    def fitted(self) -> tuple[Array, Array]:
        """By step, the mean and SD of the log of the rate over the expected one, with bursts averaged out."""
        means = np.array([case.mean[0] + case.mean[1:] + case.burst_sd**2 / 2 for case in self._cases])
        variances = [(c.covariance[0, 0] + 2 * c.covariance[0] + c.covariance.diagonal())[1:] for c in self._cases]
        mean = self._weights @ means
        return mean, np.sqrt(self._weights @ (np.maximum(variances, 0) + (means - mean) ** 2))

    def draw(self, generator: np.random.Generator, horizon: float) -> Pace:
        """From now on. After the `horizon` the rate stays as it is."""
        which = min(int(np.cumsum(self._weights).searchsorted(generator.random())), len(self._cases) - 1)
        case, steps = self._cases[which], min(math.ceil(horizon / self._step), _MOST_STEPS)
        level, last = case.mean[[0, -1]] + self._roots[which] @ generator.standard_normal(2)
        logs = level + wander_from(last, case.wander_sd, self._step / self._memory, steps, generator)
        logs[:-1] += case.burst_sd * generator.standard_normal(steps - 1)
        logs[-1] += case.burst_sd**2 / 2
        return Pace(self._now + self._step * np.arange(steps), np.exp(logs))


def _root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(0))


def _fit(
    counts: Array, expected: Array, correlation: Array, used: Array, wander_sd: float, burst_sd: float, prior: float
) -> _Case:
    unknowns = np.zeros((len(used) + 1, len(used) + 1))
    unknowns[0, 0], unknowns[1:, 1:] = _LEVEL_VARIANCE, wander_sd**2 * correlation
    with_steps = unknowns[:, :1] + unknowns[:, 1:][:, used]
    among_steps = with_steps[:1] + with_steps[1:][used] + burst_sd**2 * np.eye(len(counts))
    logs = np.log((counts + 0.5) / expected)
    for _ in range(100):
        means = expected * np.exp(logs)
        roots = np.sqrt(means)
        inner = np.eye(len(counts)) + roots[:, None] * among_steps * roots
        target = means * logs + counts - means
        slopes = target - roots * np.linalg.solve(inner, roots * (among_steps @ target))
        change = among_steps @ slopes - logs
        logs = logs + change / max(1.0, change.max() / 2)
        if np.abs(change).max() < 1e-7:
            break
    log_evidence = counts @ logs - means.sum() - slopes @ logs / 2 - np.linalg.slogdet(inner)[1] / 2
    scaled = with_steps * roots
    covariance = unknowns - scaled @ np.linalg.solve(inner, scaled.T)
    return _Case(wander_sd, burst_sd, math.log(prior) + log_evidence, with_steps @ slopes, covariance)
