"""Dataclasses as plain arrays: their structure in JSON, and their numbers in one block. No pickle."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_WHOLE = {"i": True, "b": "flags"}  # by NumPy's kind of array
_TYPES = {True: int, "flags": bool, False: float}


def to_arrays(root: Any) -> dict[str, Any]:
    blocks: list[Any] = []

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            blocks.append(value.ravel())
            return {
                "block": len(blocks) - 1,
                "shape": value.shape,
                "whole": _WHOLE.get(value.dtype.kind, False),
            }
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            return {"class": type(value).__name__, "fields": value._asdict()}
        if is_dataclass(value):
            members = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
            return {"class": type(value).__name__, "fields": members}
        return [encode(item) for item in value] if isinstance(value, list | tuple) else value

    structure = json.dumps(encode(root)).encode()
    return {
        "structure": np.frombuffer(structure, dtype=np.uint8),
        "numbers": np.concatenate([[], *blocks], dtype=float),
        "edges": np.cumsum([0, *map(len, blocks)]),
    }


def from_arrays(arrays: Mapping[str, Any], classes: Iterable[type]) -> Any:
    """`classes` are the only ones that the arrays can name. Their names and fields are a stored format."""
    numbers, edges, named = arrays["numbers"], arrays["edges"], {cls.__name__: cls for cls in classes}

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(decode(item) for item in value)
        if not isinstance(value, dict):
            return value
        if "block" in value:
            block = numbers[edges[value["block"]] : edges[value["block"] + 1]].reshape(value["shape"])
            return block.astype(_TYPES[value["whole"]])
        return named[value["class"]](**{name: decode(member) for name, member in value["fields"].items()})

    return decode(json.loads(arrays["structure"].tobytes()))
