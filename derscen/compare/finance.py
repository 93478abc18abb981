"""What an investment returns. It is paid at once, and each year's saving comes at that year's end."""

import math
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.config.comparison import Comparison


@dataclass(frozen=True)
class CashFlow:
    investment: float
    first_saving: float  # in the first year
    terms: Comparison

    @property
    def savings(self) -> Floats:
        return self.first_saving * (1 - self.terms.saving_loss_per_year) ** np.arange(self.terms.years)

    @property
    def npv(self) -> float:
        return float(self.savings @ (1 + self.terms.discount_rate) ** -self._years) - self.investment

    @property
    def payback_years(self) -> float:
        """When the savings, undiscounted and even within each year, reach the investment; or infinity.

        That may be after the years over which savings count.
        """
        saving, loss = self.first_saving, self.terms.saving_loss_per_year
        if self.investment <= 0 < saving or self.investment < 0 == saving:
            return 0.0
        if self.investment < 0 or self.investment == saving == 0:  # there is nothing to pay back
            return math.nan
        if saving <= 0:
            return math.inf
        years = self.investment / saving
        if not loss or years <= 1:
            return years
        if years * loss >= 1:  # the savings of all time sum to less
            return math.inf
        whole = math.floor(math.log1p(-years * loss) / math.log1p(-loss))
        return whole + (years - (1 - (1 - loss) ** whole) / loss) / (1 - loss) ** whole

    @property
    def irr(self) -> float:
        """The discount rate at which the net present value is zero. It needs an investment and a saving."""
        from scipy.optimize import brentq

        if self.investment <= 0 or self.first_saving <= 0:
            return math.nan

        def value_at(log_growth: float) -> float:
            return float(self.savings @ np.exp(-log_growth * self._years)) - self.investment

        # Steps of this size cannot overflow a century's discounting.
        low = high = math.log(self.savings.sum() / self.investment) / self.terms.years
        while value_at(low) < 0:
            low -= 0.5
        while value_at(high) > 0:
            high += 0.5
        return math.expm1(brentq(value_at, low, high) if low < high else low)

    @property
    def _years(self) -> Floats:
        return np.arange(1.0, self.terms.years + 1)
