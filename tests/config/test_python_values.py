"""Configs given as Python mappings, with pandas Series in them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from derscen.config import SeriesSpec, config_from, with_values
from derscen.data.loading import load_series
from derscen.errors import InputError

TIMES = pd.date_range("2024-07-01", periods=4, freq="30min", tz="Europe/London")
SERIES = pd.Series([1.0, 3.0, 5.0, 7.0], TIMES)
PRICE, WIND = "portfolio.grid.import_price", "portfolio.wind.w.history"
SITE = {
    "horizon": {"periods": 2, "start": "2024-06-30 23:00"},
    "portfolio": {
        "grid": {"import_limit_kw": np.array([5, 6]), "import_price": SERIES},
        "wind": {"w": {"capacity_kw": 100, "history": SERIES}},
    },
    "starts": [0],
}


def loaded(key, values=None):
    return load_series(config_from(SITE, values), [key], None).series[key]


@pytest.mark.parametrize("key", [PRICE, WIND])
def test_a_bare_series_is_in_the_configs_own_units(key):
    series = loaded(key)
    assert series.values.tolist() == pytest.approx([2, 6])
    assert (series.values.index[0], series.timezone, series.warnings) == (TIMES[0], "Europe/London", ())


def test_a_series_takes_the_keys_of_a_file():
    assert loaded(PRICE, {f"{PRICE}.unit": "p/kWh"}).values.tolist() == pytest.approx([0.02, 0.06])
    assert loaded(WIND, {WIND: {"data": SERIES, "capacity": 10}}).values.tolist() == pytest.approx([20, 60])


def test_a_naive_index_follows_the_zone_or_warns():
    naive = SERIES.tz_localize(None)
    assert loaded(PRICE, {PRICE: {"data": naive, "timezone": "Europe/London"}}).values.index[0] == TIMES[0]
    assert "a pandas Series: states no time zone" in loaded(PRICE, {PRICE: naive}).warnings[0]


def test_a_config_with_series_is_a_value():
    config = config_from(SITE)
    spec = config.series()[PRICE]
    assert pickle.loads(pickle.dumps(config)) == config == with_values(config, {}, Path())
    assert {spec} == {SeriesSpec.model_validate(SERIES.copy())}
    assert spec.digest() in json.dumps(config.model_dump(mode="json"))
    assert spec.digest() != SeriesSpec.model_validate(SERIES + 1).digest()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (SERIES.reset_index(drop=True), "not a DatetimeIndex"),
        (SERIES.to_frame(), "a DataFrame is not a pandas Series"),
        (SERIES.map("{} kW".format), "does not hold numbers"),
        ({"data": SERIES, "column": "a"}, "suits only a file"),
        ({"data": SERIES, "published_at": "25:00"}, "not a time of day"),
    ],
)
def test_unusable_series_are_refused(value, message):
    with pytest.raises(InputError, match=message):
        config_from(SITE, {PRICE: value})


def test_files_of_a_mapping_are_relative_to_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spec = config_from(SITE, {f"{WIND}.file": "wind.csv"}).series()[WIND]
    assert (spec.file, spec.data, spec.digest()) == (tmp_path.resolve() / "wind.csv", None, None)
