"""Choose and fit the models of what is uncertain, from the data before a moment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, categories
from derscen.assets.uncertain import PRICE, UncertainSeries
from derscen.clock import DAY_S, Clock, iso
from derscen.config import Config, FittedModel, GivenModel, GivenPrice, MarkovModel, MarkovPrice
from derscen.data.records import Records
from derscen.data.series_record import PointForecasts
from derscen.data.timeline import end_s, instant_s
from derscen.errors import InputError
from derscen.forecast.baseline import Baseline, SeriesModel, fit_series, with_forecast
from derscen.forecast.dynamics import Dynamics, LeadRegressions, fit_dynamics
from derscen.forecast.fitted import FittedModels, FittedSeries, by_period_and_power, net_load_scales_kw
from derscen.forecast.forecasters import Forecaster
from derscen.forecast.linear import LinearModel
from derscen.forecast.regression import Regression, fit_additive, fit_quantiles
from derscen.forecast.typical_day import on_odd_days
from derscen.schema.wording import counted
from derscen.seeds import Stream, random_stream

LEVELS_ALONE = 12, 25  # the least and the most, by the length of the history
LEVELS_TOGETHER = (5, 7)  # of net load and of price
LEAST_FIT_DAYS, LEAST_FIT_PERIODS = 3, 48
PERIODS_FOR_A_LEVEL = 10
SAMPLED_PERIODS = 5000  # of a given model, for the controllers that need a fitted forecast

Span = tuple[int, int]  # a first moment, and the one after the last


class TooLittleHistory(InputError):
    """A later fit may have enough."""


class _Replay(NamedTuple):
    """A series over the fit window, with its baseline forecast as each day began."""

    fitted: FittedSeries
    values: Floats
    plain: Baseline
    with_forecaster: Baseline

    def residuals(self, baseline: Baseline) -> Floats:
        return baseline.residuals(self.fitted.model.transformed(self.values))


def policy_model(config: Config) -> FittedModel | GivenModel | MarkovModel:
    is_chosen = "policy_model" in config.uncertainty.model_fields_set and config.portfolio.uncertain_series
    return config.uncertainty.policy_model if is_chosen else MarkovModel(kind="markov")


def fit_spans(records: Records, time_s: int) -> dict[str, Span]:
    """What each history is fitted on, by its key. Nothing from `time_s` on is."""
    config, spans = records.config, {}
    fit_days = config.operation.fit_days if config.operation else None
    ends_s = _shared_ends_s(records, time_s, fit_days) if fit_days else {}
    for key, series in config.histories().items():
        record = records.by_key[key]
        if series.pattern.is_windy and isinstance(policy_model(config), GivenModel):
            continue
        first_s, last_s = record.first_known_s, record.last_known_before_s(ends_s.get(key, time_s))
        spec, zone = config.series()[key], records.loaded.series[key].timezone
        if fit_days:
            first_s = record.latest_known_from_s(last_s, record.clock.periods_in(24 * fit_days))
        else:
            first_s = max(first_s, instant_s(spec.start, zone)) if spec.start else first_s
            last_s = min(last_s, end_s(spec.end, zone, record.clock.step_s)) if spec.end else last_s
        count = int((~np.isnan(record.over(records.timeline.between(first_s, max(first_s, last_s))))).sum())
        needed = max(LEAST_FIT_PERIODS, record.clock.periods_in(24 * LEAST_FIT_DAYS))
        if count < needed:
            keys = "operation.fit_days" if fit_days else f"{key}.start and end"
            fix = f"Give it earlier data, begin later, or widen {keys}."
            if spec.posted:
                fix = "Post earlier values, or wait until the service has recorded enough readings."
            raise TooLittleHistory(
                f"{key}: has {counted(count, 'value')} to fit on before {iso(time_s)}, "
                f"and needs {needed:,}. {fix}"
            )
        spans[key] = first_s, last_s
    return spans


def _shared_ends_s(records: Records, time_s: int, fit_days: int) -> dict[str, int]:
    """The powers are fitted together. If one stopped long ago, all are fitted on the days before."""
    keys = [series.history_key for series in records.powers if series.history_key in records.by_key]
    ends_s = [records.by_key[key].last_known_before_s(time_s) for key in keys]
    is_apart = keys and max(ends_s) - min(ends_s) > max(0, fit_days - LEAST_FIT_DAYS) * DAY_S
    return dict.fromkeys(keys, min(ends_s)) if is_apart else {}


def fit_models(
    records: Records, spans: dict[str, Span], forecasters: Mapping[str, Forecaster]
) -> FittedModels:
    config = records.config
    first_s = min((span[0] for span in spans.values()), default=records.timeline.origin.first_s)
    clock = records.timeline.between(first_s, max((span[1] for span in spans.values()), default=first_s))
    if not spans:
        clock = clock.part(0, SAMPLED_PERIODS)

    def fit(series: UncertainSeries) -> _Replay:
        return _fit_one(records, series, clock, spans.get(series.history_key), forecasters.get(series.key))

    replays, price = [fit(series) for series in records.powers], fit(config.market_price)
    powers, everything = tuple(each.fitted for each in replays), [each.fitted for each in (*replays, price)]

    def residuals_and_scales(baselines: list[Baseline]) -> tuple[Floats, Floats]:
        residuals = [each.residuals(baseline) for each, baseline in zip(replays, baselines, strict=True)]
        return by_period_and_power(residuals, clock), net_load_scales_kw(powers, baselines, clock)

    plain = residuals_and_scales([each.plain for each in replays])
    forecast = residuals_and_scales([each.with_forecaster for each in replays])
    shared = int((~np.isnan(plain[0].sum(axis=1))).sum())
    if shared < LEAST_FIT_PERIODS:
        raise TooLittleHistory(
            f"{', '.join(series.history_key for series in records.powers)} overlap for only {shared} steps, "
            f"and fitting them together needs {LEAST_FIT_PERIODS}. Give them files, or `start` and `end`, "
            "that cover the same dates."
        )
    counts = _level_counts(config, min(shared, int((~np.isnan(price.values)).sum())))

    def dynamics_of(residuals: Floats, scales_kw: Floats, price_baseline: Baseline) -> Dynamics:
        prices, leads = price.residuals(price_baseline), max(2, config.horizon.periods)
        fitted = fit_dynamics(residuals, prices, scales_kw, leads, counts)
        return _with_given_price(fitted, config.uncertainty.price)

    usual = dynamics_of(*plain, price.plain)
    is_forecast = any(each.model.is_forecast_tried for each in everything)
    return FittedModels(
        powers=powers,
        price=price.fitted,
        usual=usual,
        under_forecast=dynamics_of(*forecast, price.with_forecaster) if is_forecast else usual,
        autoregression=_autoregression(config, *forecast),
        description=_description(policy_model(config), powers, price.fitted, counts),
        warnings=tuple(
            f"{_forecast_name(config, each.series)} covers too little of the history for its forecast "
            "errors to be estimated, so its values are used without correction."
            for each in everything
            if each.forecaster and not each.model.is_forecast_tried
        ),
    )


def _forecast_name(config: Config, series: UncertainSeries) -> str:
    return (
        series.forecast_key if series.forecast_key in config.series() else f"The forecaster of {series.key}"
    )


def persistence_models(records: Records) -> FittedModels:
    """Models for when nothing can be fitted: each power is expected to stay as it is measured."""
    clock, count = records.timeline.origin, len(records.powers)
    leads = max(2, clock.count)
    powers = tuple(FittedSeries(each, SeriesModel.flat(each.pattern, clock, 1.0)) for each in records.powers)
    price = FittedSeries(records.config.market_price, SeriesModel.flat(PRICE, clock, 0.0))
    dynamics = fit_dynamics(np.zeros((3, count)), np.zeros(3), np.ones((3, count)), leads, (1, 1))
    dynamics = replace(dynamics, powers=LeadRegressions.persistent(count, 2, leads))
    return FittedModels(powers, price, dynamics, dynamics, None, "none", ())


def _fit_one(
    records: Records, series: UncertainSeries, clock: Clock, span: Span | None, forecaster: Forecaster | None
) -> _Replay:
    config, spec, pattern = records.config, policy_model(records.config), series.pattern
    if span is None:
        values = _sampled(config, series, clock.count)
        model = SeriesModel.flat(pattern, clock, spread=float(values.any()))
        return _Replay(FittedSeries(series, model), values, model.usual(clock), model.usual(clock))

    is_inside = (clock.starts_s >= span[0]) & (clock.starts_s < span[1])
    values = np.where(is_inside, records.recorded(series, clock), np.nan)
    own_zone = records.loaded.series[series.history_key].timezone
    # People follow the local clock through its changes, and the sun does not.
    zone = "UTC" if not pattern.follows_people else clock.timezone if own_zone == "UTC" else own_zone
    blank = SeriesModel.flat(pattern, replace(clock, timezone=zone), 1.0)
    blank = replace(blank, in_roots=pattern.is_windy and isinstance(spec, MarkovModel))
    is_flat = isinstance(spec, FittedModel) and spec.time_of_day is False and pattern != PRICE
    if pattern.follows_people:
        values[on_odd_days(values, replace(clock, timezone=zone))] = np.nan
    model = fit_series(blank, values, clock, follows_the_day=not is_flat)
    issued = FittedSeries(series, model, forecaster).issued(records, clock, clock.end_s)
    if forecaster:
        model = with_forecast(model, values, clock, issued)
    own = model.drifted(clock, model.drifts(values, clock)[np.arange(clock.count) * clock.step_s // DAY_S])
    plain = model.baseline(clock, own, PointForecasts.none())
    with_forecaster = model.baseline(clock, own, issued) if model.is_forecast_tried else plain
    return _Replay(FittedSeries(series, model, forecaster), values, plain, with_forecaster)


def _sampled(config: Config, series: UncertainSeries, count: int) -> Floats:
    """Sample a given model in place of a history. A market price that has no model is zero."""
    spec = policy_model(config)
    price = config.uncertainty.price
    rng = random_stream(config.seed, Stream.OUTCOMES)
    if series.pattern.is_windy and isinstance(spec, GivenModel):
        # Short paths from every level. Gaps as long keep any regression from joining two of them.
        model, length = LinearModel.given(spec), config.horizon.periods + spec.lags
        paths_kw = np.full((count // (2 * length) + 1, 2 * length), np.nan)
        paths_kw[:, : spec.lags] = np.linspace(0, series.capacity_kw, len(paths_kw))[:, None]
        for step in range(spec.lags, length):
            noise_kw = model.intercepts_kw[categories(model.probabilities, rng.random(len(paths_kw))), 0]
            next_kw = paths_kw[:, step - spec.lags : step] @ spec.coefficients[::-1] + noise_kw
            paths_kw[:, step] = np.clip(next_kw, 0, series.capacity_kw)
        return paths_kw.ravel()[:count]
    if not isinstance(price, GivenPrice):
        return np.zeros(count)
    states = [price.initial_state]
    for uniform in rng.random((count - 1, 1)):
        states.append(int(categories(np.array(price.transition[states[-1]]), uniform)[0]))
    return np.take(price.offsets, states)


def _level_counts(config: Config, periods: int) -> tuple[int, int]:
    spec, price = policy_model(config), config.uncertainty.price
    has_load = isinstance(spec, MarkovModel) and bool(config.portfolio.uncertain_series)
    has_price = isinstance(price, MarkovPrice)
    alone = int(np.clip(np.sqrt(periods) / 2.5, *LEVELS_ALONE))
    suited = LEVELS_TOGETHER if has_load and price else (alone, alone)
    load_count, price_count = (min(count, periods // PERIODS_FOR_A_LEVEL) for count in suited)
    if isinstance(spec, MarkovModel) and spec.levels:
        load_count = min(spec.levels, periods // 2)
    if isinstance(price, MarkovPrice) and "states" in price.model_fields_set:
        price_count = price.states
    return load_count if has_load else 1, price_count if has_price else 1


def _with_given_price(dynamics: Dynamics, price: GivenPrice | MarkovPrice | None) -> Dynamics:
    if not isinstance(price, GivenPrice):
        return dynamics
    order = np.argsort(price.offsets, kind="stable")
    transition = np.kron(dynamics.transition, np.array(price.transition)[np.ix_(order, order)])
    return replace(dynamics, price_levels=np.array(price.offsets)[order], transition=transition)


def _autoregression(config: Config, residuals: Floats, scales_kw: Floats) -> LinearModel | None:
    spec, rng = policy_model(config), random_stream(config.seed, Stream.OUTCOMES)
    if isinstance(spec, MarkovModel):
        return None
    if isinstance(spec, GivenModel):
        return LinearModel.given(spec)
    rows = Regression.of(residuals[None], scales_kw != 0, spec.order)
    return (
        fit_additive(rows, spec.outcomes, rng)
        if spec.kind == "ar"
        else fit_quantiles(rows, spec.outcomes, rng)[0]
    )


def _description(
    spec: FittedModel | GivenModel | MarkovModel,
    powers: Sequence[FittedSeries],
    price: FittedSeries,
    counts: tuple[int, int],
) -> str:
    def named(fitted: Sequence[FittedSeries]) -> str:
        return " and ".join(dict.fromkeys(each.series.pattern.name for each in fitted))

    (load_count, price_count), parts = counts, []
    if not isinstance(spec, MarkovModel):
        parts.append(f"{spec.kind} of order {spec.lags} for {named(powers)}")
    elif powers:
        parts.append(f"markov, with {load_count} bins of net load from {named(powers)}")
    if price.model.spreads.any():
        parts.append(
            f"markov, with {price_count} bins of price" if price_count > 1 else "the given price states"
        )
    if forecast := [each for each in (*powers, price) if each.forecaster]:
        parts.append(f"around the forecast of {named(forecast)}")
    return "; ".join(parts) or "nothing is uncertain"
