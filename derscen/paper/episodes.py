"""Cut the backtest's window into episodes of recorded data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import Clock
from derscen.config import Config
from derscen.data.loading import (
    PRICE_HISTORY,
    Loaded,
    checked_profiles,
    load_series,
    price_spike_warnings,
    step_length,
    times_around,
)
from derscen.data.scenarios import Scenarios
from derscen.data.timeline import end_s, instant_s
from derscen.errors import InputError
from derscen.paper.uncertainty.models import HorizonModels, StudyModels
from derscen.schema.profiles import ProfileValues
from derscen.schema.section import dotted, walk
from derscen.series.source import SeriesSource


@dataclass(frozen=True, eq=False)
class EpisodeGroup:
    """Episodes with the same profiles, duties and time of day, which one policy serves."""

    numbers: Ints  # from 0, counting skipped episodes too
    placed: HorizonModels
    profiles: ProfileValues
    recorded: Scenarios


@dataclass(frozen=True, eq=False)
class RecordedEpisodes:
    """Every series over the window, with no gap filled: filling would draw on later values."""

    config: Config
    times: pd.DatetimeIndex  # `lead` steps of the past, then the episodes end to end
    lead: int
    loaded: Loaded

    @classmethod
    def load(cls, config: Config) -> "RecordedEpisodes":
        horizon, spec = config.horizon, config.uncertainty.policy_model
        lead = spec.lags - 1 if config.portfolio.uncertain_series else 0
        if config.backtest is None:
            raise InputError(
                "backtest: missing. Add the window to replay: backtest: {start: DATE, end: DATE}"
            )
        edges_s = (
            instant_s(config.backtest.start, horizon.timezone),
            end_s(config.backtest.end, horizon.timezone, horizon.step_s),
        )
        first, end = (pd.Timestamp(edge_s, unit="s", tz="UTC").as_unit("us") for edge_s in edges_s)
        count = (end - first) // (step_length(horizon.step_hours) * horizon.periods)
        if count < 1:
            raise InputError(
                f"backtest: is shorter than one horizon of {horizon.periods} periods. Move its end later."
            )
        for series in config.portfolio.uncertain_series:
            if series.history_key not in config.series():
                raise InputError(f"{series.history_key}: missing, and a backtest replays it. Add it.")
        times = times_around(first, horizon.step_hours, lead, count * horizon.periods)

        def unfilled(source: SeriesSource) -> SeriesSource:
            last = times[-1] + step_length(horizon.step_hours) - pd.Timedelta(seconds=1)
            return replace(source, start=times[0].to_pydatetime(), end=last.to_pydatetime(), max_gap_hours=0)

        try:
            records = cls(config, times, lead, load_series(config, list(config.series()), first, unfilled))
        except InputError as error:
            raise InputError(*(_about_the_backtest(problem, config) for problem in error.problems)) from error
        if not len(records.whole_episodes):
            raise InputError(
                "backtest: every episode has a gap in its data. Move backtest.start and backtest.end."
            )
        return records

    @property
    def episode_count(self) -> int:
        return (len(self.times) - self.lead) // self.config.horizon.periods

    @property
    def whole_episodes(self) -> Ints:
        has_gap = np.isnan(self._values(list(self.loaded.series))[self.lead :]).any(axis=1)
        return np.flatnonzero(~has_gap.reshape(self.episode_count, -1).any(axis=1))

    @property
    def skipped_count(self) -> int:
        return self.episode_count - len(self.whole_episodes)

    @property
    def warnings(self) -> list[str]:
        skipped = f"Skipped {self.skipped_count} of {self.episode_count} episodes, for gaps in their data."
        warnings = [_about_the_backtest(warning, self.config) for warning in self.loaded.warnings]
        if self.skipped_count:
            warnings.append(skipped)
        if self.config.portfolio.grid.peak_charge:
            warnings.append(
                "Each episode pays the whole of portfolio.grid.peak_charge on its own peak. "
                "To pay it once a month, add an `operation` section."
            )
        replayed = {
            key: series.values.reindex(self.times).to_numpy() for key, series in self.loaded.series.items()
        }
        return warnings + self._list_warnings() + price_spike_warnings(self.config, replayed)

    def _list_warnings(self) -> list[str]:
        """A list follows the periods of an episode, though its author may have meant the hours of a day."""
        horizon = self.config.horizon
        lists = [
            dotted(path)
            for path, value in walk(self.config.portfolio)
            if isinstance(value, tuple) and value and isinstance(value[0], float)
        ]
        starts = self.times[self.lead :: horizon.periods].tz_convert(horizon.timezone)
        meant = pd.Timestamp(horizon.start_utc or starts[0]).tz_convert(horizon.timezone).time()
        others = int((starts.time != meant).sum())
        if not (lists and others):
            return []
        return [
            f"portfolio.{lists[0]} is a list, which restarts with each episode, and {others} of "
            f"{len(starts)} episodes do not begin at {meant:%H:%M} ({horizon.timezone}). If its values "
            "belong to times of day, either give it as a series, or set backtest.start to that time of day "
            "and end the backtest before the clocks change."
        ]

    def overlap_warnings(self, histories: Loaded) -> list[str]:
        first, last = self.times[self.lead], self.times[-1]
        return [
            f"The backtest's window {'overlaps' if known.index[0] <= last else 'comes before'} the window "
            f"that {key} is fitted on, so the policy has seen the future. "
            f"Set {key}.end before {first:%Y-%m-%d}."
            for key, series in histories.series.items()
            if len(known := series.values.loc[first:].dropna())
        ]

    def steps(self, episodes: Ints) -> Ints:
        """Positions in `times`, by episode and period."""
        periods = self.config.horizon.periods
        return self.lead + periods * episodes[:, None] + np.arange(periods)

    def groups(self, models: StudyModels) -> list[EpisodeGroup]:
        keys, episodes = self.config.profile_keys(), self.whole_episodes
        profiles = self._values(keys)
        slots = np.column_stack([shape.slots(self.times) for shape in (*models.shapes, models.price.shape)])
        members: dict[bytes, list[int]] = {}
        for episode, steps in zip(episodes, self.steps(episodes), strict=True):
            signature = profiles[steps].tobytes() + slots[steps[0] - self.lead : steps[-1] + 1].tobytes()
            members.setdefault(signature, []).append(episode)

        powers_kw = self._values([series.history_key for series in self.config.portfolio.uncertain_series])
        offsets = (
            self._values([PRICE_HISTORY])[:, 0]
            if PRICE_HISTORY in self.loaded.series
            else np.zeros(len(slots))
        )
        groups = []
        for numbers in (same for alike in members.values() for same in self._split_by_clock(alike, profiles)):
            steps = self.steps(numbers)
            placed = HorizonModels(models, self.config.horizon, self.times[steps[0, 0]])
            own = checked_profiles(
                self.config, dict(zip(keys, profiles[steps[0]].T, strict=True)), placed.times()
            )
            past_kw = powers_kw[steps[:, :1] + np.arange(-self.lead, 1)]
            for lag in reversed(range(self.lead)):  # a missing value takes the next one, up to period 1's
                past_kw[:, lag] = np.where(np.isnan(past_kw[:, lag]), past_kw[:, lag + 1], past_kw[:, lag])
            groups.append(
                EpisodeGroup(
                    numbers,
                    placed,
                    own,
                    Scenarios(powers_kw[steps], past_kw[:, :-1], offsets[steps]),
                )
            )
        return groups

    def _split_by_clock(self, episodes: list[int], profiles: Floats) -> list[Ints]:
        """Split episodes with the same series by what their timetables, trips and months ask of them."""
        config, horizon = self.config, self.config.horizon
        if len(episodes) == 1 or not config.portfolio.keys_on_the_clock:
            return [np.array(episodes)]
        from derscen.model.assemble import assemble, fingerprint  # Pyomo is slow to import

        steps = self.steps(np.array(episodes))
        values = dict(zip(config.profile_keys(), profiles[steps[0]].T, strict=True))
        series = checked_profiles(config, values, self.times[steps[0]])
        members: dict[bytes, list[int]] = {}
        for episode, first in zip(episodes, self.times[steps[:, 0]], strict=True):
            clock = Clock(int(first.timestamp()), horizon.step_hours, horizon.periods, horizon.timezone)
            model = assemble(
                config.portfolio,
                clock,
                series,
                np.zeros((clock.count, 1)),
                is_episode=True,
                price_factors=config.uncertainty.price_factors,
            )
            members.setdefault(fingerprint(model), []).append(episode)
        return [np.array(numbers) for numbers in members.values()]

    def _values(self, keys: list[str]) -> Floats:
        columns = [self.loaded.series[key].values.reindex(self.times).to_numpy() for key in keys]
        return np.array(columns).reshape(len(keys), len(self.times)).T


def _about_the_backtest(message: str, config: Config) -> str:
    """The backtest's window stood in for each series' own, so a message must name that one."""
    for key in config.series():
        message = message.replace(f"{key}.start", "backtest.start").replace(f"{key}.end", "backtest.end")
    return message
