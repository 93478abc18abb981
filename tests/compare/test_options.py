"""Mostly on a steady 10 kW, at 0.40 from 17:00 to 20:00 and 0.10 otherwise. A day costs 33."""

import re

import pandas as pd
import pytest
from fleets import BATTERY, SITES, fleet, one_home
from sites import known_site
from studies import table, write_config

import derscen

NONE = {"set": {BATTERY: None}}


def compared(raw, out, options, **terms):
    results = derscen.Study(raw | {"compare": {"options": options, **terms}}, out=out).compare()
    return results.summary.set_index("option"), results


def sized(kwh, investment=0):
    return {"investment": investment, "set": {f"{BATTERY}.max_kwh": kwh}}


def test_savings_paybacks_and_present_values_match_a_calculation_by_hand(tmp_path):
    options = {"none": NONE, "small": sized(10, 2190), "large": sized(20, 6570), "cheap": NONE}
    options["cheap"] = {"set": {BATTERY: None, "portfolio.grid.import_price": 0.125}}
    summary, _ = compared(known_site(), tmp_path, options, years=2, discount_rate="10%")
    # Each kWh of battery saves 0.30 a day, and the flat tariff saves 3.
    assert summary["yearly_cost"]["none"] == pytest.approx(33 * 365)
    assert summary["yearly_saving"].tolist() == pytest.approx([0, 1095, 2190, 1095])
    assert summary["payback_years"].iloc[1:].tolist() == pytest.approx([2, 3, 0])
    factor = 1 / 1.1 + 1 / 1.21
    values = [0, 1095 * factor - 2190, 2190 * factor - 6570, 1095 * factor]
    assert summary["npv"].tolist() == pytest.approx(values)
    assert summary["irr"]["small"] == pytest.approx(0, abs=1e-6)


def test_the_references_own_investment_is_taken_off(tmp_path):
    summary, _ = compared(known_site(), tmp_path, {"small": sized(10, 2000), "large": sized(20, 5285)})
    assert summary["payback_years"]["large"] == pytest.approx(3)


def test_a_battery_gets_no_credit_for_starting_full(tmp_path):
    raw = known_site()
    raw["portfolio"]["grid"]["import_price"] = 0.2
    raw["portfolio"]["storage"]["b"] |= {"initial_kwh": 20, "round_trip_efficiency": 0.9}
    summary, _ = compared(raw, tmp_path, {"none": NONE, "battery": {"investment": 1}})
    assert abs(summary["yearly_saving"]["battery"]) < 0.06 * 20 * 0.2 * 365 / 2


@pytest.mark.parametrize(("start", "end", "months"), [("10-11", "10-20", 1), ("10-27", "11-05", 2)])
def test_ten_days_pay_twelve_peak_charges_a_year(tmp_path, start, end, months):
    raw = known_site(backtest={"start": f"2019-{start}", "end": f"2019-{end}"})
    del raw["portfolio"]["storage"]
    dearer = {"set": {"portfolio.grid.peak_charge": {"price_per_kw": 5}}}
    summary, results = compared(raw, tmp_path, {"peak": dearer, "plain": {}})
    assert summary["cost"]["peak"] == pytest.approx(330 + 50 * months)
    assert summary["yearly_saving"]["plain"] == pytest.approx(12 * 50)
    notes = " ".join(results.warnings)
    assert "scaled up from 10 days in October" in notes and f"{months} partial month" in notes


def test_each_option_costs_what_its_own_controller_costs_in_a_backtest(tmp_path):
    raw, by_rule = one_home(tmp_path), {"operation.controller": "rule"}
    summary, _ = compared(raw, tmp_path / "compare", {"rule": {"set": by_rule}, "sddp": {}})
    costs = derscen.Study(raw, out=tmp_path / "alone").backtest().summary.set_index("method")["cost"]
    assert summary["cost"].to_dict() == pytest.approx(costs[["rule", "sddp"]].to_dict())


@pytest.mark.parametrize("stated", [{"capacity": 6}, {}])
def test_more_solar_gives_more_power_whether_or_not_the_history_states_its_capacity(tmp_path, stated):
    raw = one_home(tmp_path)
    roof, grid = raw["portfolio"]["solar"]["roof"], raw["portfolio"]["grid"]
    roof["history"] = {key: roof["history"][key] for key in ("file", "column")} | stated
    grid |= {"import_price": 0.2, "export_price": 0.2}
    del raw["portfolio"]["storage"]
    options = {"now": {}, "more": {"set": {"portfolio.solar.roof.capacity_kw": 9}}}
    summary, _ = compared(raw, tmp_path / "out", options)
    solar_kw = pd.read_csv(roof["history"]["file"], index_col="time", parse_dates=True)["solar (kW)"]
    output_kwh = solar_kw["2019-10-24 23:00":"2019-10-26 22:00"].sum()
    assert summary["cost"]["now"] - summary["cost"]["more"] == pytest.approx(0.2 * output_kwh / 2)


def test_a_fleets_options_sum_its_sites_and_leave_a_failed_one_out_of_all(tmp_path):
    options = {"none": NONE, "as it is": {"investment": 9000}}
    broken = {"broken": {f"{BATTERY}.power_kw": -1}}  # it would do without its battery
    summary, results = compared(fleet(tmp_path, broken), tmp_path / "out", options)
    totals = derscen.Study(fleet(tmp_path), out=tmp_path / "sound").backtest().summary.set_index("method")
    assert summary["cost"].tolist() == pytest.approx(totals["cost"][["passive", "sddp"]].tolist())
    assert set(summary["sites"]) == {len(SITES)}
    assert results["compare/failed_sites"]["site"].tolist() == ["broken"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({f"{BATTERY}.max_kw": 5}, "max_kw"),
        ({f"{BATTERY}.max_kwh": -5}, "max_kwh"),
        ({"currency": "USD"}, "currency"),
        ({"backtest.end": "2019-10-23"}, "backtest"),
    ],
)
def test_a_faulty_option_is_named(tmp_path, changes, said):
    with pytest.raises(derscen.InputError, match=f"(?s)compare.options.odd.*{said}"):
        compared(known_site(), tmp_path, {"none": NONE, "odd": {"set": changes}})


def test_the_terminal_gives_the_bill_then_the_payback_then_the_months(cli, tmp_path):
    raw = known_site(backtest={"start": "2019-10-31", "end": "2019-11-01"})
    raw["compare"] = {"options": {"none": NONE, "small": sized(10, 2190)}}
    printed = cli("compare", write_config(tmp_path, raw), "--out", tmp_path / "out").out
    assert re.search("(?s)from 12,045 to 10,950 .* in 2.0 years.*option's payback.*saving by month", printed)


def test_with_operation_a_sweep_is_of_backtests(cli, tmp_path):
    raw = known_site(sweep={f"{BATTERY}.max_kwh": [10, 20]})
    raw["backtest"]["methods"] = ["sddp"]
    cli("sweep", write_config(tmp_path, raw), "--out", tmp_path / "out")
    rows = table(tmp_path / "out", "sweep/results").query("method == 'sddp'")
    assert rows["yearly_saving"].tolist() == pytest.approx([1095, 2190])


def test_a_charger_too_slow_for_the_next_trip_earns_no_penalty_as_money_and_does_not_win(cli, tmp_path):
    trip = {"days": ["wed"], "leaves": "08:00", "returns": "18:00", "needs_kwh": 60, "uses_kwh": 30}
    raw = known_site(backtest={"start": "2019-10-16", "end": "2019-10-22"})
    raw["portfolio"] |= {"storage": {}, "grid": {"import_limit_kw": 50, "import_price": 0.3}}
    raw["portfolio"]["vehicles"] = {
        "car": {"max_kwh": 60, "initial_kwh": 40, "charge_kw": 7, "trips": [trip]}
    }
    slow = {"set": {"portfolio.vehicles.car.charge_kw": 1}}
    raw["compare"] = {"options": {"fast": {"investment": 500}, "slow": slow}}
    printed = cli("compare", write_config(tmp_path, raw), "--out", tmp_path / "out")
    summary = table(tmp_path / "out", "compare/summary")
    # The trip uses the same energy with either charger, and on a flat tariff it costs the same.
    assert summary["yearly_saving"][1] == pytest.approx(0, abs=3)
    assert "No option keeps the assets' limits as well as “fast”" in printed.out
    assert "Option slow: vehicle_kwh.car could not stay within" in printed.err


def test_resizing_an_asset_passes_over_the_sites_that_lack_it(tmp_path):
    raw = known_site(sites={"with": {}, "without": {BATTERY: None}})
    summary, _ = compared(raw, tmp_path, {"large": {}, "small": sized(10)})
    assert summary.loc["small", ["sites", "battery_kwh", "yearly_saving"]].tolist() == pytest.approx(
        [2, 10, -1095]
    )


def test_a_report_opens_with_the_comparison_unless_only_the_backtest_is_up_to_date(tmp_path):
    def opens_with_the_comparison(study):
        page = study.report()[0].read_text(encoding="utf-8")
        return page.index("the yearly bill") < page.index("with the battery")

    raw = known_site(compare={"options": {"none": NONE, "small": sized(10, 2190)}})
    study = derscen.Study(raw, out=tmp_path)
    study.compare(), study.backtest()
    assert opens_with_the_comparison(study)
    raw["portfolio"]["demand"]["load_kw"] = 12
    study = derscen.Study(raw, out=tmp_path)
    study.backtest()
    assert not opens_with_the_comparison(study)
