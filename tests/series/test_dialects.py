"""A series written in a random dialect reads back equal."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.load import load_power
from derscen.series.source import SeriesSource

SEEDS = 10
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


def assert_reads_back(file, series, step, factor, **options):
    source = SeriesSource(file=file, timezone=str(series.index.tz), **{"max_gap_hours": 0} | options)
    found = load_power(source, step_hours=step / pd.Timedelta(hours=1), key="k").values
    assert found.index.equals(series.index.tz_convert("UTC"))
    np.testing.assert_allclose(found, series * factor, rtol=1e-9)


def random_spelling(rng):
    decimal, thousands = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    marks = str.maketrans({".": decimal, ",": thousands})
    return lambda value: f"{value:,.2f}".translate(marks)


def write_text(rng, folder, rows):
    text, trailing = io.StringIO(), [""] * rng.choice([0, 0, 2])
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    ).writerows(row + trailing for row in rows)
    file = folder / "data.csv"
    file.write_bytes(
        text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )
    return file


def as_rows(rng, columns):
    """A table of the named columns, oldest or newest first."""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return [*rng.choice(TITLES), list(columns), *rows[:: rng.choice([1, -1])]]


@pytest.mark.parametrize("seed", range(35))
def test_text_dialect(tmp_path, seed):
    rng = random.Random(seed)
    series, step = random_series(rng)
    rows, factor = random_rows(rng, series, step, random_spelling(rng))
    assert_reads_back(write_text(rng, tmp_path, rows), series, step, factor)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_counter_dialect(tmp_path, seed):
    rng = random.Random(seed)
    series, step = random_series(rng)
    energy = series.abs() % 50 + 50
    kind = rng.choice(["lifetime", "rollover", "daily"])
    totals = {
        "lifetime": energy.cumsum() + 123_456,
        "rollover": (energy.cumsum() + 97_000) % 100_000,
        "daily": energy.groupby(energy.index.date).cumsum(),
    }[kind]
    columns = time_columns(rng, series.index, step) | {"Meter (kWh)": list(map(random_spelling(rng), totals))}
    file = write_text(rng, tmp_path, as_rows(rng, columns))
    stamps = None if "Period end" in columns else "start"
    with pytest.raises(InputError, match=r"k\.cumulative"):
        assert_reads_back(file, energy, step, 1)
    known = energy if kind == "daily" and stamps else energy.iloc[1:]  # else no total precedes the first
    options = {"cumulative": True, "stamps": stamps, "max_gap_hours": rng.choice([0, 3])}
    assert_reads_back(file, known, step, pd.Timedelta(hours=1) / step, **options)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_long_table_dialect(tmp_path, seed):
    rng = random.Random(seed)
    series, step = random_series(rng)
    label, spell, times = rng.choice(["entity_id", "Type"]), random_spelling(rng), series.index
    meters = {
        "grid": ("kW", series / 2),
        "pv": (rng.choice(["kW", "MW"]), series),
        "heat": ("kWh", series + 1),
    }
    stamps = pd.DataFrame({name: list(cells) for name, cells in time_columns(rng, times, step).items()})
    table = pd.concat(
        stamps.assign(**{label: name, "Value": list(map(spell, values)), "Unit": unit})
        for name, (unit, values) in meters.items()
    )
    table = table.sort_index(kind="stable") if rng.random() < 0.5 else table
    file = write_text(rng, tmp_path, as_rows(rng, table.to_dict("list")))
    with pytest.raises(InputError, match=rf"k\.where to \{{{label}: VALUE\}}, with one of .*'pv'"):
        assert_reads_back(file, series, step, 1)
    assert_reads_back(file, series, step, UNITS[meters["pv"][0]], where=((label, "pv"),))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_uneven_intervals_dialect(tmp_path, seed):
    rng = random.Random(seed)
    series, step = random_series(rng)
    firsts = [0, *sorted(rng.sample(range(1, len(series) - 1), len(series) // 3)), len(series) - 1]
    changes = series.iloc[firsts]
    starts, ends = changes.index, changes.index[1:].append(series.index[-1:] + step)
    both = f"{rng.choice(DATE_FORMATS)} %H:%M"
    # A row that starts in the hour that the clocks repeat needs its offset, as it may be the only one.
    both += " %Z" if series.index.tz_localize(None).has_duplicates else ""
    columns = rng.choice(
        [
            {"From": starts.strftime(both), "To": ends.strftime(both)},
            {"Interval": starts.strftime(both) + " - " + ends.strftime(both)},
            {"valid_from": starts.map(pd.Timestamp.isoformat), "valid_to": ends.map(pd.Timestamp.isoformat)},
            {"Start": starts.strftime(both), "Duration": (ends - starts).total_seconds().astype(int)},
            {"start": starts.as_unit("s").asi8, "end": ends.as_unit("s").asi8},
            {"last_changed": starts.strftime(both)},
        ]
    )
    held = changes.reindex(series.index, method="ffill")
    values = {"Power (kW)": list(map(random_spelling(rng), changes))}
    file = write_text(rng, tmp_path, as_rows(rng, columns | values))
    assert_reads_back(file, held.iloc[:-1] if "last_changed" in columns else held, step, 1)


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
