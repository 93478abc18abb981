"""Builds a validated config from a file or a mapping, and applies overrides."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from derscen.config.document import Unreadable, load_document, parse_document
from derscen.config.draft import Draft, as_data
from derscen.config.keys import value_at
from derscen.config.study import Config
from derscen.config.text import label_of, tidy
from derscen.errors import InputError
from derscen.schema.wording import counted, shown


def load_config(path: Path, overrides: Sequence[str] = (), wind_file: Path | None = None) -> Config:
    """Read a config, apply `--set` and `--wind`, and raise one `InputError` with every problem."""
    draft = _draft_of_file(path)
    for override in overrides:
        _apply_override(draft, override)
    if wind_file is not None:
        _replace_wind_file(draft, wind_file)
    return _finish_file(draft, path)


def config_from(source: str | Path | Mapping[str, Any], values: Mapping[str, Any] | None = None) -> Config:
    """Build a config from a file or a mapping, and override the dotted keys in `values`.

    The files in a mapping or in `values` are relative to the working folder.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"{shown(source)} is not a config. Give a mapping, or the path of a YAML file.")
    draft = Draft(as_data(source), "config") if isinstance(source, Mapping) else _draft_of_file(Path(source))
    for key, value in (values or {}).items():
        draft.set_key(str(key), value, "values", Path.cwd())
    return draft.finish(Path.cwd()) if isinstance(source, Mapping) else _finish_file(draft, Path(source))


def with_values(config: Config, values: Mapping[str, Any], base: Path) -> Config:
    """Return a validated copy with dotted keys overridden, for one case of a sweep.

    File paths are relative to `base`.
    """
    # Defaults are left out, because those of one `kind` would be wrong after a change to another.
    draft = Draft(as_data(config), "sweep")
    for key, value in values.items():
        draft.set_key(key, value, "sweep", base)
    return draft.finish(base)


def _draft_of_file(path: Path) -> Draft:
    document, label = load_document(path), label_of(path)
    if not isinstance(document.data, dict):
        raise InputError(
            f"{label}:{document.lines[()]}: the file holds {shown(document.data)}, not a config. "
            "Give a YAML file with the keys horizon and portfolio"
        )
    draft = Draft(document.data, label, document.lines)
    for line, problem in document.problems:
        draft.report(label, problem, line)
    return draft


def _finish_file(draft: Draft, path: Path) -> Config:
    if draft.data.get("name") is None:
        draft.data["name"] = path.stem
    return draft.finish(path.parent)


def _apply_override(draft: Draft, override: str) -> None:
    key, _, text = (part.strip() for part in tidy(override).partition("="))
    if not key or not text:
        draft.report(
            "--set", f"{shown(override)} is not key=value. Write it as seed=1, or seed=null to reset"
        )
        return
    try:
        document = parse_document(text)
    except Unreadable as error:
        draft.report("--set", f"{key}: {error}")
        return
    for _line, problem in document.problems:
        draft.report("--set", f"{key}: {problem}")
    draft.set_key(key, document.data, "--set", Path.cwd())


def _replace_wind_file(draft: Draft, file: Path) -> None:
    sites = value_at(draft.data, ("portfolio", "wind"))
    names = list(sites) if isinstance(sites, dict) else []
    if len(names) == 1:
        draft.set_key(f"portfolio.wind.{names[0]}.history.file", file, "--wind", Path.cwd())
    else:
        draft.report(
            "--wind",
            f"portfolio.wind: the config has {counted(len(names), 'wind asset')}, but needs exactly one. "
            "Use --set portfolio.wind.NAME.history.file=FILE",
        )
