"""Models as the plain values and text of TOML."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from trialsim import limits
from trialsim.errors import InputError

TOO_DEEP = (
    f"has tables and lists nested more than {limits.DEPTH} deep. "
    f"Flatten them: triggers may be nested {limits.NESTING} deep."
)


def plain(value: Any, depth: int = 0, nesting: int = 0) -> Any:
    """Models, NumPy values and any containers as the dictionaries, lists and numbers of TOML."""
    if nesting > limits.NESTING:
        raise InputError(f"A trigger has `all` or `any` nested more than {limits.NESTING} deep. Flatten it.")
    if depth > limits.DEPTH:
        raise InputError(f"The scenario {TOO_DEEP}")
    if isinstance(value, BaseModel):
        value = {name: getattr(value, name) for name in type(value).model_fields if name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {
            key: plain(item, depth + 1, nesting + 1 if key in ("all", "any") else nesting)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1, nesting) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def as_toml(value: Any) -> str:
    value = plain(value)
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.10g}" if isinstance(value, float) else str(value)
