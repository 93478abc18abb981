"""A small fleet of synthetic homes whose readings share one file."""

from copy import deepcopy

import numpy as np
import pandas as pd
from sites import autoregression, sunny_home

BATTERY, LOAD = "portfolio.storage.b", "portfolio.demand.history"
SITES = {
    "small": {f"{LOAD}.column": "a (kW)", f"{BATTERY}.max_kwh": 5},
    "flat rate": {f"{LOAD}.column": "b (kW)", "portfolio.grid.import_price": 0.27},
    "peaky": {f"{LOAD}.column": "c (kW)", "portfolio.grid.peak_charge": {"price_per_kw": 3}},
}


def one_home(folder, days=2, **operation):
    """The config that the sites differ from. Column `dead (kW)` has no reading in the backtest."""
    raw = sunny_home(days=days, **operation)
    demand, roof = raw["portfolio"]["demand"], raw["portfolio"]["solar"]["roof"]
    load_kw, path = demand["history"], folder / "synthetic_meters.csv"
    columns = {
        f"{name} (kW)": load_kw * np.exp(0.3 * autoregression(len(load_kw), 0.7, seed))
        for seed, name in enumerate("abc")
    }
    columns |= {"dead (kW)": load_kw[:"2019-10-12"], "solar (kW)": roof["history"]}
    pd.DataFrame(columns).round(3).rename_axis("time").to_csv(path)
    demand["history"] = {"file": str(path), "column": "a (kW)"}
    roof["history"] = {"file": str(path), "column": "solar (kW)", "capacity": 6}
    raw["backtest"]["methods"] = ["sddp", "rule"]
    return raw


def fleet(folder, more_sites=None, **operation):
    return one_home(folder, **operation) | {"sites": deepcopy(SITES) | (more_sites or {})}


def site_state(level_kwh=2.5, demand_kw=1.2, solar_kw=0.8):
    return {"storage_kwh": {"b": level_kwh}, "demand_kw": demand_kw, "solar_kw": {"roof": solar_kw}}


def fleet_state(time="2019-10-25T12:00Z", **keys):
    states = {name: site_state(1.5 + at) for at, name in enumerate(SITES)}
    states["peaky"]["peak_kw"] = 2.0
    return {"time": time, "sites": states, **keys}
