"""The portfolio, compiled over the study's horizon."""

from derscen.clock import Clock
from derscen.config import Config
from derscen.model.compiled import CompiledModel
from derscen.paper.uncertainty.models import HorizonModels, StudyModels
from derscen.results.artifacts import Output
from derscen.results.job import Job
from derscen.schema.profiles import ProfileValues


def placed_portfolio(job: Job, models: StudyModels) -> tuple[CompiledModel, HorizonModels, Output]:
    """The compiled portfolio, and an output that already carries what its data files warned of."""
    placed, (profiles, loaded) = HorizonModels.of(models, job.config.horizon), job.data.profiles
    output = Output(warnings=loaded.warnings, synthetic=loaded.synthetic)
    return portfolio_model(job.config, placed, profiles), placed, output


def portfolio_model(config: Config, placed: HorizonModels, profiles: ProfileValues) -> CompiledModel:
    from derscen.model.assemble import assemble  # Pyomo is slow to import, and `check` does not need it

    horizon = config.horizon
    clock = Clock(int(placed.first.timestamp()), horizon.step_hours, horizon.periods, horizon.timezone)
    return assemble(
        config.portfolio,
        clock,
        profiles,
        placed.prices.offsets,
        is_episode=True,
        price_factors=config.uncertainty.price_factors,
    )
