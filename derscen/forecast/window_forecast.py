"""What every controller is told about the periods of one window, whichever model says it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.data.scenarios import Measured

if TYPE_CHECKING:
    from derscen.forecast.process import PowerProcess

LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class Margins:
    """How far a point forecast leans to the safe side, with less supply and more demand."""

    margin: float = 0.0  # in standard errors of each period's forecast, so it widens further ahead
    flat_margin: float = 0.0  # in standard errors of the next period's forecast, however far ahead
    price_doubt: float = 0.0  # the share of the present price's lasting effect that is not counted on

    def of_errors(self, errors: Floats) -> Floats:
        """The margin for each later period, from the standard errors by later period and power."""
        return self.margin * errors + self.flat_margin * errors[..., :1, :]


NO_MARGINS = Margins()


class WindowForecast(ABC):
    """A point forecast for model predictive control, and Markov nodes for SDDP.

    A node pairs a level of net load with a level of price, and is numbered with the price varying fastest.
    Where the powers follow an autoregression instead, the net load has one level.
    """

    @property
    @abstractmethod
    def lags(self) -> int:
        """How many of the latest measurements it takes."""

    @property
    @abstractmethod
    def capacities_kw(self) -> Floats:
        """The most that each power can be. It is infinite for demand."""

    @property
    @abstractmethod
    def process(self) -> "PowerProcess | None":
        """The autoregression over this window, if the powers follow one."""

    @property
    @abstractmethod
    def price_offsets(self) -> Floats:
        """The market price, by period and level of price."""

    @abstractmethod
    def transition(self, period: int) -> Floats:
        """The chance of each node, with a row for each node of the period before. The first has one row."""

    @abstractmethod
    def expected(
        self, period: int, measured: Measured, margins: Margins = NO_MARGINS
    ) -> tuple[Floats, Floats]:
        """The powers and the market price from `period` on, by path and period. The first are as measured."""

    @abstractmethod
    def estimated_kw(self, last: int, recent_kw: Floats) -> Floats:
        """Fill the NaNs in some measured powers, which are by period up to the window's `last`, and power."""

    def load_weights(self, period: int | Ints, measured: Measured) -> Floats:
        """For each path, the mix of levels of net load that stands for the measured powers."""
        return np.ones((len(measured.price_offsets), 1))

    def price_weights(self, period: int | Ints, measured: Measured) -> Floats:
        """For each path, the mix of levels of price that stands for the measured price."""
        if measured.price_states is not None:
            return np.eye(self.price_count)[measured.price_states]
        return interpolation_weights(measured.price_offsets, self.price_offsets[period])

    def node_weights(self, period: int | Ints, measured: Measured) -> Floats:
        """For each path, the mix of neighbouring nodes that stands for the measured values."""
        weights = (
            self.load_weights(period, measured)[:, :, None] * self.price_weights(period, measured)[:, None]
        )
        return weights.reshape(len(weights), -1)

    def spreads_kw(self, periods: Ints) -> Floats:
        """The standard error of each period's net load, as forecast from the period before."""
        return np.zeros(len(periods))

    @property
    def usual_highest_kw(self) -> Floats:
        """The most that each power has lately been, or zero if that is not known."""
        return np.zeros(len(self.capacities_kw))

    def price_moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each period's market price, as seen from far ahead."""
        return self.price_offsets.mean(axis=1), self.price_offsets.std(axis=1)

    @property
    def price_count(self) -> int:
        return self.price_offsets.shape[1]

    @property
    def is_price_uncertain(self) -> bool:
        return self.price_count > 1

    @property
    def is_uncertain(self) -> bool:
        return self.is_price_uncertain or len(self.capacities_kw) > 0


def nearest_known(values: Floats, otherwise: Floats | float) -> Floats:
    """Give each NaN the nearest known value in its column, or `otherwise` if the column has none."""
    rows = np.arange(len(values))
    distances = np.where(np.isnan(values), np.inf, np.abs(rows[:, None] - rows)[:, :, None])
    nearest = np.take_along_axis(values, distances.argmin(axis=1), axis=0)
    return np.where(np.isnan(nearest), otherwise, nearest)


def interpolation_weights(values: Floats, levels: Floats) -> Floats:
    """For each value, weights on the two levels around it, or on the nearer end. Each may have its own."""
    if levels.shape[-1] == 1:
        return np.ones((len(values), 1))
    order = np.argsort(levels, kind="stable")
    ascending = np.sort(levels)
    above, widths = values[:, None] - ascending[..., :-1], np.diff(ascending)
    places = np.clip(np.divide(above, widths, out=1.0 * (above >= 0), where=widths > 0), 0, 1).sum(axis=1)
    weights = np.maximum(0, 1 - np.abs(places[:, None] - np.argsort(order)))
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum(axis=1, keepdims=True)
