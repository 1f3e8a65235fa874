"""A reading option, spelled as the person who gets the message would type it."""

import contextlib
import contextvars
import json
from collections.abc import Iterator
from typing import Any

COMMAND_LINE, PYTHON = "command line", "python"

_FLAGS = {"columns": "--column", "skip_rows": "--skip-row", "parameters": "--parameter"}
_listener = contextvars.ContextVar("listener", default=PYTHON)


@contextlib.contextmanager
def spoken_to(listener: str) -> Iterator[None]:
    """To the command line, to Python, or to the author of the scenario's table with this dotted key."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def option(field: str, value: Any = None) -> str:
    """A field of `Reading`, alone or with a value."""
    listener = _listener.get()
    if listener == COMMAND_LINE:
        flag = _FLAGS.get(field, "--" + field.replace("_", "-"))
        return flag if value is None else " ".join(f"{flag} {_for_a_shell(word)}" for word in _words(value))
    if listener == PYTHON:
        return f"Reading({field}={'...' if value is None else json.dumps(value, ensure_ascii=False)})"
    return f"{listener}.{field}" if value is None else f"{listener}.{field} = {_as_toml(value)}"


def argument(name: str) -> str:
    """An argument of `analyze` or `forecast`."""
    return "--" + name.replace("_", "-") if _listener.get() == COMMAND_LINE else name


def _words(value: Any) -> list[str]:
    if isinstance(value, list):
        return [str(item) for item in value]
    if not isinstance(value, dict):
        return [str(value)]
    words = []
    for name, item in value.items():
        words += [f"{name}:{word}" for word in _words(item)] if isinstance(item, dict) else [f"{name}={item}"]
    return words


def _for_a_shell(word: str) -> str:
    plain = all(letter.isalnum() or letter in "=:,._-" for letter in word)
    return word if plain else f"'{word}'" if "!" in word and "'" not in word else json.dumps(word, ensure_ascii=False)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
