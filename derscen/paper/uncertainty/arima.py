"""The paper's reference model of one wind asset."""

import warnings
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.errors import InputError

MAX_FIT_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Arima:
    ar: Floats
    differences: int
    ma: Floats
    shock_sd_kw: float
    mean_kw: float  # zero if the series is differenced

    @property
    def name(self) -> str:
        return f"ARIMA({len(self.ar)},{self.differences},{len(self.ma)})"

    def sample(self, starts_kw: Floats, periods: int, rng: np.random.Generator) -> Floats:
        """Unclipped paths, one from each start. The past that a start hides is drawn as stationary."""
        from scipy.linalg import solve_discrete_lyapunov

        size = max(len(self.ar), len(self.ma) + 1)
        step = np.eye(size, k=1)
        step[: len(self.ar), 0] = self.ar
        loading = self.shock_sd_kw * np.pad(np.append(1, self.ma), (0, size - len(self.ma) - 1))
        covariance = solve_discrete_lyapunov(step, np.outer(loading, loading))
        # The Cholesky factor is unique, so a seed gives the same paths with any linear algebra library.
        root = np.linalg.cholesky((covariance + covariance.T) / 2 + 1e-10 * covariance[0, 0] * np.eye(size))
        hidden = rng.standard_normal((len(starts_kw), size)) @ root.T
        if not self.differences:  # the start is then part of the state, and the rest must agree with it
            hidden += np.outer(starts_kw - self.mean_kw - hidden[:, 0], covariance[0] / covariance[0, 0])

        paths = np.zeros((len(starts_kw), periods))
        for period in range(1, periods):
            hidden = hidden @ step.T + np.outer(rng.standard_normal(len(starts_kw)), loading)
            paths[:, period] = hidden[:, 0]
        for _ in range(self.differences):
            paths = paths.cumsum(axis=1)
        paths += starts_kw[:, None] if self.differences else self.mean_kw
        paths[:, 0] = starts_kw
        return paths


@dataclass(frozen=True, eq=False)
class ArimaFit:
    model: Arima
    aic: float
    residuals_kw: Floats
    converged: bool


def fit_arima(history_kw: Floats, order: tuple[int, int, int]) -> ArimaFit:
    """Fit by maximum likelihood. The Kalman filter steps over gaps (NaN) without bridging them."""
    from statsmodels.tsa.arima.model import ARIMA

    ar_order, differences, ma_order = order
    changes_kw = np.diff(history_kw, n=differences)
    unit_kw = float(np.nanstd(changes_kw))  # so that the optimiser behaves alike at any capacity
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # convergence is read from the result instead
            trend = "n" if differences else "c"
            result = ARIMA(changes_kw / unit_kw, order=(ar_order, 0, ma_order), trend=trend).fit(
                method_kwargs={"maxiter": MAX_FIT_ITERATIONS}, cov_type="none"
            )
        if not np.isfinite(result.llf):
            raise ValueError("its likelihood is not finite")
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(
            f"ARIMA{order} cannot be fitted to this history ({error}). "
            "Lower uncertainty.reference.order, or use a longer history."
        ) from error
    model = Arima(
        ar=np.asarray(result.arparams) if ar_order else np.zeros(0),
        differences=differences,
        ma=np.asarray(result.maparams) if ma_order else np.zeros(0),
        shock_sd_kw=float(np.sqrt(result.params[-1]) * unit_kw),
        mean_kw=0.0 if differences else float(result.params[0] * unit_kw),
    )
    aic = float(result.aic + 2 * np.isfinite(changes_kw).sum() * np.log(unit_kw))
    return ArimaFit(model, aic, result.resid * unit_kw, bool(result.mle_retvals["converged"]))


def choose_order(history_kw: Floats) -> tuple[int, int, int]:
    """The order with the least AIC in pmdarima's stepwise search, on the longest stretch with no gap."""
    from pmdarima import auto_arima

    stretches = np.ma.clump_unmasked(np.ma.masked_invalid(history_kw))
    longest = history_kw[max(stretches, key=lambda stretch: stretch.stop - stretch.start)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = auto_arima(longest / np.nanstd(history_kw), seasonal=False, error_action="ignore")
    except ValueError as error:
        raise InputError(f"No ARIMA order was found ({error}). Set uncertainty.reference.order.") from error
    ar_order, differences, ma_order = found.order
    return ar_order, differences, ma_order
