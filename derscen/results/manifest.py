"""`manifest.json`: what each stage was made from, and which files derscen wrote."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from derscen.errors import InputError
from derscen.results.artifacts import FORMAT_VERSION

MANIFEST = "manifest.json"


@dataclass(frozen=True)
class StageRecord:
    inputs: dict[str, Any]  # the config values that it depends on, by dotted key
    data: dict[str, str]  # the hash of each data file that it read, by the series' key
    data_paths: dict[str, str]
    upstream: dict[str, str]  # the digest of each stage that it read
    files: dict[str, str]  # the hash of each file that it wrote
    config: dict[str, Any]  # the whole resolved config
    seed: int
    versions: dict[str, str]
    warnings: list[str]
    synthetic: bool
    finished: str
    seconds: float

    @property
    def digest(self) -> str:
        return sha256(json.dumps(self.files, sort_keys=True).encode())


Records = dict[str, StageRecord]  # by command


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def manifest_bytes(records: Records) -> bytes:
    stages = {command: asdict(record) for command, record in records.items()}
    return json.dumps(
        {"program": "derscen", "format_version": FORMAT_VERSION, "stages": stages}, indent=1
    ).encode()


def read_manifest(folder: Path) -> Records:
    path = folder / MANIFEST
    if not path.exists() and not path.is_symlink():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["program"] != "derscen":
            raise ValueError
        require_known_format(manifest["format_version"], path)
        return {command: StageRecord(**record) for command, record in manifest["stages"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
        raise InputError(
            f"{path} is damaged, or is not derscen's. Move this folder away, or choose another with --out."
        ) from error


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this derscen reads up to format {FORMAT_VERSION}. "
            "Upgrade derscen, or choose another folder with --out."
        )
