"""Point forecasts of one uncertain series: the protocol, forecasts from files, and users' own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from derscen.arrays import Floats
from derscen.assets.uncertain import UncertainSeries
from derscen.clock import DAY_S, iso
from derscen.config import Config
from derscen.data.records import Records
from derscen.data.series_record import PointForecasts, Record, times_of
from derscen.errors import InputError
from derscen.schema.wording import shown, suggest


class Forecaster(Protocol):
    """The interface of a forecaster: any object whose `forecast` method predicts one uncertain series.

    derscen runs the forecaster over past data to estimate its bias and the distribution of its errors.

    Example:
        ```python
        class Yesterday:
            def forecast(self, history, times):
                return history.shift(freq="1D").reindex(times)


        study = derscen.Study(config, forecasters={"portfolio.demand": Yesterday()})
        ```
    """

    def forecast(self, history: pd.Series, times: pd.DatetimeIndex) -> ArrayLike | PointForecasts:
        """Return the expected value in each period: a power in kW, or a price per kWh.

        Return NaN for a period that has no forecast. A pandas Series is matched to `times` by its index,
        which must hold times. Any other array is taken to be in the order of `times`.

        Args:
            history: The values recorded before the forecast is made, indexed by the start of each period
                in UTC. It covers at least a day, and has NaN where values are missing.
            times: The start times of the periods to forecast.
        """


@dataclass(frozen=True, eq=False)
class Published:
    """The forecasts in a file, as far as they have been published when the history ends."""

    record: Record

    def forecast(self, history: pd.Series, times: pd.DatetimeIndex) -> PointForecasts:
        clock = self.record.clock
        return self.record.forecasts(clock.over(times), clock.over(history.index).end_s)


@dataclass(frozen=True, eq=False)
class Replayed:
    """What a user's forecaster says as each window begins. It is shown only the history before then."""

    forecaster: Forecaster
    series: UncertainSeries
    records: Records
    _issued: dict[int, Floats] = field(default_factory=dict)  # by the time of issue

    def forecast(self, history: pd.Series, times: pd.DatetimeIndex) -> PointForecasts:
        timeline, issues = self.records.timeline, [PointForecasts.none()]
        clock, now_s = timeline.origin.over(times), timeline.origin.over(history.index).end_s
        for issued_s, _ in timeline.windows_over(timeline.between(clock.first_s, now_s + clock.step_s)):
            values = self._issued_at(issued_s)
            leads = np.flatnonzero(~np.isnan(values))
            periods = clock.index_of(issued_s) + leads
            is_kept = (periods >= 0) & (periods < clock.count)
            issues.append(
                PointForecasts(periods[is_kept], leads[is_kept] * clock.step_s, values[leads[is_kept]])
            )
        return PointForecasts(*map(np.concatenate, zip(*issues, strict=True)))

    def _issued_at(self, time_s: int) -> Floats:
        record, timeline = self.records.by_key[self.series.history_key], self.records.timeline
        if time_s - record.first_known_s < DAY_S:
            return np.zeros(0)
        if time_s not in self._issued:
            window = timeline.window_from(time_s)
            who = f"The forecaster of {self.series.key} at {iso(time_s)}"
            try:
                answer = self.forecaster.forecast(record.history_before(time_s), times_of(window))
            except Exception as error:
                error.add_note(f"{who} raised this exception.")
                raise
            self._issued[time_s] = _values_of(answer, times_of(window), who)
        return self._issued[time_s]


def _values_of(answer: object, times: pd.DatetimeIndex, who: str) -> Floats:
    """Check a user's forecast, and give its value at each of the times."""
    if isinstance(answer, pd.Series):
        index = answer.index
        is_timed = isinstance(index, pd.DatetimeIndex) and index.tz is not None and index.is_unique
        # A Series that only overlaps the times has most likely been shifted by mistake.
        if not (is_timed and (index.isin(times).all() or times.isin(index).all())):
            raise InputError(
                f"{who} returned a Series that is not indexed by `times`. Give it that index, or return "
                "its .to_numpy() if its values are in the order of `times`."
            )
        answer = answer.reindex(times)
    fix = f"Return a number for each of the {len(times)} `times`."
    try:
        if np.asarray(answer).dtype.kind in "mM" or isinstance(answer, pd.DatetimeIndex):
            raise TypeError("times are not values")
        values = np.array(answer, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{who} returned {shown(answer)}. {fix}") from error
    if values.shape != times.shape:
        raise InputError(
            f"{who} returned {f'{len(values)} values' if values.ndim == 1 else shown(answer)}. {fix}"
        )
    if np.isinf(values).any():
        raise InputError(f"{who} returned an infinite value. Return NaN where there is no forecast.")
    return values


def forecasters_of(records: Records, own: Mapping[str, Forecaster]) -> dict[str, Forecaster]:
    """By the key of each series that has one, its forecaster: a file's, or the user's own."""
    uncertain = {series.key: series for series in records.config.histories().values()}
    found: dict[str, Forecaster] = {
        key: Published(records.by_key[series.forecast_key])
        for key, series in uncertain.items()
        if series.forecast_key in records.by_key
    }
    return found | {key: Replayed(forecaster, uncertain[key], records) for key, forecaster in own.items()}


def check_forecasters(config: Config, own: Mapping[str, Forecaster]) -> None:
    """Refuse users' forecasters that could not be used."""
    uncertain, problems = {series.key: series for series in config.histories().values()}, []
    for key, forecaster in own.items():
        if config.operation is None:
            problems.append("only continuous operation uses a forecast. Add an `operation` section")
        elif key not in uncertain:
            fix = suggest(key, uncertain) if uncertain else "Give that series a history"
            problems.append(f"{shown(key)} is not a series with a history. {fix}")
        elif isinstance(forecaster, type):
            problems.append(f"{key} is a class. Pass an instance of it: {forecaster.__name__}()")
        elif not callable(getattr(forecaster, "forecast", None)):
            problems.append(f"{key} needs an object with a method forecast(history, times)")
        elif uncertain[key].forecast_key in config.series():
            problems.append(f"the config gives {uncertain[key].forecast_key} too. Keep one of the two")
    if problems:
        raise InputError(*(f"forecasters: {problem}" for problem in dict.fromkeys(problems)))
