"""Scenario files into scenarios."""

import re
import tomllib
from pathlib import Path

from trialsim import limits
from trialsim.errors import InputError
from trialsim.scenario.scenario import Scenario
from trialsim.text import decode_unicode, plain_line_ends, read_bytes


def scenario_text(path: Path) -> str:
    content = read_bytes(path, limits.SCENARIO_BYTES)
    text = decode_unicode(content)
    if text is None:
        raise InputError(_not_unicode(path, content))
    return plain_line_ends(text)


def _not_unicode(path: Path, content: bytes) -> str:
    text = content.decode(errors="replace")
    line = text.count("\n", 0, max(text.find("\ufffd"), 0)) + 1
    return f"{path}, line {line}: a character is in an old code page, not Unicode. Save the file as UTF-8."


def read_scenario(path: Path) -> Scenario:
    text = scenario_text(path)
    try:
        stated = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested more than {limits.NESTING} deep. Flatten its triggers.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        raise InputError(f"{path}, line {number}, is not valid TOML: {error}\n  {lines[number - 1][:200]}") from None
    try:
        return Scenario(**stated)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
