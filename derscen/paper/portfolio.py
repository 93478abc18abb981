"""The portfolio, compiled over the study's horizon."""

from derscen.clock import Clock
from derscen.config import Config
from derscen.model.build import build_model
from derscen.model.compiled import PortfolioModel
from derscen.model.periods import Profiles
from derscen.paper.uncertainty.models import Models, Outlook
from derscen.results.artifacts import Output
from derscen.results.job import Job


def placed_portfolio(job: Job, models: Models) -> tuple[PortfolioModel, Outlook, Output]:
    """The compiled portfolio, and an output that already carries what its data files warned of."""
    outlook, (profiles, loaded) = Outlook.of(models, job.config.horizon), job.data.profiles
    output = Output(warnings=loaded.warnings, synthetic=loaded.synthetic)
    return portfolio_model(job.config, outlook, profiles), outlook, output


def portfolio_model(config: Config, outlook: Outlook, profiles: Profiles) -> PortfolioModel:
    from derscen.model.assemble import assemble  # Pyomo is slow to import, and `check` does not need it

    offsets, peak_demand_kw = outlook.prices.offsets, outlook.models.peak_demand_kw
    horizon = config.horizon
    clock = Clock(int(outlook.first.timestamp()), horizon.step_hours, horizon.periods, horizon.timezone)
    return build_model(
        assemble(config.portfolio, clock, profiles, offsets, is_episode=True), offsets, peak_demand_kw
    )
