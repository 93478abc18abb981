"""The series key `add`, and lists of columns, as a config gives them."""

import pandas as pd
import pytest
from studies import write_config, write_series

import derscen
from derscen.config.load import config_from
from derscen.data.loading import load_series
from derscen.errors import InputError

PRICE, DEMAND = "portfolio.grid.import_price", "portfolio.demand.history"
OUTSIDE = "portfolio.heat_pumps.house.outdoor_c"
HOUSE = {"loss_kw_per_c": 0.2, "capacity_kwh_per_c": 5, "max_kw": 3, "cop": 3}
HOUSE |= {"initial_c": 20, "min_c": 18, "max_c": 22}


@pytest.fixture
def loaded(tmp_path):
    def load(key, series, column="kW", values=(1, 2), others=None):
        write_series(tmp_path / "a.csv", column, values)
        site = {
            "horizon": {"periods": 2},
            "operation": {},
            "portfolio": {
                "grid": {"import_limit_kw": 9, "import_price": 0.2},
                "demand": {"history": "a.csv"},
            },
        }
        for dotted, value in {**(others or {}), key: {"file": tmp_path / "a.csv"} | series}.items():
            *parents, last = dotted.split(".")
            parent = site
            for name in parents:
                parent = parent.setdefault(name, {})
            parent[last] = value
        return load_series(config_from(site), [key], None).series[key]

    return load


@pytest.mark.parametrize("add", [0.14, "0.14", "14 p/kWh", "140 GBP/MWh", "£0.14/kWh"])
def test_a_price_is_scaled_and_then_added_to(loaded, add):
    series = loaded(PRICE, {"scale": 1.21, "add": add}, "GBP/MWh", [100, -200])
    assert series.values.tolist() == pytest.approx([0.261, -0.102])


@pytest.mark.parametrize("key", [DEMAND, "portfolio.demand.forecast", "portfolio.grid.import_limit_kw"])
@pytest.mark.parametrize("add", [0.5, "500 W"])
def test_a_power_gains_kilowatts_whatever_its_unit(loaded, tmp_path, key, add):
    others = {DEMAND: tmp_path / "a.csv"}
    assert loaded(key, {"add": add}, "Wh", [1000, -250], others).values.tolist() == [1.5, 0.25]


@pytest.mark.parametrize("add", [5, "5 K", "9 F"])
def test_a_temperature_gains_a_difference(loaded, add):
    series = loaded(OUTSIDE, {"add": add}, "°F", [32, 50], {"portfolio.heat_pumps.house": dict(HOUSE)})
    assert series.values.tolist() == pytest.approx([5, 15])


def test_pandas_data_is_added_to(loaded):
    data = pd.Series([0.1, 0.2], pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC"))
    assert loaded(PRICE, {"file": None, "data": data, "add": -0.05}).values.tolist() == pytest.approx(
        [0.05, 0.15]
    )


def test_every_issue_is_added_to(loaded, tmp_path):
    rows = [f"2023-12-3{n}T00:00Z,2024-01-01T0{hour}:00Z,{n + hour}" for n in (0, 1) for hour in (1, 2)]
    (tmp_path / "b.csv").write_text("\n".join(["issued,time,GBP/kWh", *rows]))
    series = loaded(PRICE, {"file": tmp_path / "b.csv", "issue_column": "issued", "add": 10})
    assert series.issues["value"].tolist() == [11, 12, 12, 13]


@pytest.mark.parametrize(
    ("key", "add", "message"),
    [
        (PRICE, "14 kW", "not in a unit of price"),
        (PRICE, "0.1 EUR/kWh", "not in the study's currency"),
        (PRICE, "0,14", "decimals with a point"),
        (DEMAND, "14 p/kWh", "not in a unit of power"),
        ("portfolio.solar.roof.history", 1, "shares of a capacity"),
    ],
)
def test_an_amount_with_no_meaning_is_refused(loaded, key, add, message):
    others = {"portfolio.solar.roof.capacity_kw": 2} if "solar" in key else {}
    with pytest.raises(InputError, match=rf"{key}\.add: .*{message}"):
        loaded(key, {"add": add}, others=others)


def test_the_bill_of_a_backtest_sums_registers_and_adds_fees(tmp_path):
    rows = [f"2019-01-01T{hour:02}:00Z,{'1,' if hour < 7 else ',2'},100" for hour in range(24)]
    (tmp_path / "meter.csv").write_text("\n".join(["time,night (kWh),day (kWh),spot (GBP/MWh)", *rows]))
    price = {"file": "meter.csv", "column": "spot", "scale": 1.21, "add": "14 p/kWh"}
    site = {
        "horizon": {"periods": 2},
        "operation": {},
        "portfolio": {
            "grid": {"import_limit_kw": 9, "import_price": price},
            "demand": {"load_kw": {"file": "meter.csv", "column": ["night", "day"]}},
        },
        "backtest": {"start": "2019-01-01", "end": "2019-01-01", "methods": ["passive"]},
    }
    result = derscen.Study(write_config(tmp_path, site), out=tmp_path / "out").backtest()
    assert result.summary.set_index("method")["cost"]["passive"] == pytest.approx((7 + 2 * 17) * 0.261)
