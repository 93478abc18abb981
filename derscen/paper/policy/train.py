"""Set up the SDDP training of a portfolio."""

from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats
from derscen.config import Config
from derscen.forecast.process import PowerProcess, PriceChain, as_states
from derscen.model.compiled import PortfolioModel
from derscen.model.dispatch import tie_break
from derscen.model.settings import sddp_settings
from derscen.model.stages import below_zero_cost, expected_below_zero_kw, portfolio_stage
from derscen.paper.policy.policy import CutPolicy
from derscen.paper.policy.slack import first_slack_costs
from derscen.paper.uncertainty.models import Outlook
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
    model: PortfolioModel
    powers: PowerProcess
    prices: PriceChain
    problem: Problem
    lifted_kw: Floats  # how far the powers are expected to lie below zero, by start, period and power
    usual_slack_costs: Floats  # the model's own, at which a checkpoint of the first format was trained
    risk: MeanCVaR
    times_of_day_utc: tuple[str, ...]

    @classmethod
    def of(cls, config: Config, model: PortfolioModel, outlook: Outlook) -> "PortfolioProblem":
        powers, prices = outlook.process(outlook.models.policy), outlook.prices
        risk = MeanCVaR(config.sddp.risk.cvar_weight, config.sddp.risk.cvar_tail)
        windows_kw = [outlook.start_window_kw(start, powers.lags) for start in config.starts]
        power_starts = as_states(np.array(windows_kw))
        lifted_kw = np.array(
            [
                expected_below_zero_kw(powers, 0, state, EXACT_PENALTY_SCENARIOS, PENALTY_PATHS, risk)
                for state in power_starts
            ]
        )
        # Exploring paths meet calm weather, whatever the starts are.
        calm = as_states(outlook.start_window_kw(0.0, powers.lags)[None])[0]
        when_calm_kw = expected_below_zero_kw(powers, 0, calm, ROUGH_PATHS, ROUGH_PATHS, risk)
        most_kw = max(lifted_kw.sum(axis=(1, 2)).max(), when_calm_kw.sum())
        slack_costs = first_slack_costs(model, powers, prices, calm, most_kw, is_risk_neutral(risk))

        program = model.periods[0].program
        unposed = Problem(
            stages=(),
            starts=np.hstack([np.tile(model.initial_state_kwh, (len(power_starts), 1)), power_starts]),
            floors=np.zeros(0),
            restarts=_restarts(model, outlook, random_stream(config.seed, Stream.RESTARTS)),
            negligible_cost=NEGLIGIBLE_SHARE * program.cost_unit * program.column_unit * len(model.periods),
        )
        is_timed = (
            outlook.models.follows_the_clock or config.horizon.start or config.portfolio.keys_on_the_clock
        )
        times = tuple(outlook.times().strftime("%H:%M")) if is_timed else ()
        usual = np.array([period.below_zero_costs for period in model.periods])
        return cls(model, powers, prices, unposed, lifted_kw, usual, risk, times).with_slack_costs(
            slack_costs
        )

    @property
    def is_risk_neutral(self) -> bool:
        return is_risk_neutral(self.risk)

    @property
    def slack_costs(self) -> Floats:
        return np.array([period.below_zero_costs for period in self.model.periods])

    @property
    def penalties(self) -> Floats:
        """The expected cost of powers below zero, for each start."""
        return below_zero_cost(self.model, self.prices, 0, self.prices.initial_state, self.lifted_kw)

    def with_slack_costs(self, costs: Floats) -> "PortfolioProblem":
        periods = zip(self.model.periods, costs, strict=True)
        model = replace(
            self.model, periods=tuple(replace(each, below_zero_costs=own) for each, own in periods)
        )
        posed = replace(self, model=model)
        stages = posed._stages(np.zeros((len(costs), model.width)))
        problem = replace(
            self.problem,
            stages=stages,
            floors=future_cost_floors(stages),
            expected_artificial_costs=posed.penalties,
        )
        return replace(posed, problem=problem)

    def with_surcharges(self, surcharges: Floats) -> "PortfolioProblem":
        """With further costs, by period and column, which make the cuts cautious and no longer a bound."""
        return replace(self, problem=replace(self.problem, stages=self._stages(surcharges)))

    def policy(self, cuts: CutTable) -> CutPolicy:
        return CutPolicy(
            self.model,
            self.powers,
            self.prices,
            [list(nodes) for nodes in cuts],
            self.problem.floors,
            self.is_risk_neutral,
            self.times_of_day_utc,
            (self.risk.weight, self.risk.tail),
        )

    def _stages(self, surcharges: Floats) -> tuple[Stage, ...]:
        model = self.model
        return tuple(
            _for_training(
                portfolio_stage(model, self.powers, self.prices, index),
                tie_break(period, model.step_hours),
                surcharges[index],
            )
            for index, period in enumerate(model.periods)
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
