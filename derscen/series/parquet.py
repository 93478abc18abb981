"""Typed tables: Parquet files, and series that were given in memory."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from derscen.series.grid import MAX_UNPACKED_BYTES, CellGrid, require_size_within_limits, tidy
from derscen.series.notes import broken
from derscen.series.source import SeriesData
from derscen.series.zones import find_zone


def read_parquet(content: bytes) -> CellGrid:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        _require_within_limits(file.metadata)
        return _to_grid(file.read())
    except (pa.ArrowException, OSError) as error:
        raise broken(f"cannot be opened as Parquet ({error})", "Export it again") from None


def grid_of_data(data: SeriesData) -> CellGrid:
    zone = data.zone and (find_zone(data.zone) or "UTC")
    times = pa.array(np.frombuffer(data.times_us, "datetime64[us]"), pa.timestamp("us", zone))
    return _to_grid(pa.table({"time": times, "value": np.frombuffer(data.values)}))


def _require_within_limits(metadata: pq.FileMetaData) -> None:
    require_size_within_limits(metadata.num_rows, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > MAX_UNPACKED_BYTES:
        raise broken(
            f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:,.0f} MB",
            "Keep only the columns in use",
        )


def _to_grid(table: pa.Table) -> CellGrid:
    index = pd.RangeIndex(1, table.num_rows + 1)
    names: list[str] = []
    cells, stored, metadata = {}, {}, []
    for field, column in zip(table.schema, table.columns, strict=True):
        kind = field.type
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        is_row_label = is_number and field.name.startswith("__index_level_")
        if is_row_label or pa.types.is_nested(kind) or pa.types.is_binary(kind):
            continue
        if pa.types.is_timestamp(kind) and kind.tz:
            metadata.append(f"{field.name} in {kind.tz}")
            column = column.cast(pa.timestamp(kind.unit, "UTC"))
        place = len(names)
        names.append(field.name)
        cells[place] = tidy(column.cast(pa.large_string()))
        stored[place] = column.cast(pa.float64(), safe=False).to_numpy() if is_number else float("nan")
    return CellGrid(
        cells=pd.DataFrame(cells, index=index),
        stored=pd.DataFrame(stored, index=index),
        facts=(("format", "Parquet"),),
        names=tuple(names),
        metadata="\n".join(metadata),
    )
