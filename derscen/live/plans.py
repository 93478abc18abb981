"""The plans of a live site, kept in memory and as working files. One that cannot be read is made again."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from derscen.arrays import Floats
from derscen.clock import DAY_S
from derscen.config import Config
from derscen.control.window import Window
from derscen.live.changes import Change, Mark, change_since
from derscen.results.artifacts import npz_bytes, read_npz
from derscen.sddp.archive import to_arrays
from derscen.simulate.stored import Strategy, config_digest, digest, from_arrays

KEPT_PLANS = 4
STALE_S = 2 * DAY_S


@dataclass(frozen=True, eq=False)
class LivePlan:
    """All that a live decision needs, with no data file, Pyomo model or training."""

    window: Window
    controller: str
    strategy: Strategy
    next_plan_s: int
    made_s: float  # by the computer's clock
    strategy_digest: str = ""  # of what it was trained or tuned on
    marks: tuple[Mark, ...] = ()
    model: str = "none"  # in words
    warnings: tuple[str, ...] = ()
    profiles: tuple[tuple[str, Floats], ...] = ()  # each series-valued one, in case its file is lost
    ends_s: tuple[tuple[str, int | None], ...] = ()  # by key, when each series' last value ends
    is_fallback: bool = False  # it is self-consumption, in place of the plan that was wanted

    @property
    def first_s(self) -> int:
        return self.window.model.clock.first_s

    def covers(self, time_s: int) -> bool:
        return self.first_s <= time_s < self.window.model.clock.end_s

    def is_current(self, config: Config, time_s: int) -> bool:
        """Whether it still serves at a time. New readings end it early only if it rests on stale ones."""
        if time_s >= self.next_plan_s:
            return False
        change = change_since(config, self.marks, self.first_s)
        return change == Change.NONE or (change == Change.GROWN and not self.stale_days(config, time_s))

    def stale_days(self, config: Config, time_s: int) -> dict[str, float]:
        """The age at a time of each history that should be newer. One with an `end` is not meant to grow."""
        is_rolling = bool(config.operation and config.operation.fit_days)
        return {
            key: (time_s - end_s) / DAY_S
            for key, end_s in self.ends_s
            if end_s is not None and time_s - end_s > STALE_S
            if key in config.histories() and (is_rolling or not config.series()[key].end)
        }


class Plans:
    """One config's latest plans. One thread may add a plan while others look for one."""

    def __init__(self, config: Config, controller: str, folder: Path | None) -> None:
        self._folder, self._name = folder, digest([config_digest(config), controller])
        self._kept: tuple[LivePlan, ...] = ()  # the newest last

    def last_begun_by(self, time_s: int) -> LivePlan | None:
        begun = [plan for plan in self._kept if plan.first_s <= time_s]
        last = max(begun, key=lambda plan: plan.first_s, default=None)
        if last and time_s < last.next_plan_s:
            return last
        for path in sorted(self._stored(), key=_first_s, reverse=True):
            if _first_s(path) <= time_s and not (last and _first_s(path) <= last.first_s):
                with suppress(Exception):  # however it is damaged
                    return self._remember(from_arrays(read_npz(path.read_bytes()), LivePlan, Mark))
        return last

    def keep(self, plan: LivePlan) -> None:
        """Store a plan without taking the folder's lock, so that a running backtest cannot hold up a site."""
        self._remember(plan)
        if self._folder is None:
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._folder / f"{uuid4().hex}.partial"
        try:
            partial.write_bytes(npz_bytes(to_arrays(plan)))
            partial.replace(self._folder / f"{self._name}_{plan.first_s}.npz")
        finally:
            partial.unlink(missing_ok=True)
        for old in sorted(self._folder.iterdir(), key=os.path.getmtime)[:-KEPT_PLANS]:
            old.unlink(missing_ok=True)

    def _remember(self, plan: LivePlan) -> LivePlan:
        first_s = plan.first_s
        self._kept = (*(each for each in self._kept if each.first_s != first_s), plan)[-KEPT_PLANS:]
        return plan

    def _stored(self) -> list[Path]:
        with suppress(OSError):
            return list(self._folder.glob(f"{self._name}_*.npz")) if self._folder else []
        return []


def _first_s(path: Path) -> int:
    with suppress(ValueError):
        return int(path.stem.rpartition("_")[2])
    return 0
