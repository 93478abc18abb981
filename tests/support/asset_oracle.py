"""Tariffs and assets, stated a second time from a config's plain mapping, with none of derscen's code."""

from collections import defaultdict
from dataclasses import dataclass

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

    def profile(self, value):
        if not isinstance(value, dict):
            return np.broadcast_to(np.asarray(value, dtype=float), self.count)
        halves = pd.date_range(self.starts[0], periods=int(2 * self.hours * self.count), freq="30min")
        values = [next(e["value"] for e in value["timetable"] if _holds(e, time)) for time in halves]
        return np.reshape(values, (self.count, -1)).mean(axis=1)

    def trips(self, vehicle):
        """By period: its share plugged in, what it takes as it leaves, and its least and most at the end.

        Once it has left, the rest of a period does not count. No two trips of the tests share a period.
        """
        home, uses, least, most = (np.full(len(self.starts) + 1, each, float) for each in (1, 0, 0, 0))
        least, most = least + vehicle.get("min_kwh", 0), most + vehicle["max_kwh"]
        begins = self.starts.tz_localize(None)
        ends = (self.starts + self.step).tz_localize(None)
        for day in pd.date_range(begins[0].normalize() - pd.Timedelta(days=1), begins[-1]):
            for trip in (t for t in vehicle.get("trips", ()) if DAYS[day.weekday()] in t.get("days", DAYS)):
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

    def least_cost(self):
        low, high, cost, whole = np.array(self.columns, dtype=float).T
        values, rows, columns = zip(*self.entries, strict=True)
        matrix = coo_array((values, (rows, columns)), shape=(len(self.limits), len(cost)))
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

    def flows(high, price, sign):
        high, price = calendar.profile(high), calendar.profile(price)
        columns = [lp.add(0, high[n.period], n.chance * hours * price[n.period]) for n in nodes]
        for at, column in enumerate(columns):
            supply[at].append((column, sign))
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

    def cell(spec, is_home, low, high, kept, constants):
        (into, out_of), (charge_kw, discharge_kw) = efficiencies(spec), ratings_kw(spec)
        charge, discharge = (
            flows(charge_kw * is_home, 0, -1),
            flows(discharge_kw * is_home, spec.get("wear_cost", 0), 1),
        )
        if (calendar.profile(grid["import_price"]) < 0).any():  # only then can burning energy pay
            for pair in zip(charge, discharge, strict=True):
                lp.one_way(*pair)
        inflows = [(charge, into * hours), (discharge, -hours / out_of)]
        return levels(spec["initial_kwh"], low, high, kept, inflows, constants)

    buying, selling = calendar.profile(grid["import_price"]), calendar.profile(grid["export_price"])
    bought, sold = flows(grid["import_limit_kw"], buying, 1), flows(grid["export_limit_kw"], -selling, -1)
    for at, node in enumerate(nodes):
        supply[at].append((lp.add(0, node.wind_kw), 1))
        if selling[node.period] > buying[node.period]:
            lp.one_way(bought[at], sold[at])
    flows(load_kw, demand["shedding_cost"], 1)
    for leaf, story in stories.items() if "peak_charge" in grid else ():
        price = nodes[leaf].chance * grid["peak_charge"]["price_per_kw"]
        peaks = {month: lp.add(0, np.inf, price) for month in set(calendar.months)}
        for at, month in zip(story, calendar.months, strict=True):
            lp.row([(peaks[month], 1), (bought[at], -1)], 0, np.inf)

    for spec in portfolio.get("storage", {}).values():
        stored = cell(
            spec, 1, spec.get("min_kwh", 0), spec["max_kwh"], spec.get("retention_per_hour", 1) ** hours, 0
        )
        for leaf in leaves if "operation" not in raw else ():
            lp.row([(stored[leaf], 1)], spec["initial_kwh"], spec["initial_kwh"])
    for spec in portfolio.get("vehicles", {}).values():
        (home, uses, lowest, highest), count = calendar.trips(spec), calendar.count
        stored = cell(spec, home[:count], lowest[:count], highest[:count], 1, -uses[:count])
        for before in (stored[leaf] for leaf in leaves):  # the week after must be possible, at no cost
            for period in range(count, len(lowest)):
                after = lp.add(lowest[period], highest[period])
                most = home[period] * spec["charge_kw"] * efficiencies(spec)[0] * hours
                lp.row([(after, 1), (before, -1)], -uses[period], most - uses[period])
                before = after
    for spec in portfolio.get("heat_pumps", {}).values():
        a, b, c = building(spec, calendar)
        levels(spec["initial_c"], spec["min_c"], spec["max_c"], a, [(flows(spec["max_kw"], 0, -1), c)], b)
    for spec in portfolio.get("flexible_loads", {}).values():
        baseline_kw, blocks = calendar.profile(spec["baseline_kw"]), calendar.blocks(spec)
        load_kw += baseline_kw
        up, down = (flows(spec["shift_limit"] * baseline_kw, 0, sign) for sign in (-1, 1))
        for story in map(np.array, stories.values()):
            for members in (story[blocks == block] for block in set(blocks)):
                lp.row([term for at in members for term in ((up[at], 1), (down[at], -1))], 0, 0)
    for at, node in enumerate(nodes):
        lp.row(supply[at], load_kw[node.period], load_kw[node.period])
    return lp.least_cost()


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
    costs = calendar.profile(grid["import_price"]) * bought - calendar.profile(grid["export_price"]) * sold
    costs = hours * (costs + demand["shedding_cost"] * shed)

    def before(quantity, name, initial):
        return np.append(state.get(quantity, {}).get(name, initial), columns[quantity, name][:-1])

    if "peak_charge" in grid:
        peak_kw = state.get("peak_kw", 0)
        for period, month in enumerate(calendar.months):
            peak_kw *= (calendar.starts[period] - calendar.step).month == month
            costs[period] += grid["peak_charge"]["price_per_kw"] * max(0, bought[period] - peak_kw)
            peak_kw = max(peak_kw, bought[period])
            _close(columns["peak_kw", ""][period], peak_kw)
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
            _within(stored, lowest, highest)
            spare_kw -= drawn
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
    for name, spec in portfolio.get("flexible_loads", {}).items():
        baseline_kw, shift = calendar.profile(spec["baseline_kw"]), columns["shift_kw", name]
        _within(np.abs(shift), 0, spec["shift_limit"] * baseline_kw)
        shifted = state.get("shifted_kwh", {}).get(name, 0) + hours * np.cumsum(shift)
        _close(columns["shifted_kwh", name], shifted)
        _close(shifted[np.flatnonzero(np.diff(calendar.blocks(spec)))], 0)
        spare_kw -= baseline_kw + shift
    for name in portfolio.get("wind", {}):
        _within(columns["wind_used_kw", name], 0, columns["wind_kw", name])
        spare_kw += columns["wind_used_kw", name]
    _close(spare_kw, 0)
    return costs
