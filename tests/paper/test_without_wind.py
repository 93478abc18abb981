"""`Study` on configs with no `operation` section, and sites with no wind."""

import numpy as np
import pandas as pd
import pytest
import yaml
from studies import SMALL_STUDY, table, write_config, write_series

import derscen

HOURS = np.arange(6 * 24)
# Buying 2 kWh at 0.1 in place of 0.3 saves 0.4 of each horizon's 4.
FIXED = {
    "horizon": {"periods": 2},
    "portfolio": {
        "grid": {"import_limit_kw": 100, "import_price": [0.1, 0.3]},
        "demand": {"load_kw": 10},
        "storage": {"cell": {"max_kwh": 4, "initial_kwh": 0, "power_kw": 2}},
    },
    "uncertainty": {"reference": {"paths": 10}},
    "trees": {"single": [1, 1]},
    "sddp": {"simulation_paths": 10},
    "validation": {"paths": 10},
    "backtest": {"start": "2019-01-06 00:00", "end": "2019-01-06 03:00"},
}


@pytest.mark.usefixtures("without_drawing")
def test_a_study_runs_backtests_and_decides_with_nothing_uncertain():
    study, state = derscen.Study(FIXED), {"period": 1, "storage_kwh": {"cell": 0}}
    with pytest.raises(derscen.InputError, match="train-sddp"):
        study.decide(state)
    results = study.run_all()
    assert list(results.summary["monthly_cost"]) == pytest.approx([360 * 3.6] * 4)
    assert results["sddp/summary"]["lower_bound"].item() == pytest.approx(3.6)
    assert study.decide(state)["storage_kw"] == {"cell": pytest.approx(2)}

    summary = study.backtest().summary.set_index("method")
    assert summary["cost"].to_dict() == pytest.approx(
        {"sddp": 7.2, "deterministic": 7.2, "hedged": 7.2, "passive": 8, "hindsight": 7.2}
    )
    assert summary.loc["sddp", "cycles"] == pytest.approx(1)
    with pytest.raises(derscen.InputError, match="`operation` section"):
        study.decide(state, lambda state: {})
    with pytest.raises(derscen.InputError, match="Did you mean train-sddp"):
        study.run("train_sddp")


def test_a_study_finds_the_commands_results_up_to_date(study_copy):
    values = dict(setting.split("=", 1) for setting in SMALL_STUDY[2::2])
    values = {key: yaml.safe_load(text) for key, text in values.items()}
    before = (study_copy / "manifest.json").read_bytes()
    results = derscen.Study.load(SMALL_STUDY[0], values, out=study_copy).run_all()
    assert results.summary.equals(table(study_copy, "validation/comparison"))
    assert (study_copy / "manifest.json").read_bytes() == before


@pytest.mark.parametrize("uncertain", ["demand", "solar", "price"])
def test_with_no_wind_no_stage_asks_for_starts_or_fit_wind(cli, tmp_path, uncertain):
    noise = np.random.default_rng(0).uniform(0.5, 1, len(HOURS))
    values = noise * (np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0) if uncertain == "solar" else 1)
    column = "GBP/kWh" if uncertain == "price" else "kW"
    history = {"file": write_series(tmp_path / "synthetic.csv", column, values), "end": "2019-01-05"}
    raw = FIXED | {"uncertainty": FIXED["uncertainty"] | {"policy_model": {"outcomes": 3}}}
    if uncertain == "price":
        raw["uncertainty"]["price"] = {"kind": "markov", "states": 2, "history": history}
    else:
        solar = {"roof": {"capacity_kw": 5, "history": history | {"capacity": 1}}}
        raw["portfolio"] = raw["portfolio"] | {
            uncertain: solar if uncertain == "solar" else {"history": history}
        }
    config = write_config(tmp_path, raw)
    for command in ("train-sddp", "build-trees", "validate", "backtest"):
        assert "Run `derscen" not in cli(command, config, "--out", tmp_path / "out").err
    costs = table(tmp_path / "out", "backtest/summary").set_index("method")["cost"]
    assert costs["hindsight"] <= costs.min() + 1e-9 and costs["hindsight"] < costs["passive"]


def test_a_sweep_with_no_wind_takes_a_pandas_series():
    load_kw = pd.Series(10.0, pd.date_range("2019-01-01", periods=4, freq="h", tz="UTC"))
    raw = FIXED | {
        "horizon": {"periods": 2, "start": "2019-01-01"},
        "portfolio": FIXED["portfolio"] | {"demand": {"load_kw": load_kw}},
        "sweep": {"portfolio.storage.cell.power_kw": [1, 2]},
    }
    cases = derscen.Study(raw).run("sweep").summary.drop_duplicates("case")
    assert list(cases["lower_bound"]) == pytest.approx([3.8, 3.6])
