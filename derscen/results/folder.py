"""Write to a results folder so that a kill, a full disk or a second run cannot damage it.

A stage's files and the new manifest are first written in full to a staging folder. Renaming that
folder commits them. They are then moved into place, which the next run finishes if this one dies.
"""

import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import count
from pathlib import Path

from derscen.errors import InputError
from derscen.results.manifest import (
    MANIFEST,
    Records,
    StageRecord,
    manifest_bytes,
    read_manifest,
    sha256,
)
from derscen.series.source import file_sha256

PRIVATE = ".derscen"
_OBSOLETE = ".obsolete"


def default_folder(name: str) -> Path:
    """Return `results/<name>`. A name that is unsafe for a folder is cleaned, and a hash keeps it unique."""
    plain = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name).strip(". ")[:60]
    return Path("results", plain if plain == name else f"{plain}-{sha256(name.encode())[:8]}")


class ResultsFolder(Mapping[str, bytes]):
    """A results folder. It maps the name of each file in its manifest to the file's content."""

    def __init__(self, path: Path) -> None:
        if any(part.exists() and not part.is_dir() for part in (path, *path.parents)):
            raise InputError(
                f"{path} cannot be a folder, because a file is in its way. Choose another with --out."
            )
        self.path = path
        self._private = path / PRIVATE
        self._staging, self._committed = self._private / "staging", self._private / "committed"

    @cached_property
    def records(self) -> Records:
        """Read when first needed, so that a damaged manifest cannot stop a live site."""
        return read_manifest(self.path)

    def __iter__(self) -> Iterator[str]:
        return (name for record in self.records.values() for name in record.files)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name in record.files for record in self.records.values())

    def __getitem__(self, name: str) -> bytes:
        if name not in self:
            raise KeyError(name)
        return (self.path / name).read_bytes()

    @contextmanager
    def locked(self, on_wait: Callable[[], None] = lambda: None) -> Iterator["ResultsFolder"]:
        """Lock the folder against other runs. The operating system frees the lock if this process dies."""
        from filelock import FileLock, Timeout

        read_manifest(self.path)  # a folder that is not derscen's is left untouched
        self._private.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._private / "lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            self._finish_commit()
            yield self
        finally:
            lock.release()

    def settle(self) -> None:
        """Wait for a commit in progress, or finish an interrupted one, and read the manifest again.

        Readers that do not hold the lock call this first.
        """
        if self._committed.exists():
            with self.locked():
                pass
        self.records = read_manifest(self.path)

    def changed_files(self, record: StageRecord) -> list[str]:
        return [name for name, digest in record.files.items() if file_sha256(self.path / name) != digest]

    def commit(self, command: str, record: StageRecord, files: Mapping[str, bytes]) -> list[str]:
        """Replace one stage's results, all or nothing. Returns warnings."""
        self._refuse_to_overwrite(files)
        old = self.records.get(command)
        changed = self.changed_files(old) if old else []
        obsolete = [name for name in (old.files if old else ()) if name not in files and name not in changed]
        contents = {**files, MANIFEST: manifest_bytes(self.records | {command: record})}
        try:
            for name, content in (contents | {_OBSOLETE: "\n".join(obsolete).encode()}).items():
                _write(self._staging / name, content)
            for name in files:
                (self.path / name).parent.mkdir(exist_ok=True)
            warnings = [
                self._set_aside(name)
                for name in changed
                if name in files and os.path.lexists(self.path / name)
            ]
            _sync_folders({(self._staging / name).parent for name in contents})
            self._staging.rename(self._committed)
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)
        self._finish_commit()
        return warnings

    def private_path(self, name: str) -> Path:
        return self._private / name

    def write_private(self, name: str, content: bytes) -> Path:
        """Replace a working file, such as a checkpoint, atomically."""
        partial, target = self._private / "partial", self._private / name
        try:
            _write(partial, content)
            target.parent.mkdir(exist_ok=True)
            partial.replace(target)
            _sync_folders({target.parent, self._private})
            return target
        finally:
            partial.unlink(missing_ok=True)

    def _refuse_to_overwrite(self, files: Mapping[str, bytes]) -> None:
        targets = [self.path / name for name in files if name not in self]
        in_the_way = [target for target in targets if os.path.lexists(target)]
        in_the_way += {target.parent for target in targets if target.parent.is_file()}
        if in_the_way:
            raise InputError(
                *(
                    f"{path} was not written by derscen, which will not overwrite it. "
                    "Move it, or choose another folder with --out."
                    for path in in_the_way
                )
            )

    def _set_aside(self, name: str) -> str:
        path = self.path / name
        candidates = (path.with_name(f"{path.stem}.changed-{number}{path.suffix}") for number in count(1))
        kept = path.rename(next(candidate for candidate in candidates if not os.path.lexists(candidate)))
        return f"{path} was changed after derscen wrote it. That version is kept as {kept.name}."

    def _finish_commit(self) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)
        if self._committed.exists():
            _sync_folders({self._private, self.path})  # the commit is on disk before any old file goes
            obsolete = self._committed / _OBSOLETE
            for name in obsolete.read_text().splitlines() if obsolete.exists() else ():
                if (self.path / name).resolve().is_relative_to(self.path.resolve()):
                    (self.path / name).unlink(missing_ok=True)
            obsolete.unlink(missing_ok=True)
            waiting = [path for path in self._committed.rglob("*") if path.is_file()]
            changed_folders = {self.path}
            for path in sorted(waiting, key=lambda path: path.name == MANIFEST):
                target = self.path / path.relative_to(self._committed)
                target.parent.mkdir(exist_ok=True)
                path.replace(target)
                changed_folders.add(target.parent)
            _sync_folders(changed_folders)
            shutil.rmtree(self._committed)
        self.records = read_manifest(self.path)


def _sync_folders(folders: set[Path]) -> None:
    """Flush folders to disk. A new or renamed file survives a power cut only once its folder is synced."""
    for folder in folders:
        with suppress(OSError):  # Windows and some network drives cannot sync a folder
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
