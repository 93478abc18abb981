"""Choose and fit the models of what is uncertain, from the data before a moment."""

from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats, categories
from derscen.clock import DAY_S, Clock, iso
from derscen.config import Config, FittedModel, GivenModel, GivenPrice, MarkovModel, MarkovPrice
from derscen.data.records import Records, Source
from derscen.data.timeline import end_s, instant_s
from derscen.errors import InputError
from derscen.forecast.baseline import DRIFT_DAYS, Course, Forecasts, SeriesModel, fit_series, with_forecast
from derscen.forecast.dynamics import Dynamics, fit_dynamics
from derscen.forecast.linear import LinearModel
from derscen.forecast.markov import Outlook
from derscen.forecast.regression import Regression, fit_additive, fit_quantiles
from derscen.seeds import Stream, random_stream

LEVELS_ALONE = 12, 25  # the least and the most, by the length of the history
LEVELS_TOGETHER = (5, 7)  # of net load and of price
LEAST_FIT_DAYS, LEAST_FIT_PERIODS = 3, 48
PEAK_WIDENING = 1.3  # the worst day of a month sets its peak, and a fit window seldom holds one as bad
PERIODS_FOR_A_LEVEL = 10
SAMPLED_PERIODS = 5000  # of a given model, for the controllers that need a fitted forecast

Span = tuple[int, int]  # a first moment, and the one after the last


class TooLittleHistory(InputError):
    """A later fit may have enough."""


@dataclass(frozen=True, eq=False)
class Models:
    series: tuple[SeriesModel, ...]
    usual: Dynamics
    under_forecast: Dynamics
    autoregression: LinearModel | None
    description: str
    warnings: tuple[str, ...]

    def outlook(self, records: Records, clock: Clock) -> Outlook:
        """From what is known as the clock begins."""
        lags = max(2, self.autoregression.lags if self.autoregression else 0)
        led, week = clock.part(1 - lags, clock.count), clock.part(-clock.periods_in(24 * DRIFT_DAYS), 0)
        courses = []
        for source, model in zip(records.sources, self.series, strict=True):
            history = records.by_key.get(source.history)
            drift = model.drifts(history.over(week), week)[-1] if history else 0.0
            courses.append(model.course(led, drift, _forecasts(records, source, led, clock.first_s)))
        spreads = np.column_stack([course.spreads for course in courses])
        if records.config.portfolio.grid.peak_charge and not self.autoregression:
            spreads[:, :-1] *= PEAK_WIDENING
        return Outlook(
            lags=lags,
            centres=np.column_stack([course.centres for course in courses]),
            spreads=spreads,
            scales_kw=_scales_kw(self.series, courses),
            forecast_shares=_forecast_shares(self.series, courses)[lags - 1 :],
            in_roots=np.array([model.in_roots for model in self.series]),
            capacities_kw=np.array([source.capacity_kw for source in records.sources[:-1]]),
            usual=self.usual,
            under_forecast=self.under_forecast,
            autoregression=self.autoregression,
        )


def policy_model(config: Config) -> FittedModel | GivenModel | MarkovModel:
    is_chosen = (
        "policy_model" in config.uncertainty.model_fields_set and config.portfolio.uncertain_series_count
    )
    return config.uncertainty.policy_model if is_chosen else MarkovModel(kind="markov")


def fit_spans(records: Records, time_s: int) -> dict[str, Span]:
    """What each history is fitted on, by its key. Nothing from `time_s` on is."""
    config, spans = records.config, {}
    fit_days = config.operation.fit_days if config.operation else None
    for source in records.sources:
        record = records.by_key.get(source.history)
        if record is None or (source.kind == "wind" and isinstance(policy_model(config), GivenModel)):
            continue
        first_s, last_s = record.first_known_s, record.last_known_before_s(time_s)
        spec, zone = config.series()[source.history], records.loaded.series[source.history].timezone
        if fit_days:
            first_s = max(first_s, last_s - fit_days * DAY_S)
        else:
            first_s = max(first_s, instant_s(spec.start, zone)) if spec.start else first_s
            last_s = min(last_s, end_s(spec.end, zone, record.clock.step_s)) if spec.end else last_s
        count = int((~np.isnan(record.over(records.timeline.between(first_s, max(first_s, last_s))))).sum())
        needed = max(LEAST_FIT_PERIODS, record.clock.periods_in(24 * LEAST_FIT_DAYS))
        if count < needed:
            keys = "operation.fit_days" if fit_days else f"{source.history}.start and end"
            raise TooLittleHistory(
                f"{source.history}: has {count:,} values to fit on before {iso(time_s)}, and needs "
                f"{needed:,}. Give it earlier data, begin later, or widen {keys}."
            )
        spans[source.history] = first_s, last_s
    return spans


def fit_models(records: Records, spans: dict[str, Span]) -> Models:
    config, spec, sources = records.config, policy_model(records.config), records.sources
    first_s = min((span[0] for span in spans.values()), default=records.timeline.origin.first_s)
    clock = records.timeline.between(first_s, max((span[1] for span in spans.values()), default=first_s))
    if not spans:
        clock = clock.part(0, SAMPLED_PERIODS)

    fits = [_fit_one(records, source, clock, spans.get(source.history)) for source in sources]
    series = tuple(model for model, _ in fits)
    plain, forecast = [], []
    for source, (model, values) in zip(sources, fits, strict=True):
        drifts = model.drifts(values, clock)[np.arange(clock.count) * clock.step_s // DAY_S]
        plain.append(model.course(clock, drifts, Forecasts.none()))
        tried = (
            _forecasts(records, source, clock, clock.end_s) if model.is_forecast_tried else Forecasts.none()
        )
        forecast.append(model.course(clock, drifts, tried))

    def residuals_of(courses: list[Course]) -> Floats:
        pairs = zip(courses, fits, strict=True)
        return np.column_stack(
            [course.residuals(model.transformed(values)) for course, (model, values) in pairs]
        )

    shared = int((~np.isnan(residuals_of(plain)[:, :-1].sum(axis=1))).sum())
    if shared < LEAST_FIT_PERIODS:
        raise TooLittleHistory(
            f"{', '.join(source.history for source in sources[:-1])} share {shared} steps, and a joint fit "
            f"needs {LEAST_FIT_PERIODS}. Give them files, or `start` and `end`, that cover the same dates."
        )
    counts = _level_counts(config, min(shared, int((~np.isnan(fits[-1][1])).sum())))

    def dynamics_of(courses: list[Course]) -> Dynamics:
        scales_kw = _scales_kw(series, courses)
        fitted = fit_dynamics(
            residuals_of(courses), scales_kw, clock.step_hours, config.horizon.periods, counts
        )
        return _with_given_price(fitted, config.uncertainty.price)

    usual = dynamics_of(plain)
    return Models(
        series=series,
        usual=usual,
        under_forecast=dynamics_of(forecast) if any(model.is_forecast_tried for model in series) else usual,
        autoregression=_autoregression(config, residuals_of(forecast)[:, :-1], _scales_kw(series, forecast)),
        description=_description(spec, sources, series, counts),
        warnings=tuple(
            f"{source.forecast} covers too little of the history to learn its errors, so it is taken as it "
            "is."
            for source, model in zip(sources, series, strict=True)
            if source.forecast in records.by_key and not model.is_forecast_tried
        ),
    )


def certain_models(records: Records) -> Models:
    """For when nothing can be fitted: each series is expected to stay as it is measured."""
    clock, count = records.timeline.origin, len(records.sources)
    series = tuple(
        SeriesModel.flat(source.kind, clock.step_s, 1.0 * (source.kind != "price"))
        for source in records.sources
    )
    dynamics = fit_dynamics(np.zeros((3, count)), np.ones((3, count - 1)), 24, 1, (1, 1))
    lasting = np.tile([1.0, 0.0, 0.0], (clock.count, count, 1))
    limits = np.outer([-np.inf, np.inf], np.ones(count))
    dynamics = replace(dynamics, lead_terms=lasting, lead_errors=0 * lasting[:, :, 0], residual_range=limits)
    return Models(series, dynamics, dynamics, None, "none", ())


def _fit_one(records: Records, source: Source, clock: Clock, span: Span | None) -> tuple[SeriesModel, Floats]:
    """A series' model, and the values that it rests on."""
    config, spec = records.config, policy_model(records.config)
    if span is None:
        values = _sampled(config, source, clock.count)
        return SeriesModel.flat(source.kind, clock.step_s, spread=float(values.any())), values

    is_inside = (clock.starts_s >= span[0]) & (clock.starts_s < span[1])
    values = np.where(is_inside, records.by_key[source.history].over(clock), np.nan)
    own_zone = records.loaded.series[source.history].timezone
    # People follow the local clock through its changes, and the sun does not.
    zone = "UTC" if source.kind in ("wind", "solar") else clock.timezone if own_zone == "UTC" else own_zone
    in_roots = source.kind == "wind" and isinstance(spec, MarkovModel)
    blank = replace(SeriesModel.flat(source.kind, clock.step_s, 1.0), timezone=zone, in_roots=in_roots)
    is_flat = isinstance(spec, FittedModel) and spec.time_of_day is False and source.kind != "price"
    model, is_odd = fit_series(blank, values, clock, source.capacity_kw, follows_the_day=not is_flat)
    values[is_odd] = np.nan
    if source.forecast in records.by_key:
        model = with_forecast(model, values, clock, _forecasts(records, source, clock, clock.end_s))
    return model, values


def _sampled(config: Config, source: Source, count: int) -> Floats:
    """Paths of a given model. A price that is not uncertain has no offset."""
    spec, price, rng = (
        policy_model(config),
        config.uncertainty.price,
        random_stream(config.seed, Stream.OUTCOMES),
    )
    if source.kind == "wind" and isinstance(spec, GivenModel):
        # Short paths from every level. Gaps as long keep any regression from joining two of them.
        model, length = LinearModel.given(spec), config.horizon.periods + spec.lags
        paths_kw = np.full((count // (2 * length) + 1, 2 * length), np.nan)
        paths_kw[:, : spec.lags] = np.linspace(0, source.capacity_kw, len(paths_kw))[:, None]
        for step in range(spec.lags, length):
            noise_kw = model.intercepts_kw[categories(model.probabilities, rng.random(len(paths_kw))), 0]
            next_kw = paths_kw[:, step - spec.lags : step] @ spec.coefficients[::-1] + noise_kw
            paths_kw[:, step] = np.clip(next_kw, 0, source.capacity_kw)
        return paths_kw.ravel()[:count]
    if not isinstance(price, GivenPrice):
        return np.zeros(count)
    states = [price.initial_state]
    for uniform in rng.random((count - 1, 1)):
        states.append(int(categories(np.array(price.transition[states[-1]]), uniform)[0]))
    return np.take(price.offsets, states)


def _level_counts(config: Config, periods: int) -> tuple[int, int]:
    spec, price = policy_model(config), config.uncertainty.price
    has_load = isinstance(spec, MarkovModel) and config.portfolio.uncertain_series_count > 0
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


def _forecasts(records: Records, source: Source, clock: Clock, time_s: int) -> Forecasts:
    record = records.by_key.get(source.forecast)
    return record.forecasts(clock, time_s) if record else Forecasts.none()


def _scales_kw(series: tuple[SeriesModel, ...], courses: list[Course]) -> Floats:
    scales_kw = np.zeros((len(courses[0].spreads), len(series) - 1))
    for at, (model, course) in enumerate(zip(series[:-1], courses, strict=False)):
        kw_per_unit = max(2 * model.centres.mean(), 1e-9) if model.in_roots else 1.0
        scales_kw[:, at] = kw_per_unit * course.spreads * (1 if model.kind == "demand" else -1)
    return scales_kw


def _forecast_shares(series: tuple[SeriesModel, ...], courses: list[Course]) -> Floats:
    tried = [c.forecast_shares for model, c in zip(series, courses, strict=True) if model.is_forecast_tried]
    return np.mean(tried, axis=0) if tried else np.zeros(len(courses[0].spreads))


def _description(
    spec: FittedModel | GivenModel | MarkovModel,
    sources: list[Source],
    series: tuple[SeriesModel, ...],
    counts: tuple[int, int],
) -> str:
    kinds = " and ".join(dict.fromkeys(source.kind for source in sources[:-1]))
    parts = []
    if not isinstance(spec, MarkovModel):
        parts.append(f"{spec.kind} of order {spec.lags} for {kinds}")
    elif kinds:
        parts.append(f"markov, with {counts[0]} levels of net load from {kinds}")
    if series[-1].spreads.any():
        parts.append(
            f"markov, with {counts[1]} levels of price" if counts[1] > 1 else "the given price states"
        )
    if forecast := dict.fromkeys(model.kind for model in series if model.corrections is not None):
        parts.append(f"around the forecast of {' and '.join(forecast)}")
    return "; ".join(parts) or "nothing is uncertain"
