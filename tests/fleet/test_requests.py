"""A fleet's offer and its dispatch, against one LP over all the sites that shares no code with them."""

from itertools import pairwise

import numpy as np
import pytest
from fleets import BATTERY, SITES, fleet, fleet_state, one_home, site_state
from scipy.optimize import linprog
from sites import planner_of, window_at

import derscen
from derscen.config import config_from
from derscen.errors import StateError
from derscen.fleet.live import LiveFleet
from derscen.live.site import LiveSite

PERIODS, START = 12, "2019-10-21T00:00Z"


class JointProgram:
    def __init__(self):
        self.costs, self.bounds, self.equal, self.below, self.meters = [], [], [], [], {}

    def variable(self, low, high, cost=0.0):
        self.costs.append(cost)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def add_site(self, keys, level_kwh, loads_kw, prices, end_levels, end_costs, solar_kw=0.0):
        """The cost of the battery's last level is convex, and linear between the given points."""
        grid, battery = keys["grid"], keys["storage"]["b"]
        one_way, level = battery["round_trip_efficiency"] ** 0.5, self.variable(level_kwh, level_kwh)
        for period, (load_kw, price) in enumerate(zip(loads_kw, prices, strict=True)):
            meter = {self.variable(0, grid["import_limit_kw"], price): 1}
            meter[self.variable(0, grid["export_limit_kw"], -grid["export_price"])] = -1
            charge = self.variable(0, battery["power_kw"])
            discharge = self.variable(0, battery["power_kw"], battery.get("wear_cost", 0))
            supplies = {self.variable(0, solar_kw): 1}
            for generator in keys.get("generators", {}).values():
                supplies[self.variable(0, generator["max_kw"], generator["cost"])] = 1
            before, level = level, self.variable(0, battery["max_kwh"])
            self.equal.append((meter | supplies | {charge: -1, discharge: 1}, load_kw))
            self.equal.append(({level: 1, before: -1, charge: -one_way, discharge: 1 / one_way}, 0))
            self.meters |= {} if period else meter
        future = self.variable(None, None, 1.0)
        for (low, low_cost), (high, high_cost) in pairwise(zip(end_levels, end_costs, strict=True)):
            slope = (high_cost - low_cost) / (high - low)
            self.below.append(({level: slope, future: -1}, slope * low - low_cost))

    def least_cost(self, net_kw=None):
        def dense(rows):
            matrix = np.zeros((len(rows), len(self.costs)))
            for row, (terms, _) in zip(matrix, rows, strict=True):
                row[list(terms)] = list(terms.values())
            return matrix, [constant for _, constant in rows]

        equal = self.equal + ([] if net_kw is None else [(self.meters, net_kw)])
        return linprog(self.costs, *dense(self.below), *dense(equal), self.bounds).fun


def assert_offer_matches(study, state, program, most_kw=np.inf):
    """The LP may waste power by charging while it discharges. So it is asked only up to `most_kw`."""
    curve, own = study.decide(state)["flexibility"], program.least_cost()
    powers_kw, costs = (np.array([point[key] for point in curve]) for key in ("net_import_kw", "cost"))
    assert program.least_cost(powers_kw[0] - 0.01) is None
    for request_kw in np.linspace(powers_kw[0], min(powers_kw[-1], most_kw), 9):
        answer, expected = study.decide(state | {"request_kw": request_kw}), program.least_cost(request_kw)
        nets_kw = [site["import_kw"] - site["export_kw"] for site in answer["sites"].values()]
        assert sum(nets_kw) == pytest.approx(request_kw, abs=1e-6)
        assert answer["request_cost"] == pytest.approx(expected - own, abs=1e-5)
        assert np.interp(request_kw, powers_kw, costs) == pytest.approx(expected - own, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_request_costs_what_one_program_over_all_sites_and_periods_does(seed):
    rng, program, sites, states = np.random.default_rng(seed), JointProgram(), {}, {}
    raw = {"horizon": {"periods": PERIODS}, "operation": {"controller": "deterministic", "replan_hours": 6}}
    for name in "abcd":
        prices, load_kw, level_kwh = rng.uniform(0.1, 0.5, 24), rng.uniform(1, 3), rng.uniform(3, 5)
        hours = [{"from": f"{at}:00", "to": f"{(at + 1) % 24}:00", "value": prices[at]} for at in range(24)]
        battery = {"max_kwh": 10, "initial_kwh": 0, "power_kw": rng.uniform(2, 5), "wear_cost": 0.02}
        grid = {"import_limit_kw": 6, "export_limit_kw": 2, "export_price": 0.05}
        keys = {
            "grid": grid | {"import_price": {"timetable": hours}},
            "demand": {"load_kw": load_kw},
            "storage": {"b": battery | {"round_trip_efficiency": rng.uniform(0.7, 0.95)}},
            "generators": {"g": {"max_kw": 2, "cost": rng.uniform(0.2, 0.6)}} if name in "ab" else {},
        }
        end = window_at(planner_of(raw | {"portfolio": keys}), START[:10]).terminal_cost
        levels = np.linspace(0, 10, 401)
        program.add_site(
            keys, level_kwh, [load_kw] * PERIODS, prices[:PERIODS], levels, end.cost(levels[:, None])
        )
        sites[name] = {f"portfolio.{key}": value for key, value in keys.items()}
        states[name] = {"storage_kwh": {"b": level_kwh}}
    study = derscen.Study(raw | {"portfolio": keys, "sites": sites})
    assert_offer_matches(study, {"time": START, "sites": states}, program)


def test_under_uncertainty_it_costs_what_one_program_over_the_sites_future_costs_does(tmp_path):
    raw, program = fleet(tmp_path, control="known"), JointProgram()
    raw["sites"]["peaky"] = {f"{BATTERY}.power_kw": 1.5}
    live, state = LiveFleet(config_from(raw), lambda _, config: LiveSite(config, None)), fleet_state()
    del state["sites"]["peaky"]["peak_kw"]
    for name, turn in live.answer(state)[1].items():
        keys = live.sites[name].config.portfolio.model_dump()
        (future,) = turn.reply.controller.future_cost(turn.reply.now)[1]
        levels = np.linspace(0, keys["storage"]["b"]["max_kwh"], len(future))
        level_kwh, price = state["sites"][name]["storage_kwh"]["b"], 0.27 if name == "flat rate" else 0.25
        program.add_site(keys, level_kwh, [1.2], [price], levels, future, solar_kw=0.8)
    assert_offer_matches(live, state, program)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return derscen.Study(fleet(tmp_path_factory.mktemp("live")))


def test_without_a_request_each_site_decides_as_it_does_alone(study, tmp_path):
    state = fleet_state()
    answers = study.decide(state)["sites"]
    for name, changes in SITES.items():
        alone = derscen.Study(config_from(one_home(tmp_path), changes))
        assert answers[name] == alone.decide(state["sites"][name] | {"time": state["time"]})


def test_leaving_out_the_plans_changes_nothing_else(study):
    whole, short = (study.decide(fleet_state(request_kw=1, with_plan=each)) for each in (True, False))
    for site in whole["sites"].values():
        del site["plan"], site["expected_future_cost"]
    assert short == whole


@pytest.mark.parametrize(("request_kw", "end"), [(-500, 0), (500, -1)])
def test_a_request_out_of_reach_is_met_as_nearly_as_it_can_be(study, request_kw, end):
    answer = study.decide(fleet_state(request_kw=request_kw))
    assert answer["net_import_kw"] == pytest.approx(answer["flexibility"][end]["net_import_kw"])
    assert "the nearest that the fleet can come" in answer["warnings"][0]
    assert not any(site["shed_kw"] for site in answer["sites"].values())


def test_the_inverter_orders_deliver_a_request_when_the_load_is_not_as_expected(study):
    answer = study.decide(fleet_state(request_kw=1))
    for site in answer["sites"].values():
        order, promised_kw = site["inverter"]["b"], site["import_kw"] - site["export_kw"]
        drawn_kw = site["storage_kw"]["b"]
        without_kw = promised_kw - drawn_kw + (0.1 if drawn_kw > 0 else -0.1)
        drawn_kw = np.clip(order["grid_target_kw"] - without_kw, order["min_kw"], order["max_kw"])
        assert without_kw + drawn_kw == pytest.approx(promised_kw)


@pytest.mark.parametrize("broken", [None, 7, {"storage_kwh": "full"}, site_state("unavailable")])
def test_a_site_with_no_sound_reading_consumes_its_own_and_the_others_meet_the_request(study, broken):
    state = fleet_state(request_kw=3)
    state["sites"]["small"] = broken
    answer = study.decide(state)
    assert answer["sites"]["small"]["inverter"]["b"]["mode"] == "self_consume"
    assert answer["net_import_kw"] == pytest.approx(3) and answer["warnings"][0].startswith("small: ")


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"request": 3}, "request_kw"), ({"sites": []}, "sites: is"), ({"with_plan": "no"}, "true or false")],
)
def test_a_fault_in_the_fleets_own_keys_is_refused(study, keys, said):
    with pytest.raises(StateError, match=said):
        study.decide(fleet_state() | keys)
