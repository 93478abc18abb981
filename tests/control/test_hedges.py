"""The episodic `hedged` baseline, against hand calculations."""

import numpy as np
import pytest
from studies import closed_loop, posed, table1

from derscen.control.predictive import Hedge, ModelPredictive
from derscen.data.scenarios import Scenarios
from derscen.paper.evaluation.tuning import trial_episodes, tune_hedge
from derscen.simulate.simulator import Segment

# The second hour's wind is 0 or 100 kW. At its mean, the grid can serve the rest of the load.
SITE = {
    "horizon": {"periods": 2},
    "portfolio": {
        "grid": {"import_limit_kw": 50, "import_price": [0.2, 0.1]},
        "demand": {"load_kw": [0, 100], "shedding_cost": 6},
        "storage": {"cell": {"max_kwh": 100, "initial_kwh": 0, "power_kw": 100}},
        "wind": {"turbine": {"capacity_kw": 100}},
    },
    "uncertainty": {
        "policy_model": {"kind": "given", "coefficients": [0], "intercept_kw": 50, "noise_kw": [-50, 50]}
    },
    "starts": [0],
}
BOTH = Scenarios(np.array([[[0.0], [0.0]], [[0.0], [100.0]]]), np.zeros((2, 0, 1)), np.zeros((2, 2)))


@pytest.fixture(scope="module")
def site():
    _, outlook, problem = posed(SITE)
    return outlook, problem.window


@pytest.mark.parametrize(
    ("hedge", "stored_kwh"),
    [(Hedge(), 0), (Hedge(margin=0.5), 25), (Hedge(flat_margin=1), 50), (Hedge(reserve=0.25), 25)],
)
def test_a_hedge_stores_energy_against_a_calm(site, hedge, stored_kwh):
    _, window = site
    costs = closed_loop(window, ModelPredictive(window, hedge), BOTH).total_costs
    assert costs[0] == pytest.approx(0.2 * stored_kwh + 0.1 * 50 + 6 * (50 - stored_kwh))


def test_tuning_finds_the_margin_that_avoids_all_shedding_and_none_where_it_is_windy(site):
    outlook, window = site
    drawn = trial_episodes(outlook, None, is_fitted=False, rng=np.random.default_rng(0))
    assert tune_hedge(Segment(window, drawn.take(slice(40)))) == Hedge(margin=1)
    assert tune_hedge(Segment(window, BOTH.take(slice(1, 2)))) == Hedge()


def test_forecast_errors_are_those_of_the_autoregression():
    raw = table1()
    raw["uncertainty"]["policy_model"]["coefficients"] = [0.5, 0.2]
    errors_kw = posed(raw)[2].powers.forecast_errors_kw(2)[:, 0]
    responses = np.array([0, 1, 0.5, 0.5**2 + 0.2])
    assert errors_kw == pytest.approx(np.std([-70, 0, 70]) * np.sqrt(np.cumsum(responses**2)))
