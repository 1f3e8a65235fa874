"""Bytes into text, however an editor or a spreadsheet saved them."""

import codecs
from pathlib import Path

from trialsim.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limit else file.read(limit + 1)
            if max(path.stat().st_size, len(content)) > limit:
                raise InputError(f"{path} is larger than the limit of {limit // 1_000_000} MB.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return content


def decode_unicode(content: bytes) -> str | None:
    """The text of a file in any Unicode encoding, with plain line ends; None if it is in none."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return plain_line_ends(content.decode(encoding))
    except UnicodeDecodeError:
        return None


def plain_line_ends(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
