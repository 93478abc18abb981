"""Small sites on synthetic data, for tests of continuous operation."""

import numpy as np
import pandas as pd

from derscen.config import config_from
from derscen.data.records import Records
from derscen.simulate.planner import Planner

TIMES = pd.date_range("2019-10-18", "2019-10-31", freq="h", tz="UTC", inclusive="left")
CONTROLLERS = ["sddp", "deterministic", "hedged", "rule", "passive"]


def autoregression(count, kept, seed):
    """With a variance of 1."""
    rng, values = np.random.default_rng(seed), [0.0]
    for shock in rng.normal(0, (1 - kept**2) ** 0.5, count - 1):
        values.append(kept * values[-1] + shock)
    return np.array(values)


def synthetic_data(times=TIMES):
    count, evening = len(times), np.cos((times.hour.to_numpy() - 18) * np.pi / 12)
    wind = np.clip(40 + 25 * autoregression(count, 0.9, 1), 0, 100)
    columns = {
        "wind": wind,
        "forecast": np.clip(0.8 * wind + 5 * autoregression(count, 0.7, 2), 0, 100),
        "demand": 50 + 15 * evening + 5 * autoregression(count, 0.6, 3),
        "price": 0.2 + 0.08 * evening + 0.03 * autoregression(count, 0.8, 4),
    }
    return pd.DataFrame(columns, index=times)


def windy_site(data=None, **changes):
    """A weak grid with a published tariff and a wind forecast, through the night that the clocks go back."""
    data = synthetic_data() if data is None else data
    return {
        "horizon": {"periods": 16, "timezone": "Europe/London"},
        "operation": {"replan_hours": 12, "fit_days": 4, "refit_days": 2},
        "portfolio": {
            "grid": {"import_limit_kw": 45, "import_price": {"data": data["price"], "published_at": "16:00"}},
            "demand": {"history": data["demand"], "shedding_cost": 3},
            "storage": {
                "b": {"max_kwh": 120, "initial_kwh": 60, "power_kw": 40, "round_trip_efficiency": 0.9}
            },
            "wind": {
                "w": {
                    "capacity_kw": 100,
                    "history": data["wind"],
                    "forecast": {"data": data["forecast"], "published_at": "16:00"},
                }
            },
        },
        "backtest": {"start": "2019-10-26", "end": "2019-10-28"},
    } | changes


def sunny_home(control="follow", days=7, **operation):
    """A synthetic home with a cheap night and a dear evening, in the week that the clocks go back."""
    times = pd.date_range("2019-10-10", "2019-11-05", freq="h", tz="UTC", inclusive="left")
    hours, count = times.hour.to_numpy(), len(times)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * np.clip(
        0.6 + 0.3 * autoregression(count, 0.9, 5), 0, 1
    )
    load = 0.6 + 0.9 * ((hours >= 17) & (hours < 22)) + 0.5 * np.exp(autoregression(count, 0.5, 6))
    tariff = [
        {"from": "01:00", "to": "05:00", "value": 0.12},
        {"from": "16:00", "to": "20:00", "value": 0.45},
    ]
    return {
        "horizon": {"periods": 36, "timezone": "Europe/London"},
        "operation": {"control": control, "replan_hours": 24, "fit_days": 7} | operation,
        "portfolio": {
            "grid": {
                "import_limit_kw": 20,
                "export_limit_kw": 10,
                "import_price": {"timetable": [*tariff, {"value": 0.25}]},
                "export_price": 0.05,
            },
            "demand": {"history": pd.Series(load, times)},
            "solar": {"roof": {"capacity_kw": 6, "history": pd.Series(6 * sun, times)}},
            "storage": {"b": {"max_kwh": 8, "initial_kwh": 4, "power_kw": 3, "round_trip_efficiency": 0.81}},
        },
        "backtest": {
            "start": "2019-10-25",
            "end": str((pd.Timestamp("2019-10-24") + pd.Timedelta(days=days)).date()),
        },
    }


def known_site(**changes):
    """Nothing is uncertain: 10 kW of load, on a tariff that is dear from 17:00 to 20:00."""
    tariff = [{"from": "17:00", "to": "20:00", "value": 0.4}, {"value": 0.1}]
    return {
        "horizon": {"periods": 24},
        "operation": {"fit_days": 2},
        "portfolio": {
            "grid": {"import_limit_kw": 50, "import_price": {"timetable": tariff}},
            "demand": {"load_kw": 10},
            "storage": {"b": {"max_kwh": 20, "initial_kwh": 0, "power_kw": 10}},
        },
        "backtest": {"start": "2019-10-21", "end": "2019-10-22"},
    } | changes


def planner_of(raw, values=None):
    return Planner(Records.load(config_from(raw, values)))


def window_at(planner, time):
    first_s = planner.records.timeline.window_around(seconds(time))[0]
    return planner.window(first_s, planner.fit_for(first_s))


def seconds(time):
    return int(pd.Timestamp(time, tz="UTC").timestamp())


def by_time(schedule, method):
    return schedule[schedule["method"] == method].pivot(index="time", columns="quantity", values="value")
