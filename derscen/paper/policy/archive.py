"""A policy as plain arrays: its structure in JSON, and its numbers in one block."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from derscen.lp import LinearProgram
from derscen.model.compiled import Label, PeriodModel, PortfolioModel
from derscen.paper.policy.policy import CutPolicy
from derscen.sddp.problem import Outcomes
from derscen.uncertainty.process import PowerProcess, PriceChain

POLICY_FILE = "sddp/policy.npz"

# The only classes that a file can name. These names and their fields are part of the stored format.
_CLASSES = {
    cls.__name__: cls
    for cls in (
        CutPolicy,
        PortfolioModel,
        PeriodModel,
        LinearProgram,
        PowerProcess,
        Outcomes,
        PriceChain,
        Label,
    )
}


def policy_to_arrays(policy: CutPolicy) -> dict[str, Any]:
    blocks: list[Any] = []

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            blocks.append(value.ravel())
            return {"block": len(blocks) - 1, "shape": value.shape, "whole": value.dtype.kind == "i"}
        if isinstance(value, Label):
            return {"class": "Label", "fields": value._asdict()}
        if is_dataclass(value):
            members = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
            return {"class": type(value).__name__, "fields": members}
        return [encode(item) for item in value] if isinstance(value, list | tuple) else value

    structure = json.dumps(encode(policy)).encode()
    return {
        "structure": np.frombuffer(structure, dtype=np.uint8),
        "numbers": np.concatenate(blocks, dtype=float),
        "edges": np.cumsum([0, *map(len, blocks)]),
    }


def policy_from_arrays(arrays: Mapping[str, Any]) -> CutPolicy:
    numbers, edges = arrays["numbers"], arrays["edges"]

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(decode(item) for item in value)
        if not isinstance(value, dict):
            return value
        if "block" in value:
            block = numbers[edges[value["block"]] : edges[value["block"] + 1]].reshape(value["shape"])
            return block.astype(int if value["whole"] else float)
        return _CLASSES[value["class"]](**{name: decode(member) for name, member in value["fields"].items()})

    return decode(json.loads(arrays["structure"].tobytes()))
