"""What training leaves for one window. It is kept apart, so that following a policy loads no Numba."""

from dataclasses import dataclass

from derscen.control.cuts import CutController, Cuts
from derscen.control.predictive import ModelPredictive
from derscen.control.protocol import Controller
from derscen.control.window import Window


@dataclass(frozen=True, eq=False)
class WindowPolicy:
    """SDDP's policy for one window, and how its training went. The default is for one that needs none."""

    cuts: Cuts | None = None
    stop_reason: str = "exact"
    iterations: int = 0
    gap_share: float = 0.0  # of what the flexibility is worth

    def controller(self, window: Window) -> Controller:
        if self.cuts is None:  # with one scenario, SDDP would only converge on the LP of the whole window
            return ModelPredictive(window, peaks_to_come=window.peaks_to_come)
        return CutController(window, self.cuts)


def needs_training(window: Window) -> bool:
    return bool(len(window.model.layout.states) and window.forecast.is_uncertain)
