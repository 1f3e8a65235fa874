"""Writing files so that nothing is half written, and nothing is overwritten unasked."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from trialsim.errors import InputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def json_text(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False, default=str)


def refuse_existing(path: Path, remedy: str = "Choose another name, or remove it first") -> None:
    """An empty folder is as good as none."""
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path} already exists. {remedy}.")


def new_folder(path: str | os.PathLike[str]) -> Path:
    folder = Path(path)
    refuse_existing(folder)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
