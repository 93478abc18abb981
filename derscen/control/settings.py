"""A config's `sddp` section, as the engine's settings."""

from derscen.config import Sddp
from derscen.lp import HighsSolver
from derscen.sddp.risk import MeanCVaR
from derscen.sddp.selection import AllCuts, LevelOne
from derscen.sddp.stopping import PaperTest, StalledAndChecked, StoppingRule
from derscen.sddp.training import Settings


def sddp_settings(options: Sddp, seed: int) -> Settings:
    rules: dict[str, tuple[StoppingRule, ...]] = {
        "stall": (StalledAndChecked(options.tolerance),),
        "paper": (PaperTest(),),
        "limit": (),
    }
    return Settings(
        seed=seed,
        risk=MeanCVaR(options.risk.cvar_weight, options.risk.cvar_tail),
        stopping_rules=rules[options.stop],
        max_iterations=options.max_iterations,
        time_limit_seconds=options.time_limit_seconds,
        cut_selection=LevelOne() if options.cut_selection == "level1" else AllCuts(),
        lanes=options.lanes,
        forward_paths=options.forward_paths,
        solver=None if options.reuse_bases else HighsSolver,
    )
