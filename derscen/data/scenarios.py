"""What happens to the uncertain powers and the market price, and what is known of that in one period."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints


class Measured(NamedTuple):
    """The latest values on each of several paths."""

    recent_kw: Floats  # by path, period up to the present one, and power
    price_offsets: Floats  # the market price, which is added to the grid's prices
    price_states: Ints | None = None  # known only where the prices are drawn from the model itself

    @property
    def powers_kw(self) -> Floats:
        return self.recent_kw[:, -1]

    def take(self, paths: Ints | slice) -> "Measured":
        states = None if self.price_states is None else self.price_states[paths]
        return Measured(self.recent_kw[paths], self.price_offsets[paths], states)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """One or more paths, sampled or recorded."""

    powers_kw: Floats  # by path, period and power
    past_kw: Floats  # the same for the periods before the first, as many as the forecast looks back
    price_offsets: Floats  # by path and period
    price_states: Ints | None = None

    def __len__(self) -> int:
        return len(self.powers_kw)

    @property
    def period_count(self) -> int:
        return self.powers_kw.shape[1]

    def take(self, paths: Ints | slice = slice(None), periods: slice = slice(None)) -> "Scenarios":
        lead, first = self.past_kw.shape[1], periods.start or 0
        past_kw = np.concatenate([self.past_kw[paths], self.powers_kw[paths, :first]], axis=1)
        states = None if self.price_states is None else self.price_states[paths, periods]
        return Scenarios(
            self.powers_kw[paths, periods],
            past_kw[:, first : first + lead],
            self.price_offsets[paths, periods],
            states,
        )

    def known_in_turn(self) -> Measured:
        """What has been measured by each period of the one path, with a row for each period."""
        (so_far_kw,), lags = np.concatenate([self.past_kw, self.powers_kw], axis=1), self.past_kw.shape[1] + 1
        return Measured(
            so_far_kw[np.arange(self.period_count)[:, None] + np.arange(lags)], self.price_offsets[0]
        )

    def known_at(self, period: int) -> Measured:
        """What has been measured by a period. Nothing later is read."""
        lags = self.past_kw.shape[1] + 1
        so_far = [self.past_kw, self.powers_kw[:, max(0, period + 1 - lags) : period + 1]]
        states = None if self.price_states is None else self.price_states[:, period]
        return Measured(np.concatenate(so_far, axis=1)[:, -lags:], self.price_offsets[:, period], states)
