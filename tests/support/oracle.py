"""The paper's equations, written again without any of derscen's modelling code, to check it against."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


def at(profile, period):
    return profile[period] if isinstance(profile, list) else profile


def scenario_tree(periods, first, successors):
    """Nodes as (period, parent, probability, value). `successors` gives (chance, next value) pairs."""
    nodes = [(0, -1, 1.0, first)]
    for index, (period, _, probability, value) in enumerate(nodes):
        if period + 1 < periods:
            nodes += [(period + 1, index, probability * p, after) for p, after in successors(value) if p > 0]
    return nodes


def given_model_tree(raw, start):
    """The tree of a config with given models. A node's value is (each site's wind, the price offset)."""
    model = raw["uncertainty"]["policy_model"]
    price = raw["uncertainty"].get("price", {"offsets": [0], "transition": [[1]], "initial_state": 0})
    chances = model.get("probabilities") or np.ones(len(model["noise_kw"])) / len(model["noise_kw"])
    (site,) = raw["portfolio"]["wind"].values()

    def successors(value):
        lags, state = value
        mean = np.dot(model["coefficients"], lags) + model["intercept_kw"]
        return [
            (chance * move, ([mean + noise, *lags[:-1]], after))
            for chance, noise in zip(chances, model["noise_kw"], strict=True)
            for after, move in enumerate(price["transition"][state])
        ]

    first = [start * site["capacity_kw"]] * len(model["coefficients"]), price["initial_state"]
    nodes = scenario_tree(raw["horizon"]["periods"], first, successors)
    return [(*place, (lags[:1], price["offsets"][state])) for *place, (lags, state) in nodes]


def nested_value(nodes, costs, weight=0.0, tail=1.0):
    """The nested mean-CVaR of a cost at each node of a tree, by trying every threshold."""
    values, children = list(costs), [[] for _ in nodes]
    for index in reversed(range(len(nodes))):
        if children[index]:
            chances = np.array([nodes[child][2] for child in children[index]]) / nodes[index][2]
            later = np.array([values[child] for child in children[index]])
            worst = min(level + chances @ np.maximum(later - level, 0) / tail for level in later)
            values[index] += (1 - weight) * chances @ later + weight * worst
        if index:
            children[nodes[index][1]].append(index)
    return values[0]


def extensive_form_optimum(raw, nodes, *, may_burn=True):
    """The least nested risk value over a tree, with (5) and (8) as hard constraints and powers clipped.

    A node's powers are each site's wind, and then the demand if that is uncertain.
    """
    portfolio, hours, last = raw["portfolio"], raw["horizon"]["step_hours"], raw["horizon"]["periods"] - 1
    grid, costs, bounds, equal, at_most, carried = portfolio["grid"], [], [], [], [], []

    def variable(low, high, cost=0.0):
        costs.append(cost)
        bounds.append((low, high))
        return len(costs) - 1

    switches, spent = [], []
    for period, parent, _, (powers_kw, offset) in nodes:
        weight, state, first = hours, {}, len(costs)
        winds_kw = powers_kw[: len(portfolio["wind"])]
        export_price = at(grid.get("export_price", grid["import_price"]), period)
        shed = variable(0, None, weight * portfolio["demand"]["shedding_cost"])
        supply = {
            variable(
                0, at(grid["import_limit_kw"], period), weight * (at(grid["import_price"], period) + offset)
            ): 1,
            variable(0, at(grid["export_limit_kw"], period), -weight * (export_price + offset)): -1,
            shed: 1,
        }
        for generator in portfolio.get("generators", {}).values():
            supply[variable(0, generator["max_kw"], weight * generator["cost"])] = 1
        for site, wind_kw in zip(portfolio["wind"].values(), winds_kw, strict=True):
            supply[variable(0, np.clip(wind_kw, 0, site["capacity_kw"]))] = 1
        for name, battery in portfolio.get("storage", {}).items():
            charge, discharge = variable(0, None), variable(0, None)
            final = battery.get("final_kwh", battery["initial_kwh"])
            state[name] = variable(
                *((final, final) if period == last else (battery["min_kwh"], battery["max_kwh"]))
            )
            kept = battery["retention_per_hour"] ** hours
            terms = {
                state[name]: 1,
                charge: -hours * battery.get("charge_efficiency", 1),
                discharge: hours / battery.get("discharge_efficiency", 1),
            }
            equal.append(
                (terms | {carried[parent][name]: -kept}, 0)
                if period
                else (terms, kept * battery["initial_kwh"])
            )
            at_most.append(({charge: 1, discharge: 1}, battery["power_kw"]))
            supply |= {charge: -1, discharge: 1}
            if not may_burn:
                switches.append(variable(0, 1))
                at_most.append(({charge: 1, switches[-1]: -battery["power_kw"]}, 0))
                at_most.append(({discharge: 1, switches[-1]: battery["power_kw"]}, battery["power_kw"]))
        load_kw, sheddable = at(portfolio["demand"].get("load_kw", max(powers_kw[-1], 0)), period), {shed: 1}
        for name, load in portfolio.get("flexible_loads", {}).items():
            limit = load["shift_limit"] * at(load["baseline_kw"], period)
            shift, state[name] = (
                variable(-limit, limit),
                variable(*((0, 0) if period == last else (None, None))),
            )
            equal.append(
                ({state[name]: 1, shift: -hours} | ({carried[parent][name]: -1} if period else {}), 0)
            )
            supply[shift] = sheddable[shift] = -1
            load_kw += at(load["baseline_kw"], period)
        equal.append((supply, load_kw))
        at_most.append((sheddable, load_kw))
        carried.append(state)
        spent.append({column: costs[column] for column in range(first, len(costs))})

    # Each node's value is its cost plus the risk of its children's values, after Rockafellar and Uryasev.
    risk = {"cvar_weight": 0, "cvar_tail": 1} | raw.get("sddp", {}).get("risk", {})
    values, levels = ([variable(None, None) for _ in nodes] for _ in range(2))
    for index, (period, parent, probability, _) in enumerate(nodes):
        spent[index] |= {values[index]: -1} | ({levels[index]: risk["cvar_weight"]} if period < last else {})
        if index:
            chance, excess = probability / nodes[parent][2], variable(0, None)
            at_most.append(({values[index]: 1, levels[parent]: -1, excess: -1}, 0))
            spent[parent][values[index]] = (1 - risk["cvar_weight"]) * chance
            spent[parent][excess] = risk["cvar_weight"] * chance / risk["cvar_tail"]
    equal += [(terms, 0) for terms in spent]

    def system(rows):
        entries = [
            (value, row, column) for row, (terms, _) in enumerate(rows) for column, value in terms.items()
        ]
        values, *places = zip(*entries, strict=True)
        return coo_array((values, places), shape=(len(rows), len(costs))), [limit for _, limit in rows]

    objective, integrality = np.zeros((2, len(costs)))
    objective[values[0]] = integrality[switches] = 1
    options = {"mip_rel_gap": 1e-6}
    result = linprog(
        objective, *system(at_most), *system(equal), bounds, integrality=integrality, options=options
    )
    assert result.success, result.message
    return result.fun


def checked_costs(raw, labels, readings, price_offsets):
    """Assert equations (2) to (12) on schedules (path, period, reading), and return their costs by (1)."""
    portfolio, hours, periods = raw["portfolio"], raw["horizon"]["step_hours"], raw["horizon"]["periods"]
    grid, slack = portfolio["grid"], 1e-4

    def read(quantity, asset=""):
        return readings[:, :, list(labels).index((quantity, asset))]

    def profile(value):
        return np.broadcast_to(value, periods)

    def assert_between(low, values, high):
        assert (values >= low - slack).all() and (values <= high + slack).all()

    assert_between(0, read("import_kw"), profile(grid["import_limit_kw"]))
    assert_between(0, read("export_kw"), profile(grid["export_limit_kw"]))
    supply, demand = read("import_kw") - read("export_kw"), profile(portfolio["demand"]["load_kw"])
    cost = read("import_kw") * (profile(grid["import_price"]) + price_offsets)
    cost -= read("export_kw") * (profile(grid.get("export_price", grid["import_price"])) + price_offsets)
    cost += read("shed_kw") * portfolio["demand"]["shedding_cost"]
    for name, generator in portfolio.get("generators", {}).items():
        assert_between(0, read("generator_kw", name), generator["max_kw"])
        supply, cost = (
            supply + read("generator_kw", name),
            cost + generator["cost"] * read("generator_kw", name),
        )
    for name, site in portfolio["wind"].items():
        assert_between(0, read("wind_used_kw", name), np.clip(read("wind_kw", name), 0, site["capacity_kw"]))
        supply = supply + read("wind_used_kw", name)
    for name, load in portfolio.get("flexible_loads", {}).items():
        limit = load["shift_limit"] * profile(load["baseline_kw"])
        assert_between(-limit, read("shift_kw", name), limit)
        assert_between(0, read("shift_kw", name).sum(axis=1), 0)
        demand = demand + profile(load["baseline_kw"]) + read("shift_kw", name)
    for name, battery in portfolio.get("storage", {}).items():
        power, level = read("storage_kw", name), battery["initial_kwh"]
        assert_between(-battery["power_kw"], power, battery["power_kw"])
        # From the net power alone, so that charging and discharging at once cannot pass.
        stored = np.where(
            power > 0,
            power * battery.get("charge_efficiency", 1),
            power / battery.get("discharge_efficiency", 1),
        )
        for period in range(periods):
            level = level * battery["retention_per_hour"] ** hours + stored[:, period] * hours
            assert_between(battery["min_kwh"], level, battery["max_kwh"])
            assert_between(0, level - read("storage_kwh", name)[:, period], 0)
        assert_between(0, level - battery.get("final_kwh", battery["initial_kwh"]), 0)
        supply = supply - power
    assert_between(0, read("shed_kw"), demand)
    assert_between(0, supply + read("shed_kw") - demand, 0)
    return hours * cost.sum(axis=1)
