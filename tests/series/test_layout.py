"""Files, tables, columns and numbers."""

import io
import os
import zipfile
from dataclasses import replace
from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series import files, workbook
from derscen.series.inspection import inspect_file
from derscen.series.load import load_output_share, load_power
from derscen.series.source import SeriesSource


def table(*values, header="time,kW", separator=","):
    rows = (f"2021-01-15 {hour:02}:00{separator}{value}" for hour, value in enumerate(values))
    return "\n".join([header, *rows]) + "\n"


def book(**sheets):
    made, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    made.save(content)
    return content.getvalue()


def power(source):
    return load_power(source, step_hours=1, key="load")


@pytest.mark.parametrize(
    "text",
    [
        table(1, 2, 3, header="time,power\nUTC,kW"),
        table(1, 2, 3, header="time,power_kw\n-,-"),
        table(1, 2, 3, header='"TOA5","mast"\n"TIMESTAMP","P"\n"TS","kW"\n"","Avg"'),
        table(1, 2, 3, header="Site,Hill\ntime,kW"),
        table(1, 2, 3, header="Unit: kW\ntime,value"),
        table(1, 2, 3, header=",power_kw"),
        table(1, 2, 3, header="sep=;\ntime;kW", separator=";"),
        table(1, 2, 3, header="date time kW", separator="   "),
        table("1 kW", "2 kW", "3 kW", header="time,value"),
        table(1, 2, 3) + "# end of export\n",
        table(1, 2, 3) + "Exported 2024-01-01\n",
        table(1, 2) + "time,kW\n2021-01-15 02:00,3\n",
        table('1,"two\nlines"', "2,", "3", header="time,kW,remark"),
        table("1 kW", "2000 W", "0.003 MW", header="time,value"),
        table('1,"a', "2,b", "3,c", header="time,kW,remark"),
        table("+1", "2e0", "3."),
    ],
)
def test_layouts_of_the_same_series(source, text):
    assert power(source(text)).values.tolist() == [1, 2, 3]


def test_a_file_without_a_header_keeps_its_first_row(source):
    assert power(source(table("1,5", "2,6", header=""), column=3, unit="kW")).values.tolist() == [5, 6]


def test_a_totals_row_is_left_out_with_a_warning(source):
    series = power(source(table(1, 2, 3) + "Total,6\n"))
    assert series.values.tolist() == [1, 2, 3]
    assert "line 5: 'Total, 6'" in series.warnings[0]


@pytest.mark.parametrize(
    "headings",
    [
        [f"{slot // 2:02}:{slot % 2 * 30:02}" for slot in range(48)],
        [f"{slot // 2 % 24:02}:{slot % 2 * 30:02}" for slot in range(1, 49)],
        [f"HH{slot}" for slot in range(1, 49)],
    ],
)
def test_a_row_for_each_day(source, headings):
    days = [f"7001,{15 + day}/01/2021," + ",".join(str(48 * day + n) for n in range(48)) for day in range(2)]
    series = power(source("\n".join(["MPAN,Date," + ",".join(headings), *days]), unit="kWh"))
    assert series.values.index[0] == pd.Timestamp("2021-01-15", tz="UTC")
    assert series.values.tolist() == [4 * hour + 1 for hour in range(48)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,kW\n", "no rows of data"),
        ("kW\n1\n2\n3\n", "no rows of data"),
        (bytes(range(256)) * 4, "binary"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"PAR1 cut short", "cannot be opened as Parquet"),
        (table(1), "only one time"),
        (table(1, "2,5", 3), "line 3 has more cells than the header's 2"),
        (table(1, "about 2", 3), "line 3: 'about 2' in column 'kW' is not a number"),
        (table("1 kW", "2 kWh", "3 kW"), "line 3: '2 kWh'"),
        (table(1, '"2', 3), "line 3: '\"2' in column 'kW' is not a number"),
        (table(1, 2, 3, 4).replace("2021-01-15 01", "2021-O1-15 01"), "line 3: .* is not a date"),
        (table(1, 2, 3, 4).replace("2021-01-15 00", "2021-O1-15 00"), "line 2: .* is not a date"),
        (table(1, 2, 3) + "time,MW\n2021-01-15 03:00,4\n", "line 5"),
        (table("1.5", "2.5", "3,5", header="time;kW", separator=";"), "line 4: '3,5'.*load.decimal"),
        (table(",7", ",8", header="time,power (kW),id"), "'power \\(kW\\)' does not hold numbers"),
        (table("1,2", "3,4", header="time,a (kW),b (kW)"), r"load.column to one of 'a \(kW\)', 'b \(kW\)'"),
        (table(1, 2, header="time,value"), "load.unit"),
    ],
)
def test_faults_name_the_file_the_cause_and_the_key(source, content, message):
    faulty = source(content)
    with pytest.raises(InputError, match=message) as error:
        power(faulty)
    assert str(faulty.file) in str(error.value)
    assert "load." in str(error.value)


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "does not exist"), (".", "is a folder")])
def test_a_path_that_is_no_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        power(SeriesSource(file=tmp_path / name))


@pytest.mark.parametrize("column", ["Wind Power (kW)", "wind power", "WIND_POWER", "wind_power_kw", 3, "3"])
def test_column_in_any_spelling(source, column):
    text = table("9,1", "9,2", header="time,solar_kw,Wind Power (kW)")
    assert power(source(text, column=column)).values.tolist() == [1, 2]


def test_columns_of_one_name_are_told_apart_by_position(source):
    with pytest.raises(InputError, match=r"load\.column to a position: 2 for"):
        power(source(table("9,1", "9,2", header="time,p_kw,p_mw"), column="p"))


@pytest.mark.parametrize(("name", "column"), [("wind_speed", None), ("v (m/s)", "v")])
def test_wind_speed_is_not_taken_for_output(regular, name, column):
    with pytest.raises(InputError, match=r"does not look like output|not a unit of power"):
        load_output_share(
            regular([5, 9], name, column=column, capacity=10), step_hours=1, key="k", capacity_kw=1
        )


def test_a_mark_before_three_digits_is_settled_or_asked_for(source):
    unclear = source(table("1.234", "987", header="time;kW", separator=";"))
    with pytest.raises(InputError, match=r"line 2: '1\.234'.*load\.decimal"):
        power(unclear)
    assert power(replace(unclear, decimal=",")).values.tolist() == [1234, 987]
    assert power(replace(unclear, decimal=".")).values.tolist() == [1.234, 987]
    with_neighbour = source(table("1.234;0,5", "987;1", header="time;kW;x", separator=";"))
    assert power(with_neighbour).values.tolist() == [1234, 987]


def test_encoding_can_be_given(source):
    content = table("1,5", "2,6", header="time,Ток,Мощь").encode("koi8-r")
    assert power(source(content, encoding="koi8-r", column="мощь", unit="kW")).values.tolist() == [5, 6]
    for encoding in ("utf-8", "no such thing"):
        with pytest.raises(InputError, match=r"load\.encoding"):
            power(source(content, encoding=encoding))


def test_sheets(source):
    def rows(*values):
        return [["Date", "Time", "kW"], *([date(2021, 1, 15), time(n), v] for n, v in enumerate(values))]

    notes = [["Exported", datetime(2024, 5, 1)], ["By the meter operator"]]
    assert power(source(book(Notes=notes, Data=rows(1.234, 2.345)))).values.tolist() == [1.234, 2.345]
    both = source(book(North=rows(1, 2), South=rows(3, 4)))
    with pytest.raises(InputError, match=r"load\.sheet to one of 'North', 'South'"):
        power(both)
    assert power(replace(both, sheet="south")).values.tolist() == [3, 4]
    with pytest.raises(InputError, match="not a workbook"):
        power(source(table(1, 2), sheet="South"))


def test_limits(source, monkeypatch):
    far_cell, content = openpyxl.Workbook(), io.BytesIO()
    far_cell.active["A1"] = far_cell.active["ZZ1000000"] = 1
    far_cell.save(content)
    with pytest.raises(InputError, match="past the limit of 50,000,000 cells"):
        power(source(content.getvalue()))

    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to"):
        power(source(book(Data=[[1]])))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="past the limit"):
        power(source(table(1, 2)))


def test_a_zip_archive_is_to_be_unpacked(source):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("data.csv", table(1, 2))
    with pytest.raises(InputError, match="Unpack it"):
        power(source(content.getvalue()))


def test_a_file_is_parsed_again_only_when_it_changes(source):
    cached = source(table(1, 2))
    first = power(cached).values
    first.iloc[0] = 99
    modified_ns = cached.file.stat().st_mtime_ns
    cached.file.write_text(table(3, 4), newline="")
    os.utime(cached.file, ns=(modified_ns, modified_ns))
    assert power(replace(cached, scale=2)).values.tolist() == [2, 4]
    os.utime(cached.file, ns=(modified_ns, modified_ns + 10**9))
    assert power(cached).values.tolist() == [3, 4]


def test_inspection(source):
    text = table("0,1", "", "0,30000000000000004", header="Zeit (UTC+1);Leistung [MW]", separator=";")
    found = inspect_file(source(text, max_gap_hours=0))
    expected = {"separator": "semicolon", "header line": "1", "unit": "MW", "step": "1 h", "rows": "3"}
    assert expected.items() <= dict(found.facts).items()
    assert found.to_csv() == (
        "time,value\n2021-01-14T23:00:00Z,0.1\n2021-01-15T00:00:00Z,\n2021-01-15T01:00:00Z,0.30000000000000004\n"
    )
    with pytest.raises(InputError, match="Set --column to one of"):
        inspect_file(source(table("1,2", "3,4", header="time,a,b")))


def test_inspection_keeps_energy_as_energy(regular):
    found = inspect_file(regular([1, 2, 3, 4], "kWh", step="30min"), step_hours=1)
    assert (found.values.tolist(), dict(found.facts)["unit"]) == ([3, 7], "kWh per 1 h")
