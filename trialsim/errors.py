"""The errors that trialsim raises on purpose."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """A mistake in what the user gave. The message says where it is and how to mend it."""

    by_key: Sequence[tuple[str, str]] = ()
    """For a scenario, each mistake's key and its words."""


class TrialError(RuntimeError):
    """A run could not go on. For a simulated trial that raised, the message names its seed and number."""


class CodeError(InputError, TrialError):
    """The user's own function raised, or gave something that it must not."""


def nearest(word: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    choices = list(choices)
    match = nearest(word, choices)
    allowed = f"Allowed: {', '.join(choices) or 'none'}"
    return f'Did you mean "{match}"? {allowed}' if match else allowed
