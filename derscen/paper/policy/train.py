"""Set up the SDDP training of a portfolio."""

from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats
from derscen.config import Config
from derscen.lp import PlainSolver
from derscen.model.compiled import PortfolioModel
from derscen.model.dispatch import tie_break
from derscen.model.stages import expected_below_zero_cost, portfolio_stage
from derscen.paper.policy.policy import CutPolicy
from derscen.paper.uncertainty.models import Outlook
from derscen.sddp.cuts import CutTable
from derscen.sddp.problem import Problem, Stage, future_cost_floors
from derscen.sddp.risk import MeanCVaR, is_risk_neutral
from derscen.sddp.selection import AllCuts, LevelOne
from derscen.sddp.stopping import PaperTest, StalledAndChecked, StoppingRule
from derscen.sddp.training import Settings
from derscen.seeds import Stream, random_stream
from derscen.uncertainty.process import PowerProcess, PriceChain, as_states

RESTART_SAMPLES = 256
PENALTY_POINTS = 1 << 16


def training_settings(config: Config) -> Settings:
    options = config.sddp
    rules: dict[str, tuple[StoppingRule, ...]] = {
        "stall": (StalledAndChecked(options.tolerance),),
        "paper": (PaperTest(),),
        "limit": (),
    }
    return Settings(
        seed=config.seed,
        risk=MeanCVaR(options.risk.cvar_weight, options.risk.cvar_tail),
        stopping_rules=rules[options.stop],
        max_iterations=options.max_iterations,
        time_limit_seconds=options.time_limit_seconds,
        cut_selection=LevelOne() if options.cut_selection == "level1" else AllCuts(),
        lanes=options.lanes,
        forward_paths=options.forward_paths,
        solver=None if options.reuse_bases else PlainSolver,
    )


@dataclass(frozen=True, eq=False)
class PortfolioProblem:
    model: PortfolioModel
    powers: PowerProcess
    prices: PriceChain
    problem: Problem
    penalties: Floats  # the expected cost of powers below zero, for each start
    is_risk_neutral: bool
    times_of_day_utc: tuple[str, ...]

    @classmethod
    def of(cls, config: Config, model: PortfolioModel, outlook: Outlook) -> "PortfolioProblem":
        powers, prices = outlook.process(outlook.models.policy), outlook.prices
        stages = tuple(
            _for_training(portfolio_stage(model, powers, prices, index), tie_break(period, model.step_hours))
            for index, period in enumerate(model.periods)
        )
        power_starts = as_states(
            np.array([outlook.start_window_kw(start, powers.lags) for start in config.starts])
        )
        penalties = np.array(
            [
                expected_below_zero_cost(
                    model, powers, prices, 0, state, prices.initial_state, PENALTY_POINTS
                )
                for state in power_starts
            ]
        )
        is_neutral = is_risk_neutral(training_settings(config).risk)
        problem = Problem(
            stages,
            starts=np.hstack([np.tile(model.initial_state_kwh, (len(power_starts), 1)), power_starts]),
            floors=future_cost_floors(stages),
            restarts=_restarts(model, outlook, random_stream(config.seed, Stream.RESTARTS)),
            # A risk measure is not additive, so there the penalty cannot be taken out.
            expected_artificial_costs=penalties if is_neutral else 0.0,
        )
        is_timed = outlook.models.follows_the_clock or config.horizon.start is not None
        times = tuple(outlook.times().strftime("%H:%M")) if is_timed else ()
        return cls(model, powers, prices, problem, penalties, is_neutral, times)

    def policy(self, cuts: CutTable) -> CutPolicy:
        return CutPolicy(
            self.model,
            self.powers,
            self.prices,
            [list(nodes) for nodes in cuts],
            self.problem.floors,
            self.is_risk_neutral,
            self.times_of_day_utc,
        )


def _for_training(stage: Stage, tie_costs: Floats) -> Stage:
    """Decisions break ties as in operation. Cuts do not, so they need no shift up apart from a shift down."""
    kept = np.append(stage.outgoing, stage.artificial)
    tie_costs = np.pad(tie_costs, (0, stage.future_column - len(tie_costs)))
    return replace(
        stage,
        programs=tuple(program.with_opposites_merged(kept) for program in stage.programs),
        deciding_programs=tuple(
            replace(program, cost=program.cost + tie_costs) for program in stage.programs
        ),
    )


def _restarts(model: PortfolioModel, outlook: Outlook, rng: np.random.Generator) -> Floats:
    """States that an operator may meet: any level of the assets, and the whole range of the weather."""
    models, lags, half = outlook.models, outlook.models.policy.lags, RESTART_SAMPLES // 2
    wind_capacities_kw = np.where(models.is_wind, models.capacities_kw, 0)
    restarts = []
    for index, period in enumerate(model.periods):
        low_kwh, high_kwh = period.program.lower[model.incoming], period.program.upper[model.incoming]
        states_kwh = rng.uniform(low_kwh, high_kwh, (RESTART_SAMPLES, len(low_kwh)))
        if index == 0:
            states_kwh[::2] = model.initial_state_kwh

        recorded_kw = outlook.history_windows_kw(lags, index, lags - 1)
        if len(recorded_kw):
            windows_kw, moved = rng.choice(recorded_kw, RESTART_SAMPLES), slice(half, None)
        else:
            steps_kw = rng.choice(models.policy.intercepts_kw, (RESTART_SAMPLES, lags))
            windows_kw, moved = (
                (steps_kw - models.policy.intercepts_kw.mean(axis=0)).cumsum(axis=1),
                slice(None),
            )
        # Some are moved to evenly drawn wind levels, which a calm or a short history may lack.
        shifts_kw = rng.random(windows_kw[:, -1].shape) * wind_capacities_kw - windows_kw[:, -1]
        windows_kw[moved] += (shifts_kw * models.is_wind)[moved, None]
        restarts.append(np.hstack([states_kwh, as_states(np.clip(windows_kw, 0, models.capacities_kw))]))
    return np.array(restarts)
