"""The smallest value that meets a target, from few noisy and costly trials of it."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

_NORMAL = NormalDist()


def probit(chance: float) -> float:
    return _NORMAL.inv_cdf(min(max(chance, 1e-9), 1 - 1e-9))


def chance_at(probit: float) -> float:
    return _NORMAL.cdf(probit)


def probit_error(chance: float, trials: int) -> float:
    """The standard error of a share, on the probit scale."""
    return math.sqrt(chance * (1 - chance) / trials) / _NORMAL.pdf(probit(chance))


class Scale(NamedTuple):
    low: float
    high: float
    slope: float  # a first guess at the gain in slack for one unit
    snap: Callable[[float], float]  # to the nearest value that may be tried


def smallest_passing(
    slack: Callable[[float], float],
    start: float,
    scale: Scale,
    near_enough: float,
    advice: Callable[[float], float | None] = lambda value: None,
) -> float:
    """A value whose slack is 0 or more, and either under `near_enough` or one step above a value that fails.

    Slack is taken to rise about linearly, in steps and with some noise. If nothing passes, the highest value.
    `advice` may tell from the trials at one value where the answer lies. An advised value that passes will do.
    """
    failing = passing = None
    x, slope, last = scale.snap(min(max(start, scale.low), scale.high)), scale.slope, None
    for attempt in range(40):
        value = slack(x)
        failing, passing = (failing, x) if value >= 0 else (x, passing)
        if 0 <= value < near_enough or passing == scale.low or failing == scale.high:
            break
        advised = advice(x) if attempt < 4 else None
        if advised is not None and value >= 0 and scale.snap(advised) >= x:
            break
        if last is not None:
            secant = (value - last[1]) / (x - last[0])
            slope = min(max(secant, slope / 4), 4 * scale.slope)
        last = x, value
        guess = x + (near_enough / 2 - value) / slope
        if advised is not None and (advised - x) * (guess - x) > 0:
            guess = advised
        if failing is not None and passing is not None:
            guess = scale.snap(guess)
            x = guess if failing < guess < passing and attempt % 3 != 2 else scale.snap((failing + passing) / 2)
            if not failing < x < passing:
                break
        else:
            while (step := scale.snap(min(max(guess, scale.low), scale.high))) == x:
                guess = x + 2 * (guess - x)
            x = step
    return scale.high if passing is None else passing
