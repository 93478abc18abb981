"""What one fit has learnt about the uncertain series, and the forecast of a window that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.assets.uncertain import UncertainSeries
from derscen.clock import Clock
from derscen.data.records import Records
from derscen.data.series_record import PointForecasts, times_of
from derscen.forecast.baseline import DRIFT_DAYS, Baseline, SeriesModel
from derscen.forecast.dynamics import Dynamics
from derscen.forecast.forecasters import Forecaster
from derscen.forecast.linear import LinearModel
from derscen.forecast.markov import MarkovForecast

RECORD_DAYS = 56


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """One uncertain series, with its typical day and any other forecaster of it."""

    series: UncertainSeries
    model: SeriesModel
    forecaster: Forecaster | None = None

    def baseline(self, records: Records, clock: Clock, time_s: int) -> Baseline:
        """The baseline forecast of a clock's periods, from what is known at a time."""
        record = records.by_key.get(self.series.history_key)
        if record is None:
            return self.model.usual(clock)
        week = self.model.days_before(time_s, DRIFT_DAYS)
        own = self.model.forecast(record.over(week), week, clock)
        return self.model.baseline(clock, own, self.issued(records, clock, time_s))

    def ceilings_kw(self, records: Records, clock: Clock, time_s: int, baseline: Baseline) -> Floats:
        """The most that a load is taken to reach in each period: its recent record for that time of day.

        One chain serves the whole day, so its tail comes from the hours with the largest errors. Those are
        often hours in which a building may be open or shut, and say nothing of how high it goes when open.
        """
        record = records.by_key.get(self.series.history_key)
        if record is None or self.series.pattern.is_supply:
            return np.full(clock.count, np.inf)
        past = self.model.days_before(time_s, RECORD_DAYS)
        records_kw = self.model.records(record.over(past), past, clock)
        # An outside forecast may know of a day that will break the record.
        return np.maximum(records_kw, baseline.forecast_shares * (baseline.centres + baseline.spreads))

    def issued(self, records: Records, clock: Clock, time_s: int) -> PointForecasts:
        """What its other forecaster has said of a clock's periods by a time."""
        if self.forecaster is None:
            return PointForecasts.none()
        history = records.by_key[self.series.history_key].history_before(time_s)
        issued = self.forecaster.forecast(history, times_of(clock))
        assert isinstance(issued, PointForecasts), "users' forecasters are replayed, which adds the leads"
        return issued


@dataclass(frozen=True, eq=False)
class FittedModels:
    """All that is learnt about the uncertain series at one refit."""

    powers: tuple[FittedSeries, ...]
    price: FittedSeries
    usual: Dynamics
    under_forecast: Dynamics
    autoregression: LinearModel | None
    description: str
    warnings: tuple[str, ...]

    def forecast(self, records: Records, clock: Clock) -> MarkovForecast:
        """Forecast a window from what is known as it begins."""
        lags = max(2, self.autoregression.lags if self.autoregression else 0)
        lags += not records.config.knows_each_period  # the present one is then itself a forecast
        led = clock.part(1 - lags, clock.count)
        baselines = [each.baseline(records, led, clock.first_s) for each in self.powers]
        price = self.price.baseline(records, led, clock.first_s)
        ceilings_kw = [
            each.ceilings_kw(records, led, clock.first_s, baseline)
            for each, baseline in zip(self.powers, baselines, strict=True)
        ]
        pairs = zip((*self.powers, self.price), (*baselines, price), strict=True)
        shares = [baseline.forecast_shares for each, baseline in pairs if each.model.is_forecast_tried]
        return MarkovForecast(
            centres=by_period_and_power([baseline.centres for baseline in baselines], led),
            spreads=by_period_and_power([baseline.spreads for baseline in baselines], led),
            ceilings_kw=by_period_and_power(ceilings_kw, led),
            scales_kw=net_load_scales_kw(self.powers, baselines, led),
            in_roots=np.array([each.model.in_roots for each in self.powers], dtype=bool),
            limits_kw=np.array([each.series.capacity_kw for each in self.powers], dtype=float),
            price_centres=price.centres[lags - 1 :],
            price_spreads=price.spreads[lags - 1 :],
            forecast_shares=np.mean(shares, axis=0)[lags - 1 :] if shares else np.zeros(clock.count),
            usual=self.usual,
            under_forecast=self.under_forecast,
            autoregression=self.autoregression,
        )


def by_period_and_power(by_power: Sequence[Floats], clock: Clock) -> Floats:
    """An array by period and power, even with no powers."""
    return np.array(by_power, dtype=float).reshape(len(by_power), clock.count).T.copy()


def net_load_scales_kw(powers: Sequence[FittedSeries], baselines: Sequence[Baseline], clock: Clock) -> Floats:
    """The net load that one unit of each power's residual adds, by period and power."""
    scales_kw = []
    for model, baseline in zip((each.model for each in powers), baselines, strict=True):
        kw_per_unit = max(2 * model.centres.mean(), 1e-9) if model.in_roots else 1.0
        scales_kw.append(kw_per_unit * baseline.spreads * (-1 if model.pattern.is_supply else 1))
    return by_period_and_power(scales_kw, clock)
