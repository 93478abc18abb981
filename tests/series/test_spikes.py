"""Impossible readings become gaps, and real peaks stay."""

import numpy as np
import pytest

from derscen.series.inspection import inspect_file
from derscen.series.load import load_output_share, load_power, load_price

HOME_KW = np.tile([0.5, 1.0, 2.0, 1.5], 60)


def changed(values, places, value):
    values = np.array(values, dtype=float)
    values[places] = value
    return values


def power(source):
    return load_power(source, step_hours=1, key="k")


def gaps(series):
    return np.flatnonzero(series.values.isna()).tolist()


@pytest.mark.parametrize(
    ("name", "factor", "places", "value"),
    [
        ("load (kW)", 1, [50], 65535),
        ("load (kW)", 1, [239], 4321),
        ("load (kW)", 1, [50], -32768),
        ("load (kW)", 1, [50], 65.535),
        ("load (kW)", 1, [50, 51, 52, 53, 54], [700, 5000, 65535, 4e9, 812]),
        ("load (kW)", 1, list(range(5, 200, 20)), 123456),
        ("load (kW)", 1, list(range(50, 150)), 9999),
        ("load (W)", 4000, [50], 65535),
        ("load (kWh)", 1, [50, 51], 65535),
    ],
)
def test_an_impossible_reading_is_a_gap_and_its_line_is_named(regular, name, factor, places, value):
    source = regular(changed(factor * HOME_KW, places, value), name, max_gap_hours=0)
    for series in (power(source), inspect_file(source)):
        assert gaps(series) == places
        assert f"line {places[0] + 2}: " in series.warnings[0]


def test_a_spike_is_found_before_it_is_averaged_away(regular):
    series = power(regular(changed(np.ones(600), 70, 300), step="1min"))
    assert series.values.tolist() == pytest.approx([1] * 10)
    assert "line 72: 300 " in series.warnings[0]


@pytest.mark.parametrize("capacity", [2, None])
def test_a_run_of_spikes_in_a_short_solar_file_is_a_gap(regular, capacity):
    source = regular(changed(HOME_KW, [50, 51, 52], 65535), capacity=capacity, max_gap_hours=0)
    series = load_output_share(source, step_hours=1, key="k", capacity_kw=2)
    assert gaps(series) == [50, 51, 52] and series.values.max() == 1


@pytest.mark.parametrize("max_gap_hours", [0, 3])
@pytest.mark.parametrize(
    ("places", "value"),
    [([50], 65535), ([50, 51, 52], 65535), ([239], 65535), (slice(50, None), 9000 + np.arange(190))],
    ids=["one", "a run", "the last", "for good"],
)
def test_a_running_total_gains_no_energy_from_a_leap(regular, places, value, max_gap_hours):
    totals = changed(100 + np.arange(240), places, value)
    series = power(regular(totals, "meter (kWh)", cumulative=True, max_gap_hours=max_gap_hours))
    assert series.values.dropna().to_numpy() == pytest.approx(1) and len(gaps(series)) <= 4
    assert f"line {np.arange(240)[places][0] + 2}: " in series.warnings[0]


@pytest.mark.parametrize(
    "values_kw",
    [
        changed(HOME_KW / 50, [50, 51], 22),
        changed(HOME_KW, slice(5, None, 24), 150),
        changed(np.zeros(240), [50], 500),
        changed(HOME_KW * 100, [50], 2000),
        changed(HOME_KW * 30, [50], 65.535),
    ],
    ids=[
        "a car at an empty house",
        "a daily fast charge",
        "one job",
        "ten times the rest",
        "a code in range",
    ],
)
def test_a_real_peak_is_kept(regular, values_kw):
    series = power(regular(values_kw))
    assert series.values.to_numpy() == pytest.approx(values_kw) and not series.warnings


def test_a_price_spike_and_a_gust_within_capacity_are_kept(regular):
    prices = regular(changed(HOME_KW, [50], 9999), "price (GBP/MWh)")
    assert load_price(prices, step_hours=1, key="k", currency="GBP").values.max() == pytest.approx(9.999)
    calm = regular(changed(HOME_KW, [50], 900), capacity=1000)
    assert load_output_share(calm, step_hours=1, key="k", capacity_kw=1000).values.max() == 0.9
