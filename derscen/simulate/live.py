"""Live decisions by the clock. With a plan at hand they need neither pandas nor Pyomo."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from derscen.assets.portfolio import SET_POINT_KEYS
from derscen.clock import iso
from derscen.config import Config, Operation
from derscen.control.methods import OWN
from derscen.control.protocol import Controller, Observation
from derscen.data.scenarios import Scenarios
from derscen.errors import DerscenError
from derscen.results.artifacts import npz_bytes, read_npz
from derscen.sddp.archive import to_arrays
from derscen.simulate.answer import miss_warnings, period_answer
from derscen.simulate.simulator import Segment, settle, steps
from derscen.simulate.state import StateReader, time_of
from derscen.simulate.stored import LivePlan, config_digest, data_digest, digest, from_arrays

if TYPE_CHECKING:
    from derscen.forecast.forecasters import Forecaster
    from derscen.simulate.live_planning import LivePlanner

logger = logging.getLogger(__name__)

PLAN_HOURS = 24
KEPT_PLANS = 4


class LiveSite:
    """Keeps its plans in memory, and in `folder` if there is one.

    With `is_for_own_controller`, it plans windows and forecasts, and trains or tunes nothing.
    """

    def __init__(
        self,
        config: Config,
        folder: Path | None,
        forecasters: "Mapping[str, Forecaster] | None" = None,
        *,
        is_for_own_controller: bool = False,
    ) -> None:
        self._config, self._forecasters = config, forecasters or {}
        # Nothing says whether a user's forecaster would say the same in another process.
        self._folder = None if forecasters else folder
        self._controller = OWN if is_for_own_controller else (config.operation or Operation()).controller
        self._config_digest = digest([config_digest(config), self._controller])
        self._latest: LivePlan | None = None
        self._planner: LivePlanner | None = None

    def decide(self, state: Any, own: Controller | None = None) -> dict[str, Any]:
        time_s, warnings = time_of(state, self._config.horizon.timezone)
        plan = self._plan_for(time_s, warnings)
        reader = StateReader(plan.window, state, self._config.currency)
        now = reader.read(plan.window.model.clock.index_of(time_s))
        answer = _answer(plan, now, own if plan.controller == OWN else None)
        return answer | {"warnings": [*warnings, *reader.warnings, *answer["warnings"], *plan.warnings]}

    def _plan_for(self, time_s: int, warnings: list[str]) -> LivePlan:
        data, last = data_digest(self._config), next(self._plans_begun_by(time_s), None)
        if last and last.data_digest == data and time_s < last.next_plan_s:
            return last
        from derscen.simulate.live_planning import LivePlanner, emergency_plan

        try:
            if self._planner is None or self._planner.data_digest != data:
                self._planner = LivePlanner(self._config, data, self._controller, self._forecasters)
            logger.info("planning for %s", iso(time_s))
            self._latest = self._planner.plan(time_s, last)
        except Exception as error:  # whatever went wrong, a live site needs set-points
            logger.debug("planning failed", exc_info=True)
            cause = str(error).replace("\n", " ") if isinstance(error, DerscenError) else repr(error)
            cause = " ".join([cause, *getattr(error, "__notes__", ())])
            if last and time_s < last.window.model.clock.end_s:
                since = iso(last.window.model.clock.first_s)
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

    def _plans_begun_by(self, time_s: int) -> Iterator[LivePlan]:
        """This config's plans that have begun by a time, with the likeliest to serve first."""
        latest = self._latest if self._latest and self._latest.window.model.clock.first_s <= time_s else None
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

    def _store(self, plan: LivePlan) -> None:
        """Store a plan without taking the folder's lock, so that a running backtest cannot hold up a site."""
        if self._folder is None:
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._folder / f"{uuid4().hex}.partial"
        try:
            partial.write_bytes(npz_bytes(to_arrays(plan)))
            partial.replace(self._folder / f"{self._config_digest}_{plan.window.model.clock.first_s}.npz")
        finally:
            partial.unlink(missing_ok=True)
        for old in sorted(self._folder.glob("*.npz"), key=os.path.getmtime)[:-KEPT_PLANS]:
            old.unlink(missing_ok=True)


def _first_s(path: Path) -> int:
    with suppress(ValueError):
        return int(path.stem.rpartition("_")[2])
    return 0


def _answer(plan: LivePlan, now: Observation, own: Controller | None) -> dict[str, Any]:
    """Decide the present period, and those that follow if the forecast comes true.

    A user's controller may keep a memory, so it is asked only about the period that is real.
    """
    window, model, layout = now.window, now.window.model, now.window.model.layout
    powers_kw, offsets = window.forecast.expected(now.period, now.measured)
    count = 1 if own is not None else model.clock.periods_in(PLAN_HOURS)
    expected = Scenarios(powers_kw[:, :count], now.measured.recent_kw[:, :-1], offsets[:, :count])
    segment = Segment(window, expected, now.period)
    dispatches = list(
        steps(segment, plan.strategy.controller(window) if own is None else own, now.levels, plan.controller)
    )
    schedule = settle(segment, dispatches)

    def step(at: int) -> dict[str, Any]:
        return {
            "time": iso(model.clock.starts_s[now.period + at]),
            **period_answer(model, schedule, at, SET_POINT_KEYS),
            "import_price": float(schedule.import_prices[0, at]),
            "export_price": float(schedule.export_prices[0, at]),
        }

    if (level_values := dispatches[0].level_values) is not None:
        values = level_values()
    else:  # what the plan puts on energy that is left at its end
        values = window.energy_left.worths(schedule.levels[0, 0])
    values_per_kwh = (values[layout.batteries] / layout.battery_kwh_per_unit + 0).tolist()
    present = step(0)
    return {
        **present,
        "period": now.period + 1,
        "time_of_day_utc": present["time"][11:16],
        "controller": plan.controller,
        "model": plan.model,
        "stored_energy_value": {
            layout.states[state].asset: value
            for state, value in zip(layout.batteries, values_per_kwh, strict=True)
            if own is None  # a user's controller puts no value on it
        },
        "expected_future_cost": float(schedule.costs[0, 1:].sum()),
        "plan": [step(at) for at in range(len(dispatches))],
        "warnings": miss_warnings(
            model, now.period, schedule, np.concatenate([d.columns for d in dispatches])
        ),
    }
