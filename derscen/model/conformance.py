"""Check that a kind of asset keeps the promises that every controller relies on."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, product
from typing import Any, get_args

import numpy as np

from derscen.arrays import Floats
from derscen.assets.demand import Demand
from derscen.assets.grid import Grid
from derscen.assets.kind import Asset
from derscen.clock import Clock
from derscen.data.scenarios import Measured
from derscen.errors import InputError, SolverError
from derscen.lp import HighsSolver
from derscen.model.assemble import assemble_on, fingerprint
from derscen.model.follow import Follower
from derscen.model.period import AnyPeriod
from derscen.schema.profiles import PowerProfile, PriceProfile, Profile, TemperatureProfile
from derscen.schema.series import SeriesSpec
from derscen.schema.timetable import Timetable

AMPLE_KW = 1e7
LARGE_DEMAND_KW = 1e5
TOLERANCE = 1e-6
MOST_GAIN_ERROR = 5  # times; efficiencies and a changing COP stay within it
MOST_STEP_ERROR = 2  # times, between steps that differ fourfold

_ENDINGS = (
    (PowerProfile, "PowerProfile", ("_kw",)),
    (PriceProfile, "PriceProfile", ("_price", "_cost")),
    (TemperatureProfile, "TemperatureProfile", ("_c",)),
)


def _clock(day: str, step_hours: float, count: int) -> Clock:
    first_s = int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp())
    return Clock(first_s, step_hours, count, "Europe/London")


_MONDAY = _clock("2019-01-07", 1.0, 24)
_OTHER_DAY = _clock("2019-03-31 00:30", 1.0, 24)  # a Sunday, with a clock change and a month's end
_SHORT_STEPS = (_clock("2019-01-07", 1 / 4, 96), _clock("2019-01-07", 1 / 16, 384))


def check_kind(asset: Asset) -> None:
    """Check that your own kind of asset has a model that every controller can use.

    Args:
        asset: An example of the kind, which need not be registered. Give its profiles as numbers, lists
            or timetables, because the check reads no files.

    Raises:
        InputError: If the check fails. The error lists each problem that was found, with its fix.
    """
    if not isinstance(asset, Asset):
        raise InputError(
            f"{asset!r} is not an asset. Give an example of the kind, as in Tank(max_kw=3, ...)."
        )
    name = type(asset).__name__
    problems = []
    try:
        for problem in chain(_key_problems(asset), _model_problems(asset)):
            problems.append(f"{name}: {problem}.")
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))


def kind_warnings(examples: Mapping[str, Asset]) -> list[str]:
    """Run the quickest checks on an asset of each kind, by its key. Their faults would spoil any result."""
    warnings = []
    for kind, asset in examples.items():
        # It may need its real series and periods. If those fail too, the real model refuses it by name.
        with suppress(Exception):
            trial = _Trial(asset, _MONDAY, period_type=_WithoutFiles)
            for problem in list(_form_problems(trial)) or _solving_problems(trial):
                warnings.append(
                    f"portfolio.{kind} fails derscen.check_kind, so results may be wrong: {problem}."
                )
    return list(dict.fromkeys(warnings))


class _Example(AnyPeriod):
    """Profiles take the same values on any day, so that whatever else differs is due to the clock."""

    def profile(self, profile: Profile) -> Floats:
        if isinstance(profile, SeriesSpec):
            raise ValueError("the check reads no files. Give the example numbers, lists or timetables")
        if isinstance(profile, Timetable):
            return profile.over(replace(self.clock, first_s=_MONDAY.first_s))
        return np.resize(np.asarray(profile, dtype=float), self.clock.count)


class _WithoutFiles(_Example):
    def profile(self, profile: Profile) -> Floats:
        return super().profile(1.0 if isinstance(profile, SeriesSpec) else profile)


class _Trial:
    """An asset alone on an ample grid."""

    def __init__(
        self, asset: Asset, clock: Clock, is_episode: bool = False, period_type: type[_Example] = _Example
    ) -> None:
        demand = asset if isinstance(asset, Demand) else Demand(load_kw=0.0)
        ample = Grid(import_limit_kw=AMPLE_KW, export_limit_kw=AMPLE_KW, import_price=1.0)
        grid = asset if isinstance(asset, Grid) else ample
        named = [] if asset is demand or asset is grid else [(type(asset).__name__, "example", asset)]
        period = period_type(clock, {}, is_episode, None)
        model = assemble_on(period, named, demand, grid)
        self.model = replace(model, column_unit=1.0)  # the grid's size says nothing of the asset's
        self.layout, self.miss_columns = model.layout, period.columns(period.misses)
        self.power = asset.uncertain_power

    @property
    def structure(self) -> tuple[Any, ...]:
        layout = self.layout
        return self.model.width, layout.readings, *layout.parameters.tolist(), *layout.outgoing.tolist()

    def incoming_range(self, period: int) -> tuple[Floats, Floats]:
        incoming = self.layout.incoming
        return self.model.lower[period, incoming], self.model.upper[period, incoming]

    def solve(self, period: int, levels: Floats, cost: Floats, power_kw: float = 1.0) -> Floats:
        program = replace(self.model.program(period, cost), cost_unit=1.0)
        return HighsSolver(program).optimum(np.append(levels, np.full(len(self.layout.observed), power_kw)))[
            1
        ]

    def run_passive(self) -> None:
        model, levels, follower = self.model, self.layout.initial_levels[None], Follower(self.model)
        measured = Measured(np.ones((1, 1, len(self.layout.observed))), np.zeros(1))
        for period in range(len(model)):
            levels = model.levels.at(period, follower.follow(period, levels, measured))

    def rise_per_kwh(self) -> float | None:
        """How far one more kWh raises the first level, in the first period that lets the set-point move."""
        model = self.model
        for period in range(len(model)):
            levels = np.mean(self.incoming_range(period), axis=0)
            set_point = model.readings.dense(period, model.width)[0, :-1]
            # A slight cost on every column leaves unused whatever the set-point does not need.
            others = (
                1e-4 * (model.lower[period] == 0) * ~np.isin(np.arange(model.width), self.layout.outgoing)
            )
            others += 1e-3 * model.violation_kwh[period] / max(model.violation_kwh[period].max(), 1e-12)
            least, most = (self.solve(period, levels, sign * set_point + others) for sign in (1, -1))
            if (more_kw := set_point @ (most - least)) > TOLERANCE:
                rise = model.levels.at(period, most) - model.levels.at(period, least)
                return float(rise[0] / more_kw / model.hours)
        return None


def _key_problems(asset: Asset) -> Iterator[str]:
    """A key's ending says how its series and its values with units are read."""
    if asset.uncertain_power and "history" not in type(asset).model_fields:
        yield "it has an uncertain power, but no key to learn it from. Add history: derscen.History"
    for key, field in type(asset).model_fields.items():
        marks = [*field.metadata, *(mark for form in get_args(field.annotation) for mark in get_args(form))]
        for profile, type_name, endings in _ENDINGS:
            if any(mark is get_args(profile)[1] for mark in marks) and not f"_{key}".endswith(endings):
                yield f"{key} is a {type_name}, but its name has no unit. End it in {' or '.join(endings)}"


def _model_problems(asset: Asset) -> Iterator[str]:
    """Each group of checks needs the ones before it to pass."""
    episode, other_episode = (_Trial(asset, clock, is_episode=True) for clock in (_MONDAY, _OTHER_DAY))
    days = [episode, _Trial(asset, _MONDAY), _Trial(asset, _OTHER_DAY)]
    short_steps = [_Trial(asset, clock) for clock in _SHORT_STEPS]
    one_period = _Trial(asset, _MONDAY.part(12, 13))
    if len({trial.structure for trial in (*days, other_episode, *short_steps, one_period)}) > 1:
        yield (
            "its variables or readings depend on the periods. Create the same ones whatever the data, and "
            "switch off an unused variable with a bound of zero"
        )
        return
    if not asset.follows_the_clock and fingerprint(episode.model) != fingerprint(other_episode.model):
        yield "its model differs from day to day. Give it a property follows_the_clock that is true"
    yield from _name_problems(episode)
    for check in (_form_problems, _solving_problems):
        if problems := [problem for trial in days for problem in check(trial)]:
            yield from problems[:1] if check is _solving_problems else problems
            return
    if episode.layout.asset_count and episode.layout.states:
        yield from _level_problems(short_steps)
        try:
            episode.run_passive()
        except SolverError:
            yield "passive_kw cannot be followed. Keep it finite, and let the model cope with any set-point"


def _name_problems(trial: _Trial) -> Iterator[str]:
    layout = trial.layout
    if not layout.readings[0].quantity.endswith("_kw"):
        yield f"its first reading, {layout.readings[0].quantity}, is the set-point. End its name in _kw"
    for label, unit in zip(layout.states, layout.state_units, strict=True):
        words = re.findall(r"[a-z0-9]+", unicodedata.normalize("NFKC", unit).lower().replace("%", "percent"))
        if not label.quantity.endswith(ending := "_" + "_".join(words)):
            yield f"its state, {label.quantity}, is in {unit}. End its name in {ending}"


def _form_problems(trial: _Trial) -> Iterator[str]:
    model, layout = trial.model, trial.layout
    if not np.isfinite([model.lower[:, layout.incoming], model.upper[:, layout.incoming]]).all():
        yield (
            "its incoming state is unbounded. Give that variable finite bounds, which set the range that "
            "policies are trained over"
        )
    if not np.isfinite(model.upper[:, layout.exclusive]).all():
        yield "an exclusive variable is unbounded. Give both variables of the pair an upper bound"
    if not model.violation_kwh[:, trial.miss_columns].all():
        yield (
            "a limit from period.miss binds nothing, because violating it has no penalty. Pass the result "
            "as the `miss` of a State that holds energy"
        )
    if not layout.asset_count:
        return
    if not (len(layout.uncertain) or np.isfinite(np.array(model.supply_ranges_kw)[:, :, 0]).all()):
        yield "its power is unbounded. Give the variables in supply_kw finite bounds"
    if not np.isin(model.passive_kw.columns, [*layout.parameters, *layout.below_zero]).all():
        yield "passive_kw depends on a decision. Make it a number, or linear in the incoming state"
    elif not np.isfinite(model.passive_kw.constants.sum() + model.passive_kw.values.sum()):
        yield "passive_kw is not finite. To run at full power, give the rated power"
    set_points, supplies = (
        np.array([forms.dense(period, model.width)[0, :-1] for period in range(len(model))])
        for forms in (model.readings, model.supplies_kw)
    )
    is_drawn = np.allclose(set_points, -supplies)
    if layout.states and not is_drawn:
        yield "its first reading is not the power drawn. Make it -supply_kw, less any part that is fixed"
    elif not (is_drawn or np.allclose(set_points, supplies)):
        yield "its first reading is not its power. Make it supply_kw or -supply_kw, less any fixed part"


def _solving_problems(trial: _Trial) -> Iterator[str]:
    model, layout = trial.model, trial.layout
    for period in range(len(model)):
        low, high = trial.incoming_range(period)
        beyond = high - low + 1
        for levels in (low, high, low - beyond, high + beyond) if layout.states else (low,):
            named = (
                f"{label.quantity} = {level:g}" for label, level in zip(layout.states, levels, strict=True)
            )
            origin = f" from {', '.join(named)}" if layout.states else ""
            try:
                columns = trial.solve(period, levels, model.penalised_cost[period])
            except SolverError:
                yield (
                    f"period {period + 1} is infeasible or unbounded{origin}. Bound every variable that "
                    "earns money. Write limits on the outgoing state with period.miss, because the measured "
                    "state can have any value"
                )
                return
            if (model.misses.at(period, columns) < -TOLERANCE).any():
                yield (
                    f"its miss is negative{origin}, so a limit violation would be rewarded. Take it from "
                    "period.miss"
                )
                return
    if trial.power:
        for period, power_kw in product(
            range(len(model)), (0, min(trial.power.capacity_kw, LARGE_DEMAND_KW))
        ):
            try:
                trial.solve(period, layout.initial_levels, model.penalised_cost[period], power_kw)
            except SolverError:
                yield (
                    f"period {period + 1} has no solution when {trial.power.quantity} is {power_kw:,g}. The "
                    "measured power can have any value, so let the asset use or serve only part of it, at a "
                    "cost if necessary"
                )
                return


def _level_problems(short_steps: list[_Trial]) -> Iterator[str]:
    (longer, shorter), layout = (trial.rise_per_kwh() for trial in short_steps), short_steps[0].layout
    quantity, unit, kwh_per_unit = layout.states[0].quantity, layout.state_units[0], layout.kwh_per_unit[0]
    if longer is None or shorter is None:
        yield (
            "its set-point cannot move on a Monday, the day that the check simulates. Give an example that "
            "has some flexibility on that day"
        )
    elif min(longer, shorter) * kwh_per_unit < TOLERANCE:
        yield f"{quantity} does not rise as more power is drawn. Choose a state that does"
    elif not 1 / MOST_STEP_ERROR < shorter / longer < MOST_STEP_ERROR:
        yield (
            f"the effect of one kWh on {quantity} depends on the length of the period. Multiply power by "
            "period.hours"
        )
    elif not 1 / MOST_GAIN_ERROR < longer * kwh_per_unit < MOST_GAIN_ERROR:
        yield f"kwh_per_unit is {kwh_per_unit:g}, but 1 {unit} takes {1 / longer:.3g} kWh. Correct it"
