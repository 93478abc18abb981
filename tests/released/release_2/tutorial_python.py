import numpy as np
import pandas as pd

import derscen

times = pd.date_range("2024-03-01", "2024-03-13", freq="h", tz="UTC")
noise = pd.Series(np.random.default_rng(1).normal(0, 0.05, len(times)), times).ewm(span=6).mean()
prices = 0.09 + 0.04 * np.cos((times.hour.to_numpy() - 18) * np.pi / 12) + noise

study = derscen.Study(
    {
        "horizon": {"periods": 24},
        "operation": {"fit_days": 8},
        "portfolio": {
            "grid": {"import_limit_kw": 100, "export_limit_kw": 100, "import_price": 0},
            "storage": {
                "battery": {"max_kwh": 200, "initial_kwh": 0, "power_kw": 100, "round_trip_efficiency": 0.9}
            },
        },
        "uncertainty": {"price": {"kind": "markov", "history": prices}},
        "backtest": {"start": "2024-03-10", "end": "2024-03-12"},
    }
)


def buy_low_sell_high(state):
    if state["import_price"] < 0.06:
        return {"storage_kw": {"battery": 100}}
    if state["import_price"] > 0.12:
        return {"storage_kw": {"battery": -100}}
    return {}


result = study.backtest(controllers={"mine": buy_low_sell_high})
print(result.summary[["method", "cost", "score", "over_sddp", "over_sddp_halfwidth"]].round(2))


schedule = result.schedule
levels = schedule[schedule["quantity"] == "storage_kwh"].pivot(index="time", columns="method", values="value")
print(levels[["mine", "sddp", "hindsight"]].head(12).round())
print(result["backtest/tuning"].query("method == 'rule'"))


answer = study.decide({"time": "2024-03-12T18:00Z", "storage_kwh": {"battery": 150}, "import_price": 0.2})
print(answer["storage_kw"], answer["stored_energy_value"])
