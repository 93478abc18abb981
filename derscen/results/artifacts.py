"""Artifacts in memory: file contents by their path under the results folder."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 3

Artifacts = Mapping[str, bytes]


@dataclass
class Output:
    """What one stage made."""

    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    synthetic: bool = False  # some of its data was

    def add_tables(self, folder: str, **tables: "pd.DataFrame") -> None:
        for name, table in tables.items():
            self.files[f"{folder}/{name}.parquet"] = parquet_bytes(table)


def parquet_bytes(table: "pd.DataFrame") -> bytes:
    table = table.copy(deep=False)
    table.attrs = {"derscen_format": FORMAT_VERSION}
    return table.to_parquet(index=False)


def read_table(artifacts: Artifacts, name: str) -> "pd.DataFrame":
    """`name` is a path without its ending, such as `sddp/summary`."""
    import pandas as pd  # here, so that `decide` starts without it

    return pd.read_parquet(io.BytesIO(artifacts[f"{name}.parquet"]))


def table_if_stored(artifacts: Artifacts, name: str) -> "pd.DataFrame | None":
    return read_table(artifacts, name) if f"{name}.parquet" in artifacts else None


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **{**arrays, "derscen_format": FORMAT_VERSION})
    return buffer.getvalue()


def read_npz(content: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return dict(archive)
