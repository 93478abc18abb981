"""Continuous backtests on real data:  python -m benchmarks.sites DATA_FOLDER [SITE]...

docs/reference/data-sources.md lists the files that the folder must hold. Results go to results/sites/.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import derscen
from benchmarks.memory import PeakMemory
from benchmarks.panel import building
from benchmarks.panel import home as panel_home
from derscen.report.amounts import amount, interval

Raw = dict[str, Any]
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
LOSSES = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}


def home(data: Path) -> Raw:
    """Pierre Haessig's solar home bench. Every day of its file has 48 rows, so the clock is UTC."""
    meter = {"file": data / "ausgrid_home_2011_2012.csv", "unit": "kW", "timezone": "UTC"}
    meter |= {"start": "2011-10-29", "end": "2011-11-27"}
    tariff = [{"to": "06:00", "value": 0.1}, {"value": 0.2}]
    return {
        "currency": "EUR",
        "horizon": {"periods": 96, "step_hours": 0.5},
        "operation": {},
        "portfolio": {
            "grid": {"import_limit_kw": 3, "import_price": {"timetable": tariff}},
            "demand": {"history": meter | {"column": "GC"}},
            "storage": {"battery": {"max_kwh": 8, "initial_kwh": 4, "power_kw": 16}},
            "solar": {"roof": {"capacity_kw": 4, "history": meter | {"column": "GG", "capacity": 1.04}}},
        },
        "backtest": {"start": "2011-11-29", "end": "2011-12-28"},
    }


def home_year(data: Path) -> Raw:
    return home(data) | {
        "operation": {"fit_days": 30},
        "backtest": {"start": "2011-08-01", "end": "2012-06-25"},
    }


def _weak_grid(year: int, history: Raw, **forecast: Raw) -> Raw:
    turbine = {"capacity_kw": 1000, "history": history | {"start": f"{year}-01-01", "end": f"{year}-06-30"}}
    return {
        "horizon": {"periods": 48},
        "operation": {},
        "portfolio": {
            "grid": {"import_limit_kw": 200, "import_price": 0.15},
            "demand": {"load_kw": 400},
            "storage": {"battery": {"max_kwh": 2000, "initial_kwh": 1000, "power_kw": 500, **LOSSES}},
            "generators": {"diesel": {"max_kw": 100, "cost": 0.4}},
            "wind": {"turbine": turbine | forecast},
        },
        "backtest": {"start": f"{year}-07-01", "end": f"{year}-12-31"},
    }


def weak_grid(data: Path) -> Raw:
    return _weak_grid(2019, {"file": data / "ninja_wind_highlands_2019.csv"})


def weak_grid_forecast(data: Path) -> Raw:
    metered = {"file": data / "entsoe_estonia_generation_2023.csv", "timezone": "UTC", "capacity": 400}
    forecast = {"file": data / "entsoe_estonia_forecast_2023.csv", "published_at": "18:00", "capacity": 400}
    metered["column"] = "Wind Onshore - Actual Aggregated [MW]"
    forecast["column"] = "Generation - Wind Onshore [MW] Day Ahead/ BZN|EE"
    return _weak_grid(2023, metered, forecast=forecast)


def merchant(data: Path) -> Raw:
    history = {"file": data / "elexon_prices_2019_2023.csv", "column": "System Buy Price"}
    # Its column is named in euros, but holds pounds.
    forecast = {
        "file": data / "entsoe_gb_day_ahead_2015_2020.parquet",
        "unit": "GBP/MWh",
        "published_at": "12:00",
    }
    battery = {"max_kwh": 2000, "initial_kwh": 1000, "power_kw": 1000, "round_trip_efficiency": 0.88}
    price = {
        "kind": "markov",
        "history": history | {"start": "2019-04-09", "end": "2019-12-31"},
        "forecast": forecast,
    }
    return {
        "horizon": {"periods": 96, "step_hours": 0.5},
        "operation": {},
        "portfolio": {
            "grid": {"import_limit_kw": 1000, "export_limit_kw": 1000, "import_price": 0},
            "storage": {"battery": battery | {"wear_cost": 0.01}},
        },
        "uncertainty": {"price": price},
        "backtest": {"start": "2020-01-01", "end": "2020-12-30"},
    }


def office(data: Path) -> Raw:
    return building(data, "office")


def day_ahead_portfolio(data: Path) -> Raw:
    """configs/portfolio.yaml on real files, with the model that operation chooses."""
    raw = yaml.safe_load((Path(__file__).parents[1] / "configs" / "portfolio.yaml").read_text())
    portfolio, price = raw["portfolio"], raw["uncertainty"]["price"]["history"]
    portfolio["wind"]["hill"]["history"]["file"] = data / "ninja_wind_highlands_2019.csv"
    portfolio["wind"]["coast"]["history"]["file"] = data / "ninja_wind_angus_2019.csv"
    portfolio["solar"]["roofs"]["history"]["file"] = data / "ninja_pv_highlands_2019.csv"
    portfolio["demand"]["history"] |= {
        "file": data / "neso_demand_2019.csv",
        "column": "ND",
        "unit": "MW",
        "scale": 3e-5,
    }
    price |= {"file": data / "elexon_prices_2019_2023.csv", "column": "System Buy Price"}
    return {
        "horizon": {"periods": 48},
        "operation": {},
        "portfolio": portfolio,
        "uncertainty": {"price": {"kind": "markov", "history": price}},
        "backtest": {"start": "2019-09-01", "end": "2019-09-30"},
    }


def winter_home(data: Path) -> Raw:
    """A Belgian winter, with a Sydney household's load and Scottish sunshine moved to its dates."""
    load_kw = pd.read_csv(data / "ausgrid_home_2011_2012.csv", index_col=0, parse_dates=True)["GC"]
    load_kw.index = load_kw.index.tz_localize("UTC") + pd.Timedelta(weeks=695, hours=-1)
    sun_kw = pd.read_csv(data / "ninja_pv_highlands_2019.csv", comment="#", index_col=0, parse_dates=True)[
        "electricity"
    ]
    sun_kw = pd.concat(sun_kw.set_axis(sun_kw.index + pd.Timedelta(days=days)) for days in (1827, 2192))
    prices = pd.read_csv(data / "belgium_day_ahead_2024_2025.csv", index_col=0, parse_dates=True)
    market = prices["price_eur_mwh"].tz_localize("UTC") / 1000
    commute = {"leaves": "07:00", "returns": "18:00", "days": WEEKDAYS, "needs_kwh": 40, "uses_kwh": 12}
    house = {"max_kw": 4, "cop": 3, "loss_kw_per_c": 0.2, "capacity_kwh_per_c": 10, "min_c": 19, "max_c": 22}
    outdoor_c = {
        "file": data / "belgium_weather_2024_2025.csv",
        "column": "temperature_2m",
        "timezone": "UTC",
    }
    return {
        "currency": "EUR",
        "horizon": {"periods": 48, "timezone": "Europe/Brussels"},
        "operation": {"fit_days": 30},
        "portfolio": {
            "grid": {
                "import_limit_kw": 9.2,
                "export_limit_kw": 5,
                "import_price": {"data": market + 0.15, "published_at": "13:00"},
                "export_price": {"data": market, "published_at": "13:00"},
            },
            "demand": {"history": load_kw},
            "solar": {
                "roof": {"capacity_kw": 5, "history": {"data": sun_kw, "capacity": 250, "timezone": "UTC"}}
            },
            "storage": {
                "battery": {"max_kwh": 10, "initial_kwh": 5, "power_kw": 5, "wear_cost": 0.02, **LOSSES}
            },
            "vehicles": {"car": {"max_kwh": 60, "initial_kwh": 40, "charge_kw": 7.4, "trips": [commute]}},
            "heat_pumps": {"house": house | {"initial_c": 20, "outdoor_c": outdoor_c}},
        },
        "backtest": {"start": "2024-12-01", "end": "2025-02-28"},
    }


def agile_battery(data: Path) -> Raw:
    prices = {"file": data / "octopus_agile_2022_2023.csv", "timezone": "Europe/London"}
    prices["published_at"] = "16:00"
    battery = {
        "max_kwh": 10,
        "initial_kwh": 5,
        "power_kw": 5,
        "round_trip_efficiency": 0.9,
        "wear_cost": 0.02,
    }
    grid = {
        "import_price": prices | {"column": "Agile Import"},
        "export_price": prices | {"column": "Agile Export"},
    }
    return {
        "horizon": {"periods": 96, "step_hours": 0.5, "timezone": "Europe/London"},
        "operation": {},
        "portfolio": {
            "grid": grid | {"import_limit_kw": 5, "export_limit_kw": 5},
            "storage": {"battery": battery},
        },
        "backtest": {"start": "2022-12-20", "end": "2023-12-19"},
    }


def hybrid_home(data: Path) -> Raw:
    """The panel's first home with made-up devices, on GB day-ahead prices of the same dates plus tax."""
    raw = panel_home(data, 1, "flat") | {"currency": "GBP"}
    spot = {
        "file": data / "entsoe_gb_day_ahead_2015_2020.parquet",
        "unit": "GBP/MWh",
        "published_at": "13:00",
    }
    commute = {"leaves": "07:45", "returns": "17:30", "days": WEEKDAYS, "needs_kwh": 40, "uses_kwh": 12}
    showers = [{"from": "06:00", "to": "08:00", "value": 1.5}, {"from": "19:00", "to": "22:00", "value": 1}]
    tank = {"litres": 200, "heater_kw": 3, "min_c": 45, "max_c": 70, "initial_c": 55, "loss_kw_per_c": 0.002}
    portfolio = raw["portfolio"]
    portfolio["grid"] |= {
        "import_price": spot | {"scale": 1.2, "add": 0.12},
        "export_price": spot,
        "daily_charge": 0.5,
    }
    portfolio["storage"]["battery"] |= {"reserve_kwh": 1}
    portfolio["shared_limits"] = {"inverter": {"assets": ["battery", "roof"], "max_kw": 3}}
    portfolio["vehicles"] = {
        "car": {"max_kwh": 60, "initial_kwh": 40, "charge_kw": 7.4, "min_charge_kw": 1.4, "trips": [commute]}
    }
    portfolio["water_tanks"] = {"tank": tank | {"draw_kw": {"timetable": [*showers, {"value": 0.1}]}}}
    return raw | {"operation": {"fit_days": 28, "control": "follow"}}


def hybrid_year(data: Path) -> Raw:
    """All of its file but a first week to fit on."""
    return hybrid_home(data) | {"backtest": {"start": "2016-08-08", "end": "2017-07-30", "methods": ["sddp"]}}


SITES: dict[str, Callable[[Path], Raw]] = {
    site.__name__: site
    for site in (
        *(home, home_year, weak_grid, weak_grid_forecast, merchant, office),
        *(day_ahead_portfolio, winter_home, agile_battery, hybrid_home, hybrid_year),
    )
}


def table_row(name: str, summary: pd.DataFrame) -> str:
    """Each method's cost, and for the controllers how far it lies above SDDP's."""
    rows, like = summary.set_index("method"), summary["cost"].abs().max()
    cells = [amount(rows.loc["sddp", "cost"], like)]
    for row in rows.drop("sddp").itertuples():
        cells.append(f"{amount(row.cost, like)} ({interval(row.over_sddp, row.over_sddp_halfwidth, like)})")
    scores = rows["score"]["sddp"], rows["score"][rows["is_best_baseline"]].iloc[0]
    return f"| {name} | {' | '.join(cells)} | {scores[0]:.3f} | {scores[1]:.3f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sites", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("sites", nargs="*", help=f"any of {', '.join(SITES)}; all by default")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for name in arguments.sites or SITES:
        raw, began = SITES[name](arguments.data.resolve()) | {"name": name}, time.perf_counter()
        with PeakMemory() as memory:
            result = derscen.Study(
                raw, out=Path("results", "sites", name), workers=arguments.workers
            ).backtest()
        print(
            table_row(name, result.summary),
            f"{time.perf_counter() - began:.0f} s | {memory.peak_mb:,.0f} MB |",
            flush=True,
        )
