"""Exports from meters, web portals and home automation: their rows, units, time zones and errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.inspection import inspect_file
from derscen.series.load import load_output_share, load_power, load_price
from derscen.series.source import SeriesSource


def power(source, step_hours=1):
    return load_power(source, step_hours=step_hours, key="load")


def price(source):
    return load_price(source, step_hours=1, key="price", currency="GBP")


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def hourly(header, *cells):
    return "\n".join([header, *(f"2024-01-01T{hour:02}:00Z,{cell}" for hour, cell in enumerate(cells))])


SPANS = [(0, 1, 0.1), (1, 2, 0.2), (2, 5, 0.1), (5, 6, 0.4), (6, 7, 0.3)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("from,to", "2026-06-16T{start:02}:00Z,2026-06-16T{end:02}:00Z"),
        ("period (UTC)", "16.06.2026 {start:02}:00 - 16.06.2026 {end:02}:00"),
        ("Date,Start time,End time", "2026-06-16,{start:02}:00,{last:02}:59"),
        ("Start date,Start time,End date,End time", "2026-06-16,{start:02}:00,2026-06-16,{end:02}:00"),
        ("start,duration", "2026-06-16T{start:02}:00Z,{minutes}"),
        ("start,resolution", "2026-06-16T{start:02}:00Z,PT{minutes}M"),
    ],
)
def test_a_row_holds_for_as_long_as_it_says(source, header, row):
    rows = [
        row.format(start=start, end=end, last=end - 1, minutes=60 * (end - start)) + f",{value}"
        for start, end, value in SPANS
    ]
    prices = price(source("\n".join([f"{header},price (GBP/kWh)", *rows])))
    assert prices.values.tolist() == [0.1, 0.2, 0.1, 0.1, 0.1, 0.4, 0.3]
    energy = power(source("\n".join([f"{header},kWh", *rows])))
    assert energy.values.tolist() == pytest.approx([0.1, 0.2, *[0.1 / 3] * 3, 0.4, 0.3])


def test_a_table_of_tariffs_includes_each_last_day(source):
    prices = price(source("from,to,p/kWh\n2024-01-01,2024-01-31,10\n2024-02-01,2024-02-02,20\n")).values
    assert prices.tolist() == [0.1] * 31 * 24 + [0.2] * 48


def test_the_end_of_a_bill_is_not_the_end_of_a_row(source):
    text = hourly("time,bill end,kWh", *["2024-02-01T00:00Z,2"] * 3)
    assert power(source(text)).values.tolist() == [2, 2, 2]


LOG = """time,kW
2024-01-01T00:00:07Z,1
2024-01-01T00:21:40Z,2
2024-01-01T00:58:02Z,3
2024-01-01T01:33:19Z,2
2024-01-01T02:04:51Z,1
"""


def test_a_log_of_changes_is_averaged_by_time(source):
    series = power(source(LOG, max_gap_hours=0))
    assert series.values.tolist() == pytest.approx(
        [(1300 + 2 * 2182 + 3 * 118) / 3600, (3 * 1999 + 2 * 1601) / 3600]
    )
    assert "load.on_change" in series.warnings[0]
    assert not power(source(LOG, on_change=True)).warnings
    with pytest.raises(InputError, match="how long each row lasts is unknown"):
        power(source(LOG, unit="kWh"))


HOME_ASSISTANT = """entity_id,state,last_changed
switch.pump,on,2024-01-01T00:00:00.000Z
switch.pump,off,2024-01-01T00:10:00.000Z
switch.pump,on,2024-01-01T00:20:00.000Z
sensor.pv,100,2024-01-01T00:00:00.000Z
sensor.pv,0,2024-01-01T00:30:00.000Z
sensor.pv,7,2024-01-01T06:00:00.100Z
sensor.pv,200,2024-01-01T06:00:00.300Z
sensor.pv,unavailable,2024-01-01T07:00:00.000Z
sensor.pv,400,2024-01-01T08:00:00.000Z
sensor.pv,0,2024-01-01T09:00:00.000Z
"""


def test_home_assistants_history(source):
    whole = source(HOME_ASSISTANT, unit="W", max_gap_hours=0)
    with pytest.raises(InputError, match=r"load.where to \{entity_id: VALUE\}.*'switch.pump', 'sensor.pv'"):
        power(whole)
    with pytest.raises(InputError, match=r"no row with 'sensor\.pvv'.*'sensor\.pv'"):
        power(replace(whole, where=(("entity_id", "sensor.pvv"),)))
    found = power(replace(whole, where=(("entity_id", "sensor.pv"),))).values
    np.testing.assert_allclose(found, [0.05, 0, 0, 0, 0, 0, 0.2, np.nan, 0.4])


def test_inspect_takes_the_keys_of_a_long_table(cli, source):
    printed = cli("inspect", source(HOME_ASSISTANT).file, "--where", "entity_id=sensor.pv", "--csv")
    assert printed.out.splitlines()[1] == "2024-01-01T00:00:00Z,50.0"


def test_a_quality_flag_or_a_new_meter_is_not_a_second_series(source):
    text = hourly("time,meter id,quality,kW", "7,A,1", "7,E,2", "8,A,3", "8,E,4")
    assert power(source(text)).values.tolist() == [1, 2, 3, 4]


def test_a_row_for_each_day_and_channel(source):
    header = "Customer,Category,date," + ",".join(f"{hour}:00" for hour in range(24))
    rows = [
        f"1,{name},2024-01-0{day}" + f",{value}" * 24
        for day in (1, 2)
        for name, value in (("GC", 1), ("GG", 2))
    ]
    whole = source("\n".join([header, *rows]), unit="kWh")
    with pytest.raises(InputError, match=r"\{Category: VALUE\}"):
        power(whole)
    assert power(replace(whole, where=(("category", "gg"),))).values.tolist() == [2] * 48


def test_several_files_make_one_series(tmp_path):
    (tmp_path / "01.csv").write_text(
        "time,kW\n2024-01-31T22:00Z,1\n2024-01-31T23:00Z,2\n2024-02-01T00:00Z,3\n"
    )
    (tmp_path / "02.csv").write_text("W;time (UTC)\n3000;01.02.2024 00:00\n4000;01.02.2024 01:00\n")
    listed = SeriesSource(file=(tmp_path / "02.csv", tmp_path / "01.csv"))
    matched = SeriesSource(file=tmp_path / "*.csv")
    assert power(listed).values.tolist() == power(matched).values.tolist() == [1, 2, 3, 4]

    before = matched.digest()
    (tmp_path / "03.csv").write_text("time,kW\n2024-02-01T01:00Z,9\n2024-02-01T02:00Z,5\n")
    assert matched.digest() != before
    with pytest.raises(InputError, match=r"lines 3 of 02\.csv and 2 of 03\.csv give different values"):
        power(matched)
    (tmp_path / "03.csv").write_text("time,kW\n")
    with pytest.raises(InputError, match=r"03\.csv: has no rows of data"):
        power(matched)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("MTU", "01.01.2021 0{0}:00 - 01.01.2021 0{1}:00 (CET/CEST)"),
        ("MTU", "01.01.2021 0{0}:00 - 0{1}:00 UTC+1"),
        ("time", "2021-01-01 0{0}:00 Europe/Paris"),
        ("time,zone", "2021-01-01 0{0}:00,Europe/Paris"),
        ("time,UTC offset", "2021-01-01 0{0}:00,1"),
    ],
)
def test_a_zone_in_the_cells(source, header, row):
    rows = [row.format(hour, hour + 1) + f",{hour}" for hour in range(3)]
    series = power(source("\n".join([f"{header},Wind - Actual [MW]", *rows])))
    assert series.values.index[0] == utc("2020-12-31 23:00")
    assert "no time zone" not in " ".join(series.warnings)


def test_green_buttons_column_of_units(source):
    rows = [
        f"Electric usage,2024-01-01,00:{start:02},00:{start + 14},0.5,kWh,$0.10,"
        for start in range(0, 60, 15)
    ]
    text = "\n".join(["Name,A\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", *rows])
    assert power(source(text)).values.tolist() == [2]


def test_units_may_differ_by_row(source):
    assert power(source(hourly("time,value,unit", "1,kW", "2000,W", "3,kW"))).values.tolist() == [1, 2, 3]
    assert price(source(hourly("time,rate", "10 p/kWh", "£200/MWh"))).values.tolist() == pytest.approx(
        [0.1, 0.2]
    )


def test_a_unit_in_the_name_of_each_rows_kind(source):
    assert power(source(hourly("time,value,type", *["500,Active import (W)"] * 2))).values.tolist() == [
        0.5,
        0.5,
    ]


def test_times_across_the_header_are_named(source):
    with pytest.raises(InputError, match="times across line 1"):
        power(source("id,2024-01-01T00:00Z,2024-01-01T01:00Z,2024-01-01T02:00Z\nsensor.a,1,2,3"))


def test_negative_amounts_as_accounts_write_them(source):
    text = hourly("time,price (GBP/MWh)", "80.16", "(12.82)", "3.65-", "(£1.50)")
    assert inspect_file(source(text)).values.tolist() == [80.16, -12.82, -3.65, -1.5]


@pytest.mark.parametrize("hours", [2, 3])
def test_a_range_of_bare_hours(source, hours):
    rows = [f"2022-01-01 Kl. 0{hour}-0{hour + 1},{hour}.5" for hour in range(hours)]
    found = inspect_file(source("\n".join(["Tid,pris", *rows]))).values
    assert found.to_dict() == {utc(f"2022-01-01 0{hour}:00"): hour + 0.5 for hour in range(hours)}


def test_a_column_is_found_by_its_first_words(source):
    text = hourly("time,Wind Offshore - Actual [MW],Wind Onshore - Actual [MW]", "1,2", "1,2")
    assert power(source(text, column="Wind Onshore")).values.tolist() == [2000, 2000]
    with pytest.raises(InputError, match="several columns named 'Wind'"):
        power(source(text, column="Wind"))


@pytest.mark.parametrize(
    "text",
    [
        "Month,Day,Hour,Output (W)\n1,1,0,0\n1,1,1,5\n1,1,2,9\n",
        "Date/Time,Output (W)\n01/01 00:00,0\n01/01 01:00,5\n01/01 02:00,9\n",
        "time,Output (W)\nJan 1 0:00,0\nJan 1 1:00,5\nJan 1 2:00,9\n",
    ],
)
def test_a_typical_year_is_given_a_year(source, text):
    with pytest.raises(InputError, match=r"no year.*load\.year"):
        power(source(text))
    found = inspect_file(source(text, year=2023)).values
    assert (found.index[0], found.tolist()) == (utc("2023-01-01"), [0, 5, 9])


def test_a_typical_year_of_months_from_several_years(source):
    found = power(source("time,kW\n2007-01-31 23:00,1\n2015-02-01 00:00,2\n", year=2023)).values
    assert found.to_dict() == {utc("2023-01-31 23:00"): 1, utc("2023-02-01"): 2}


def test_too_many_rows_above_the_data_are_named(source):
    with pytest.raises(InputError, match="first date on line 602, past the limit of 500 rows"):
        power(source("remark\n" * 600 + hourly("time,kW", 1, 2, 3)))


BAD_ROWS = [
    "NA,{value}",
    ",{value}",
    "2024-O1-01T00:00Z,{value}",
    "2024-01-32T00:00Z,{value}",
    "2024-01-01T25:00Z,{value}",
    "1970-01-01T00:00Z,{value}",
    "{time} oops,{value}",
    "{time},ERR",
    "{time},٣",
    "{time},3.4e38",
    "{time},{value},5",
    '{time},"{value}',
]


def with_bad_rows(bad, places):
    times = pd.date_range("2024-01-01", periods=48, freq="h").strftime("%Y-%m-%dT%H:%MZ")
    rows = [(bad if n in places else "{time},{value}").format(time=t, value=n) for n, t in enumerate(times)]
    return "\n".join(["time,kW", *rows])


@pytest.mark.parametrize("bad", BAD_ROWS)
def test_one_bad_row_is_left_out_and_many_are_refused(source, bad):
    series = power(source(with_bad_rows(bad, [7])))
    assert series.values.tolist() == list(range(48))
    assert "left out 1 bad row: line 9" in series.warnings[0]
    with pytest.raises(InputError, match=r"line 9.* and 9 more rows like it"):
        power(source(with_bad_rows(bad, range(7, 47, 4))))


@pytest.mark.parametrize("place", [0, 1])
def test_a_row_without_a_time_in_a_short_file(source, place):
    text = hourly("time,kW", 1, 2, 3, 4, 5).replace(f"2024-01-01T0{place}:00Z", "NA")
    series = power(source(text))
    assert series.values.tolist() == [1, 2, 3, 4, 5][place == 0 :]
    assert f"line {place + 2}" in series.warnings[0]


def test_home_assistants_marks_are_gaps(source):
    text = hourly("time,kW", 1, "unavailable", 3, "unknown", 5)
    np.testing.assert_array_equal(power(source(text, max_gap_hours=0)).values, [1, np.nan, 3, np.nan, 5])


def test_one_spike_or_conflict_does_not_refuse_a_year(regular):
    values = [50] * 8760
    values[100] = 65535
    year = regular(values, capacity=100)
    year.file.write_text(year.file.read_text() + "2021-01-16 00:00:00,60\n")
    series = load_output_share(year, step_hours=1, key="k", capacity_kw=100)
    assert (series.values == 0.5).all()
    assert "line 102: 65535" in series.warnings[1]
    assert "bad row" in series.warnings[0]


def test_a_conflict_in_the_repeated_hour_blames_the_zone(source):
    text = "time,kW\n2024-10-27 00:00,1\n2024-10-27 01:00,2\n2024-10-27 01:00,3\n2024-10-27 02:00,4\n"
    with pytest.raises(InputError, match=r"Europe/London show twice\. Set load\.timezone"):
        power(source(text, timezone="UTC"))
