"""Units, capacity, windows, gaps and steps."""

import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from numpy import nan

from derscen.errors import InputError
from derscen.series.load import load_output_share, load_power, load_price, require_fittable

NINJA = '# Renewables.ninja, synthetic\n# Units: time in UTC, electricity in kW\n# {"capacity": "150"}\n'


def power(source, step_hours=1, **options):
    return load_power(source, step_hours=step_hours, key="load", **options)


def price(source, currency="GBP"):
    return load_price(source, step_hours=1, key="price", currency=currency)


def share(source, capacity_kw=1000):
    return load_output_share(source, step_hours=1, key="history", capacity_kw=capacity_kw)


def assert_values(series, expected):
    np.testing.assert_allclose(series.values, expected)


def test_a_source_needs_no_heavy_import():
    script = "import sys, derscen.series.source; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("name", "kw"),
    [("P (MW)", 2000), ("loadKW", 2), ("Use [kWh]", 4), ("e_wh", 0.004), ("kWh/h", 2), ("2 MW unit (kW)", 2)],
)
def test_power_units(regular, name, kw):
    assert_values(power(regular([1, 3], name, step="30min", scale=3)), [3 * kw])


@pytest.mark.parametrize(
    ("name", "per_kwh"),
    [
        ("Price (£/MWh)", 0.02),
        ("Unit rate (p/kWh)", 0.2),
        ("GBp/kWh", 0.2),
        ("price_gbp_per_kwh", 20),
        ("price_per_mwh", 0.02),
        ("Price in pence (per kWh)", 0.2),
    ],
)
def test_price_units(regular, name, per_kwh):
    series = price(regular([20, 20], name))
    assert_values(series, [per_kwh] * 2)
    assert series.warnings == ()


@pytest.mark.parametrize("name", ["Price", "Price (MWh)", "gCO2/kWh", "mills per kWh", "k€/MWh"])
def test_an_unclear_price_unit_is_asked_for(regular, name):
    with pytest.raises(InputError, match=r"price\.unit"):
        price(regular([20, 20], name))


def test_another_currency_warns_unless_scaled(regular):
    euros = regular([20, 30], "ct/kWh")
    assert "price.scale to the exchange rate" in price(euros).warnings[0]
    assert price(euros, "EUR").warnings == price(replace(euros, scale=0.85)).warnings == ()


def test_a_given_unit_wins_with_a_warning(regular):
    series = power(regular([1, 2], unit="mw"))
    assert_values(series, [1000, 2000])
    assert "in kW, but it was read as MW" in series.warnings[0]


def test_a_running_total_warns(regular):
    assert "running total" in power(regular(range(60), "kWh")).warnings[0]


@pytest.mark.parametrize("load", [power, price])
def test_capacity_is_only_for_histories(regular, load):
    with pytest.raises(InputError, match=r"\.capacity only on a wind or solar history"):
        load(regular([1, 2], capacity=5))


def test_capacity_from_the_header(source):
    series = share(
        source(f"{NINJA}time,wind_speed,electricity\n2019-01-01 00:00,5,15\n2019-01-01 01:00,9,75")
    )
    assert_values(series, [0.1, 0.5])
    assert (series.synthetic, series.warnings) == (True, ())


def test_capacity_is_in_the_columns_power_unit(regular):
    assert_values(share(regular([1, 2], "MWh", step="30min", capacity=6)), [0.5])
    assert_values(share(regular([1, 2], "value", capacity=4, scale=0.5)), [0.125, 0.25])
    assert_values(share(regular([10, 50], "Output (%)")), [0.1, 0.5])


def test_output_that_fits_the_site_is_taken_as_its_own(regular):
    series = share(regular([0.1, 0.9], "MW"))
    assert_values(series, [0.1, 0.9])
    assert "history.capacity" in series.warnings[0]


@pytest.mark.parametrize(
    ("values", "name", "capacity", "message"),
    [
        ([10, 150], "kW", None, "peaks at 150 kW. Set history.capacity"),
        ([10, 1500], "kW", None, "peaks at 1500 kW. Set history.capacity"),
        ([0.1, 0.9], "value", None, "peaks at 0.9. Set history.capacity"),
        ([1, 2], "MW", 2000, "1000 times too large"),
        ([1, 2000], "kW", 2, "line 3: 2000 kW is far above"),
        ([-30, 80], "kW", 100, "line 2: -30 kW is too far below zero"),
        ([0.1, 0.9], "%", None, "history.unit to share"),
    ],
)
def test_capacity_faults(regular, values, name, capacity, message):
    with pytest.raises(InputError, match=message):
        share(regular(values, name, capacity=capacity))


def test_slight_excess_is_clipped_and_counted(regular):
    series = share(regular([-1, -2, 50, 103], capacity=100))
    assert_values(series, [0, 0, 0.5, 1])
    assert "2 values slightly below zero" in series.warnings[0]
    assert "1 value slightly above" in series.warnings[1]


def test_short_gaps_are_filled_and_long_ones_are_not(regular):
    series = power(regular([0, "NA", "n/e", 3, "-", "", "#N/A", "nan", 8, -999, 10]))
    assert_values(series, [0, 1, 2, 3, nan, nan, nan, nan, 8, 9, 10])
    assert "filled 3 missing values in 2 gaps" in series.warnings[1]
    assert "left 4 missing values in 1 gap" in series.warnings[2]


def test_no_filling_leaves_any_incomplete_step_empty(regular):
    assert_values(power(regular([1, 3, 5, "", 7, 9], step="30min", max_gap_hours=0)), [2, nan, 8])


def test_values_outside_the_window_have_no_effect(regular):
    window = {"start": datetime(2021, 1, 15, 1), "end": datetime(2021, 1, 15, 4, tzinfo=UTC)}
    assert_values(share(regular([900, "", 2, 3, "", -900], capacity=10, **window)), [nan, 0.2, 0.3, nan])


@pytest.mark.parametrize(
    ("end", "hours"),
    [
        (date(2021, 7, 15), 24),
        (datetime(2021, 7, 15, 5), 6),
        (datetime(2021, 7, 15, 5, 10), 5),
        (datetime(2021, 7, 15, 5, 59), 6),
    ],
)
def test_the_window_is_on_the_files_clock_and_includes_its_end(regular, end, hours):
    source = regular([1] * 200, step="30min", first="2021-07-14", timezone="Europe/London")
    values = power(replace(source, start=date(2021, 7, 15), end=end)).values
    assert (values.index[0], len(values)) == (pd.Timestamp("2021-07-14 23:00", tz="UTC"), hours)


def test_a_window_outside_the_file(regular):
    source = regular([1, 2])
    for outside in ({"start": date(2022, 1, 1)}, {"end": date(2020, 1, 1)}):
        with pytest.raises(InputError, match="covers 2021-01-15 00:00 to 2021-01-15 02:00 UTC"):
            power(replace(source, **outside))
    assert "lacks the end of the window" in power(replace(source, end=date.max)).warnings[0]


def test_coarse_data_is_held_with_a_warning(regular):
    series = power(regular([1, 2], "kWh"), step_hours=0.5)
    assert_values(series, [1, 1, 2, 2])
    assert "held constant" in series.warnings[0]


def test_daily_energy_over_a_short_day(source):
    text = "date,kWh\n2021-03-26,24\n2021-03-27,24\n2021-03-28,23\n2021-03-29,24\n"
    assert_values(power(source(text, timezone="Europe/London")), [1] * 95)


def test_the_grid_of_steps(regular):
    half_past = pd.Timestamp("2021-01-15 00:30", tz="UTC")
    assert power(regular([1, 2], first="2021-01-15 00:30")).values.index[0] == half_past
    halves = regular([1, 2, 3, 4, 5], step="30min")
    assert_values(power(halves), [1.5, 3.5])
    assert_values(power(halves, origin=half_past + pd.Timedelta(days=9)), [2.5, 4.5])
    assert_values(power(regular([0, 3, 6], step="40min")), [1, 5])


def test_too_many_steps(regular):
    with pytest.raises(InputError, match="past the limit of 10,000,000"):
        power(regular(range(200), step="1D"), step_hours=1 / 3600)


def test_require_fittable(regular):
    require_fittable(power(regular([1, 2, 3])), key="history", min_points=3)
    with pytest.raises(InputError, match=r"\.csv: the history is too short: it has 2 values.*history\.start"):
        require_fittable(power(regular([1, 2, ""])), key="history", min_points=3)
    with pytest.raises(InputError, match="constant at 4"):
        require_fittable(power(regular([4, 4, 4])), key="history", min_points=3)
