"""Controllers go by what an asset declares or can do, and never by its kind's name."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sites import CONTROLLERS, TIMES, synthetic_data, windy_site
from small_sites import MONDAY, as_episodes, by_method, costs_of, site

import derscen
from derscen import Asset, History, Part, Positive, State, UncertainPower
from derscen.assets import registry

MODES = pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])


class Accumulator(Asset):
    """A battery as the manual of an earlier release would have its reader write it, with names of its own."""

    max_kwh: Positive
    initial_kwh: Positive
    power_kw: Positive
    round_trip_efficiency: Positive
    in_percent: bool = False

    def build(self, period):
        kwh_per_unit, efficiency = (
            self.max_kwh / 100 if self.in_percent else 1.0,
            self.round_trip_efficiency**0.5,
        )
        top, initial = self.max_kwh / kwh_per_unit, self.initial_kwh / kwh_per_unit
        charge, discharge = period.variable(0, self.power_kw), period.variable(0, self.power_kw)
        before, after = period.variable(0, top), period.variable(-math.inf)
        stored_kw = efficiency * charge - discharge / efficiency
        period.require(after == before + stored_kw * period.hours / kwh_per_unit)
        period.require(charge + discharge <= self.power_kw)
        lowest, highest = np.zeros(period.clock.count), np.full(period.clock.count, top)
        if period.is_episode:  # it must be able to end where it began
            hours_left = period.hours * np.arange(period.clock.count)[::-1]
            lowest = np.maximum(0, initial - hours_left * self.power_kw * efficiency / kwh_per_unit)
            highest = np.minimum(top, initial + hours_left * self.power_kw / efficiency / kwh_per_unit)
        return Part(
            supply_kw=discharge - charge,
            readings={"drawn_kw": charge - discharge},
            state=State(
                quantity="held_percent" if self.in_percent else "held_kwh",
                unit="%" if self.in_percent else "kWh",
                incoming=before,
                outgoing=after,
                initial=initial,
                kwh_per_unit=kwh_per_unit,
                miss=period.miss(after, lowest, highest),
            ),
            exclusive=(charge, discharge),
            waste_kw=charge - discharge - stored_kw,
            movement_kw=charge + discharge,
        )


class RationedBattery(Asset):
    """A lossless 10 kWh battery whose warranty allows it to deliver `allowance_kwh` in all."""

    allowance_kwh: Positive

    def build(self, period):
        charge, discharge = period.variable(0, 5), period.variable(0, 5)
        before, after = period.variable(0, 10), period.variable(-math.inf)
        used_before, used_after = period.variable(0, self.allowance_kwh), period.variable(-math.inf)
        period.require(after == before + (charge - discharge) * period.hours)
        period.require(used_after == used_before + discharge * period.hours)
        over = period.miss(used_after, upper=self.allowance_kwh)
        level = {"incoming": before, "outgoing": after, "miss": period.miss(after, 0, 10) + over}
        used = {"incoming": used_before, "outgoing": used_after, "kwh_per_unit": 0}
        return Part(
            supply_kw=discharge - charge,
            readings={"rationed_kw": charge - discharge},
            costs_per_hour={"wear": 0.01 * discharge, "service fee": 0.05},
            states=[
                State(quantity="rationed_kwh", unit="kWh", initial=0, **level),
                State(quantity="delivered_kwh", unit="kWh", initial=0, **used),
            ],
            is_battery=True,
            movement_kw=charge + discharge,
        )


class Van(Asset):
    """Feeds back while it is parked, and is out from 08:00 to 16:00, using 1 kW."""

    def build(self, period):
        is_out = (period.clock.local_s // 3600 % 24 // 8) == 1
        drawn = period.variable(np.where(is_out, 0, -5), np.where(is_out, 0, 5))
        before, after = period.variable(0, 20), period.variable(-math.inf)
        period.require(after == before + (drawn - period.varying(1.0 * is_out)) * period.hours)
        level = {"incoming": before, "outgoing": after, "miss": period.miss(after, 0, 20)}
        state = State(quantity="van_kwh", unit="kWh", initial=0, **level)
        return Part(supply_kw=-drawn, readings={"van_kw": drawn}, state=state, passive_kw=5)


class Charger(Asset):
    """Earns `income_price` on each kWh that it draws, through a fuse that it shares."""

    income_price: float
    fuse_kw: Positive

    def build(self, period):
        drawn = period.variable(0, 7)
        period.share_limit("fuse", drawn, upper=self.fuse_kw)
        income = {"charging income": -self.income_price * drawn}
        return Part(supply_kw=-drawn, readings={"charger_kw": drawn}, costs_per_hour=income)


class Tank(Asset):
    """Holds up to 150 kWh of heat, against a draw that is uncertain."""

    history: History
    forecast: History | None = None

    @property
    def uncertain_power(self):
        return UncertainPower(quantity="draw_kw")

    def build(self, period):
        heater, draw_kw = period.variable(0, 120), period.uncertain_kw()
        before, after = period.variable(0, 150), period.variable(-math.inf)
        period.require(after == before + (heater - draw_kw) * period.hours)
        level = {"incoming": before, "outgoing": after, "miss": period.miss(after, 0, 150)}
        return Part(
            supply_kw=-heater,
            readings={"heater_kw": heater},
            state=State(quantity="heat_kwh", unit="kWh", initial=0, **level),
            passive_kw=draw_kw,
        )


class Stream(Asset):
    """A water turbine, whose flow comes and goes as the wind does."""

    history: History

    @property
    def uncertain_power(self):
        return UncertainPower(quantity="stream_kw", like="wind", capacity_kw=100)

    def build(self, period):
        used = period.variable(0, 100)
        period.require(used <= period.uncertain_kw())
        return Part(
            supply_kw=used,
            readings={"turbine_kw": used},
            curtailed_kw=period.uncertain_kw() - used,
            waste_kw=-used,
        )


@pytest.fixture(autouse=True)
def kinds(monkeypatch):
    monkeypatch.setattr(registry, "_KINDS", dict(registry.registered()))
    for key, kind in {"cells": Accumulator, "rationed": RationedBattery, "chargers": Charger}.items():
        derscen.register_kind(key, kind)
    derscen.register_kind("tanks", Tank)
    derscen.register_kind("vans", Van)
    derscen.register_kind("streams", Stream)


def with_own_battery(raw, **more):
    portfolio = dict(raw["portfolio"])
    portfolio["cells"] = {name: keys | more for name, keys in portfolio.pop("storage").items()}
    return raw | {"portfolio": portfolio}


def in_episodes():
    raw, data = windy_site(), synthetic_data()
    del raw["operation"], raw["portfolio"]["wind"]["w"]["forecast"]
    raw["portfolio"]["wind"]["w"]["history"] = {"data": data["wind"], "end": "2019-10-25"}
    raw["portfolio"]["demand"] = {"load_kw": 60, "shedding_cost": 3}
    raw["portfolio"]["grid"]["import_price"] = [0.1, 0.15, 0.3, 0.4, 0.2, 0.12]
    model = {"policy_model": {"outcomes": 4, "fit_to": "history"}}
    return raw | {"horizon": {"periods": 6}, "uncertainty": model, "starts": [0.2, 0.6]}


@pytest.fixture(scope="module", params=["continuous", "episodic"])
def built_in(request):
    raw = windy_site(backtest={"start": "2019-10-26", "end": "2019-10-27"})
    raw = raw if request.param == "continuous" else in_episodes()
    return raw, derscen.Study(raw).backtest()


@pytest.mark.parametrize("in_percent", [False, True], ids=["in kWh", "in percent"])
def test_an_own_battery_scores_as_the_built_in_one_under_every_method(built_in, in_percent):
    raw, expected = built_in
    found = derscen.Study(with_own_battery(raw, in_percent=in_percent)).backtest()
    ours, theirs = (result.summary.set_index("method") for result in (found, expected))
    assert list(ours.index) == list(theirs.index) and theirs["score"].drop("passive").abs().min() > 0.2
    assert theirs["cycles"].drop("passive").min() > 0.5
    for method in ours.index:
        tolerance = 0.01 if method == "sddp" else 1e-4  # training stops within a tolerance of its own
        assert ours["score"][method] == pytest.approx(theirs["score"][method], abs=tolerance), method
        assert ours["cycles"][method] == pytest.approx(theirs["cycles"][method], rel=5 * tolerance), method


@pytest.mark.parametrize("controller", CONTROLLERS[:-1])
def test_an_own_battery_gets_the_same_live_answer_and_a_value_of_its_energy(controller):
    raw = windy_site()
    raw["operation"]["controller"] = controller
    state = {"time": "2019-10-26T06:00Z", "wind_kw": {"w": [30, 35]}, "demand_kw": [45, 47]}
    expected = derscen.Study(raw).decide(state | {"storage_kwh": {"b": 60}})
    found = derscen.Study(with_own_battery(raw, in_percent=True)).decide(state | {"held_percent": {"b": 50}})
    assert found["drawn_kw"] == pytest.approx(expected["storage_kw"], abs=1e-4)
    assert found["stored_energy_value"] == pytest.approx(expected["stored_energy_value"], rel=0.05)
    assert expected["stored_energy_value"]["b"] > 0


def test_an_own_vehicle_that_feeds_back_is_not_taken_for_a_battery():
    """The rule would hold a battery for the site's surplus, and the van would leave empty."""
    result = derscen.Study(site(demand={"load_kw": 2}, vans={"v": {}})).backtest()
    columns = by_method(result)
    assert columns["rule"]["van_kw", "v"] == pytest.approx(columns["passive"]["van_kw", "v"])
    assert not result.summary["missed_periods"].any()


@MODES
def test_a_part_has_several_states_and_cost_terms_of_its_own_on_the_bill(mode):
    """Of the 48 kWh that the load takes, the allowance lets 6 move from 0.3 to the night's 0.1."""
    study = derscen.Study(mode(site(demand={"load_kw": 2}, rationed={"r": {"allowance_kwh": 6}})))
    result = study.backtest()
    passive = 12 * 0.1 + 36 * 0.3 + 24 * 0.05
    assert costs_of(result)["passive"] == pytest.approx(passive)
    assert costs_of(result)["hindsight"] == pytest.approx(passive - 6 * (0.2 - 0.01))
    for method, columns in by_method(result).items():
        delivered_kwh = np.cumsum(np.maximum(-2 * columns["rationed_kw", "r"], 0))
        assert columns["delivered_kwh", "r"] == pytest.approx(delivered_kwh, abs=1e-6), method
        assert delivered_kwh[-1] <= 6 + 1e-6, method
    bill = result["backtest/bill"].query("method == 'hindsight' and asset == 'r'")
    assert dict(zip(bill["part"], bill["cost"], strict=True)) == pytest.approx(
        {"wear": 0.06, "service fee": 1.2}
    )
    assert result.summary.set_index("method")["cycles"]["hindsight"] == pytest.approx(0.6)
    page = study.report()[0].read_text()
    assert all(words in page for words in ("service fee", "r: rationed", "r: delivered"))


def test_decide_takes_each_of_several_states():
    study = derscen.Study(site(demand={"load_kw": 2}, rationed={"r": {"allowance_kwh": 6}}))
    state = {"time": f"{MONDAY}T22:00Z", "rationed_kwh": {"r": 10}}
    answer = study.decide(state | {"delivered_kwh": {"r": 6}})
    assert answer["rationed_kw"] == pytest.approx({"r": 0}) and answer["delivered_kwh"] == pytest.approx(
        {"r": 6}
    )
    assert "delivered_kwh.r has no reading" in study.decide(state)["warnings"][0]


@MODES
def test_parts_share_a_limit_and_the_tightest_bound_holds(mode):
    chargers = {"fast": {"income_price": 0.5, "fuse_kw": 12}, "slow": {"income_price": 0.4, "fuse_kw": 10}}
    greedy = {"greedy": lambda state: {"charger_kw": {"fast": 7, "slow": 7}}}
    result = derscen.Study(mode(site(chargers=chargers))).backtest(greedy)
    for method, columns in by_method(result).items():
        assert columns["charger_kw", "fast"] + columns["charger_kw", "slow"] == pytest.approx(10), method
        assert costs_of(result)[method] == pytest.approx(10 * (0.6 + 5.4) - 24 * (7 * 0.5 + 3 * 0.4)), method


@MODES
def test_a_part_has_an_uncertain_series_of_its_own(mode):
    draw_kw = synthetic_data()["demand"]
    raw = site(
        1.0, {"import_limit_kw": 200}, tanks={"t": {"history": {"data": draw_kw, "end": "2019-10-25"}}}
    )
    raw |= {"backtest": {"start": "2019-10-26", "end": "2019-10-26"}, "operation": {}}
    if mode is as_episodes:
        raw |= {"uncertainty": {"policy_model": {"outcomes": 3}}, "sddp": {"max_iterations": 10}}
    result = derscen.Study(mode(raw)).backtest()
    happened_kw, prices = draw_kw["2019-10-26"].to_numpy(), np.where(np.arange(24) < 6, 0.1, 0.3)
    for method, columns in by_method(result).items():
        assert columns["draw_kw", "t"] == pytest.approx(happened_kw), method
        heat_kwh = np.cumsum(columns["heater_kw", "t"] - happened_kw)
        assert columns["heat_kwh", "t"] == pytest.approx(heat_kwh, abs=1e-5) and heat_kwh.min() > -1e-5, (
            method
        )
    costs = costs_of(result)
    assert costs["passive"] == pytest.approx(prices @ happened_kw)
    assert costs["hindsight"] == pytest.approx(costs["passive"] - 150 * 0.2)
    assert costs["sddp"] == pytest.approx(costs["hindsight"], abs=0.05)


def test_an_own_supply_is_forecast_and_counted_as_the_built_in_wind_is():
    raw = windy_site(backtest={"start": "2019-10-26", "end": "2019-10-26"})
    raw["portfolio"]["storage"]["b"] |= {"max_kwh": 20, "initial_kwh": 20}
    del raw["portfolio"]["wind"]["w"]["forecast"]
    expected = derscen.Study(raw).backtest().summary
    raw["portfolio"]["streams"] = {"w": {"history": raw["portfolio"].pop("wind")["w"]["history"]}}
    study = derscen.Study(raw)
    pd.testing.assert_frame_equal(study.backtest().summary, expected, rtol=1e-6)
    assert expected["curtailed_kwh"].max() > 0
    state = {"time": "2019-10-26T06:00Z", "storage_kwh": {"b": 0}, "demand_kw": 50, "stream_kw": {"w": 30}}
    assert study.decide(state)["turbine_kw"] == pytest.approx({"w": 30})


def test_kinds_with_these_abilities_conform():
    history = pd.Series(1.0, TIMES)
    cell = Accumulator(max_kwh=10, initial_kwh=5, power_kw=5, round_trip_efficiency=0.9, in_percent=True)
    for asset in (cell, RationedBattery(allowance_kwh=6), Charger(income_price=0.5, fuse_kw=3)):
        derscen.check_kind(asset)
    derscen.check_kind(Tank(history=history))
    derscen.check_kind(Stream(history=history))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"uncertain_power": property(lambda _: None)}, "declares no uncertain power"),
        ({"uncertain_power": property(lambda _: UncertainPower(quantity="draw"))}, "End its name in _kw"),
        (
            {"uncertain_power": property(lambda _: UncertainPower(quantity="a_kw", like="tide"))},
            "cannot be like",
        ),
        (
            {"uncertain_power": property(lambda _: UncertainPower(quantity="a_kw", like="solar"))},
            "capacity_kw",
        ),
        ({"uncertain_power": property(lambda _: UncertainPower(quantity="demand_kw"))}, "already in use"),
        (
            {"build": lambda _, period: Part(supply_kw=0, readings={"a_kw": 0})},
            "does not use its uncertain power",
        ),
    ],
)
def test_a_faulty_uncertain_power_is_explained(members, message):
    kind = type("Faulty", (Tank,), members | {"__module__": __name__})
    with pytest.raises(derscen.InputError, match=message):
        derscen.check_kind(kind(history=pd.Series(1.0, TIMES)))
    derscen.register_kind("faulty", kind)
    raw = site(faulty={"t": {"history": synthetic_data()["demand"]}})
    with pytest.raises(derscen.InputError, match=rf"portfolio\.faulty\.t.*{message}"):
        derscen.Study(
            raw | {"backtest": {"start": "2019-10-26", "end": "2019-10-26"}, "operation": {}}
        ).backtest()


def test_a_kind_that_cannot_meet_any_value_of_its_power_fails_the_check():
    class Oven(Tank):
        def build(self, period):
            period.share_limit("fuse", period.uncertain_kw(), upper=2.5)
            return Part(supply_kw=-period.uncertain_kw(), readings={"oven_kw": period.uncertain_kw()})

    with pytest.raises(derscen.InputError, match="no solution when draw_kw is 100,000"):
        derscen.check_kind(Oven(history=pd.Series(1.0, TIMES)))


def test_a_missed_level_is_counted_for_each_method():
    class Thirsty(Van):
        def build(self, period):
            part = super().build(period)
            short = period.miss(part.state.outgoing, lower=13.0 * (period.clock.local_s % 86400 == 0))
            return replace(part, state=replace(part.state, miss=part.state.miss + short))

    derscen.register_kind("thirsty", Thirsty)
    warnings = " ".join(derscen.Study(site(thirsty={"v": {}})).backtest().warnings)
    assert "by up to 3 kWh. The costs include no penalty for this." in warnings
    assert "periods with a violation, by method: sddp in 1," in warnings


def test_a_kind_that_was_never_checked_is_warned_of(caplog):
    class Unlimited(Van):
        def build(self, period):
            part = super().build(period)
            return replace(part, state=replace(part.state, miss=0.0))

    derscen.register_kind("unlimited", Unlimited)
    study = derscen.Study(site(unlimited={"v": {}}))
    warning = study.backtest().warnings[0]
    assert warning.startswith("portfolio.unlimited fails derscen.check_kind") and "binds nothing" in warning
    assert caplog.messages.count(warning) == 1
    assert warning in study.decide({"time": f"{MONDAY}T22:00Z", "van_kwh": {"v": 10}})["warnings"]


@pytest.mark.parametrize("name", ["import", "cost"])
def test_a_cost_cannot_take_a_name_that_the_bill_uses(name):
    class Fee(Asset):
        def build(self, period):
            return Part(supply_kw=0, readings={"fee_kw": 0}, costs_per_hour={name: 1.0})

    with pytest.raises(derscen.InputError, match=f"already uses the name {name}"):
        derscen.check_kind(Fee())
