"""A fleet's supply curve. Sites share nothing but the request, so taking the cheapest steps first is best."""

from collections.abc import Sequence

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.offers.site import DOWN, UP, WAYS, Offer

MOST_CORNERS = 100  # that a curve lists each way
SAME_PRICE = 1e-9  # of the dearest step


class MeritOrder:
    def __init__(self, offers: Sequence[Offer]) -> None:
        self.net_kw, self._count = float(sum(offer.net_kw for offer in offers)), len(offers)
        self._steps: dict[int, tuple[Floats, Floats, Ints]] = {}
        for way in WAYS:
            sizes_kw = np.concatenate([[], *(offer.steps[way].sizes_kw for offer in offers)])
            prices = np.concatenate([[], *(offer.steps[way].prices for offer in offers)])
            sites = np.arange(len(offers)).repeat([len(offer.steps[way].prices) for offer in offers])
            order = np.argsort(prices, kind="stable")
            self._steps[way] = sizes_kw[order], prices[order], sites[order]

    def changes_kw(self, request_kw: float) -> Floats:
        """By how much each site changes its net import to meet a request, or to come nearest to it."""
        way = UP if request_kw > self.net_kw else DOWN
        sizes_kw, _, sites = self._steps[way]
        taken_kw = np.clip(abs(request_kw - self.net_kw) - (sizes_kw.cumsum() - sizes_kw), 0, sizes_kw)
        return way * np.bincount(sites, taken_kw, self._count)

    def curve(self) -> tuple[Floats, Floats]:
        """The fleet's net imports, in rising order, and what each adds to the cost. It is linear between."""
        (down_kw, down_costs), (up_kw, up_costs) = map(self._corners, WAYS)
        return self.net_kw + np.r_[-down_kw[::-1], 0, up_kw], np.r_[down_costs[::-1], 0, up_costs]

    def _corners(self, way: int) -> tuple[Floats, Floats]:
        """Of very many corners, those are kept that lie evenly along the staircase, by power and price."""
        sizes_kw, prices, _ = self._steps[way]
        changes_kw, costs = sizes_kw.cumsum(), (sizes_kw * prices).cumsum()
        kept = np.flatnonzero(np.diff(prices, append=np.inf) > SAME_PRICE * prices.max(initial=0))
        if len(kept) > MOST_CORNERS:
            along = changes_kw[kept] / changes_kw[-1] + prices[np.append(kept[1:], -1)] / prices[-1]
            wanted = np.linspace(0, along[-1], MOST_CORNERS + 1)[1:]
            kept = kept[np.unique(np.searchsorted(along, wanted))]
        return changes_kw[kept], costs[kept]
