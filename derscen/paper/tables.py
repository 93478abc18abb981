"""Arrays as the long tables that artifacts hold, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.assets.uncertain import PRICE
from derscen.config import Config
from derscen.data.scenarios import Scenarios
from derscen.forecast.linear import LinearModel
from derscen.paper.uncertainty.arima import Arima
from derscen.paper.uncertainty.daily import DailyShape
from derscen.paper.uncertainty.fit import given_models
from derscen.paper.uncertainty.models import HorizonModels, StudyModels
from derscen.paper.uncertainty.price import PriceModel
from derscen.results.artifacts import Artifacts, read_table
from derscen.simulate.schedule import Schedule


def long_table(axes: dict[str, Any], **values: Any) -> pd.DataFrame:
    """A row for each cell of arrays whose axes have the given labels. The last axis varies fastest."""
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    shape = tuple(len(labels) for labels in axes.values())
    return table.assign(**{name: np.broadcast_to(array, shape).ravel() for name, array in values.items()})


def power_table(config: Config, models: StudyModels, powers_kw: Floats) -> pd.DataFrame:
    """Lay out powers that are by start, path, period and series."""
    sites = [quantity.name for quantity in models.quantities]
    return long_table(_path_axes(config, powers_kw.shape[1]) | {"site": sites}, wind_kw=powers_kw)


def scenario_tables(
    config: Config, models: StudyModels, by_start: Sequence[Scenarios]
) -> dict[str, pd.DataFrame]:
    return {
        "paths": power_table(config, models, np.array([scenarios.powers_kw for scenarios in by_start])),
        "price_paths": long_table(
            _path_axes(config, len(by_start[0])),
            price_state=[scenarios.price_states for scenarios in by_start],
            price_offset=[scenarios.price_offsets for scenarios in by_start],
        ),
    }


def _path_axes(config: Config, paths: int) -> dict[str, Any]:
    return {"start": config.starts, "path": range(paths), "period": range(1, config.horizon.periods + 1)}


def read_training_scenarios(config: Config, placed: HorizonModels, artifacts: Artifacts) -> list[Scenarios]:
    shape = (len(config.starts), config.uncertainty.reference.paths, config.horizon.periods)
    powers_kw = read_table(artifacts, "wind/paths")["wind_kw"].to_numpy()
    states = read_table(artifacts, "wind/price_paths")["price_state"].to_numpy().reshape(shape)
    by_start = zip(
        config.starts, powers_kw.reshape(*shape, len(placed.models.quantities)), states, strict=True
    )
    return [placed.scenarios(start, paths_kw, price_states) for start, paths_kw, price_states in by_start]


def model_tables(models: StudyModels) -> dict[str, pd.DataFrame]:
    sites, price = [quantity.name for quantity in models.quantities], models.price
    linear = {"policy": models.policy, "forecast": models.forecast, "reference": models.reference}
    coefficients, outcomes = [], []
    for role, model in linear.items():
        if isinstance(model, LinearModel):
            shared = {"model": [role], "outcome": range(len(model.coefficients)), "site": sites}
            lagged = {"lag": range(1, model.lags + 1), "lagged_site": sites}
            coefficients.append(long_table(shared | lagged, coefficient=model.coefficients))
            each = shared | {"outcome": range(len(model.probabilities))}
            outcomes.append(
                long_table(each, intercept_kw=model.intercepts_kw, probability=model.probabilities[:, None])
            )
    shapes = zip([*sites, PRICE.name], [*models.shapes, price.shape], strict=True)
    states = range(len(price.offsets))
    return {
        "history": long_table(
            {"time": models.history_kw.index, "site": sites}, power_kw=models.history_kw.to_numpy()
        ),
        "coefficients": pd.concat(coefficients),
        "outcomes": pd.concat(outcomes),
        "arima": pd.DataFrame(_arima_rows(models.reference), columns=["term", "lag", "value"]),
        "profiles": pd.concat(
            long_table(
                {"site": [site], "slot": range(len(s.means))},
                mean=s.means,
                spread=s.spreads,
                timezone=s.timezone,
            )
            for site, s in shapes
        ),
        "price_states": long_table(
            {"state": states, "next_state": states},
            probability=price.transition,
            offset=price.offsets[:, None],
            is_initial=(np.array(states) == price.initial_state)[:, None],
        ),
    }


def read_models(config: Config, artifacts: Artifacts) -> StudyModels:
    given = given_models(config)
    sites = [quantity.name for quantity in given.quantities]
    coefficients = read_table(artifacts, "wind/coefficients")
    outcomes = read_table(artifacts, "wind/outcomes")

    def linear(role: str) -> LinearModel | None:
        terms, noise = coefficients[coefficients["model"] == role], outcomes[outcomes["model"] == role]
        if terms.empty:
            return None
        return LinearModel(
            terms["coefficient"].to_numpy().reshape(-1, len(sites), terms["lag"].max(), len(sites)),
            noise["intercept_kw"].to_numpy().reshape(-1, len(sites)),
            noise["probability"].to_numpy()[:: len(sites)],
        )

    profiles = read_table(artifacts, "wind/profiles")
    *shapes, price_shape = (
        DailyShape(rows["mean"].to_numpy(), rows["spread"].to_numpy(), rows["timezone"].iloc[0])
        for _, rows in profiles.groupby("site", sort=False)
    )
    history = read_table(artifacts, "wind/history")
    chain = read_table(artifacts, "wind/price_states")
    states = chain.drop_duplicates("state")
    transition = chain["probability"].to_numpy().reshape(len(states), -1)
    return StudyModels(
        quantities=given.quantities,
        shapes=tuple(shapes),
        history_kw=given.history_kw
        if history.empty
        else history.pivot(index="time", columns="site", values="power_kw")[sites],
        policy=linear("policy") or given.policy,
        forecast=linear("forecast") or given.forecast,
        reference=_arima(read_table(artifacts, "wind/arima")) or linear("reference"),
        price=PriceModel(
            price_shape, states["offset"].to_numpy(), transition, int(states["is_initial"].argmax())
        ),
    )


def physics_warnings(
    paths: int, repaired: Mapping[str, int], violated: Mapping[str, int], noun: str = "paths"
) -> list[str]:
    """One warning for each way in which the LP alone was not realistic, with its counts by method."""
    causes = {
        "A linear program's solution charged and discharged a battery at once, or imported and "
        "exported at once. It was solved again with that ruled out, so all costs are those of "
        "feasible schedules.": repaired,
        "An asset could not keep its limits or reach its final state, and the costs include no penalty for "
        "that violation. Check its rating, the grid's limits and final_kwh.": violated,
    }
    return [
        f"{cause} Of {paths:,} {noun}: {', '.join(f'{who} on {n:,}' for who, n in counts.items() if n)}."
        for cause, counts in causes.items()
        if any(counts.values())
    ]


def schedule_warnings(by_method: Mapping[str, Sequence[Schedule]], noun: str = "paths") -> list[str]:
    """The physics warnings for methods that have all met the same paths."""
    return physics_warnings(
        sum(len(each.bill) for each in next(iter(by_method.values()))),
        {who: sum(each.repaired_paths for each in own) for who, own in by_method.items()},
        {who: sum(each.violated_paths for each in own) for who, own in by_method.items()},
        noun,
    )


def _arima_rows(model: object) -> list[tuple[str, int, float]]:
    if not isinstance(model, Arima):
        return []
    rows = [
        (term, lag, value) for term in ("ar", "ma") for lag, value in enumerate(getattr(model, term), start=1)
    ]
    return rows + [
        (term, 0, float(getattr(model, term))) for term in ("differences", "shock_sd_kw", "mean_kw")
    ]


def _arima(table: pd.DataFrame) -> Arima | None:
    if table.empty:
        return None
    ar, ma, differences, shock_sd_kw, mean_kw = (
        table.loc[table["term"] == term, "value"].to_numpy()
        for term in ("ar", "ma", "differences", "shock_sd_kw", "mean_kw")
    )
    return Arima(ar, int(differences[0]), ma, float(shock_sd_kw[0]), float(mean_kw[0]))
