import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from statsmodels.tsa.arima_process import arma_acovf
from studies import ROOT, SMALL_STUDY, table

from derscen.config import MarkovPrice, load_config
from derscen.forecast.regression import Regression, fit_additive, fit_quantiles, representative_noise
from derscen.paper.stages.fit_wind import fit
from derscen.paper.uncertainty import arima
from derscen.paper.uncertainty.arima import Arima, choose_order, fit_arima
from derscen.paper.uncertainty.daily import DailyShape, levels_at
from derscen.paper.uncertainty.models import HorizonModels
from derscen.paper.uncertainty.price import PriceModel
from derscen.results.job import Data, Job

PORTFOLIO = ROOT / "configs" / "portfolio.yaml"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rows(values, lags):
    return Regression.of(np.reshape(values, (1, len(values), -1)), np.array(True), lags)


def fitted_outlook(config):
    return HorizonModels.of(fit(Job(Data(config)), with_reference=True)[0], config.horizon)


def test_arima_paths_have_the_stationary_spread(rng):
    model = Arima(np.array([0.5, 0.2]), 1, np.array([0.4]), 10.0, 0.0)
    paths = model.sample(np.full(40_000, 300.0), 6, rng)
    covariances = arma_acovf([1, -0.5, -0.2], [1, 0.4], 5, sigma2=100)
    variance = covariances[np.abs(np.subtract.outer(range(5), range(5)))].sum()
    assert (paths[:, 0] == 300).all() and paths[:, 5].std() == pytest.approx(variance**0.5, rel=0.02)


def test_an_undifferenced_model_reverts_from_its_start(rng):
    paths = Arima(np.array([0.5]), 0, np.zeros(0), 1.0, 100.0).sample(np.full(5000, 180.0), 3, rng)
    assert paths.mean(axis=0) == pytest.approx([180, 140, 120], abs=0.1)


def test_fits_recover_known_terms_around_a_long_gap(rng):
    history = lfilter([1], [1, -0.6], rng.normal(0, 20, 3000)).cumsum()
    history[1500:] += 1e5  # bridging the gap would meet this jump
    history[1400:1500] = np.nan
    found = fit_arima(history, (1, 1, 0))
    assert found.converged and found.model.ar == pytest.approx([0.6], abs=0.04)
    assert found.model.shock_sd_kw == pytest.approx(20, rel=0.05)
    assert np.nanstd(rows(history, 2).least_squares()[1]) == pytest.approx(20, rel=0.05)


def test_the_automatic_order_finds_a_differenced_autoregression(rng):
    assert choose_order(lfilter([1], [1, -0.7], rng.normal(0, 20, 400)).cumsum())[:2] == (1, 1)


def test_a_fit_that_does_not_converge_warns(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(arima, "MAX_FIT_ITERATIONS", 1)
    printed = cli("fit-wind", *SMALL_STUDY, "--set", "uncertainty.reference.order=[3,1,2]", "--out", tmp_path)
    assert "ARIMA(3,1,2) did not converge" in printed.err
    assert list(table(tmp_path, "wind/diagnostics")["converged"]) == [False, True]


def test_the_policy_model_does_not_depend_on_the_starts():
    config = load_config(
        ROOT / "configs/case_study.yaml", ["starts=[0.3]", "uncertainty.reference.order=[1,1,0]"]
    )
    assert fitted_outlook(config).models.policy.coefficients.item() == pytest.approx(1, abs=0.03)


def test_the_fit_recovers_a_known_var(rng):
    terms = np.array([[[0.7, 0.2], [-0.1, 0.0]], [[0.1, 0.5], [0.0, 0.2]]])  # series, lag, series
    covariance, values = np.array([[100.0, 90], [90, 225]]), np.zeros((20_000, 2))
    for step, shock in enumerate(rng.multivariate_normal([5, -3], covariance, 19_998), start=2):
        values[step] = terms[:, 0] @ values[step - 1] + terms[:, 1] @ values[step - 2] + shock
    model = fit_additive(rows(values, 2), 12, rng)
    assert model.coefficients[0] == pytest.approx(terms, abs=0.03)
    assert model.intercepts_kw.mean(axis=0) == pytest.approx([5, -3], abs=0.5)
    assert np.cov(model.intercepts_kw.T, ddof=0) == pytest.approx(covariance, rel=0.05)


def test_outcomes_keep_means_and_correlations_exactly(rng):
    residuals = rng.exponential(size=(501, 3)) @ [[1, 0.5, 1], [0, 1, 0], [0, 0, 0]]  # the third is a twin
    noise = representative_noise(residuals, 7, rng)
    assert noise.mean(axis=0) == pytest.approx(residuals.mean(axis=0))
    assert np.cov(noise.T, ddof=0) == pytest.approx(np.cov(residuals.T, ddof=0))
    assert representative_noise(np.array([[9.0], [0], [3]]), 2, rng).ravel() == pytest.approx([1, 7])


def test_quantile_outcomes_follow_noise_that_grows_with_the_level(rng):
    values = [100.0]
    for shock in rng.standard_normal(8000):
        values.append(20 + 0.8 * values[-1] + 0.15 * values[-1] * shock)
    model, failures = fit_quantiles(rows(values, 1), 5, rng)
    assert not failures
    assert model.coefficients.ravel() == pytest.approx(
        0.8 + 0.15 * norm.ppf([0.1, 0.3, 0.5, 0.7, 0.9]), abs=0.03
    )


def test_a_daily_profile_follows_the_local_clock():
    times = pd.date_range("2019-03-25", "2019-04-05", freq="30min", tz="UTC")
    local = pd.Series(times.tz_convert("Europe/London").hour == 18, times, dtype=float)
    shape = DailyShape.fit(local, 0.5, "Europe/London")
    assert list(np.flatnonzero(shape.means)) == [36, 37]
    assert levels_at((shape,), times).means[:, 0].tolist() == local.tolist()


def test_solar_is_exactly_zero_at_night_and_noisiest_at_noon(rng):
    outlook = fitted_outlook(load_config(PORTFOLIO))
    for sample in (outlook.policy_scenarios, outlook.reference_scenarios):
        solar_kw = sample(0.3, 500, rng).powers_kw[:, :, 2]
        assert not solar_kw[:, [0, 1, 22, 23]].any()
        assert solar_kw[:, 12].std() > 3 * solar_kw[:, 5].std() > 0
    history_kw = outlook.models.history_kw["roofs"]
    assert solar_kw[:, 12].mean() == pytest.approx(history_kw[history_kw.index.hour == 12].mean(), rel=0.1)


def test_samples_keep_the_real_sites_correlation(real_data, rng):
    sites = {"hill": "highlands", "coast": "angus"}
    overrides = [
        f"portfolio.wind.{site}.history={real_data}/ninja_wind_{name}_2019.csv"
        for site, name in sites.items()
    ]
    overrides += [
        "portfolio.solar=null",
        "portfolio.demand={load_kw: 1}",
        "trees=null",
        "horizon.periods=200",
    ]
    outlook = fitted_outlook(load_config(PORTFOLIO, [*overrides, "portfolio.flexible_loads=null"]))
    assert outlook.models.history_kw.corr().iloc[0, 1] == pytest.approx(0.64, abs=0.005)
    for sample in (outlook.policy_scenarios, outlook.reference_scenarios):
        settled_kw = sample(0.4, 400, rng).powers_kw[:, 100:].reshape(-1, 2)
        assert np.corrcoef(settled_kw.T)[0, 1] == pytest.approx(0.64, abs=0.04)


def test_a_fitted_price_chain_keeps_rare_spikes(rng):
    transition, states = np.array([[0.8, 0.2, 0], [0.2, 0.79, 0.01], [0, 0.5, 0.5]]), [0]
    for draw in rng.random(30_000):
        states.append(int(np.searchsorted(transition[states[-1]].cumsum(), draw)))
    times = pd.date_range("2019-01-01", periods=len(states), freq="h", tz="UTC")
    prices = pd.Series(np.array([0.02, 0.08, 1.0])[states] + 0.1 * (times.hour == 18), times)
    model = PriceModel.fit(MarkovPrice(kind="markov", history="unread.csv", states=3), prices, 1.0, "UTC")
    assert model.transition == pytest.approx(transition, abs=0.06)
    chain = model.chain(times[:24])
    assert chain.offsets[18] == pytest.approx([0.12, 0.18, 1.1], abs=0.01)
    assert list(chain.nearest_states(np.array([-5.0, 0.07, 50.0]), 0)) == [0, 1, 2]
