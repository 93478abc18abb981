"""Ordinary tariffs, on which the right cost is known, and fair scoring."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from sites import known_site, windy_site
from small_sites import as_episodes, costs_of

import derscen
from derscen.report.backtest import Ranking
from derscen.report.headline import headline

PLANNERS = ["sddp", "deterministic", "hedged"]


def backtest_of(name):
    return derscen.Study(
        yaml.safe_load((Path(__file__).parent / "planning" / f"{name}.yaml").read_text())
    ).backtest()


def random_site(seed, batteries):
    """A synthetic home with nothing uncertain, on up to three rates, for four weeks."""
    rng = np.random.default_rng(seed)

    def timetable(values, **keys):
        hours = np.sort(rng.choice(24, len(values) + 1, replace=False))
        spans = zip(hours, hours[1:], values, strict=False)
        return [{"from": f"{a:02}:00", "to": f"{b:02}:00", "value": value, **keys} for a, b, value in spans]

    days = {"days": ["mon", "tue", "wed", "thu", "fri"]} if rng.random() < 0.3 else {}
    rates = [
        *timetable([rng.uniform(0.03, 0.15), rng.uniform(0.3, 0.6)], **days),
        {"value": rng.uniform(0.2, 0.3)},
    ]
    grid = {
        "import_limit_kw": 20,
        "export_limit_kw": rng.choice([0, 10]),
        "export_price": rng.uniform(0, 0.16),
    }
    storage = {
        f"b{number}": {
            "max_kwh": (size_kwh := rng.uniform(3, 25) / batteries),
            "initial_kwh": size_kwh * rng.random(),
            "power_kw": size_kwh * rng.uniform(0.15, 0.8),
            "round_trip_efficiency": rng.uniform(0.8, 0.98),
        }
        for number in range(batteries)
    }
    return {
        "horizon": {"periods": int(rng.integers(24, 49))},
        "operation": {"fit_days": 2},
        "portfolio": {
            "grid": grid | {"import_price": {"timetable": rates[rng.choice([0, 0, 1]) :]}},
            "demand": {
                "load_kw": {"timetable": [*timetable([rng.uniform(0.5, 3)]), {"value": rng.uniform(0.2, 1)}]}
            },
            "storage": storage,
        },
        "backtest": {"start": "2025-06-02", "end": "2025-06-29", "methods": [*PLANNERS[:2], "hindsight"]},
    }


@pytest.mark.parametrize(("seed", "batteries"), [*((seed, 1) for seed in range(12)), (0, 2), (1, 2)])
def test_with_nothing_uncertain_the_planners_get_nearly_all_of_the_saving(seed, batteries):
    result = derscen.Study(random_site(seed, batteries)).backtest()
    planners = result.summary.set_index("method").loc[["sddp", "deterministic"]]
    passive, least = result.summary.set_index("method")["like_for_like_cost"][["passive", "hindsight"]]
    assert planners["like_for_like_cost"].max() <= passive - 0.97 * (passive - least) + 1e-6
    # After a cheap afternoon, a planner rightly holds energy for a morning that the backtest leaves out.
    left_kwh = result.schedule.query("quantity == 'storage_kwh'").groupby(["method", "asset"])["value"].last()
    if left_kwh["sddp"].sum() < 2:
        assert planners["score"].min() >= 0.97


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("flat_tariff_hoards", (72 * 0.5 - 9 * 0.9**0.5) * 0.3),
        ("two_rate_hoards", 7 * (8 / 0.9 + 1.6) * 0.08),
        ("cheap_night_export", 7.7522),
    ],
)
def test_no_planner_hoards_energy_or_ignores_export(name, cost):
    costs = costs_of(backtest_of(name))
    assert [costs[method] for method in (*PLANNERS, "hindsight")] == pytest.approx([cost] * 4, rel=1e-5)


@pytest.mark.parametrize("key", ["import_price", "cost"])
@pytest.mark.parametrize("hours_early", [[12, -1], [-0.1]], ids=["revised", "late"])
def test_the_bill_is_at_the_final_price(key, hours_early, tmp_path):
    times = pd.date_range("2024-01-01", "2024-01-14", freq="h", tz="UTC")
    final = np.where(times >= "2024-01-11", 1.0, 0.1)
    issues = [
        pd.DataFrame(
            {"time": times, "issued": times - pd.Timedelta(hours=hours), "price": 0.1 if hours > 0 else final}
        )
        for hours in hours_early
    ]
    pd.concat(issues).to_csv(tmp_path / "prices.csv", index=False)
    price = {"file": tmp_path / "prices.csv", "column": "price", "issue_column": "issued", "unit": "GBP/kWh"}
    raw = known_site(backtest={"start": "2024-01-11", "end": "2024-01-11"})
    raw["portfolio"] = {"grid": {"import_limit_kw": 10, "import_price": price}, "demand": {"load_kw": 1}}
    if key == "cost":
        raw["portfolio"] |= {
            "grid": {"import_limit_kw": 0, "import_price": 0},
            "generators": {"g": {"max_kw": 2, key: price}},
        }
    assert list(derscen.Study(raw).backtest().summary["cost"]) == pytest.approx([24] * 6)


def test_a_battery_that_only_spends_its_first_charge_is_worth_nothing():
    result = backtest_of("end_level")
    assert result["backtest/asset_worth"]["worth"].item() == pytest.approx(0, abs=1e-6)
    assert list(result.summary["like_for_like_cost"]) == pytest.approx([7 * 24 * 0.3] * 6)
    assert costs_of(result)["sddp"] == pytest.approx((7 * 24 - 13.5 * 0.9**0.5) * 0.3)


def test_a_method_wins_neither_by_ending_empty_nor_by_missing_limits():
    rows = {"method": ["sddp", "rule", "passive"], "cost": [9, 8, 7], "like_for_like_cost": [9, 10, 7]}
    ranking = Ranking.of(pd.DataFrame(rows | {"missed_kwh": [0, 0, 1]}))
    assert (ranking.best, ranking.best_simple) == ("sddp", "rule")


def test_every_method_preheats():
    summary = backtest_of("misses_win").summary
    assert not summary["missed_periods"].any() and np.ptp(summary["cost"]) < 1e-6


@pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])
@pytest.mark.parametrize("methods", [["sddp"], ["hedged", "hindsight"], []])
def test_only_the_named_methods_run_and_each_costs_what_it_does_among_all(mode, methods, tmp_path):
    raw = mode(known_site())
    everything = costs_of(derscen.Study(raw).backtest())
    study = derscen.Study(raw | {"backtest": raw["backtest"] | {"methods": methods}}, out=tmp_path)
    result = study.backtest()
    assert costs_of(result) == {method: everything[method] for method in (*methods, "passive")}
    assert result.summary["score"].notna().all() == ("hindsight" in methods)
    assert "In a replay of" in study.report()[0].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "solver"), [({}, "recursion"), ({"solver": "cuts"}, "cuts"), ({"max_iterations": 3}, "cuts")]
)
def test_results_say_how_sddp_was_solved(options, solver):
    raw = windy_site(sddp=options, backtest={"start": "2019-10-26", "end": "2019-10-26", "methods": ["sddp"]})
    assert set(derscen.Study(raw).backtest()["backtest/windows"]["solver"]) == {solver}


def test_energy_left_earns_no_credit_for_peaks_after_the_end():
    times = pd.date_range("2019-10-10", "2019-10-25", freq="h", tz="UTC")
    raw = known_site(backtest={"start": "2019-10-21", "end": "2019-10-22", "methods": ["rule"]})
    raw["portfolio"]["demand"] = {"load_kw": pd.Series(np.where(times < "2019-10-21", 5.0, 10.0), times)}
    raw["portfolio"]["grid"]["peak_charge"] = {"price_per_kw": 5}
    summary = derscen.Study(raw).backtest({"full": lambda _: {"storage_kw": {"b": 10}}}).summary
    row = summary.set_index("method").loc["full"]
    assert row["cost"] - row["like_for_like_cost"] == pytest.approx(20 * 0.1)


def test_a_short_run_with_shortages_says_that_a_few_days_decide():
    summary = derscen.Study(windy_site()).backtest().summary
    assert "a few unusual days" in headline(Ranking.of(summary), "GBP", "October")
    assert not derscen.Study(known_site()).backtest().summary["few_days_decide"].any()
