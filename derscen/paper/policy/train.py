"""Set up the SDDP training of a portfolio."""

from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats
from derscen.config import Config
from derscen.control.cuts import Cuts
from derscen.control.settings import sddp_settings
from derscen.control.stages import sddp_stages
from derscen.control.window import Window
from derscen.forecast.process import PowerProcess, PriceChain, ProcessForecast, as_states
from derscen.model.below_zero import below_zero_costs
from derscen.model.compiled import CompiledModel
from derscen.paper.policy.below_zero import expected_below_zero_kw, lifting_cost
from derscen.paper.policy.policy import StudyPolicy
from derscen.paper.policy.slack import first_slack_costs
from derscen.paper.uncertainty.models import HorizonModels
from derscen.sddp.cuts import CutTable
from derscen.sddp.problem import Problem, Stage, future_cost_floors
from derscen.sddp.risk import MeanCVaR, is_risk_neutral
from derscen.sddp.training import Settings
from derscen.seeds import Stream, random_stream

RESTART_SAMPLES = 256
EXACT_PENALTY_SCENARIOS, PENALTY_PATHS, ROUGH_PATHS = 1 << 20, 1 << 15, 1 << 9
NEGLIGIBLE_SHARE = 1e-4  # of a typical period's cost. Breaking ties can cost as much


def training_settings(config: Config) -> Settings:
    return sddp_settings(config.sddp, config.seed)


@dataclass(frozen=True, eq=False)
class PortfolioProblem:
    model: CompiledModel
    powers: PowerProcess
    prices: PriceChain
    problem: Problem
    lifted_kw: Floats  # how far the powers are expected to lie below zero, by start, period and power
    slack_costs: Floats  # of lifting them, by period, price state and power
    usual_slack_costs: Floats  # those at which a checkpoint of the first format was trained
    risk: MeanCVaR
    times_of_day_utc: tuple[str, ...]

    @classmethod
    def of(cls, config: Config, model: CompiledModel, placed: HorizonModels) -> "PortfolioProblem":
        powers, prices = placed.process(placed.models.policy), placed.prices
        risk = MeanCVaR(config.sddp.risk.cvar_weight, config.sddp.risk.cvar_tail)
        windows_kw = [placed.start_window_kw(start, powers.lags) for start in config.starts]
        power_starts = as_states(np.array(windows_kw))
        lifted_kw = np.array(
            [
                expected_below_zero_kw(powers, 0, state, EXACT_PENALTY_SCENARIOS, PENALTY_PATHS, risk)
                for state in power_starts
            ]
        )
        # Exploring paths meet calm weather, whatever the starts are.
        calm = as_states(placed.start_window_kw(0.0, powers.lags)[None])[0]
        when_calm_kw = expected_below_zero_kw(powers, 0, calm, ROUGH_PATHS, ROUGH_PATHS, risk)
        most_kw = max(lifted_kw.sum(axis=(1, 2)).max(), when_calm_kw.sum())
        usual = below_zero_costs(model, prices.offsets, placed.models.peak_demand_kw)
        slack_costs = first_slack_costs(model, powers, prices, usual, calm, most_kw, is_risk_neutral(risk))

        unposed = Problem(
            stages=(),
            starts=np.hstack([np.tile(model.layout.initial_levels, (len(power_starts), 1)), power_starts]),
            floors=np.zeros(0),
            restarts=_restarts(model, placed, random_stream(config.seed, Stream.RESTARTS)),
            negligible_cost=NEGLIGIBLE_SHARE * model.cost_unit * model.column_unit * len(model),
        )
        is_timed = (
            placed.models.follows_the_clock or config.horizon.start or config.portfolio.keys_on_the_clock
        )
        times = tuple(placed.times().strftime("%H:%M")) if is_timed else ()
        return cls(model, powers, prices, unposed, lifted_kw, usual, usual, risk, times).with_slack_costs(
            slack_costs
        )

    @property
    def is_risk_neutral(self) -> bool:
        return is_risk_neutral(self.risk)

    @property
    def window(self) -> Window:
        return Window(self.model, ProcessForecast(self.powers, self.prices))

    @property
    def penalties(self) -> Floats:
        """The expected cost of powers below zero, for each start."""
        return lifting_cost(self.slack_costs, self.prices, 0, self.prices.initial_state, self.lifted_kw)

    def with_slack_costs(self, costs: Floats) -> "PortfolioProblem":
        posed = replace(self, slack_costs=costs)
        stages = posed._stages(np.zeros_like(self.model.cost))
        problem = replace(
            self.problem,
            stages=stages,
            floors=future_cost_floors(stages),
            expected_artificial_costs=posed.penalties,
        )
        return replace(posed, problem=problem)

    def with_surcharges(self, surcharges: Floats) -> "PortfolioProblem":
        """Add costs, by period and column, which make the cuts cautious and no longer a bound."""
        return replace(self, problem=replace(self.problem, stages=self._stages(surcharges)))

    def policy(self, cuts: CutTable) -> StudyPolicy:
        trained = Cuts.of(cuts, self.problem.floors)
        return StudyPolicy(
            self.model, self.powers, self.prices, trained, self.slack_costs, self.risk, self.times_of_day_utc
        )

    def _stages(self, surcharges: Floats) -> tuple[Stage, ...]:
        """The cuts count on the real export price. If that misleads them, the check of the gap shows it."""
        model, stages = self.model, sddp_stages(self.window, self.model.penalised_cost, self.slack_costs)
        return tuple(
            _for_training(
                replace(stage, exclusive=model.layout.exclusive), model.tie_costs[at], surcharges[at]
            )
            for at, stage in enumerate(stages)
        )


def _for_training(stage: Stage, tie_costs: Floats, surcharges: Floats) -> Stage:
    """Decisions break ties as in operation. Cuts do not, so they need no shift up apart from a shift down."""
    kept, padding = np.append(stage.outgoing, stage.artificial), (0, stage.future_column - len(tie_costs))
    tie_costs, surcharges = np.pad(tie_costs, padding), np.pad(surcharges, padding)
    programs = [replace(program, cost=program.cost + surcharges) for program in stage.programs]
    return replace(
        stage,
        programs=tuple(program.with_opposites_merged(kept) for program in programs),
        deciding_programs=tuple(replace(program, cost=program.cost + tie_costs) for program in programs),
    )


def _restarts(model: CompiledModel, placed: HorizonModels, rng: np.random.Generator) -> Floats:
    """States that an operator may meet: any level of the assets, and the whole range of the weather."""
    models, lags, half = placed.models, placed.models.policy.lags, RESTART_SAMPLES // 2
    wind_capacities_kw = np.where(models.is_wind, models.capacities_kw, 0)
    restarts = []
    for index in range(len(model)):
        low_kwh = model.lower[index, model.layout.incoming]
        high_kwh = model.upper[index, model.layout.incoming]
        states_kwh = rng.uniform(low_kwh, high_kwh, (RESTART_SAMPLES, len(low_kwh)))
        if index == 0:
            states_kwh[::2] = model.layout.initial_levels

        recorded_kw = placed.history_windows_kw(lags, index, lags - 1)
        if len(recorded_kw):
            windows_kw, moved = rng.choice(recorded_kw, RESTART_SAMPLES), slice(half, None)
        else:
            steps_kw = rng.choice(models.policy.intercepts_kw, (RESTART_SAMPLES, lags))
            windows_kw = (steps_kw - models.policy.intercepts_kw.mean(axis=0)).cumsum(axis=1)
            moved = slice(None)
        # Some are moved to evenly drawn wind levels, which a calm or a short history may lack.
        shifts_kw = rng.random(windows_kw[:, -1].shape) * wind_capacities_kw - windows_kw[:, -1]
        windows_kw[moved] += (shifts_kw * models.is_wind)[moved, None]
        restarts.append(np.hstack([states_kwh, as_states(np.clip(windows_kw, 0, models.capacities_kw))]))
    return np.array(restarts)
