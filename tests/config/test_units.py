"""Values with units, and defaults that bring a warning."""

import pytest

from derscen.config import config_from
from derscen.data.loading import load_profiles
from derscen.schema.units import number_in


@pytest.mark.parametrize(
    ("value", "key", "number"),
    [
        ("50 MW", "power_kw", 50_000),
        ("800W", "wind_kw.price", 0.8),
        ("100 MWh", "storage_kwh.battery", 100_000),
        ("1e-3\xa0GWh", "max_kwh", 1000),
        ("12.5", "max_kwh", 12.5),
        ("15 p/kWh", "import_price", 0.15),
        ("15 GBp/kWh", "import_price", 0.15),
        ("85 GBP/MWh", "cost", 0.085),
        ("-£85 per MWh", "export_price", -0.085),
        ("85/MWh", "shedding_cost", 0.085),
        ("20000 GBP/MW/month", "price_per_kw", 20),
        ("30 min", "step_hours", 0.5),
        ("2 h", "time_limit_seconds", 7200),
        ("68 °F", "min_c", 20),
        ("293.15 K", "indoor_c.house", 20),
        ("-5 deg C", "outdoor_c", -5),
        ("200 W/K", "loss_kw_per_c", 0.2),
    ],
)
def test_an_amount_is_held_in_the_unit_of_its_key(value, key, number):
    assert number_in(value, key, "GBP") == number


@pytest.mark.parametrize(
    ("value", "key", "message"),
    [
        ("50 MW", "max_kwh", "not in a unit of energy"),
        ("15 p", "import_price", "GBP/kWh or GBP/MWh"),
        ("85 EUR/MWh", "import_price", "not in the study's currency, GBP"),
        ("15 ct/kWh", "import_price", "not in the study's currency, GBP"),
        ("1,000 kW", "power_kw", "no thousands marks"),
        ("3 kW", "cop", "a unit only where the key has one"),
        ("1e300 GW", "power_kw", "not a finite number"),
        (10**400, "power_kw", "too large"),
        (True, "power_kw", "not a number"),
    ],
)
def test_a_wrong_amount_is_explained(value, key, message):
    with pytest.raises(ValueError, match=message):
        number_in(value, key, "GBP")


def test_a_config_takes_units_alone_and_in_lists(load):
    config = load(
        "currency=EUR",
        "portfolio.storage.cell.max_kwh=100 MWh",
        "portfolio.grid.import_price=[15 ct/kWh, 85 EUR/MWh, 0.2]",
    )
    assert config.portfolio.storage["cell"].max_kwh == 100_000
    assert config.portfolio.grid.import_price == (0.15, 0.085, 0.2)


def test_a_foreign_price_is_refused_at_its_place(problem):
    found = problem("portfolio.grid.import_price=[0.1, 85 EUR/MWh, 0.2]")
    assert "portfolio.grid.import_price: item 2: '85 EUR/MWh' is not in the study's currency" in found


SPIKE = {
    "horizon": {"periods": 2},
    "portfolio": {"grid": {"import_limit_kw": 100, "import_price": [11.8, 0.1]}, "demand": {"load_kw": 10}},
    "starts": [0],
}
SERVED = {"portfolio.demand.shedding_cost": 12}


def warnings(values):
    return " ".join(load_profiles(config_from(SPIKE, values))[1].warnings)


def test_a_price_above_the_shedding_cost_is_warned_about():
    assert "rises to 11.8 per kWh, above portfolio.demand.shedding_cost of 6" in warnings({})
    assert not warnings(SERVED)
    chain = {"kind": "given", "offsets": [0, "1000 GBP/MWh"], "transition": [[0.5, 0.5]] * 2}
    assert "rises to 12.8" in warnings(SERVED | {"uncertainty.price": chain})


def test_an_export_price_without_a_limit_is_warned_about():
    selling = SERVED | {"portfolio.grid.export_price": 0.05}
    assert "export_limit_kw is 0 by default" in warnings(selling)
    assert not warnings(selling | {"portfolio.grid.export_limit_kw": 5})


def test_a_start_in_utc_beside_a_local_file_is_warned_about(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("time,p/kWh\n" + "".join(f"2024-07-01 0{hour}:00,10\n" for hour in range(5)))
    local = {
        "horizon.start": "2024-07-01 00:00",
        "portfolio.grid.import_price": {"file": file, "timezone": "Europe/London"},
    }
    assert "Set horizon.timezone" in warnings(local)
    assert not warnings(local | {"horizon.timezone": "Europe/London"})
