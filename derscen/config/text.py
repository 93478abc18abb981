"""Decodes a config or state file to text, however an editor saved it."""

import json
import re
import sys
from pathlib import Path

from derscen.errors import InputError
from derscen.schema import limits

UNDECODED = "\N{REPLACEMENT CHARACTER}"

_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
# No-break spaces where YAML wants a space. Those between two words may belong to a name, and stay.
_LAYOUT_SPACES = re.compile(r"(?<![^\s:,\-\[{])[\xa0\u2007\u202f]|[\xa0\u2007\u202f](?![^\s:,#\]}])")
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)


def label_of(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_text(path: Path) -> str:
    """Read a file as text.

    Bytes from a legacy code page become `UNDECODED`, which is harmless in a comment and refused in a value.
    """
    data = _read_bytes(path)
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{label_of(path)}: the file is over the limit of {limits.FILE_BYTES // 10**6} MB. "
            "Check the path, and keep long series in data files"
        )
    return tidy(data.decode(json.detect_encoding(data), errors="replace"))


def tidy(text: str) -> str:
    """Undo what word processors, web pages and JSON writers do to text, keeping its line numbers."""
    text = re.sub("\r\n?", "\n", _INVISIBLE.sub("", text))
    text = re.sub("[\ud800-\udfff]", UNDECODED, _LAYOUT_SPACES.sub(" ", text))
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)  # YAML refuses a tab even on a line with no content
    text = re.sub(r"(?m)^```\w*$", "", text)
    if text.lstrip().startswith(("{", "//")):
        text = re.sub(r"(?m)^[ \t]*//.*", "", text)  # comments, which many editors allow in JSON
    return _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)


def _read_bytes(path: Path) -> bytes:
    try:
        if str(path) == "-":
            return sys.stdin.buffer.read(limits.FILE_BYTES + 1)
        with path.open("rb") as file:
            return file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{label_of(path)}: cannot read the file ({error.strerror}). Give the path of a YAML or JSON file"
        ) from None
