"""What every controller is shown in one period, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Protocol

import numpy as np

from derscen.arrays import Floats
from derscen.clock import iso
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.model.dispatch import Dispatch
from derscen.model.labels import DEMAND_READING, nested

SetPoints = Mapping[str, Any]  # by quantity and asset, as in {"storage_kw": {"battery": 2.0}}
ControlFunction = Callable[[dict[str, Any]], SetPoints | None]


@dataclass(frozen=True, eq=False)
class Observation:
    """What a controller knows at the start of a period. Only `time`, `state` and `forecast` are public."""

    window: Window
    period: int  # of the window, from 0
    levels: Floats  # by path and state. A user's controller is shown one path at a time
    measured: Measured  # for each path, or one for all of them
    knows_period: bool = True  # otherwise the last of the measured powers is only a forecast

    @property
    def time(self) -> datetime:
        """The time at which the period begins, in UTC."""
        return datetime.fromtimestamp(int(self.window.model.clock.starts_s[self.period]), UTC)

    @property
    def state(self) -> dict[str, Any]:
        """The current measurements, with the same keys as the state that `Study.decide` takes."""
        model, layout, period = self.window.model, self.window.model.layout, self.period
        labels = [*layout.states, *layout.uncertain, *(switch.label for switch in layout.switches)]
        recent_kw = self.measured.recent_kw[0, : None if self.knows_period else -1]
        import_price, export_price = model.prices_at(period, self.measured.price_offsets[0])
        values = [self.levels[0], recent_kw.T, model.is_connected[period]]
        return {
            "time": iso(model.clock.starts_s[period]),
            **({"period": period + 1} if model.is_episode else {}),
            **nested(labels, [value for each in values for value in each.tolist()]),
            "import_price": float(import_price),
            # Only then does the import price not tell the market's.
            **({} if model.price_factors[0] else {"export_price": float(export_price)}),
        }

    @property
    def forecast(self) -> dict[str, Any]:
        """The forecast that the built-in controllers use, from this period to the planning window's end.

        It has the keys `time`, `demand_kw`, `import_price` and `export_price`. Any other uncertain power is
        listed by quantity and then by asset, as in `forecast["solar_kw"]["roof"]`. Each value is a list that
        begins with this period.
        """
        model, layout, coming = self.window.model, self.window.model.layout, slice(self.period, None)
        (powers_kw,), (offsets,) = self.window.forecast.expected(self.period, self.measured)
        import_prices, export_prices = model.prices_at(coming, offsets)
        columns = np.zeros((len(offsets), model.width))
        columns[:, layout.observed] = powers_kw
        demand_kw = model.readings.at(coming, columns)[:, layout.readings.index(DEMAND_READING)]
        return {
            "time": [iso(time_s) for time_s in model.clock.starts_s[coming].tolist()],
            **nested([DEMAND_READING, *layout.uncertain], [demand_kw.tolist(), *powers_kw.T.tolist()]),
            "import_price": import_prices.tolist(),
            "export_price": export_prices.tolist(),
        }


class Controller(Protocol):
    """The interface of a controller: any object with a `decide` method, which is called once per period.

    The same controller can run in a backtest and live. The built-in controllers have this interface too.

    Example:
        ```python
        class DischargeAtPeakPrice:
            def decide(self, now):
                prices = now.forecast["import_price"]
                return {"storage_kw": {"battery": -5 if prices[0] == max(prices) else 5}}


        study.backtest(controllers={"mine": DischargeAtPeakPrice()})
        ```
    """

    def decide(self, now: Observation) -> SetPoints | Dispatch | None:
        """Return this period's set-points in kW, such as `{"storage_kw": {"battery": 2.0}}`.

        Each set-point is clipped to what its asset can do. An asset with no set-point behaves as it does
        under no control (`passive`). The rest of the site, such as the grid connection, then balances supply
        and demand at least cost. Only built-in controllers return a whole `Dispatch`.
        """
