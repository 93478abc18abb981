"""Tariffs and assets, stated a second time from a config's plain mapping, with none of derscen's code."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
TOLERANCE = 1e-5


def _minutes(text):
    return int(text[:2]) * 60 + int(text[3:])


class Calendar:
    """Periods on a local clock, and a week more of them for what a vehicle must be ready for."""

    def __init__(self, raw, first, count):
        self.hours, self.zone = raw["horizon"]["step_hours"], raw["horizon"]["timezone"]
        self.count, self.step = count, pd.Timedelta(hours=self.hours)
        starts = pd.date_range(pd.Timestamp(first), periods=count + int(168 / self.hours), freq=self.step)
        self.starts = starts.tz_convert(self.zone)
        self.months = self.starts.month[:count].to_numpy()

    def profile(self, value, count=None):
        count = count or self.count
        if not isinstance(value, dict):
            return np.broadcast_to(np.asarray(value, dtype=float), count)
        if "data" in value:
            means = [
                value["data"][start : start + self.step - pd.Timedelta(seconds=1)].mean()
                for start in self.starts[:count]
            ]
            return value.get("scale", 1) * np.array(means) + value.get("add", 0)
        halves = pd.date_range(self.starts[0], periods=int(2 * self.hours * count), freq="30min")
        values = [next(e["value"] for e in value["timetable"] if _holds(e, time)) for time in halves]
        return np.reshape(values, (count, -1)).mean(axis=1)

    def prices(self, raw):
        """For import and for export."""
        grid, market = raw["portfolio"]["grid"], raw.get("uncertainty", {}).get("price", {})
        spot = self.profile({"data": market["history"]}) if market else 0
        return (
            self.profile(grid[f"{way}_price"]) + market.get(f"{way}_factor", 1) * spot
            for way in ("import", "export")
        )

    def standing_charges(self, grid):
        days = self.starts[: self.count].tz_localize(None).normalize()
        lengths = (days + pd.Timedelta(days=1)).tz_localize(self.zone) - days.tz_localize(self.zone)
        return grid.get("daily_charge", 0) * np.asarray(self.step / lengths)

    def peak_charges(self, grid):
        """Each one's price, its free allowance, and the periods that count."""
        charges = grid.get("peak_charge", [])
        for each in charges if isinstance(charges, list) else [charges]:
            counts = self.profile({"timetable": [each.get("during", {}) | {"value": 1}, {"value": 0}]}) > 0
            yield each["price_per_kw"], each.get("free_kw", 0), counts

    def trips(self, vehicle):
        """By period: its share plugged in, what it takes as it leaves, and its least and most at the end.

        Once it has left, the rest of a period does not count. No two trips of the tests share a period.
        """
        home, uses, least, most = (np.full(len(self.starts) + 1, each, float) for each in (1, 0, 0, 0))
        least, most = least + vehicle.get("min_kwh", 0), most + vehicle["max_kwh"]
        begins = self.starts.tz_localize(None)
        ends = (self.starts + self.step).tz_localize(None)
        for day in pd.date_range(begins[0].normalize() - pd.Timedelta(days=1), begins[-1]):
            dated = [t for t in vehicle.get("trips", ()) if t.get("date") == f"{day:%Y-%m-%d}"]
            weekly = [
                t
                for t in vehicle.get("trips", ())
                if "date" not in t and DAYS[day.weekday()] in t.get("days", DAYS)
            ]
            for trip in dated or weekly:  # those of the tests overlap
                leaves, returns = (
                    day + pd.Timedelta(minutes=_minutes(trip[k])) for k in ("leaves", "returns")
                )
                returns += pd.Timedelta(days=int(returns < leaves))
                touched = np.flatnonzero((ends > leaves) & (begins < returns))
                home[touched] = np.maximum((ends[touched] - returns) / self.step, 0)
                if len(touched) and leaves >= begins[0]:
                    at, needs = touched[0], trip.get("needs_kwh", 0)
                    home[at], uses[at] = (leaves - begins[at]) / self.step, trip["uses_kwh"]
                    if home[at]:
                        least[at], most[at] = max(least[at], needs - uses[at]), most[at] - uses[at]
                    elif at:
                        least[at - 1] = max(least[at - 1], needs)
        return home[:-1], uses[:-1], least[:-1], most[:-1]

    def blocks(self, load):
        times = self.starts[: self.count]
        return times.day_of_year.to_numpy() * 100 + times.hour.to_numpy() // load["recovery_hours"]


def _holds(entry, time):
    minute = time.hour * 60 + time.minute
    begins, ends = _minutes(entry.get("from", "00:00")), _minutes(entry.get("to", "24:00"))
    in_span = begins <= minute < ends if begins < ends else not ends <= minute < begins
    return (
        in_span
        and DAYS[time.weekday()] in entry.get("days", DAYS)
        and time.month in entry.get("months", [time.month])
    )


def efficiencies(cell):
    if "round_trip_efficiency" in cell:
        return (np.sqrt(cell["round_trip_efficiency"]),) * 2
    return cell.get("charge_efficiency", 1), cell.get("discharge_efficiency", 1)


def ratings_kw(cell):
    return cell.get("charge_kw", cell.get("power_kw")), cell.get("discharge_kw", cell.get("power_kw", 0))


def building(pump, calendar):
    """T' = a T + b + c P, from relaxing towards the steady temperature outdoor + cop P / loss."""
    a = np.exp(-calendar.hours * pump["loss_kw_per_c"] / pump["capacity_kwh_per_c"])
    outdoor, cop = calendar.profile(pump["outdoor_c"]), calendar.profile(pump["cop"])
    return a, (1 - a) * outdoor, (1 - a) * cop / pump["loss_kw_per_c"]


def tank(spec, calendar):
    """The same for a tank with no losses. A litre of water takes 4.186 kJ for each degree."""
    c = calendar.hours * 3600 / (4.186 * spec["litres"])
    return 1, -c * calendar.profile(spec["draw_kw"]), c * np.ones(calendar.count)


@dataclass
class Node:
    period: int
    parent: int | None
    chance: float
    wind_kw: float


def path(winds_kw):
    return [Node(at, at - 1 if at else None, 1.0, kw) for at, kw in enumerate(winds_kw)]


def tree(first_kw, outcomes_kw, count):
    """Equally likely outcomes, independent from period to period."""
    nodes = [Node(0, None, 1.0, first_kw)]
    for at, node in enumerate(nodes):
        if node.period < count - 1:
            nodes += [Node(node.period + 1, at, node.chance / len(outcomes_kw), kw) for kw in outcomes_kw]
    return nodes


class _Program:
    def __init__(self):
        self.columns, self.entries, self.limits = [], [], []

    def add(self, low, high, cost=0.0, whole=False):
        self.columns.append((low, high, cost, whole))
        return len(self.columns) - 1

    def row(self, terms, low, high):
        self.entries += [(value, len(self.limits), column) for column, value in terms]
        self.limits.append((low, high))

    def one_way(self, first, second):
        on = self.add(0, 1, whole=True)
        self.row([(first, 1), (on, -self.columns[first][1])], -np.inf, 0)
        self.row([(second, 1), (on, self.columns[second][1])], -np.inf, self.columns[second][1])

    def off_or_at_least(self, column, least):
        on = self.add(0, 1, whole=True)
        self.row([(column, 1), (on, -self.columns[column][1])], -np.inf, 0)
        self.row([(column, 1), (on, -least)], 0, np.inf)

    def least_cost(self):
        low, high, cost, whole = np.array(self.columns, dtype=float).T
        values, rows, columns = zip(*self.entries, strict=True)
        # Older SciPy gives HiGHS only 32-bit indices.
        matrix = coo_array((values, (np.int32(rows), np.int32(columns))), shape=(len(self.limits), len(cost)))
        limits = LinearConstraint(matrix, *np.array(self.limits, dtype=float).T)
        result = milp(
            cost,
            constraints=limits,
            integrality=whole,
            bounds=Bounds(low, high),
            options={"mip_rel_gap": 1e-8},
        )
        assert result.success, result.message
        return result.fun


def least_cost(raw, calendar, nodes):
    """The least expected cost of a real schedule that keeps every limit."""
    portfolio, hours, lp = raw["portfolio"], calendar.hours, _Program()
    grid, demand = portfolio["grid"], portfolio["demand"]
    supply, load_kw = defaultdict(list), calendar.profile(demand["load_kw"]).copy()
    leaves = [at for at, node in enumerate(nodes) if node.period == calendar.count - 1]
    stories = {leaf: [leaf] for leaf in leaves}
    for story in stories.values():
        while nodes[story[0]].parent is not None:
            story.insert(0, nodes[story[0]].parent)

    given, taken = defaultdict(list), defaultdict(list)  # by asset, lists of columns by node

    def flows(high, price, sign, name=""):
        high, price = calendar.profile(high), calendar.profile(price)
        columns = [lp.add(0, high[n.period], n.chance * hours * price[n.period]) for n in nodes]
        for at, column in enumerate(columns):
            supply[at].append((column, sign))
        (given if sign > 0 else taken)[name].append(columns)
        return columns

    def levels(initial, low, high, kept, inflows, constants):
        low, high, start = calendar.profile(low), calendar.profile(high), lp.add(initial, initial)
        columns = [lp.add(low[n.period], high[n.period]) for n in nodes]
        for at, node in enumerate(nodes):
            before = start if node.parent is None else columns[node.parent]
            terms = [(flow[at], -calendar.profile(gain)[node.period]) for flow, gain in inflows]
            lp.row(
                [(columns[at], 1), (before, -kept), *terms], *[calendar.profile(constants)[node.period]] * 2
            )
        return columns

    def cell(name, spec, is_home, low, high, kept, constants):
        (into, out_of), (charge_kw, discharge_kw) = efficiencies(spec), ratings_kw(spec)
        charge, discharge = (
            flows(charge_kw * is_home, 0, -1, name),
            flows(discharge_kw * is_home, spec.get("wear_cost", 0), 1, name),
        )
        for column, node in zip(charge, nodes, strict=True) if "min_charge_kw" in spec else ():
            lp.off_or_at_least(column, spec["min_charge_kw"] * is_home[node.period])
        if (buying < 0).any() or "shared_limits" in portfolio:  # only then can running both ways pay
            for pair in zip(charge, discharge, strict=True):
                lp.one_way(*pair)
        inflows = [(charge, into * hours), (discharge, -hours / out_of)]
        return levels(spec["initial_kwh"], low, high, kept, inflows, constants)

    buying, selling = calendar.prices(raw)
    bought, sold = flows(grid["import_limit_kw"], buying, 1), flows(grid["export_limit_kw"], -selling, -1)
    wind = [lp.add(0, node.wind_kw) for node in nodes]
    given["mill"].append(wind)
    for at, node in enumerate(nodes):
        supply[at].append((wind[at], 1))
        if selling[node.period] > buying[node.period]:
            lp.one_way(bought[at], sold[at])
    flows(load_kw, demand["shedding_cost"], 1)
    for (price, free_kw, counts), (leaf, story) in product(calendar.peak_charges(grid), stories.items()):
        excess = {month: lp.add(0, np.inf, nodes[leaf].chance * price) for month in set(calendar.months)}
        for at, month in zip(np.array(story)[counts], calendar.months[counts], strict=True):
            lp.row([(excess[month], 1), (bought[at], -1)], -free_kw, np.inf)
    for name, spec in portfolio.get("generators", {}).items():
        flows(spec["max_kw"], spec["cost"], 1, name)

    for name, spec in portfolio.get("storage", {}).items():
        kept, ahead = spec.get("retention_per_hour", 1) ** hours, calendar.count + int(24 / hours)
        lowest = np.maximum(spec.get("min_kwh", 0), calendar.profile(spec.get("reserve_kwh", 0), ahead))
        stored = cell(name, spec, 1, lowest[: calendar.count], spec["max_kwh"], kept, 0)
        for before in (stored[leaf] for leaf in leaves if "operation" in raw):  # the next reserves too
            for least_kwh in lowest[calendar.count :]:
                after, most = (
                    lp.add(least_kwh, spec["max_kwh"]),
                    ratings_kw(spec)[0] * efficiencies(spec)[0] * hours,
                )
                lp.row([(after, 1), (before, -kept)], -np.inf, most)
                before = after
        for leaf in leaves if "operation" not in raw else ():
            lp.row([(stored[leaf], 1)], spec["initial_kwh"], spec["initial_kwh"])
    for name, spec in portfolio.get("vehicles", {}).items():
        (home, uses, lowest, highest), count = calendar.trips(spec), calendar.count
        stored = cell(name, spec, home[:count], lowest[:count], highest[:count], 1, -uses[:count])
        for before in (stored[leaf] for leaf in leaves):  # the week after must be possible, at no cost
            for period in range(count, len(lowest)):
                after = lp.add(lowest[period], highest[period])
                most = home[period] * spec["charge_kw"] * efficiencies(spec)[0] * hours
                lp.row([(after, 1), (before, -1)], -uses[period], most - uses[period])
                before = after
    for spec in portfolio.get("heat_pumps", {}).values():
        a, b, c = building(spec, calendar)
        levels(spec["initial_c"], spec["min_c"], spec["max_c"], a, [(flows(spec["max_kw"], 0, -1), c)], b)
    for spec in portfolio.get("water_tanks", {}).values():
        a, b, c = tank(spec, calendar)
        levels(spec["initial_c"], spec["min_c"], spec["max_c"], a, [(flows(spec["heater_kw"], 0, -1), c)], b)
    for spec in portfolio.get("flexible_loads", {}).values():
        baseline_kw, blocks = calendar.profile(spec["baseline_kw"]), calendar.blocks(spec)
        load_kw += baseline_kw
        up, down = (flows(spec["shift_limit"] * baseline_kw, 0, sign) for sign in (-1, 1))
        for story in map(np.array, stories.values()):
            for members in (story[blocks == block] for block in set(blocks)):
                lp.row([term for at in members for term in ((up[at], 1), (down[at], -1))], 0, 0)
    for at, node in enumerate(nodes):
        lp.row(supply[at], load_kw[node.period], load_kw[node.period])

    def terms(flows_by_name, names, at, sign):
        return [(columns[at], sign) for name in names for columns in flows_by_name[name]]

    own, islanded, kept_in = _sources(portfolio)
    for at in range(len(nodes)):
        lp.row(terms(taken, islanded, at, 1) + terms(given, own, at, -1), -np.inf, 0)
        if kept_in:
            lp.row([(sold[at], 1), *terms(given, set(given) - {"", *kept_in}, at, -1)], -np.inf, 0)
        for limit in portfolio.get("shared_limits", {}).values():
            net = terms(given, limit["assets"], at, 1) + terms(taken, limit["assets"], at, -1)
            lp.row(net, -limit["max_kw"], limit["max_kw"])
    return lp.least_cost() + calendar.standing_charges(grid).sum()


def _sources(portfolio):
    """The site's own supplies, the batteries that only they may charge, and those that may not export."""
    own = [name for kind in ("wind", "solar", "generators") for name in portfolio.get(kind, {})]
    batteries = portfolio.get("storage", {})
    return own, *(
        [name for name in batteries if not batteries[name].get(key, True)]
        for key in ("charge_from_grid", "export_to_grid")
    )


def _close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=TOLERANCE, rtol=1e-7)


def _within(values, low, high):
    assert np.all(values >= low - TOLERANCE) and np.all(values <= high + TOLERANCE), (values, low, high)


def audit(raw, calendar, columns, state=None):
    """Check a schedule, by (quantity, asset), against the physics and every limit. Returns its costs.

    It begins in the config's initial levels, or in those of a `decide` state.
    """
    portfolio, hours, state = raw["portfolio"], calendar.hours, state or {}
    grid, demand = portfolio["grid"], portfolio["demand"]
    bought, sold, shed = (columns[quantity, ""] for quantity in ("import_kw", "export_kw", "shed_kw"))
    _within(bought, 0, calendar.profile(grid["import_limit_kw"]))
    _within(sold, 0, calendar.profile(grid["export_limit_kw"]))
    _close(np.minimum(bought, sold), 0)
    spare_kw = bought - sold + shed - calendar.profile(demand["load_kw"])
    (buying, selling), supplied = calendar.prices(raw), {}
    costs = hours * (buying * bought - selling * sold + demand["shedding_cost"] * shed)
    costs += calendar.standing_charges(grid)

    def before(quantity, name, initial):
        return np.append(state.get(quantity, {}).get(name, initial), columns[quantity, name][:-1])

    for number, (price, free_kw, counts) in enumerate(calendar.peak_charges(grid), 1):
        quantity = f"peak_{number}_kw".replace("_1_", "_")
        peak_kw = max(state.get(quantity, 0), free_kw)
        for period, month in enumerate(calendar.months):
            peak_kw = peak_kw if (calendar.starts[period] - calendar.step).month == month else free_kw
            costs[period] += price * max(0, counts[period] * bought[period] - peak_kw)
            peak_kw = max(peak_kw, counts[period] * bought[period])
            _close(columns[quantity, ""][period], peak_kw)
    for kind, prefix in (("storage", "storage"), ("vehicles", "vehicle")):
        for name, spec in portfolio.get(kind, {}).items():
            drawn, stored = columns[f"{prefix}_kw", name], columns[f"{prefix}_kwh", name]
            (into, out_of), (charge_kw, discharge_kw) = efficiencies(spec), ratings_kw(spec)
            is_home, uses, lowest, highest = (each[: calendar.count] for each in calendar.trips(spec))
            _within(drawn, -discharge_kw * is_home, charge_kw * is_home)
            kept = spec.get("retention_per_hour", 1) ** hours * before(
                f"{prefix}_kwh", name, spec["initial_kwh"]
            )
            _close(stored, kept + hours * np.where(drawn > 0, drawn * into, drawn / out_of) - uses)
            _within(
                stored,
                np.maximum(lowest, calendar.profile(spec.get("reserve_kwh", 0)) * (shed == 0)),
                highest,
            )
            _within(
                drawn[drawn > TOLERANCE], (spec.get("min_charge_kw", 0) * is_home)[drawn > TOLERANCE], np.inf
            )
            spare_kw, supplied[name] = spare_kw - drawn, -drawn
            costs += hours * spec.get("wear_cost", 0) * np.maximum(-drawn, 0)
    for name, spec in portfolio.get("heat_pumps", {}).items():
        drawn, indoor, (a, b, c) = (
            columns["heat_pump_kw", name],
            columns["indoor_c", name],
            building(spec, calendar),
        )
        _within(drawn, 0, spec["max_kw"])
        _close(indoor, a * before("indoor_c", name, spec["initial_c"]) + b + c * drawn)
        _within(indoor, calendar.profile(spec["min_c"]), calendar.profile(spec["max_c"]))
        spare_kw -= drawn
    for name, spec in portfolio.get("water_tanks", {}).items():
        drawn, water_c, (_, b, c) = columns["heater_kw", name], columns["tank_c", name], tank(spec, calendar)
        _within(drawn, 0, spec["heater_kw"])
        _close(water_c, before("tank_c", name, spec["initial_c"]) + b + c * drawn)
        _within(water_c, spec["min_c"], spec["max_c"])
        spare_kw -= drawn
    for name, spec in portfolio.get("generators", {}).items():
        supplied[name] = columns["generator_kw", name]
        _within(supplied[name], 0, spec["max_kw"])
        spare_kw, costs = spare_kw + supplied[name], costs + hours * spec["cost"] * supplied[name]
    for name, spec in portfolio.get("flexible_loads", {}).items():
        baseline_kw, shift = calendar.profile(spec["baseline_kw"]), columns["shift_kw", name]
        _within(np.abs(shift), 0, spec["shift_limit"] * baseline_kw)
        shifted = state.get("shifted_kwh", {}).get(name, 0) + hours * np.cumsum(shift)
        _close(columns["shifted_kwh", name], shifted)
        _close(shifted[np.flatnonzero(np.diff(calendar.blocks(spec)))], 0)
        spare_kw -= baseline_kw + shift
    for name in portfolio.get("wind", {}):
        _within(columns["wind_used_kw", name], 0, columns["wind_kw", name])
        supplied[name] = columns["wind_used_kw", name]
        spare_kw += supplied[name]
    own, islanded, kept_in = _sources(portfolio)
    _within(sum(np.maximum(-supplied[name], 0) for name in islanded), 0, sum(supplied[name] for name in own))
    if kept_in:
        _within(sold, 0, sum(np.maximum(kw, 0) for name, kw in supplied.items() if name not in kept_in))
    for limit in portfolio.get("shared_limits", {}).values():
        _within(sum(supplied[name] for name in limit["assets"]), -limit["max_kw"], limit["max_kw"])
    _close(spare_kw, 0)
    return costs
