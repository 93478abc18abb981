"""Cumulative meter readings, with resets, rollovers and wrong values."""

import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from derscen.errors import InputError
from derscen.series.load import load_power

NAN = np.nan


def power(source, step_hours=1):
    return load_power(source, step_hours=step_hours, key="load")


def test_a_daily_counter_asks_for_the_key_and_then_gives_each_hour(regular):
    meter = regular(list(range(1, 25)) * 3, "Load energy today (kWh)")
    with pytest.raises(InputError, match=r"running total\. Set load\.cumulative to true"):
        power(meter)
    assert power(replace(meter, cumulative=True)).values.tolist() == [1] * 72
    assert power(replace(meter, cumulative=False)).values.sum() == 900


def test_a_short_climb_is_warned_about_and_a_sunny_day_is_not(regular):
    assert "load.cumulative" in power(regular([500, 501, 503, 504], "kWh")).warnings[0]
    assert not power(regular([0, 0, 1, 3, 5, 6, 5, 4, 1, 0, 0, 0] * 9, "kWh")).warnings


@pytest.mark.parametrize(
    ("totals", "energy"),
    [
        ([100, 101, 103, 106], [1, 2, 3]),
        ([100, 101, 0, 107, 108], [1, 3, 3, 1]),  # one reading drops out
        ([100, 101, 40, 107, 108], [1, 3, 3, 1]),
        ([100, 101, "unavailable", 107, 108], [1, 3, 3, 1]),
        ([5000, 5001, 99999999, 5007, 5008], [1, 3, 3, 1]),
        ([100, 102, 101.9, 102, 104], [2, 0, 0, 2]),  # the last digit wavers
        ([5000, 5001, 5001, 0, 0, 0, 0, 0, 0, 5002], [1, 0, 0, 0, 0, 0, 0, 0, 1]),  # an inverter sleeps
        ([99995, 99998, 2, 5], [3, 4, 3]),  # it runs out of digits
        ([65530, 65534, 2, 5], [4, 4, 3]),
        ([50, 53, 2, 6], [3, 2, 4]),  # it is reset
        ([50, 53, 0, 4], [3, 3, 4]),  # a reset hides the energy before it
        ([7000, 7002, 3000, 3001], [2, 2, 1]),  # another meter takes over
        ([1, 2, "", "", "", "", 12, 13], [1, NAN, NAN, NAN, NAN, NAN, 1]),
    ],
)
def test_the_energy_between_readings(regular, totals, energy):
    found = power(regular(totals, "Meter (kWh)", cumulative=True)).values
    assert found.index[0] == pd.Timestamp("2021-01-15", tz="UTC")
    np.testing.assert_allclose(found, energy, atol=1e-9)


def test_uneven_readings_are_spread_by_time(source):
    text = (
        "time,Wh\n2024-01-01T00:00Z,0\n2024-01-01T00:40Z,400\n2024-01-01T01:30Z,1400\n2024-01-01T02:00Z,1500"
    )
    assert power(source(text, cumulative=True)).values.tolist() == pytest.approx([0.8, 0.7])


def test_monthly_readings_are_no_gaps(source):
    text = "date,kWh\n2024-01-01,1000\n2024-02-01,1744\n2024-03-01,3136\n2024-04-01,3880"
    assert power(source(text, cumulative=True), 24).values.tolist() == [1] * 31 + [2] * 29 + [1] * 31


@pytest.mark.parametrize(
    ("values", "name", "message"),
    [([1, 2, 3], "kW", "only energy has a running total"), ([5, 3] * 9, "kWh", "unlike a running total")],
)
def test_what_is_no_total_is_refused(regular, values, name, message):
    with pytest.raises(InputError, match=message):
        power(regular(values, name, cumulative=True))


@pytest.mark.parametrize("kind", ["regular totals", "uneven totals", "totals on change", "power on change"])
def test_with_no_gap_filled_a_step_ignores_later_readings(source, kind):
    rng = random.Random(kind)
    seconds = np.cumsum([1800 if kind == "regular totals" else rng.randint(300, 3000) for _ in range(80)])
    times = pd.Timestamp("2024-01-01 08:00", tz="UTC") + pd.to_timedelta(seconds, "s")
    totals = 500 + np.cumsum([rng.uniform(0, 2) for _ in times])
    totals[[9, 25, 41]], totals[33] = 0, NAN
    options = {"cumulative": "totals" in kind, "on_change": "change" in kind or None, "max_gap_hours": 0}

    def load(values):
        rows = "".join(f"{time.isoformat()},{value}\n" for time, value in zip(times, values, strict=True))
        return power(source(f"time,{'kWh' if 'totals' in kind else 'kW'}\n{rows}", **options)).values

    whole = load(totals)
    assert whole.notna().mean() > 0.8
    for cut in (9, 10, 26, 34, 42):  # from here on, the meter counts afresh
        changed = load(np.append(totals[:cut], 0.1 * np.arange(1, len(totals) - cut + 1)))
        ended = whole.index + pd.Timedelta(hours=1) < times[cut]
        pd.testing.assert_series_equal(changed[ended], whole[ended], check_names=False)
        assert not changed[~ended].equals(whole[~ended])


def test_totals_coarser_than_the_step_cannot_be_known_in_time(regular):
    meter = regular([1, 2, 4], "kWh", cumulative=True)
    assert power(meter, 0.5).values.tolist() == [1, 1, 2, 2]
    with pytest.raises(InputError, match="known only after it has ended"):
        power(replace(meter, max_gap_hours=0), 0.5)
