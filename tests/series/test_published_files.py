"""Real exports, and made-up values in the layouts of real exports."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.inspection import inspect_file
from derscen.series.load import load_output_share, load_power, load_price
from derscen.series.source import SeriesSource

LAYOUTS = Path(__file__).parent / "layouts"
YEAR_2019 = (8760, "2019-01-01 00:00", "2019-12-31 23:00")
SMARD = "smard_forecast_2023_2024.csv"
SMARD_WIND = "Wind Onshore [MWh] Berechnete Auflösungen"
REAL_FILES = {
    "ninja_wind_highlands_2019.csv": (None, *YEAR_2019, 49.7766),
    "ninja_wind_angus_2019.csv": (None, *YEAR_2019, 8480290.7664),
    "ninja_pv_highlands_2019.csv": (None, *YEAR_2019, 23.9965),
    "ninja_wind_resaved_2019.csv": (None, *YEAR_2019, 0.2558),
    "neso_demand_2019.csv": ("ND", 17520, "2019-01-01 00:00", "2019-12-31 23:30", 29357.6404),
    "neso_metered_wind_2020_2021.csv": (
        "Scottish Wind Output", 17520, "2020-03-31 23:00", "2021-03-31 22:30", 1823.0249,
    ),
    "elexon_prices_2019_2023.csv": (
        "System Buy Price(£/MWh)", 66242, "2019-04-07 23:00", "2023-01-16 23:30", 100.8521,
    ),
    "elexon_generation_2022.csv": ("WIND", 10414, "2022-01-01 00:00", "2022-08-05 22:30", 6691.618),
    SMARD: (SMARD_WIND, 17544, "2022-12-31 23:00", "2024-12-31 22:00", 13162.1514),
}  # fmt: skip


@pytest.mark.parametrize("name", REAL_FILES)
def test_real_file_gives_its_known_values_without_a_warning(real_data, name):
    column, rows, first, last, mean = REAL_FILES[name]
    timezone = "Europe/Berlin" if name == SMARD else None
    found = inspect_file(SeriesSource(file=real_data / name, column=column, timezone=timezone))
    assert found.values.count() == len(found.values) == rows
    assert list(found.values.index[[0, -1]]) == [pd.Timestamp(first, tz="UTC"), pd.Timestamp(last, tz="UTC")]
    assert found.values.mean() == pytest.approx(mean, abs=5e-5)
    assert found.warnings == ()


ESTONIA = (8760, "2023-01-01 00:00", "2023-12-31 23:00")
SITE_FILES = [  # the file, its column and zone; then its rows with a value, and its first and last time
    ("ausgrid_home_2011_2012.csv", "GC", "UTC", 17568, "2011-07-01 00:00", "2012-06-30 23:30"),
    ("entsoe_estonia_generation_2023.csv", "Wind Onshore", None, 8759, *ESTONIA[1:]),
    ("entsoe_estonia_forecast_2023.csv", "Generation - Wind Onshore [MW] Day Ahead", None,
     8736, *ESTONIA[1:]),
    ("entsoe_gb_day_ahead_2015_2020.parquet", None, None, None, "2014-12-18 23:00", "2020-12-31 22:00"),
    ("ucsd_office_2016_2020.csv", "RealPower", "America/Los_Angeles", None,
     "2016-04-05 07:00", "2020-03-01 07:45"),
    ("belgium_weather_2024_2025.csv", "temperature_2m", None, 16032, "2023-12-31 00:00", "2025-10-28 23:00"),
    ("belgium_day_ahead_2024_2025.csv", None, None, None, "2023-12-31 23:00", "2025-10-21 21:45"),
    ("octopus_agile_2022_2023.csv", "Agile Import", "Europe/London", None,
     "2022-11-01 00:00", "2023-12-20 23:30"),
]  # fmt: skip


@pytest.mark.parametrize(("name", "column", "timezone", "rows", "first", "last"), SITE_FILES)
def test_a_sites_file_gives_the_values_that_pandas_finds(
    real_data, name, column, timezone, rows, first, last
):
    found = inspect_file(
        SeriesSource(file=real_data / name, column=column, timezone=timezone, max_gap_hours=0)
    )
    raw = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(real_data / name)
    cells = raw.iloc[:, -1] if column is None else raw.loc[:, raw.columns.str.startswith(column)].iloc[:, 0]
    expected = pd.to_numeric(cells, errors="coerce").dropna()
    np.testing.assert_allclose(np.sort(found.values.dropna()), np.sort(expected))
    assert rows in (None, len(expected))
    assert list(found.values.index[[0, -1]]) == [pd.Timestamp(first, tz="UTC"), pd.Timestamp(last, tz="UTC")]
    assert all("unfilled" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("name", "capacity"),
    [
        ("ninja_wind_highlands_2019.csv", 150),
        ("ninja_wind_angus_2019.csv", 16_400_000),
        ("ninja_pv_highlands_2019.csv", 250),
        ("ninja_wind_resaved_2019.csv", 1),
    ],
)
def test_ninja_header_gives_the_capacity(real_data, name, capacity):
    series = load_output_share(SeriesSource(file=real_data / name), step_hours=1, key="k", capacity_kw=1000)
    assert series.values.mean() == pytest.approx(REAL_FILES[name][-1] / capacity, rel=2e-4)
    assert (series.synthetic, series.warnings) == (False, ())


def test_smard_shows_a_clock_change_so_its_zone_is_asked_for(real_data):
    with pytest.raises(InputError, match=r"--timezone .*Europe/Berlin"):
        inspect_file(SeriesSource(file=real_data / SMARD, column="wind onshore"))


def test_metered_wind_needs_only_its_capacity(real_data):
    file = real_data / "neso_metered_wind_2020_2021.csv"
    july = {"start": date(2020, 7, 1), "end": date(2020, 7, 31)}
    source = SeriesSource(file=file, column="scottish wind output", capacity=7000, **july)
    series = load_output_share(source, step_hours=1, key="k", capacity_kw=1000)
    assert (series.timezone, series.values.count()) == ("Europe/London", 31 * 24)
    assert series.values.index[0] == pd.Timestamp("2020-06-30 23:00", tz="UTC")


@pytest.mark.parametrize(
    ("name", "first", "prices"),
    [
        ("entsoe_autumn.csv", "2020-10-24 22:00", [21.5, 12, -3.25, -7.75, 4]),
        ("entsoe_spring.csv", "2020-03-28 23:00", [18, 16.5, 11.25, 9]),
    ],
)
def test_entsoe_clock_changes(name, first, prices):
    series = load_price(SeriesSource(file=LAYOUTS / name), step_hours=1, key="k", currency="EUR")
    assert series.values.index[0] == pd.Timestamp(first, tz="UTC")
    assert (series.values * 1000).tolist() == pytest.approx(prices)
    assert (series.timezone, series.warnings) == ("Europe/Berlin", ())


def test_scada_is_averaged_to_hours():
    series = load_power(SeriesSource(file=LAYOUTS / "scada_10min.csv"), step_hours=1, key="k")
    assert series.values.index[0] == pd.Timestamp("2021-02-14", tz="UTC")
    assert series.values.tolist() == [20, 125]
