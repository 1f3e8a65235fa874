"""The smallest value that meets a target, from few noisy and costly trials of it."""

from collections.abc import Callable
from typing import NamedTuple


class Scale(NamedTuple):
    low: float
    high: float
    slope: float  # a first guess at the gain in slack for one unit
    snap: Callable[[float], float]  # to the nearest value that may be tried


def smallest_passing(slack: Callable[[float], float], start: float, scale: Scale, near_enough: float) -> float:
    """A value whose slack is 0 or more, and either under `near_enough` or one step above a value that fails.

    Slack is taken to rise about linearly, in steps and with some noise. If nothing passes, the highest value.
    """
    failing = passing = None
    x, slope, last = scale.snap(min(max(start, scale.low), scale.high)), scale.slope, None
    for attempt in range(40):
        value = slack(x)
        failing, passing = (failing, x) if value >= 0 else (x, passing)
        if 0 <= value < near_enough or passing == scale.low or failing == scale.high:
            break
        if last is not None:
            secant = (value - last[1]) / (x - last[0])
            slope = min(max(secant, slope / 4), 4 * scale.slope)
        last = x, value
        guess = x + (near_enough / 2 - value) / slope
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
