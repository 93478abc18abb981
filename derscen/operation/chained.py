"""One LP over consecutive periods, each of which begins at the levels that the one before left."""

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import LinearProgram
from derscen.model.periods import Periods


def chained(periods: Periods, cost: Floats) -> LinearProgram:
    """Columns are by period. The first rows link the periods, in the order of `link_rows`."""
    layout, count, forms = periods.layout, len(periods), periods.constraints
    starts = periods.width * np.arange(count)[:, None]
    links = np.stack([starts[1:] + layout.incoming, starts[:-1] + layout.outgoing], axis=2).reshape(-1, 2)
    own_rows = len(links) + len(forms) * np.arange(count)[:, None] + forms.rows
    # Incoming bounds only say where policies are trained. A real level may lie outside them.
    lower, upper = periods.lower.copy(), periods.upper.copy()
    lower[:, layout.incoming], upper[:, layout.incoming] = -np.inf, np.inf
    return LinearProgram(
        cost=cost.ravel(),
        offset=0.0,
        lower=lower.ravel(),
        upper=upper.ravel(),
        entry_rows=np.append(np.repeat(np.arange(len(links)), 2), own_rows),
        entry_columns=np.append(links, starts + forms.columns),
        entry_values=np.append(np.tile([1.0, -1.0], len(links)), forms.values),
        row_lower=np.append(np.zeros(len(links)), periods.row_lower),
        row_upper=np.append(np.zeros(len(links)), periods.row_upper),
        parameters=np.zeros(0, dtype=int),
        column_unit=periods.column_unit,
        cost_unit=periods.cost_unit,
    )


def link_rows(periods: Periods, period: int) -> Ints:
    """The rows that set a period's incoming levels. The first period has none."""
    count = len(periods.layout.states)
    return (period - 1) * count + np.arange(count if 0 < period < len(periods) else 0)


def columns_of(periods: Periods, first: int, columns: Ints) -> Ints:
    """Where some of a period's columns stand, by period from `first` on."""
    return periods.width * np.arange(first, len(periods)).reshape(-1, *[1] * columns.ndim) + columns
