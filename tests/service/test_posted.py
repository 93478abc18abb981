"""What posted values become, against values worked out by hand. Periods are half an hour long."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from served import DEMAND, MONDAY_S, PRICE, SOLAR, at, demand_kw, new_site, state, tariff

from derscen import Study
from derscen.data.records import Records
from derscen.errors import InputError
from derscen.series.store import POSTED, STORE_FILE

NAN = np.nan
FORECAST = "portfolio.solar.roof.forecast"
SITE = {
    "horizon.step_hours": 0.5,
    "portfolio.solar": {
        "roof": {"capacity_kw": 4, "history": {"posted": True}, "forecast": {"posted": True}}
    },
}
CASES = {
    "watts": (DEMAND, {"unit": "W"}, {0: 500, 0.5: 1500}, [0.5, 1.5, NAN]),
    "pence": (PRICE, {"unit": "p/kWh"}, {0: 25, 0.5: -3}, [0.25, -0.03, NAN]),
    "kWh in half an hour": (DEMAND, {"unit": "kWh"}, {0: 0.5, 0.5: 1}, [1, 2, NAN]),
    "kWh in an hour": (DEMAND, {"unit": "kWh"}, {0: 1, 1: 3}, [1, 1, 3, 3, NAN]),
    "Wh in a quarter": (DEMAND, {"unit": "Wh"}, {0: 100, 0.25: 300, 0.5: 250, 0.75: 250}, [0.8, 1, NAN]),
    "a total": (DEMAND, {"cumulative": True}, {0: 100, 0.5: 101, 1.5: 104}, [2, 3, 3, NAN]),
    "a total's reset": (DEMAND, {"cumulative": True}, {0: 50, 0.5: 53, 1: 2, 1.5: 6}, [6, NAN, 8]),
    "a total's stray 0": (DEMAND, {"cumulative": True}, {0: 20, 0.5: 21, 1: 0, 1.5: 24}, [2, 3, 3]),
    "a total's leap": (DEMAND, {"cumulative": True}, {0: 20, 0.5: 21, 1: 65535, 1.5: 24}, [2, 3, 3]),
    "on change": (DEMAND, {"on_change": True}, {0: 1, 1.75: 3, 2: 5}, [1, 1, 1, 2, 5, NAN]),
    "a gap": (DEMAND, {}, {0: 1, 2: 5}, [1, NAN, NAN, NAN, 5, NAN]),
    "scale": (DEMAND, {"scale": 2, "unit": "W"}, {0: 500}, [1, NAN]),
    "a retail formula": (PRICE, {"unit": "GBP/MWh", "scale": 1.2, "add": "14 p/kWh"}, {0: 50}, [0.2, NAN]),
    "capacity": (SOLAR, {"capacity": 10, "unit": "MW"}, {0: 5, 0.5: 10.5, 1: 12}, [2, 4, NAN]),
    "a share": (SOLAR, {"unit": "%"}, {0: 25}, [1, NAN]),
    "five minutes": (DEMAND, {}, {step / 12: step for step in range(12)}, [2.5, 8.5, NAN]),
    "hourly prices": (PRICE, {}, {0: 0.1, 1: 0.2}, [0.1, 0.1, 0.2, 0.2, NAN]),
    "hourly, a second late": (DEMAND, {}, {0: 2, 1 + 1 / 3600: 2}, [2, 2, 2, 2]),
    "a forecast": (FORECAST, {"unit": "W"}, {0: 1000, 1: 3000}, [1, 1, 3, 3, NAN]),
    "nothing yet": (DEMAND, {}, {}, [NAN, NAN]),
}


def loaded(client, key, count):
    records = Records.load(client.site.config)
    clock = records.timeline.window_from(MONDAY_S).part(0, count)
    return records.by_key[key].over(clock), records.warnings


@pytest.mark.parametrize(("key", "keys", "posts", "expected"), CASES.values(), ids=CASES)
def test_posted_values_become_each_periods_mean(serve, key, keys, posts, expected):
    client = serve(SITE | {f"{key}.{name}": value for name, value in keys.items()})
    client.store(key, posts)
    np.testing.assert_allclose(loaded(client, key, len(expected))[0], expected)


def test_posts_replace_a_files_values_and_readings_only_continue_it(serve, tmp_path):
    (tmp_path / "meter.csv").write_text("time,kW\n" + "".join(f"{at(step / 2)},1\n" for step in range(4)))
    client = serve(SITE | {f"{DEMAND}.file": str(tmp_path / "meter.csv")})
    client.store(DEMAND, {1: 2, 2.5: 2})
    client.decide(state(3.5, demand_kw=[3] * 7))
    np.testing.assert_allclose(loaded(client, DEMAND, 8)[0], [1, 1, 2, 1, 3, 2, 3, NAN])


@pytest.mark.parametrize(
    ("unit", "posted", "warning"),
    [
        (None, [1] * 24, "about 0.5 times"),
        (None, [0.5, 1.5] * 12, None),
        (None, [2] * 24, None),
        ("kWh", [1] * 24, None),
    ],
)
def test_posts_that_are_a_steady_multiple_of_the_file_are_warned_of(serve, tmp_path, unit, posted, warning):
    (tmp_path / "meter.csv").write_text("time,kWh\n" + "".join(f"{at(step / 2)},1\n" for step in range(24)))
    client = serve(SITE | {f"{DEMAND}.file": str(tmp_path / "meter.csv"), f"{DEMAND}.unit": unit})
    client.store(DEMAND, {step / 2: value for step, value in enumerate(posted)})
    slips = [each for each in loaded(client, DEMAND, 1)[1] if "`unit`" in each]
    assert [warning in each for each in slips] == ([True] if warning else [])


def test_a_loggers_code_is_stored_but_not_used(serve):
    client = serve(SITE | {f"{DEMAND}.unit": "W"})
    client.store(DEMAND, {step / 2: 500 for step in range(20)} | {0.5: 65535})
    values, warnings = loaded(client, DEMAND, 3)
    np.testing.assert_allclose(values, [0.5, NAN, 0.5])
    assert client.stored(DEMAND, POSTED)[0.5] == 65535 and f"65535 at {at(0.5)}" in str(warnings)


@pytest.mark.parametrize(("unit", "is_foreign"), [("EUR/MWh", True), ("p/kWh", False)])
def test_a_price_in_another_currency_is_warned_of(serve, unit, is_foreign):
    client = serve({f"{PRICE}.unit": unit})
    assert ("exchange rate" in str(loaded(client, PRICE, 1)[1])) == is_foreign


def test_a_unit_of_the_wrong_kind_is_refused_at_the_start(serve):
    with pytest.raises(InputError, match="'kW' does not suit this series"):
        serve({f"{PRICE}.unit": "kW"})


def test_a_backtest_on_the_store_equals_one_on_a_file(client, tmp_path):
    window = {"backtest": {"start": at(0), "end": at(11)}}
    with pytest.raises(InputError, match=r"has no values\. Post some"):
        Study(new_site(window), out=tmp_path / "out").backtest()
    hours = range(-96, 24)
    client.store(PRICE, {hour: tariff(hour) for hour in hours})
    client.store(DEMAND, {hour: demand_kw(hour) for hour in hours})
    rows = "".join(f"{at(hour)},{tariff(hour)},{demand_kw(hour)}\n" for hour in hours)
    (path := tmp_path / "site.csv").write_text(f"time,price (GBP/kWh),demand (kW)\n{rows}")
    files = {PRICE: {"file": str(path), "column": 2}, DEMAND: {"file": str(path), "column": 3}}
    from_store = Study(new_site(window), out=tmp_path / "out").backtest().schedule
    assert from_store["value"].abs().sum() > 0
    pd.testing.assert_frame_equal(from_store, Study(new_site(window | files)).backtest().schedule)


def set_format(path, number):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA user_version = {number}")


def overwrite(path, start):
    content = path.read_bytes()
    path.write_bytes(content[:start] + b"\xff" * 4096 + content[start + 4096 :])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: set_format(path, 2), "has format 2.*Upgrade derscen"),
        (lambda path: set_format(path, 0), "another program's database"),
        (lambda path: overwrite(path, 0), "restore it from a backup"),
        (lambda path: overwrite(path, 4096), "restore it from a backup"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "restore it from a backup"),
    ],
    ids=["newer", "foreign", "header", "page", "cut short"],
)
def test_a_newer_or_damaged_store_is_refused_and_left_as_it_is(serve, client, tmp_path, damage, cause):
    client.store_a_past()
    client.site.close()
    damage(path := tmp_path / "out" / STORE_FILE)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        serve()
    with pytest.raises(InputError, match=cause):
        Records.load(client.site.config)
    assert path.read_bytes() == before
