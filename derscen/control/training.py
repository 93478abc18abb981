"""Train a window's SDDP policy, for every level that the assets may have as it begins."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats, evenly_spread
from derscen.clock import iso
from derscen.config import Sddp
from derscen.control.cuts import Cuts
from derscen.control.policy import CUTS, WindowPolicy, solver_for
from derscen.control.settings import sddp_settings
from derscen.control.stages import sddp_stages
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.forecast.markov import MarkovForecast
from derscen.model.below_zero import below_zero_costs
from derscen.model.follow import Follower
from derscen.schema.wording import counted
from derscen.sddp.cuts import min_gain
from derscen.sddp.gaps import RISK_CHECK_PATHS, most_risk_gap
from derscen.sddp.lanes import add_improving
from derscen.sddp.passes import Approximation, Paths
from derscen.sddp.problem import Problem, Stage, future_cost_floors
from derscen.sddp.risk import is_risk_neutral
from derscen.sddp.selection import NewCuts
from derscen.sddp.stopping import CONVERGED, LIMITS, Progress
from derscen.sddp.training import Settings, Training
from derscen.seeds import Stream, random_stream

# Of what the flexibility is worth. Each further state multiplies the cuts that a tolerance takes.
TOLERANCE_FOR_ONE_STATE, TOLERANCE_FOR_SEVERAL = 0.005, 0.01
LEAST_WORTH_SHARE = 0.01  # of the money that changes hands, where the flexibility is worth less
STARTS, RESTARTS, SWEEP_STRIDE = 8, 49, 2
MOST_SWEEPS = 12
LEVEL_NOISE = 0.15  # of each state's range, around a share that all have in common
WORK_LIMIT = "work_limit"
WORK_FOR_A_STATE = 4e6  # a count and not a time, so that results do not depend on the machine
LEAST_BUDGETED_STATES = 20

logger = logging.getLogger(__name__)


def train_window(window: Window, options: Sddp, seed: int, kept_periods: int) -> WindowPolicy:
    """A few sweeps over evenly spread levels settle most windows. The rest go on to the engine's own loop."""
    if solver_for(window, options) != CUTS:
        return WindowPolicy()
    logger.debug("training the window from %s", iso(window.model.clock.first_s))
    kept_periods = min(kept_periods, len(window))
    problem = _problem(window, random_stream(seed, Stream.RESTARTS))
    settings = sddp_settings(options, seed)
    training, worth = Training(problem, settings), _WithinWorth(window, problem, options, settings)
    sweeps = 0
    if options.stop == "stall" and options.time_limit_seconds is None and window.forecast.process is None:
        approximation = Approximation(problem, training.cuts, settings.risk, settings.solver)
        paths, made = None, []
        while sweeps < min(MOST_SWEEPS, options.max_iterations - 1):
            made.append(_sweep(approximation, paths))
            sweeps += 1
            logger.debug("grid pass %d: %d subproblems solved so far", sweeps, approximation.work[0])
            paths = worth.sample(approximation)
            # A check costs as much as a sweep, and the first sweep has seen no path.
            if sweeps % 2 == 0 and (ended := worth.verdict(approximation, paths, approximation.work[0])):
                cuts = Cuts.of(approximation.cuts[:kept_periods], problem.floors)
                return WindowPolicy(cuts, ended, sweeps, worth.gap_share)
        for new_cuts in made:
            for stage, new in new_cuts.items():
                training.state.stores[stage].add(new, min_gain(problem, stage))
        training.state.work = approximation.work

    rules = (worth,) if options.stop == "stall" else settings.stopping_rules
    training.settings = replace(
        settings, stopping_rules=rules, max_iterations=options.max_iterations - sweeps
    )
    reason = training.run()
    if options.stop != "stall":
        worth.reason(training)
    iterations = sweeps + len(training.log)
    return WindowPolicy(
        Cuts.of(training.cuts[:kept_periods], problem.floors), reason, iterations, worth.gap_share
    )


def _sweep(approximation: Approximation, paths: Paths | None) -> dict[int, NewCuts]:
    """A backward pass at the states that some paths visited, or else at evenly spread ones."""
    problem, made = approximation.problem, {}
    assert problem.restarts is not None
    for stage in reversed(range(len(problem.stages) - 1)):
        states = problem.restarts[stage + 1, ::SWEEP_STRIDE] if paths is None else paths.states[stage]
        states = np.ascontiguousarray(states[np.lexsort(states.T)])
        offered = approximation.tangents(stage + 1, states)
        made[stage] = add_improving(approximation.cuts[stage], problem, stage, offered, states)[0]
    return made


def window_limit_warnings(stop_reasons: Iterable[str], gap_shares: Iterable[float]) -> list[str]:
    """Warn about windows whose training stopped at a limit."""
    trainings = list(zip(stop_reasons, gap_shares, strict=True))
    gaps = [gap for reason, gap in trainings if reason in (*LIMITS, WORK_LIMIT)]
    if not gaps:
        return []
    return [
        f"In {len(gaps):,} of {counted(len(trainings), 'window')}, training ended at a limit before it "
        f"converged. The median optimality gap in those planning windows was {np.median(gaps):.0%} of the "
        "saving from flexibility. To train longer, raise sddp.max_iterations, and sddp.time_limit_seconds "
        "if it is set. If the gap is large, setting operation.controller to hedged may give a lower cost."
    ]


@dataclass(eq=False)
class _WithinWorth:
    """Stop once the simulated gap is small beside what the policy saves over passive assets."""

    window: Window
    problem: Problem
    options: Sddp
    settings: Settings
    gap_share: float = np.inf
    _worth: float = 0.0

    def __post_init__(self) -> None:
        self._rng = random_stream(self.settings.seed, Stream.SIMULATION)

    def reason(self, progress: Progress) -> str | None:
        assert isinstance(progress, Training)
        approximation = Approximation(self.problem, progress.cuts, self.settings.risk, self.settings.solver)
        return self.verdict(approximation, self.sample(approximation), progress.state.work[0])

    def verdict(self, approximation: Approximation, paths: Paths, subproblems: int) -> str | None:
        if self._is_met(approximation, paths):
            return CONVERGED
        model = self.window.model
        work = subproblems * model.width**1.5  # about how a subproblem's time grows
        is_spent = work > WORK_FOR_A_STATE * max(LEAST_BUDGETED_STATES, len(model.layout.states))
        return WORK_LIMIT if is_spent and "max_iterations" not in self.options.model_fields_set else None

    def sample(self, approximation: Approximation) -> Paths:
        """A path from each start. Under risk aversion, outcomes are drawn as the risk measure weighs them."""
        by_risk = not is_risk_neutral(self.settings.risk)
        return approximation.forward(np.arange(len(self.problem.starts)), self._rng, by_risk=by_risk)

    def _is_met(self, approximation: Approximation, paths: Paths) -> bool:
        is_neutral = is_risk_neutral(self.settings.risk)
        if not self._worth:  # it is in expected money, so paths drawn by risk cannot measure it
            starts = np.resize(np.arange(STARTS), RISK_CHECK_PATHS)
            self._worth = self._worth_on(paths if is_neutral else approximation.forward(starts, self._rng))
        has_one_state = len(self.window.model.layout.states) == 1
        default = TOLERANCE_FOR_ONE_STATE if has_one_state else TOLERANCE_FOR_SEVERAL
        tolerance, gap = self.options.tolerance or default, approximation.shortfalls(paths).mean()
        if not is_neutral and gap <= tolerance * self._worth:
            # A few paths pass by luck, since the gap lies on a few bad ones.
            gap = most_risk_gap(approximation, self._rng)
        self.gap_share = float(max(gap, 0.0) / self._worth)
        logger.debug("the gap is %.2f%% of the saving from flexibility", 100 * self.gap_share)
        return self.gap_share <= tolerance

    def _worth_on(self, paths: Paths) -> float:
        model = self.window.model
        saving = self._passive_cost(paths) - paths.costs.sum(axis=0).mean()
        gross = np.abs(paths.costs).sum(axis=0).mean()
        return float(max(saving, LEAST_WORTH_SHARE * gross, 1e-6 * model.cost_unit * model.column_unit))

    def _passive_cost(self, paths: Paths) -> float:
        """What passive assets would pay on the same paths."""
        window, model, layout = self.window, self.window.model, self.window.model.layout
        levels = paths.columns[0][:, layout.incoming]
        follower, total = Follower(model, len(levels)), 0.0
        for period, (nodes, made) in enumerate(zip(paths.nodes, paths.columns, strict=True)):
            offsets = window.forecast.price_offsets[period, nodes % window.forecast.price_count]
            columns = follower.follow(period, levels, Measured(made[:, None, layout.observed], offsets))
            levels = model.levels.at(period, columns)
            total += model.paid(period, columns, offsets).mean()
        return total + float(window.terminal_cost.cost(levels).mean())


def _problem(window: Window, rng: np.random.Generator) -> Problem:
    model, forecast, lifting_costs = window.model, _markov(window), None
    if forecast.process is not None:
        peak_kw = (forecast.centres + 4 * forecast.spreads)[:, ~model.layout.is_supply].max(initial=0)
        lifting_costs = below_zero_costs(model, forecast.price_offsets, peak_kw)
    stages = sddp_stages(window, model.planned_cost, lifting_costs)
    samples = [_sampled_states(window, period, RESTARTS, rng) for period in range(len(window))]
    return Problem(stages, _sampled_states(window, 0, STARTS, rng), _floors(stages), np.array(samples))


def _markov(window: Window) -> MarkovForecast:
    assert isinstance(window.forecast, MarkovForecast), "the paper's study trains from its own starts"
    return window.forecast


def _floors(stages: tuple[Stage, ...]) -> Floats:
    """Floors on the future cost. Where the columns' bounds give them, that spares an LP for each node."""
    least = np.zeros(len(stages))
    for period, stage in enumerate(stages[1:]):
        first = stage.programs[0]
        costs = np.array([program.cost for program in dict.fromkeys(stage.programs)])
        ends = np.where(costs > 0, first.lower, np.where(costs < 0, first.upper, 0))
        least[period] = (costs * ends).sum(axis=1).min() + first.offset
    return np.cumsum(least[::-1])[::-1] if np.isfinite(least).all() else future_cost_floors(stages)


def _sampled_states(window: Window, period: int, count: int, rng: np.random.Generator) -> Floats:
    """Evenly spread levels. Assets that face the same prices tend to be full together."""
    model, layout, forecast = window.model, window.model.layout, _markov(window)
    lowest, highest = window.likely_levels
    lowest = np.maximum(lowest, model.lower[period, layout.incoming])
    highest = np.minimum(highest, model.upper[period, layout.incoming])
    shares = np.linspace(0, 1, count)[:, None] + np.zeros(len(lowest))
    for quantity in list(dict.fromkeys(label.quantity for label in layout.states))[1:]:
        shares[:, layout.states_of(quantity)] = evenly_spread(np.arange(count), rng.random())[
            rng.permutation(count), None
        ]
    if len(lowest) > 1:
        shares = np.clip(shares + rng.normal(0, LEVEL_NOISE, shares.shape), 0, 1)
    levels = lowest + shares * (highest - lowest)
    if forecast.process is None:
        return levels
    # Each power stands some way from its baseline forecast, alike in all its lags.
    lagged, ranges = period + forecast.lags - 1 - np.arange(forecast.process.lags), forecast.usual.powers
    residuals = rng.uniform(ranges.lowest, ranges.highest, (count, 1, len(layout.observed)))
    powers_kw = forecast.process.clip(forecast.centres[lagged] + forecast.spreads[lagged] * residuals)
    return np.hstack([levels, powers_kw.reshape(count, -1)])
