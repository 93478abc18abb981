from itertools import count

import pandas as pd
import pytest

from derscen.series.source import SeriesSource


@pytest.fixture
def source(tmp_path):
    """Writes text or bytes to a new file, and gives a source for it."""
    numbers = count(1)

    def write(content, **options):
        file = tmp_path / f"data{next(numbers)}.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return SeriesSource(file=file, **options)

    return write


@pytest.fixture
def regular(source):
    """A source for the values at a regular step from `first`, in UTC."""

    def write(values, name="power (kW)", step="1h", first="2021-01-15", **options):
        times = pd.date_range(first, periods=len(values), freq=step)
        rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
        return source(f"time (UTC),{name}\n{rows}", **options)

    return write
