"""Rewrite the parts of the manual that come from the code:  make reference

A page marks each such part with `<!-- generated: NAME -->` and `<!-- end -->`. The text is kept in the page,
so that the manual can be read in the repository too.
"""

import inspect
import json
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo
from typer.main import get_command

from derscen.cli.commands import app
from derscen.config import Config, load_config
from derscen.config.keys import Schema
from derscen.schema import limits
from derscen.schema.series import SeriesSpec
from derscen.schema.timetable import Timetable
from derscen.service.routes import app_for

DOCS = Path(__file__).parents[1]
PART = re.compile(r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
LIMITS = {
    "FILE_BYTES": "Bytes in the file",
    "NESTING": "Depth of nesting",
    "ALIASES": "YAML aliases",
    "VALUES": "Values, with aliases expanded",
    "MAGNITUDE": "The size of any number",
    "PERIODS": "Periods",
    "HORIZON_HOURS": "Hours in the horizon",
    "STARTS": "Starts",
    "ASSETS": "Assets",
    "TREES": "Trees",
    "TREE_NODES": "Nodes in a tree",
    "PATHS": "Paths",
    "SAMPLED_VALUES": "Paths times periods times starts",
    "OUTCOMES": "Outcomes",
    "ORDER": "Lags",
    "PRICE_STATES": "Given price states",
    "LANES": "Lanes",
    "SITES": "Sites",
    "OPTIONS": "Options to compare",
    "SWEEP_KEYS": "Keys in a sweep",
    "SWEEP_CASES": "Cases in a sweep",
    "PROBLEMS": "Problems that are listed at once",
}


def refreshed(page: str) -> str:
    return PART.sub(lambda part: f"{part[1]}\n{_generated(part[2])}\n\n{part[3]}", page)


def _generated(name: str) -> str:
    if name.startswith("keys of "):
        return _keys(name.removeprefix("keys of "))
    return {
        "limits": _limits,
        "commands": _commands,
        "routes": _routes,
        "water tower class": lambda: _water_tower(0),
        "water tower at work": lambda: _water_tower(1),
    }[name]()


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _either(words: Iterable[object]) -> str:
    *others, last = (f"`{word}`" for word in words)
    return f"{', '.join(others)} or {last}" if others else last


def _keys(dotted: str) -> str:
    """List a section's keys. Where `kind` chooses between several sections, each gets a table."""
    path = [] if dotted == "the config" else [int(key) if key.isdigit() else key for key in dotted.split(".")]
    sections = list(dict.fromkeys(Schema(Config).at(*path).sections))
    tables = []
    for section in sections:
        fields = section.model_fields
        if len(sections) > 1:
            tables.append(f"With a `kind` of {_either(get_args(fields['kind'].annotation))}:")
        keys = sorted(fields, key=lambda key: not fields[key].is_required())
        rows = [(f"`{key}`", _default(key, fields[key]), _meaning(key, fields[key])) for key in keys]
        tables.append(_table(("Key", "Default", "Meaning"), rows))
    return "\n\n".join(tables)


def _default(key: str, field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.default
    if field.default_factory or default in (None, (), {}) or key == "name":  # the loader supplies a name
        return "optional"
    if key in ("days", "months"):
        return "all"
    if isinstance(default, float):
        return f"{default:g}"
    return f"`{default}`" if isinstance(default, str) else json.dumps(default)


def _meaning(key: str, field: FieldInfo) -> str:
    sentences, annotation = [str(field.description)], field.annotation
    forms = Schema(annotation).sections
    if Timetable in forms:
        sentences.append("It is a [profile](#profiles).")
    elif SeriesSpec in forms:
        sentences.append("It is a [series](#series).")
    return " ".join(sentences if key == "kind" else _with_choices(sentences, annotation))


def _with_choices(sentences: list[str], annotation: Any) -> list[str]:
    """Add the allowed values, unless the description names them all."""
    literals = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
    choices = get_args(literals[0]) if literals else ()
    if all(f"`{choice}`" in sentences[0] for choice in choices):
        return sentences
    return [*sentences, f"It may be {_either(choices)}."]


def _limits() -> str:
    rows = [(LIMITS[name], f"{value:,.0f}") for name, value in vars(limits).items() if name.isupper()]
    return _table(("What", "At most"), rows)


def _commands() -> str:
    commands: dict[str, Any] = get_command(app).commands  # type: ignore[attr-defined]
    shared = [each for each in commands["backtest"].params if each.param_type_name == "option"]
    parts = []
    for group, members in groupby(commands.values(), lambda command: command.rich_help_panel):
        parts.append(f"## {group}")
        for command in members:
            parts += _command(command, [each.name for each in shared])
    return "\n\n".join([*parts, "## Shared options", _options(shared, {})])


def _command(command: Any, shared_names: Sequence[str]) -> list[str]:
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]
    needed = [each.metavar for each in arguments] + [_usage(each) for each in options if each.required]
    parts = [
        f"### `{command.name}`",
        f"```sh\nderscen {command.name} {' '.join(needed)}\n```",
        inspect.cleandoc(command.help),
    ]
    if own := [each for each in options if each.name not in shared_names]:
        parts.append(_options(own, get_type_hints(command.callback)))
    shared = ", ".join(f"`{each.opts[0]}`" for each in options if each.name in shared_names)
    return [*parts, f"It takes these [shared options](#shared-options): {shared}."]


def _usage(option: Any) -> str:
    if option.is_flag:
        return ", ".join([*option.opts, *option.secondary_opts])
    return f"{option.opts[0]} {option.metavar or 'VALUE'}"


def _options(options: Iterable[Any], annotations: dict[str, Any]) -> str:
    rows = []
    for option in options:
        sentences = _with_choices([option.help], annotations.get(option.name))
        if default := option.show_default if isinstance(option.show_default, str) else option.default:
            sentences.append(f"The default is {default if ' ' in str(default) else f'`{default}`'}.")
        rows.append((f"`{_usage(option)}`", " ".join(sentences)))
    return _table(("Option", "Meaning"), rows)


def _routes() -> str:
    site = SimpleNamespace(name="", config=load_config(DOCS.parent / "configs" / "new_home.yaml"))
    service: Any = SimpleNamespace(sites=[site])  # the description needs only a config, for its example
    parts = []
    for path, methods in app_for(service, token=None).openapi()["paths"].items():
        for method, route in methods.items():
            parts += [f"### `{method.upper()} {path}`", route["description"]]
            if body := route.get("requestBody"):
                parts.append(f"```json\n{json.dumps(body['content']['application/json']['example'])}\n```")
            # FastAPI lists 422 for any path parameter, but a key may be any text.
            refusals = sorted(route["responses"].keys() - {"200", "422"})
            if refusals:
                rows = [(status, route["responses"][status]["description"]) for status in refusals]
                parts.append(_table(("Status", "Why it may be refused"), rows))
    return "\n\n".join(parts)


def _water_tower(half: int) -> str:
    code = re.split(r"\n(?=TOWER = )", (DOCS / "examples" / "water_tower.py").read_text(encoding="utf-8"))
    return f'```python title="water_tower.py"\n{code[half]}```'


if __name__ == "__main__":
    for file in DOCS.rglob("*.md"):
        file.write_text(refreshed(file.read_text(encoding="utf-8")), encoding="utf-8")
