"""Fit the models that a config asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.assets.uncertain import PRICE, UncertainSeries
from derscen.config import Config, FittedModel, GivenModel, GivenPrice, MarkovPrice
from derscen.data.scenarios import Scenarios
from derscen.forecast.linear import LinearModel
from derscen.forecast.regression import Regression, fit_additive, fit_quantiles, fit_resampling
from derscen.paper.uncertainty.arima import Arima, choose_order, fit_arima
from derscen.paper.uncertainty.daily import DailyShape, levels_at
from derscen.paper.uncertainty.diagnostics import Diagnostic, diagnose
from derscen.paper.uncertainty.models import HorizonModels, StudyModels
from derscen.paper.uncertainty.price import PriceModel
from derscen.seeds import Stream, random_stream
from derscen.series.load import Series

NIGHT_SHARE = 0.002  # of capacity: output that never passes this is a meter's noise, not daylight
MAX_AUTO_LAGS = 8
# The paper's starts, whatever the config's are. Paths from one level show only their own momentum, and
# give an explosive slope.
FIT_STARTS = (0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95)


@dataclass
class FitReport:
    diagnostics: list[Diagnostic] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def given_models(config: Config) -> StudyModels:
    """What the config alone says. Models that must be fitted are left trivial."""
    spec = config.uncertainty.policy_model
    price = config.uncertainty.price
    quantities = tuple(config.portfolio.uncertain_series)
    policy = LinearModel.given(spec) if isinstance(spec, GivenModel) else LinearModel.of_nothing()
    return StudyModels(
        quantities=quantities,
        shapes=tuple(DailyShape.flat() for _ in quantities),
        history_kw=pd.DataFrame(
            index=pd.DatetimeIndex([], tz="UTC"), columns=[q.name for q in quantities], dtype=float
        ),
        policy=policy,
        forecast=policy,
        reference=None,
        price=PriceModel.given(price) if isinstance(price, GivenPrice) else PriceModel.certain(),
    )


def training_scenarios(config: Config, models: StudyModels, starts: Sequence[float]) -> list[Scenarios]:
    """The reference paths of each start, from which the trees and the paper's AR model come."""
    placed, count = HorizonModels.of(models, config.horizon), config.uncertainty.reference.paths
    return [
        placed.reference_scenarios(start, count, random_stream(config.seed, Stream.TRAINING_PATHS, start))
        for start in starts
    ]


def fit_models(
    config: Config, histories: Mapping[str, Series], *, with_reference: bool = True
) -> tuple[StudyModels, FitReport]:
    """`histories` are in kW, or per kWh. The reference is always fitted if the policy is fitted to it."""
    models, report, step_hours = given_models(config), FitReport(), config.horizon.step_hours
    if isinstance(price := config.uncertainty.price, MarkovPrice):
        history = histories[PRICE.name]
        models = replace(models, price=PriceModel.fit(price, history.values, step_hours, history.timezone))
    if not any(quantity.name in histories for quantity in models.quantities):
        return models, report

    spec = config.uncertainty.policy_model
    is_one_wind_site = config.portfolio.only_one_wind_site_is_uncertain
    asked = spec.time_of_day if isinstance(spec, FittedModel) else False
    has_profiles = not is_one_wind_site if asked is None else asked
    is_like_the_paper = is_one_wind_site and not has_profiles
    history_kw = pd.concat(
        {q.name: histories[q.name].values for q in models.quantities}, axis=1, join="inner"
    )
    models = replace(models, history_kw=history_kw)
    if has_profiles:
        models = replace(
            models, shapes=tuple(_shape(q, histories[q.name], step_hours) for q in models.quantities)
        )

    fits_to_paths = False
    if isinstance(spec, FittedModel):
        default = "reference" if is_like_the_paper and spec.kind == "ar" else "history"
        fits_to_paths = (spec.fit_to or default) == "reference" and config.horizon.periods > 1
    if with_reference or fits_to_paths:
        fit_reference = _fit_arima_reference if is_like_the_paper else _fit_joint_reference
        models = replace(models, reference=fit_reference(config, models, report))
    if isinstance(spec, FittedModel):
        rows = _path_rows(config, models, spec.order) if fits_to_paths else _history_rows(models, spec.order)
        models = _with_policy_model(config, spec, models, rows, report)
    return models, report


def _shape(quantity: UncertainSeries, history: Series, step_hours: float) -> DailyShape:
    night_below_kw = NIGHT_SHARE * quantity.capacity_kw if quantity.pattern.is_dark_at_night else None
    return DailyShape.fit(history.values, step_hours, history.timezone, night_below_kw)


def _history_rows(models: StudyModels, lags: int) -> Regression:
    levels = levels_at(models.shapes, models.history_kw.index)
    return Regression.of(levels.deviations(models.history_kw.to_numpy())[None], levels.spreads > 0, lags)


def _path_rows(config: Config, models: StudyModels, lags: int) -> Regression:
    """Paths from every level, pooled. Lags before period 1 are what the policy will be told they are."""
    placed = HorizonModels.of(models, config.horizon)
    paths_kw: list[Floats] = []
    for start, scenarios in zip(FIT_STARTS, training_scenarios(config, models, FIT_STARTS), strict=True):
        past_kw = np.tile(placed.start_window_kw(start, lags)[:-1], (len(scenarios), 1, 1))
        paths_kw.append(np.concatenate([past_kw, scenarios.powers_kw], axis=1))
    levels = placed.levels(lags - 1)
    return Regression.of(levels.deviations(np.concatenate(paths_kw)), levels.spreads > 0, lags)


def _fit_arima_reference(config: Config, models: StudyModels, report: FitReport) -> Arima:
    history_kw, order = models.history_kw.to_numpy()[:, 0], config.uncertainty.reference.order
    fit = fit_arima(history_kw, choose_order(history_kw) if order == "auto" else order)
    name, terms = fit.model.name, len(fit.model.ar) + len(fit.model.ma)
    line = diagnose("reference", name, models.quantities[0].name, fit.residuals_kw, terms)
    report.diagnostics.append(line._replace(aic=fit.aic, converged=fit.converged))
    if not fit.converged:
        report.warnings.append(
            f"The fit of {name} did not converge. Check the spread in figures/fan.png, or try a lower "
            "uncertainty.reference.order or a longer history."
        )
    return fit.model


def _fit_joint_reference(config: Config, models: StudyModels, report: FitReport) -> LinearModel:
    """A VAR on the levels, long enough to stand in for the differences and moving-average terms."""
    order = config.uncertainty.reference.order
    lags = _least_aic_lags(models) if order == "auto" else max(1, sum(order))
    rows = _history_rows(models, lags)
    report.diagnostics += _diagnose_rows("reference", models, rows)
    return fit_resampling(rows)


def _least_aic_lags(models: StudyModels) -> int:
    longest, count = _history_rows(models, MAX_AUTO_LAGS), len(models.quantities)

    def aic(lags: int) -> float:  # every order is judged on the same rows
        rows = Regression(longest.regressors[:, [*range(lags * count), -1]], longest.targets, lags)
        return sum(line.aic for line in _diagnose_rows("reference", models, rows))

    return min(range(1, MAX_AUTO_LAGS + 1), key=aic)


def _with_policy_model(
    config: Config, spec: FittedModel, models: StudyModels, rows: Regression, report: FitReport
) -> StudyModels:
    policy = additive = fit_additive(rows, spec.outcomes, random_stream(config.seed, Stream.OUTCOMES))
    lines = _diagnose_rows("policy", models, rows)
    if spec.kind == "quantile_ar":
        policy, failures = fit_quantiles(rows, spec.outcomes, random_stream(config.seed, Stream.OUTCOMES))
        lines = [line._replace(form=f"quantile {line.form}", converged=not failures) for line in lines]
        if failures:
            report.warnings.append(
                f"{failures} of the quantile regressions did not converge. "
                "Try a longer history, or fewer uncertainty.policy_model.outcomes."
            )
    report.diagnostics += lines
    return replace(models, policy=policy, forecast=additive)


def _diagnose_rows(role: str, models: StudyModels, rows: Regression) -> list[Diagnostic]:
    form = f"{'VAR' if len(models.quantities) > 1 else 'AR'}({rows.lags})"
    residuals_kw, terms = rows.least_squares()[1], rows.regressors.shape[1] - 1
    return [
        diagnose(role, form, quantity.name, residuals_kw[:, series], terms)
        for series, quantity in enumerate(models.quantities)
    ]
