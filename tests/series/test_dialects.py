"""A series written in a random dialect reads back equal."""

import csv
import io
import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.load import load_power
from derscen.series.source import SeriesSource

ZONES = ["UTC", "Europe/London", "Europe/Berlin", "America/New_York", "Australia/Sydney"]
FIRST_DAYS = [
    "2021-03-13",
    "2021-03-27",
    "2021-04-02",
    "2021-10-01",
    "2021-10-30",
    "2021-11-06",
    "2020-12-30",
]
DATE_FORMATS = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y",
    "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%a %d %b %Y",
]  # fmt: skip
UNITS = {"kW": 1, "MW": 1e3, "W": 1e-3, "kWh": 1, "MWh": 1e3}
TITLES = [
    [],
    [["Zähler 7"], []],
    [["# exported; by a script"]],
    [["Site", "Crêt"], ["From", "2021-01-01"], []],
]


def random_series(rng):
    step = pd.Timedelta(minutes=rng.choice([10, 15, 30, 60]))
    first = pd.Timestamp(rng.choice(FIRST_DAYS), tz=rng.choice(ZONES))
    times = pd.date_range(first, periods=pd.Timedelta(hours=73) // step, freq=step)
    return pd.Series([round(rng.uniform(-50, 40_000), 2) for _ in times], times), step


def time_columns(rng, times, step):
    day, clock = rng.choice(DATE_FORMATS), rng.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"])
    both, ends = f"{day} {clock}", times + step
    return rng.choice(
        [
            {"Time": times.strftime(both)},
            {"Date": times.strftime(day), "Time": times.strftime(clock)},
            {"Interval": times.strftime(both) + " - " + ends.strftime(both)},
            {"Date": times.strftime(day), "Slot": times.strftime("%H:%M") + ends.strftime("-%H:%M")},
            {"From": times.strftime(both), "To": ends.strftime(both)},
            {"Period end": ends.strftime(both)},
            {"timestamp": [time.isoformat() for time in times]},
            {"Time": times.strftime(f"{both} %Z")},
            {"unix_time": [str(int(time.timestamp())) for time in times]},
        ]
    )


def random_rows(rng, series, step, spell_number):
    """The header and rows of a table, and the factor that turns its values into kW."""
    unit = rng.choice(list(UNITS))
    name = rng.choice([f"Power ({unit})", f"POWER [{unit}]", f"power_{unit.lower()}"])
    columns = [
        *time_columns(rng, series.index, step).items(),
        (name, [spell_number(value) for value in series]),
        ("Wind speed", [spell_number(rng.uniform(0, 25)) for _ in series]),
        ("Remark", [rng.choice(["", "été", 'a "b", c; d']) for _ in series]),
    ]
    rng.shuffle(columns)
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    rows = rows[:: rng.choice([1, -1])]
    rows.insert(rng.randrange(len(rows)), [])
    per_hour = pd.Timedelta(hours=1) / step if unit.endswith("h") else 1
    return [*rng.choice(TITLES), [name for name, _ in columns], *rows], UNITS[unit] * per_hour


def assert_reads_back(file, series, step, factor):
    source = SeriesSource(file=file, timezone=str(series.index.tz), max_gap_hours=0)
    found = load_power(source, step_hours=step / pd.Timedelta(hours=1), key="k").values
    assert found.index.equals(series.index.tz_convert("UTC"))
    np.testing.assert_allclose(found, series * factor, rtol=1e-12)


@pytest.mark.parametrize("seed", range(50))
def test_text_dialect(tmp_path, seed):
    rng = random.Random(seed)
    series, step = random_series(rng)
    decimal, thousands = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    marks = str.maketrans({".": decimal, ",": thousands})
    rows, factor = random_rows(rng, series, step, lambda value: f"{value:,.2f}".translate(marks))
    text, trailing = io.StringIO(), [""] * rng.choice([0, 0, 2])
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    ).writerows(row + trailing for row in rows)
    file = tmp_path / "data.csv"
    file.write_bytes(
        text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )
    assert_reads_back(file, series, step, factor)


@pytest.mark.parametrize("seed", range(8))
def test_workbook_dialect(tmp_path, seed):
    rng = random.Random(seed)
    series, step = random_series(rng)
    rows, factor = random_rows(rng, series, step, rng.choice([float, "{:.2f}".format]))
    file = tmp_path / "data.xlsx"
    pd.DataFrame(map(dict, map(enumerate, rows))).to_excel(
        file, header=False, index=False, startcol=rng.choice([0, 2])
    )
    assert_reads_back(file, series, step, factor)


@pytest.mark.parametrize("seed", range(6))
def test_parquet_keeps_its_zone(tmp_path, seed):
    series, step = random_series(random.Random(seed))
    file = tmp_path / "data.parquet"
    series.to_frame("load_kw").sample(frac=1, random_state=seed).to_parquet(file)
    assert_reads_back(file, series, step, 1)
    assert load_power(SeriesSource(file=file), step_hours=1, key="k").timezone == str(series.index.tz)


@pytest.mark.parametrize("seed", range(25))
def test_a_damaged_file_is_read_or_explained(regular, seed):
    rng = random.Random(seed)
    source = regular([f"{value}.5" for value in range(8)])
    content = bytearray(source.file.read_bytes())
    for _ in range(rng.randint(1, 6)):
        place = rng.randrange(len(content))
        content[place : place + rng.randint(0, 9)] = rng.choice(
            [b"", *(bytes([b]) for b in b'",;\n-: 9\0\xff')]
        )
    source.file.write_bytes(content)
    try:
        assert load_power(replace(source, unit="kW"), step_hours=1, key="load").values.notna().any()
    except InputError as error:
        assert str(source.file) in str(error)
        assert "load." in str(error)
