"""Temperatures, plain numbers, and files of several forecasts for each time."""

import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.load import load_plain, load_power, load_temperature


@pytest.mark.parametrize(
    ("name", "unit", "values"),
    [
        ("temperature_2m", None, [0, 10]),
        ("Outdoor (°F)", None, [32, 50]),
        ("temp_f", None, [32, 50]),
        ("Air temperature [K]", None, [273.15, 283.15]),
        ("t2m", "K", [273.15, 283.15]),
    ],
)
def test_temperatures_become_celsius(regular, name, unit, values):
    series = load_temperature(regular(values, name, unit=unit), step_hours=1, key="k")
    assert series.values.tolist() == pytest.approx([0, 10], abs=1e-9)
    assert not series.warnings


def test_unstated_kelvin_is_warned_about(regular):
    assert "k.unit" in load_temperature(regular([280, 281], "t2m"), step_hours=1, key="k").warnings[0]


def test_plain_numbers_have_no_unit(regular):
    assert load_plain(regular([3, 4], "COP"), step_hours=2, key="k").values.tolist() == [3.5]
    with pytest.raises(InputError, match="has no unit"):
        load_plain(regular([3, 4]), step_hours=1, key="k")


def test_each_issue_is_resampled_alone(source):
    rows = [
        f"2024-07-01 {issued},2024-07-01 {time},{value}"
        for issued, times, values in [
            ("09:00", ["13:00", "13:30", "14:00", "14:30", "15:00"], [10, 20, 30, 40, 50]),
            ("06:00", ["12:00", "12:30", "13:00", "13:30"], [1, 2, 3, 4]),
        ]
        for time, value in zip(times, values, strict=True)
    ]
    file = source("\n".join(["run,time,MW", *rows]), issue_column="run", timezone="Europe/London")
    series = load_power(file, step_hours=1, key="k")
    hour = {hour: pd.Timestamp(2024, 7, 1, hour, tz="UTC") for hour in range(24)}
    assert series.issues.to_dict("list") == {
        "issued": [hour[5], hour[5], hour[8], hour[8]],
        "time": [hour[11], hour[12], hour[12], hour[13]],
        "value": [1500, 3500, 15000, 35000],
    }
    assert series.values.to_dict() == {hour[11]: 1500, hour[12]: 15000, hour[13]: 35000}
