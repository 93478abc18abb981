"""What `sddp` decides by in one window. It is kept apart, so that following a policy loads no Numba."""

from dataclasses import dataclass

from derscen.arrays import Floats
from derscen.config import Sddp
from derscen.control.cuts import CutController, Cuts
from derscen.control.predictive import NO_HEDGE
from derscen.control.protocol import Controller
from derscen.control.recursion import RecursionController, future_costs
from derscen.control.window import Window

CUTS, RECURSION, ONE_PLAN = "cuts", "recursion", "one_plan"


@dataclass(frozen=True, eq=False)
class WindowPolicy:
    """SDDP's policy for one window, and how its training went. The default is for one that needs none."""

    cuts: Cuts | None = None
    stop_reason: str = "exact"
    iterations: int = 0
    gap_share: float = 0.0  # of what the flexibility is worth

    def controller(self, window: Window) -> Controller:
        if self.cuts is None:  # with one scenario, SDDP would only converge on the plan of the whole window
            return NO_HEDGE.controller(window)
        return CutController(window, self.cuts)


@dataclass(frozen=True, eq=False)
class RecursionPolicy:
    """The policy of a site with one battery. A backtest solves it on demand, and a live plan keeps it."""

    kept_periods: int
    futures: Floats | None = None

    def controller(self, window: Window) -> Controller:
        futures = future_costs(window, self.kept_periods) if self.futures is None else self.futures
        return RecursionController(window, futures)


def solver_for(window: Window, options: Sddp) -> str:
    """How `sddp` solves a window. The keys of `sddp` govern cuts, so changing one of them asks for cuts."""
    if not (len(window.model.layout.states) and window.forecast.is_uncertain):
        return ONE_PLAN
    return (
        RECURSION if window.one_battery and window.forecast.process is None and options.is_default else CUTS
    )
