"""Dates, zones, clock changes and steps."""

from dataclasses import replace

import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.inspection import inspect_file


def table(*times, header="time"):
    return "\n".join([f"{header},kW", *(f"{time},{value}" for value, time in enumerate(times))])


def first_time(source):
    return inspect_file(source).values.index[0].strftime("%Y-%m-%d %H:%M")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2021-07-15T12:00:00.000Z", "2021-07-15T13:00:00.000Z"),
        ("time", "2021-07-15 08:00-04:00", "2021-07-15 09:00-04:00"),
        ("time", "2021-07-15 17:30 +0530", "2021-07-15 18:30 +0530"),
        ("time", "2021-07-15 14:00 Europe/Paris", "2021-07-15 15:00 Europe/Paris"),
        ("time", "2021-07-15T12:00Z/2021-07-15T13:00Z", "2021-07-15T13:00Z/2021-07-15T14:00Z"),
        ("time", "20210715:1200", "20210715:1300"),
        ("time", "202107151200", "202107151300"),
        ("time", "15JUL2021:12:00:00", "15JUL2021:13:00:00"),
        ("time", "15. Juli 2021 12.00 Uhr", "15. Juli 2021 13.00 Uhr"),
        ("time", "July 15th 2021 12 pm", "July 15th 2021 1 pm"),
        ("time", "2021年7月15日 12:00", "2021年7月15日 13:00"),
        ("time", "44392.5", "44392.54166667"),
        ("time", "1626350400000", "1626354000000"),
        ("time", "2021-07-15 11:59:57", "2021-07-15 13:00:02"),
        ("time (UTC+2)", "2021-07-15 14:00", "2021-07-15 15:00"),
        ("# Time zone: Europe/London\ntime", "2021-07-15 13:00", "2021-07-15 14:00"),
        ("time,timezone", "2021-07-15 14:00,CEST", "2021-07-15 15:00,CEST"),
        ("time", "2021-07-15 12:59:59", "2021-07-15 13:59:59"),
        ("date,time", "2021-07-15,1200", "2021-07-15,1300"),
        ("date,hours", "2021-07-15,12 - 13", "2021-07-15,13 - 14"),
        ("year,month,day,hour", "2021,7,15,12", "2021,7,15,13"),
        ("date,hour ending", "2021-07-15,13", "2021-07-15,14"),
        ("date,Settlement Period", "2021-07-15,27", "2021-07-15,28"),
        ("local,time_utc", "2021-07-15 14:00,2021-07-15 12:00", "2021-07-15 15:00,2021-07-15 13:00"),
    ],
)
def test_spellings_of_noon(source, header, first, second):
    assert first_time(source(table(first, second, header=header))) == "2021-07-15 12:00"


def test_day_and_month_are_settled_from_the_whole_column(source):
    assert first_time(source(table("12/01/2021 23:00", "13/01/2021 00:00"))) == "2021-01-12 23:00"
    assert first_time(source(table("01/12/2021 23:00", "01/13/2021 00:00"))) == "2021-01-12 23:00"
    by_continuity = source(table("01/02/2021 23:00", "02/02/2021 00:00"))
    assert first_time(by_continuity) == "2021-02-01 23:00"
    assert "--date-order" in inspect_file(by_continuity).warnings[0]


def test_an_unclear_date_order_is_asked_for(source):
    unclear = source(table("01/02/2021 00:00", "01/02/2021 01:00"))
    with pytest.raises(InputError, match=r"line 2: '01/02/2021'.*--date-order"):
        inspect_file(unclear)
    assert first_time(replace(unclear, date_order="mdy")) == "2021-01-02 00:00"


@pytest.mark.parametrize(
    ("times", "timezone", "message"),
    [
        (["2021-02-28 00:00", "2021-02-30 00:00"], None, "line 3: '2021-02-30' is not a date"),
        (["2021-02-28 00:00", "2021-02-28 25:00"], None, "line 3: '25:00' is not a time"),
        (["13/01/2021 00:00", "01/14/2021 00:00"], None, "--date-order"),
        (["1970-01-01 00:00", "2021-02-28 00:00", "2021-02-28 01:00"], None, r"line 2: .*stray date"),
        (["2021-02-28 00:00", "2021-02-28 01:00", "2021-02-28 00:00"], None, "lines 2 and 4 give different"),
        (["2021-02-28 00:00Z", "2021-02-28 01:00"], None, "line 3 has none"),
        (["2021-02-28 00:00 XYZ", "2021-02-28 01:00 XYZ"], None, "line 2: 'XYZ'"),
        ([f"2021-03-28 0{hour}:00" for hour in (0, 1, 3, 4)], None, "skip the hour.*--timezone"),
        ([f"2021-10-31 0{hour}:00" for hour in (0, 1, 1, 2)], None, "repeat the hour.*Europe/London"),
        ([f"2021-11-07 0{hour}:00" for hour in (0, 1, 1, 2)], None, "New_York or .*Denver or .*Los_Angeles"),
        (["2021-02-28 00:00", "2021-02-28 01:00"], "Mars/Olympus", "not a known time zone"),
    ],
)
def test_faults(source, times, timezone, message):
    with pytest.raises(InputError, match=message):
        inspect_file(source(table(*times), timezone=timezone))


def test_no_zone_is_utc_with_a_warning(source):
    (warning,) = inspect_file(source(table("2021-07-15 00:00", "2021-07-15 01:00"))).warnings
    assert "read as UTC. Set --timezone" in warning


def test_times_stated_in_utc_are_not_moved_by_the_timezone(regular):
    assert first_time(regular([1, 2], first="2021-07-15", timezone="europe/london")) == "2021-07-15 00:00"


def test_offsets_reveal_the_local_clock(source):
    found = inspect_file(source(table("2021-10-31T02:00+02:00", "2021-10-31T02:00+01:00")))
    assert dict(found.facts)["zone"].startswith("Europe/Berlin")


@pytest.mark.parametrize(("day", "periods"), [("2021-03-28", 46), ("2021-10-31", 50)])
def test_settlement_periods_on_clock_change_days(source, day, periods):
    found = inspect_file(source(table(*(f"{day},{n + 1}" for n in range(periods)), header="Date,SP")))
    assert found.values.tolist() == list(range(periods))
    assert found.values.index[0] == pd.Timestamp(day, tz="Europe/London")


def test_a_period_that_the_day_lacks(source):
    with pytest.raises(InputError, match="line 3: 2021-03-28 has no period 47"):
        inspect_file(source(table("2021-03-28,46", "2021-03-28,47", header="Date,SP")))


def test_times_that_end_their_intervals(source, regular):
    to_24 = table(*(f"2021-01-15 {hour:02}:00" for hour in range(1, 25)))
    assert first_time(source(to_24)) == "2021-01-15 00:00"
    to_midnight = regular(range(24), first="2021-01-15 01:00")
    assert "--stamps" in inspect_file(to_midnight).warnings[0]
    assert first_time(replace(to_midnight, stamps="end")) == "2021-01-15 00:00"


@pytest.mark.parametrize(("day", "hours"), [("2021-03-28", (1, 2, 4, 5)), ("2021-10-31", (2, 3, 3, 4))])
def test_ends_written_on_the_clock_of_their_start(source, day, hours):
    text = table(*(f"{day} {hour:02}:00" for hour in hours))
    assert inspect_file(source(text, timezone="Europe/Berlin", stamps="end")).values.tolist() == [0, 1, 2, 3]


def test_equal_duplicates_are_dropped_with_a_warning(source):
    found = inspect_file(source("time,kW\n2021-01-15 01:00Z,2\n2021-01-15 00:00Z,1\n2021-01-15 01:00Z,2\n"))
    assert found.values.tolist() == [1, 2]
    assert "1 repeated row, from line 4" in found.warnings[0]


def test_a_step_that_changes(source):
    hours = pd.date_range("2025-09-29", periods=48, freq="h")
    quarters = pd.date_range("2025-10-01", periods=96, freq="15min")
    rows = [f"{time}Z,4" for time in hours] + [f"{time}Z,1" for time in quarters]
    found = inspect_file(source("\n".join(["time,MWh", *rows])), step_hours=1)
    assert found.values.tolist() == [4] * 72
    assert "from 1 h to 15 min at line 50" in found.warnings[0]


@pytest.mark.parametrize(("stamps", "first_hour"), [("start", 0), ("end", 1)])
def test_a_row_for_the_skipped_spring_hour_is_left_out(source, stamps, first_hour):
    rows = [f"31.03.2024 {first_hour + n:02}:00,{value}" for n, value in enumerate([1, 2, 9, 3, 4])]
    found = inspect_file(source("\n".join(["time,kWh", *rows]), timezone="Europe/Berlin", stamps=stamps))
    assert found.values.tolist() == [1, 2, 3, 4]
    assert found.values.index[0] == pd.Timestamp("2024-03-30 23:00", tz="UTC")
    [warning] = found.warnings
    assert "left out 1 row from line 4, since 2024-03-31 02:00 does not exist" in warning
