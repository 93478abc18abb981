"""Synthetic files in NEM12, the format of Australian interval meters."""

from dataclasses import replace

import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.inspection import inspect_file
from derscen.series.load import load_power

HEADER = "100,NEM12,202501030000,FROM,TO"


def channel(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000000"):
    return f"200,{nmi},E1B1,{suffix},{suffix},,METER1,{unit},{minutes},"


def day(number, value, count=48, quality="A", updated="20250110000000"):
    return f"300,202501{number:02},{f'{value},' * count}{quality},,,{updated},"


def nem12(*records):
    return "\n".join([HEADER, *records, "900"])


def power(source):
    return load_power(source, step_hours=1, key="load")


SOLAR_HOME = nem12(
    *(channel("E1"), day(1, 0.5), channel("E2", "WH"), day(1, 250)),
    *(channel("B1", minutes=5), day(1, 0.25, 288), channel("Q1", "kVArh"), day(1, 9)),
)


@pytest.mark.parametrize("first_line", [0, 1])
def test_days_begin_at_midnight_in_market_time(source, first_line):
    lines = nem12(channel(), day(1, 0.5), day(2, 0.5), "500,O,S01,20250103000000,").splitlines()[first_line:]
    found = inspect_file(source("\n".join(lines), timezone="Australia/Sydney"))
    assert (found.values.sum(), found.warnings) == (48, ())
    assert found.values.index[0] == pd.Timestamp("2024-12-31 14:00", tz="UTC")


def test_values_follow_the_clock(source):
    text = nem12(channel(), "300,20250101," + ",".join(map(str, range(48))) + ",A,,,,")
    assert power(source(text, cumulative=False)).values.tolist() == list(range(1, 96, 4))


@pytest.mark.parametrize(("column", "power_kw"), [("E1", 1), ("e2", 0.5), ("B1", 3), (("E1", "E2"), 1.5)])
def test_column_chooses_the_channels(source, column, power_kw):
    series = power(source(SOLAR_HOME, column=column))
    assert (series.values.tolist(), series.warnings) == (pytest.approx([power_kw] * 24), ())


def test_the_only_channel_of_energy_needs_no_column(source):
    text = nem12(channel("Q1", "kVArh"), day(1, 9), channel(), day(1, 1))
    assert power(source(text)).values.tolist() == [2] * 24


def test_where_chooses_or_sums_sites(source):
    text = nem12(channel(nmi="6100000001"), day(1, 1), channel(nmi="6100000002"), day(1, 2))
    with pytest.raises(InputError, match=r"load\.where to \{NMI: VALUE\}, with one of '6100000001', '61"):
        power(source(text))
    assert power(source(text, where=(("NMI", "6100000002"),))).values.tolist() == [4] * 24
    assert power(source(text, where=(("nmi", ("6100000001", "6100000002")),))).values.tolist() == [6] * 24


def test_the_interval_and_the_file_may_change(source):
    first = source(nem12(channel(), day(1, 1), channel(minutes=15), day(2, 1, 96)))
    second = source(nem12(channel(unit="Wh", minutes=5), day(3, 500, 288)))
    series = power(replace(first, file=(first.file, second.file)))
    assert series.values.tolist() == pytest.approx([2] * 24 + [4] * 24 + [6] * 24)


def test_null_intervals_are_gaps_and_estimates_bring_a_warning(source):
    events = ["400,1,2,A,,", "400,3,4,N,,", "400,5,48,S14,9,"]
    text = nem12(channel(), day(1, 1, quality="V"), *events, day(2, 0, quality="N"), day(3, 1))
    series = power(source(text, max_gap_hours=0))
    assert series.values.fillna(-1).tolist() == [2, -1] + [2] * 22 + [-1] * 24 + [2] * 24
    assert "marks 44 values as estimated or substituted, from line 3 (column 7)" in series.warnings[0]


def test_the_latest_version_of_a_day_counts(source):
    text = nem12(channel(), day(1, 2), day(1, 9, quality="E52", updated="20250102000000"))
    series = power(source(text))
    assert series.values.tolist() == [4] * 24
    assert "left out 1 day that it gives again in a later version, from line 4" in series.warnings[0]


def test_one_short_day_among_many_is_left_out(source):
    series = power(source(nem12(channel(), *(day(n, 1, 47 if n == 3 else 48) for n in range(1, 8)))))
    assert (series.values.sum(), series.values.isna().sum()) == (6 * 48, 24)
    assert "line 5 does not have the 48 values" in series.warnings[0]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (SOLAR_HOME, None, r"has 3 channels\. Set load\.column to one of 'E1', 'E2', 'B1', 'Q1'"),
        (SOLAR_HOME, ("E1", "E3"), r"'E3'.*load\.column"),
        (SOLAR_HOME, "Q1", "not a unit of power"),
        (SOLAR_HOME, ("E1", "B1"), "same step"),
        (nem12(channel(), day(1, 1, 96)), None, "line 3 does not have the 48 values of 30 minutes"),
        (nem12(channel(minutes=7), day(1, 1)), None, "line 2 gives '7'"),
        (nem12(day(1, 1)), None, "line 2 has readings before any 200 record"),
        (nem12(channel()), None, "no 300 records"),
        (nem12(channel(), day(1, 1, quality="V"), "400,1,49,A"), None, "line 4 does not give a quality"),
        ("100,NEM13,202501030000,FROM,TO\n900", None, "Ask for the meter's NEM12 file"),
    ],
    ids=range(10),
)
def test_faults(source, text, column, message):
    with pytest.raises(InputError, match=message):
        power(source(text, column=column))
