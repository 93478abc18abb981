"""The kinds of named asset, by their key under `portfolio`."""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import cache

from derscen.assets.kind import Asset
from derscen.errors import InputError
from derscen.schema.section import Section
from derscen.schema.wording import shown

ENTRY_POINTS = "derscen.kinds"

_KINDS: dict[str, type[Asset]] = {}
_OTHER_KEYS = ("grid", "demand", "shared_limits")
# Programs registered their own kinds under these keys before they were built in, and still may.
REPLACEABLE_KEYS = {"water_tanks"}


def register_kind(key: str, kind: type[Asset]) -> None:
    """Register your own kind of asset, so that a config can list assets of it under `portfolio.<key>`.

    Call this before loading a config. An installed package can instead declare an entry point in the group
    `derscen.kinds`.

    Args:
        key: The kind's key in a config, such as `water_towers`.
        kind: A subclass of `Asset` with a `build` method.

    Example:
        ```python
        derscen.register_kind("water_towers", WaterTower)
        ```
    """
    if not (isinstance(key, str) and key.isidentifier() and key.islower() and key[0] != "_"):
        raise InputError(f"{shown(key)} cannot be a kind's key. Use lower-case words, such as water_towers.")
    if not (isinstance(kind, type) and issubclass(kind, Asset)):
        raise InputError(f"{key}: {kind!r} is not a kind of asset. Give a subclass of derscen.Asset.")
    if kind.build is Asset.build:
        raise InputError(f"{key}: {kind.__name__} has no model. Give it a method build(self, period).")
    if key in _OTHER_KEYS or hasattr(Section, key):
        raise InputError(f"{key}: a portfolio uses this key itself. Choose another.")
    # A notebook may define its class again.
    holder = _KINDS.get(key, kind)
    is_replaceable = key in REPLACEABLE_KEYS and holder.__module__.startswith("derscen.")
    if _full_name(holder) != _full_name(kind) and not is_replaceable:
        raise InputError(f"{key}: this key is taken by {_full_name(holder)}. Choose another.")
    _KINDS[key] = kind


def registered() -> Mapping[str, type[Asset]]:
    return _KINDS


@cache
def register_installed() -> Mapping[str, str]:
    """Register the kinds of installed packages. A failure stops only the portfolios that need it."""
    from importlib.metadata import entry_points  # slow, and most portfolios need none

    failures = {}
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            register_kind(entry.name, entry.load())
        except Exception as error:
            failures[entry.name] = (
                f"its entry point, {entry.value}, failed to load. Fix or reinstall its package. "
                f"{type(error).__name__}: {error}"
            )
    return failures


@cache
def code_digest(kind: type[Asset]) -> str:
    """Hash the source of a kind's classes, so that editing them makes stored results stale."""
    sources = [kind.__qualname__]
    for base in kind.__mro__:
        if issubclass(base, Asset) and not base.__module__.startswith("derscen."):
            with suppress(OSError, TypeError):
                sources.append(inspect.getsource(base))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:32]


def _full_name(kind: type) -> str:
    module = kind.__module__.replace("__mp_main__", "__main__")  # a script, as a worker names it
    return f"{module}.{kind.__qualname__}"
