"""Small synthetic sites, and ways to read what is scheduled for them."""

import numpy as np

MONDAY = "2019-01-07"
NIGHT_RATE = {"timetable": [{"from": "00:00", "to": "06:00", "value": 0.1}, {"value": 0.3}]}


def site(step_hours=2.0, grid=None, **assets):
    """Operated through one Monday, with too short a past to tune on."""
    return {
        "horizon": {"periods": round(24 / step_hours), "step_hours": step_hours, "timezone": "UTC"},
        "operation": {"fit_days": 1},
        "backtest": {"start": MONDAY, "end": MONDAY},
        "portfolio": {"grid": {"import_limit_kw": 100, "import_price": NIGHT_RATE} | (grid or {}), **assets},
    }


def as_episodes(raw):
    episodic = {key: value for key, value in raw.items() if key != "operation"}
    return episodic | {"horizon": raw["horizon"] | {"start": raw["backtest"]["start"]}}


def columns_of(rows):
    """From a schedule's rows for one method, each (quantity, asset) in order of time."""
    groups = rows.sort_values("time", kind="stable").groupby(["quantity", "asset"])
    return {label: group["value"].to_numpy() for label, group in groups}


def by_method(result):
    return {method: columns_of(rows) for method, rows in result.schedule.groupby("method")}


def costs_of(result):
    return result.summary.set_index("method")["cost"].to_dict()


def columns_of_answers(answers):
    columns = {}
    for answer in answers:
        for quantity, value in answer.items():
            for asset, number in value.items() if isinstance(value, dict) else [("", value)]:
                columns.setdefault((quantity, asset), []).append(number)
    return {label: np.array(values) for label, values in columns.items() if label[0] != "warnings"}
