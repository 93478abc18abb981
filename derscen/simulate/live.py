"""Live decisions by the clock. With a plan at hand they need neither pandas, Pyomo nor Numba."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from derscen.arrays import Floats
from derscen.assets.storage import STORAGE_KWH
from derscen.clock import iso
from derscen.config import Config
from derscen.control.window import Now, Stint, Window
from derscen.errors import DerscenError
from derscen.model.measurements import key_of, nested, time_of
from derscen.results.artifacts import npz_bytes, read_npz
from derscen.sddp.archive import to_arrays
from derscen.simulate.simulator import Settled, steps
from derscen.simulate.state import ALWAYS_IN_AN_ANSWER, StateReader
from derscen.simulate.stored import Plan, config_digest, controller_of, data_digest, from_arrays

if TYPE_CHECKING:
    from derscen.simulate.live_planning import LivePlanner

PLAN_HOURS = 24
KEPT_PLANS = 4


class LiveSite:
    """Plans are kept in memory, and in `folder` if there is one."""

    def __init__(self, config: Config, folder: Path | None, progress: Callable[[str], None]) -> None:
        self._config, self._folder, self._progress = config, folder, progress
        self._config_digest = config_digest(config)
        self._latest: Plan | None = None
        self._planner: LivePlanner | None = None

    def decide(self, state: Any) -> dict[str, Any]:
        time_s, warnings = time_of(state, self._config.horizon.timezone)
        plan = self._plan_for(time_s, warnings)
        reader = StateReader(
            plan.window, plan.window.periods.clock.index_of(time_s), state, self._config.currency
        )
        window, now = reader.read()
        answer = _answer(plan, window, now)
        return answer | {"warnings": [*warnings, *reader.warnings, *answer["warnings"], *plan.warnings]}

    def _plan_for(self, time_s: int, warnings: list[str]) -> Plan:
        data, last = data_digest(self._config), next(self._plans_begun_by(time_s), None)
        if last and last.data_digest == data and time_s < last.next_plan_s:
            return last
        from derscen.simulate.live_planning import LivePlanner, emergency_plan

        try:
            if self._planner is None or self._planner.data_digest != data:
                self._planner = LivePlanner(self._config, data)
            self._progress(f"planning for {iso(time_s)}")
            self._latest = self._planner.plan(time_s, last)
        except Exception as error:  # whatever went wrong, a live site needs set-points
            cause = str(error).replace("\n", " ") if isinstance(error, DerscenError) else repr(error)
            if last and time_s < last.window.periods.clock.end_s:
                since = iso(last.window.periods.clock.first_s)
                warnings.append(
                    f"Planning failed, so these set-points fall back on the last plan, from {since}. {cause}"
                )
                return last
            warnings.append(f"Planning failed, so these set-points fall back on the rule. {cause}")
            return emergency_plan(self._config, time_s, last)
        try:
            self._store(self._latest)
        except OSError as error:
            warnings.append(f"The plan could not be stored, so the next call plans again: {error}.")
        return self._latest

    def _plans_begun_by(self, time_s: int) -> Iterator[Plan]:
        """This config's, the likeliest first."""
        latest = (
            self._latest if self._latest and self._latest.window.periods.clock.first_s <= time_s else None
        )
        if latest and (time_s < latest.next_plan_s or self._folder is None):
            yield latest
        for path in sorted(self._stored(), key=_first_s, reverse=True):
            with suppress(OSError, BadZipFile, ValueError, EOFError):
                if _first_s(path) <= time_s and (plan := from_arrays(read_npz(path.read_bytes()))):
                    yield plan
        if latest:
            yield latest

    def _stored(self) -> list[Path]:
        return list(self._folder.glob(f"{self._config_digest}_*.npz")) if self._folder else []

    def _store(self, plan: Plan) -> None:
        """Without the folder's lock, so that a running backtest cannot hold up a site."""
        if self._folder is None:
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._folder / f"{uuid4().hex}.partial"
        try:
            partial.write_bytes(npz_bytes(to_arrays(plan)))
            partial.replace(self._folder / f"{self._config_digest}_{plan.window.periods.clock.first_s}.npz")
        finally:
            partial.unlink(missing_ok=True)
        for old in sorted(self._folder.glob("*.npz"), key=os.path.getmtime)[:-KEPT_PLANS]:
            old.unlink(missing_ok=True)


def _first_s(path: Path) -> int:
    with suppress(ValueError):
        return int(path.stem.rpartition("_")[2])
    return 0


def _answer(plan: Plan, window: Window, now: Now) -> dict[str, Any]:
    """The present period, and those that follow if the expected values come true."""
    periods, layout = window.periods, window.periods.layout
    expected = window.outlook.expected(now.period, now.recent)[: periods.clock.periods_in(PLAN_HOURS)]
    stint = Stint(window, now.period, np.vstack([now.recent[:-1], expected]))
    decisions = [decision for decision, _ in steps(stint, controller_of(plan.strategy, window), now.levels)]
    columns = np.array([decision.columns[0] for decision in decisions])
    settled, times_s = (
        Settled.of(periods, now.period, columns, stint.price_offsets),
        periods.clock.starts_s[now.period :],
    )
    coming = [
        {
            "time": iso(time_s),
            **{quantity: {} for quantity in ALWAYS_IN_AN_ANSWER},
            **nested(layout.readings, readings),
            "import_price": prices[0],
            "export_price": prices[1],
            "period_cost": cost,
        }
        for time_s, readings, prices, cost in zip(
            times_s.tolist(),
            settled.readings.tolist(),
            settled.prices.tolist(),
            settled.costs.tolist(),
            strict=False,
        )
    ]
    values = decisions[0].level_values if len(decisions[0].level_values) else _end_values(window)
    return {
        **coming[0],
        **nested(layout.readings, settled.readings[0].tolist()),  # its own mappings, not the plan's
        "period": now.period + 1,
        "time_of_day_utc": coming[0]["time"][11:16],
        "controller": plan.controller,
        "model": plan.model,
        "stored_energy_value": {
            layout.states[at].asset: float(values[at]) + 0 for at in layout.states_of(STORAGE_KWH)
        },
        "expected_future_cost": float(settled.costs[1:].sum()),
        "plan": coming,
        "warnings": _miss_warnings(window, settled, times_s),
    }


def _end_values(window: Window) -> Floats:
    return np.bincount(
        window.energy_left.states, window.energy_left.prices, len(window.periods.layout.states)
    )


def _miss_warnings(window: Window, settled: Settled, times_s: Floats) -> list[str]:
    layout, warnings = window.periods.layout, []
    for state in np.flatnonzero(settled.misses.any(axis=0)):
        first, worst = np.flatnonzero(settled.misses[:, state])[0], settled.misses[:, state].max()
        when = "in this period" if first == 0 else f"from {iso(times_s[first])}"
        warnings.append(
            f"{key_of(layout.states[state])} cannot reach the level that it needs {when}, and misses it by "
            f"up to {worst:.3g} {layout.state_units[state]}. These set-points recover all they can."
        )
    return warnings
