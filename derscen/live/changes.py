"""Tell whether a site's data has changed since a plan was made, or has only grown."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from pathlib import Path

from derscen.config import Config, SeriesSpec

CHUNK_BYTES = 2**20


class Change(IntEnum):
    NONE = 0
    GROWN = 1  # readings were added to a history
    OTHER = 2


@dataclass(frozen=True)
class Mark:
    """What one series held at a moment."""

    files: tuple[tuple[int, str], ...]  # the size and the hash of each; of data in memory, its hash
    revision: int  # in the store


def marks_of(config: Config) -> tuple[Mark, ...]:
    return tuple(
        Mark(_contents(spec), spec.stored.revision() if spec.stored else 0)
        for spec in config.series().values()
    )


def change_since(config: Config, marks: tuple[Mark, ...], first_s: int) -> Change:
    """How the data differs from the marks. A stored history only grows by values from `first_s` on."""
    histories, found = config.histories(), Change.NONE
    for (key, spec), mark in zip(config.series().items(), marks, strict=True):
        growth = Change.GROWN if key in histories else Change.OTHER
        if _contents(spec) != mark.files:
            paths = spec.source().paths()
            beginnings = tuple(
                _content(path, size) for path, (size, _) in zip(paths, mark.files, strict=False)
            )
            found = max(found, growth if beginnings == mark.files else Change.OTHER)
        if spec.stored and spec.stored.revision() != mark.revision:
            changed_s = spec.stored.first_changed_s(mark.revision)
            found = max(found, Change.OTHER if changed_s is None or changed_s < first_s else growth)
    return found


def _contents(spec: SeriesSpec) -> tuple[tuple[int, str], ...]:
    return ((0, spec.data.digest()),) if spec.data else tuple(map(_content, spec.source().paths()))


def _content(path: Path, most_bytes: int | None = None) -> tuple[int, str]:
    """The size and the hash of a file, or of its beginning. Reading it says why a file has neither."""
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            size = status.st_size if most_bytes is None else min(most_bytes, status.st_size)
            return size, _hash(path, size, (status.st_ino, status.st_mtime_ns, status.st_ctime_ns))
    return -1, ""


@lru_cache(maxsize=2**16)  # enough for the files of a large fleet
def _hash(path: Path, size: int, _version: tuple[int, ...]) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for done in range(0, size, CHUNK_BYTES):
            digest.update(file.read(min(CHUNK_BYTES, size - done)))
    return digest.hexdigest()
