"""Registers and phases that a list in `column` or `where` sums. Every file is synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.inspection import inspect_file
from derscen.series.load import load_power

REGISTERS = """\
time,Register,Volume (kWh)
2024-01-01T05:00Z,Offtake Night,1
2024-01-01T05:00Z,Injection Night,0
2024-01-01T06:00Z,Offtake Night,1
2024-01-01T06:00Z,Injection Night,0
2024-01-01T07:00Z,Offtake Day,2
2024-01-01T07:00Z,Injection Day,0
2024-01-01T08:00Z,Offtake Day,2
2024-01-01T08:00Z,Injection Day,0
"""
OFFTAKE = (("Register", ("Offtake Night", "Offtake Day")),)
PHASES = (("phase", ("L1", "L2")),)


def power(source):
    return load_power(source, step_hours=1, key="load")


def hourly(header, *cells):
    return "\n".join([header, *(f"2024-01-01T{hour:02}:00Z,{cell}" for hour, cell in enumerate(cells))])


def timed(header, *rows):
    return "\n".join([header, *(f"2024-01-01T{row[:5]}Z{row[5:]}" for row in rows)])


def test_registers_in_rows_are_summed(source):
    series = power(source(REGISTERS, where=OFFTAKE))
    assert (series.values.tolist(), series.warnings) == ([1, 1, 2, 2], ())


def test_messages_lead_to_both_registers(source):
    with pytest.raises(InputError, match="a list to sum several: 'Offtake Night', 'Offtake Day' each hold"):
        power(source(REGISTERS))
    [warning] = power(source(REGISTERS, where=(("Register", "Offtake Night"),))).warnings
    assert "also has 'Offtake Day', whose energy is left out" in warning
    columns = hourly("time,Import T1 (kWh),Import T2 (kWh),Export T1 (kWh)", "1,0,0", "0,2,0")
    with pytest.raises(InputError, match=r"sum several: 'Import T1 \(kWh\)', 'Import T2 \(kWh\)' each"):
        power(source(columns))
    assert "also has 'Import T2 (kWh)'," in power(source(columns, column="Import T1")).warnings[0]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (REGISTERS, ["--where", "Register=Offtake Night", "--where", "register=offtake day"]),
        (REGISTERS, ["--where", "{Register: [Offtake Night, Offtake Day]}"]),
        (hourly("time,a (kWh),b (kWh)", "1,", "1,", ",2", ",2"), ["--column", "a", "--column", "3"]),
    ],
)
def test_inspect_sums_repeated_flags(cli, source, text, flags):
    printed = cli("inspect", source(text).file, "--csv", *flags).out
    assert [float(line.split(",")[1]) for line in printed.splitlines()[1:]] == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("a (kWh),b (kWh)", ["1,0", "1,0.5", "0,2"], [1, 1.5, 2]),
        ("a (kWh),b (kWh)", ["1,", "1,", "0.5,1", ",2", ",2", "3,"], [1, 1, 1.5, 2, 2, 3]),
        ("a (kW),b (W)", ["1,500", "2,250"], [1.5, 2.25]),
        ("a (kWh),b (kWh)", [",1", ",2"], [1, 2]),
    ],
)
def test_columns_are_summed(source, header, cells, expected):
    assert power(source(hourly(f"time,{header}", *cells), column=("a", "b"))).values.tolist() == expected


def test_a_lost_phase_is_a_gap_and_not_a_zero(source):
    text = hourly("time,L1 (kW),L2 (kW),L3 (kW)", "1,2,3", "1,,3", "2,3,5", "1,1,1")
    series = power(source(text, column=("L1", "L2", "L3")))
    assert series.values.tolist() == [6, 8, 10, 3]
    assert "from 'L2' at line 3" in series.warnings[0]


def test_lists_of_columns_and_rows_combine(source):
    text = timed("time,site,L1 (kW),L2 (kW)", "00:00,a,1,2", "00:00,b,4,8", "01:00,a,2,2", "01:00,b,3,3")
    series = power(source(text, column=("L1", "L2"), where=(("site", ("a", "b")),)))
    assert series.values.tolist() == [15, 10]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["100,500", "101,500", "102,500", "102,502", "102,504"], [1, 1, 2, 2]),
        (["100,500", "101,", "102,", ",502", ",504", "105,", "108,"], [1, 1, 2, 2, 3, 3]),
        (["99996,50", "99998,51", "0,52", "2,53"], [3, 3, 3]),  # only one rolls over
        (["100,500", "101,502", "102,", "103,506", "104,508"], [3, 3, 3, 3]),  # a lost reading
    ],
)
def test_each_running_total_is_unwound_by_itself(source, cells, expected):
    series = power(source(hourly("time,a (kWh),b (kWh)", *cells), column=("a", "b"), cumulative=True))
    assert series.values.tolist() == expected


def test_a_total_that_begins_blank_counts_from_its_first_reading(source):
    text = hourly("time,a (kWh),b (kWh)", "100,", "101,", ",502", ",504")
    series = power(source(text, column=("a", "b"), cumulative=True))
    assert series.values.tolist() == [1, 0, 2]
    assert "no total for 'b' before line 4" in series.warnings[0]


def test_totals_that_take_turns_are_not_read_as_energy(source):
    cells = [f"{9000 + n}," if n // 5 % 2 else f",{100 + n}" for n in range(24)]
    text = hourly("time,Register 1 (kWh),Register 2 (kWh)", *cells)
    with pytest.raises(InputError, match="running total"):
        power(source(text, column=(2, 3)))


def test_sensors_that_report_on_change_are_summed(source):
    header = "last_changed,phase,state"
    watts = timed(header, "00:00,L1,1000", "00:00,L2,0", "00:30,L2,2000", "01:15,L1,3000", "02:00,L1,0")
    assert power(source(watts, where=PHASES, unit="W")).values.tolist() == pytest.approx([2, 4.5])
    totals = timed(header, "00:00,L1,10", "00:00,L2,70", "01:00,L1,11", "01:20,L2,71", "02:00,L2,73")
    assert power(source(totals, where=PHASES, unit="kWh", cumulative=True)).values.tolist() == [1, 3]


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_phases_keep_both_passes_of_the_autumn_hour(source, stamps):
    times = pd.date_range("2024-10-26 18:00", periods=16, freq="h", tz="Europe/Brussels")
    rows = [f"{time:%d.%m.%Y %H:%M},L{phase},{n}" for n, time in enumerate(times) for phase in (1, 2, 3)]
    where = (("phase", ("L1", "L2", "L3")),)
    text = "\n".join(["time,phase,kW", *rows])
    series = power(source(text, where=where, timezone="Europe/Brussels", stamps=stamps))
    assert (series.values.tolist(), series.warnings) == (list(range(0, 48, 3)), ())


def test_rows_of_days_are_summed(source):
    header = "Date,Register," + ",".join(f"{hour}:00" for hour in range(24))
    rows = [
        f"2024-01-{day},{name}" + f",{kwh}" * 24 for day in (15, 16) for name, kwh in (("a", 1), ("b", day))
    ]
    summed = source("\n".join([header, *rows]), where=(("Register", ("a", "b")),), unit="kWh")
    assert power(summed).values.tolist() == [16] * 24 + [17] * 24


def test_forecasts_are_summed_within_each_issue(source):
    rows = [f"2023-12-3{n}T00:00Z,2024-01-01T0{hour}:00Z,{n},{hour}" for n in (0, 1) for hour in (1, 2)]
    text = "\n".join(["issued,time,a (kW),b (kW)", *rows])
    assert power(source(text, column=("a", "b"), issue_column="issued")).issues["value"].tolist() == [
        1,
        2,
        2,
        3,
    ]


def test_one_of_several_files_may_lack_a_register(source):
    header, *rows = REGISTERS.splitlines()
    night, day = (source("\n".join([header, *part]), where=OFFTAKE) for part in (rows[:4], rows[4:]))
    assert power(replace(night, file=(night.file, day.file))).values.tolist() == [1, 1, 2, 2]


def test_members_with_different_steps_are_not_summed_as_energy(source):
    times = pd.date_range("2024-01-01", periods=12, freq="30min", tz="UTC")
    rows = [f"{time},L1,1" for time in times] + [f"{time},L2,4" for time in times[::2]]
    text = "\n".join(["time,phase,value", *rows])
    with pytest.raises(InputError, match="at different times"):
        inspect_file(source(text, where=PHASES, unit="kWh"))
    np.testing.assert_allclose(power(source(text, where=PHASES, unit="kW")).values, [5] * 5)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            REGISTERS,
            {"where": (("Register", ("Offtake Day", "Offtake Nite")),)},
            "no row with 'Offtake Nite'",
        ),
        (REGISTERS, {"where": (("Register", ("Offtake Day", "offtake day")),)}, "twice"),
        (hourly("time,a (kW),b (kW)", "1,2", "1,2"), {"column": ("a", 2)}, "count column 'a .*twice"),
        (hourly("time,a (kW),b (kWh)", "1,2", "1,2"), {"column": ("a", "b")}, "cannot sum .* in kWh"),
    ],
)
def test_a_wrong_list_is_refused(source, text, keys, message):
    with pytest.raises(InputError, match=message):
        power(source(text, **keys))


@pytest.mark.parametrize("order", [1, -1])
def test_a_belgian_export_is_read_from_its_starts_in_either_order_of_columns(source, order):
    times = pd.date_range("2024-10-26 20:00", periods=9, freq="h", tz="Europe/Brussels")
    rows = ["Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);Register;Volume (kWh)"]
    for n in range(8):
        span, rate = f"{times[n]:%d-%m-%Y;%H:%M};{times[n + 1]:%d-%m-%Y;%H:%M}", "Dag" if n < 2 else "Nacht"
        rows += [f"{span};Afname {rate};{n},5", f"{span};Injectie {rate};0"]
    text = "\n".join(";".join(row.split(";")[::order]) for row in rows)
    where = (("Register", ("Afname Dag", "Afname Nacht")),)
    values = power(source(text, where=where, timezone="Europe/Brussels")).values
    assert (values.index[0], values.tolist()) == (times[0], [n + 0.5 for n in range(8)])
