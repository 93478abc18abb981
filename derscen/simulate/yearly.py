"""Scale a backtest of any length to a year, and say what that leaves out."""

from calendar import month_name
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S, HOUR_S, Clock
from derscen.config import Config
from derscen.schema.wording import counted
from derscen.simulate.accounts import Accounts
from derscen.simulate.intervals import total_halfwidth

YEAR_DAYS, YEAR_MONTHS = 365, 12
ALL_SEASONS = 0.9  # a backtest that covers this share of the year has met every season
WHOLE_MONTH = 0.99  # a clock change makes a month an hour shorter
_OWN_PERIOD_KNOWN = (
    "These savings assume that each period's mean load is known as it begins, which no real controller can "
    "do. Set operation.control to follow for a battery that follows the meter, or to fixed for set-points."
)


class Payments(NamedTuple):
    """What one method paid on each local day. The value of the levels left counts on the last one."""

    running: Floats
    peak: Floats

    @classmethod
    def of(cls, accounts: Accounts, method: str, clock: Clock) -> "Payments":
        at, days = accounts.methods.index(method), _from_zero(clock.local_s // DAY_S)
        costs, peak = np.bincount(days, accounts.costs[at]), np.bincount(days, accounts.peak_costs[at])
        running = costs - peak
        running[-1] += accounts.like_for_like_costs[at] - costs.sum()
        return cls(running, peak)

    def less(self, other: "Payments") -> "Payments":
        return Payments(self.running - other.running, self.peak - other.peak)


@dataclass(frozen=True, eq=False)
class YearScale:
    """Costs that run with time are scaled by days. A peak charge is scaled by months.

    It is paid once for a month, however few of its days the backtest has. A month of the year that the
    backtest meets twice counts once, so that no season counts double.
    """

    clock: Clock

    def total(self, paid: Payments) -> float:
        return float(self._by_day(paid).sum())

    def halfwidth(self, paid: Payments) -> float:
        """Half the width of the total's 95% interval. Under a peak charge it needs two months."""
        values, shares = self._by_day(paid), self._day_weights * self._lengths_days / YEAR_DAYS
        expected = shares[:, None]
        if self.covered_share >= ALL_SEASONS:  # seasons that come round every year are no matter of chance
            angles = 2 * np.pi * np.arange(len(values)) / YEAR_DAYS
            expected = expected * np.column_stack([np.ones(len(values)), np.cos(angles), np.sin(angles)])
        if is_monthly := paid.peak.any():
            in_month = self._months[:, None] == np.arange(self._months[-1] + 1)
            values, expected = values @ in_month, in_month.T @ expected
        residuals = values - expected @ np.linalg.lstsq(expected, values)[0]
        return total_halfwidth(residuals, are_days=not is_monthly)

    @property
    def covered_share(self) -> float:
        """The share of the months of the year that the backtest has met."""
        return float(np.minimum(self._coverage, 1).mean())

    def cautions(self, *, has_peak_charge: bool) -> list[str]:
        """What a yearly figure from this backtest leaves out."""
        cautions, days = [], round(self._lengths_days.sum())
        if self.covered_share < ALL_SEASONS:
            names = [month_name[month + 1] for month in dict.fromkeys(self._months_of_year.tolist())]
            joined = f" {'and' if len(names) == 2 else 'to'} ".join(dict.fromkeys([names[0], names[-1]]))
            cautions.append(
                f"Yearly figures are scaled up from {counted(max(days, 1), 'day')} in {joined}. Neither "
                "they nor their 95% intervals allow for the other seasons, when sun, demand and prices "
                "differ. Backtest a whole year before you invest."
            )
        if has_peak_charge and (part_count := int((self._month_shares < 1).sum())):
            cautions.append(
                f"The backtest has {counted(part_count, 'partial month')}, and each pays a whole month's "
                "peak charge. Yearly figures count twelve such charges. A whole month would usually have a "
                "higher peak, which is harder to shave."
            )
        return cautions

    def _by_day(self, paid: Payments) -> Floats:
        weights = self._month_shares / self._repeats
        return (
            paid.running * self._day_weights + paid.peak * YEAR_MONTHS * weights[self._months] / weights.sum()
        )

    @cached_property
    def _day_weights(self) -> Floats:
        weights = 1 / self._repeats[self._months]
        return weights * YEAR_DAYS / (weights @ self._lengths_days)

    @cached_property
    def _lengths_days(self) -> Floats:
        return np.bincount(_from_zero(self.clock.local_s // DAY_S)) * self.clock.step_hours * HOUR_S / DAY_S

    @cached_property
    def _months(self) -> Ints:
        """The month of each day, counted from the first."""
        return _from_zero(self.clock.months[np.unique(self.clock.local_s // DAY_S, return_index=True)[1]])

    @cached_property
    def _months_of_year(self) -> Ints:
        return np.unique(self.clock.months) % YEAR_MONTHS

    @cached_property
    def _month_shares(self) -> Floats:
        months = np.unique(self.clock.months).astype("datetime64[M]")
        whole_days = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int)
        shares = np.bincount(self._months, self._lengths_days) / whole_days
        return np.where(shares < WHOLE_MONTH, shares, 1.0)

    @cached_property
    def _coverage(self) -> Floats:
        """How many times the backtest covers each month of the year."""
        return np.bincount(self._months_of_year, self._month_shares, YEAR_MONTHS)

    @cached_property
    def _repeats(self) -> Floats:
        return np.maximum(self._coverage[self._months_of_year], 1)


def yearly_notes(clock: Clock, accounts: Iterable[Accounts], configs: Iterable[Config]) -> pd.DataFrame:
    """What a reader must know of the yearly figures of some backtests, as a table to store beside them."""
    notes = YearScale(clock).cautions(has_peak_charge=any(each.has_peak_charge for each in accounts))
    if any(each.knows_each_period and each.portfolio.uncertain_series for each in configs):
        notes.append(_OWN_PERIOD_KNOWN)
    return pd.DataFrame({"note": notes}, dtype="str")


def _from_zero(numbers: Ints) -> Ints:
    return numbers - numbers.min()
