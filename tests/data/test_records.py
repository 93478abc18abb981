"""What a backtest makes of data that is faulty, ends early, or knows too much."""

import numpy as np
import pytest
from sites import TIMES, known_site, planner_of, synthetic_data, windy_site
from studies import write_config, write_series

import derscen
from derscen.config import config_from
from derscen.data.loading import load_histories
from derscen.simulate.cautions import _foresight_warnings


def site_with(demand, **changes):
    raw = known_site(**changes)
    raw["portfolio"]["demand"] = demand
    return raw


def meter(folder, values_kw):
    return {"file": write_series(folder / "meter.csv", "load (kW)", values_kw, start="2019-10-18")}


def test_a_backtest_does_not_pay_for_an_impossible_reading(cli, tmp_path):
    load_kw = np.full(len(TIMES), 10.0)
    load_kw[80] = 65535
    config = write_config(tmp_path, site_with({"load_kw": meter(tmp_path, load_kw)}))
    assert "meter.csv: line 82: 65535" in cli("check", config).err
    summary = derscen.Study(config).backtest().summary.set_index("method")
    assert summary.loc["passive", "cost"] == pytest.approx(2 * 10 * (21 * 0.1 + 3 * 0.4))


def test_no_fit_is_shown_an_impossible_reading(tmp_path):
    load_kw = synthetic_data()["demand"].to_numpy(copy=True)
    load_kw[30] = 65535
    raw = site_with({"history": meter(tmp_path, load_kw)})
    (record,) = planner_of(raw).records.histories
    assert np.flatnonzero(np.isnan(record.values)).tolist() == [30]
    del raw["operation"]
    (for_episodes,) = load_histories(config_from(raw)).series.values()
    assert for_episodes.values.iloc[30] == pytest.approx((load_kw[29] + load_kw[31]) / 2)


def test_a_limit_may_be_lifted_with_a_huge_number():
    limit_kw = 0 * synthetic_data()["demand"] + 50
    limit_kw.iloc[80] = 9999
    raw = known_site()
    raw["portfolio"]["grid"]["import_limit_kw"] = limit_kw
    assert planner_of(raw).records.profiles[0].values[80] == 9999


@pytest.mark.parametrize("command", ["check", "backtest"])
@pytest.mark.parametrize("kind", ["history", "load_kw"])
@pytest.mark.parametrize(("key", "date"), [("end", "2199-01-01"), ("start", "1919-10-21")])
def test_a_backtest_far_outside_its_data_is_refused(cli, tmp_path, command, kind, key, date):
    config = write_config(tmp_path, site_with({kind: meter(tmp_path, synthetic_data()["demand"].to_numpy())}))
    error = cli(command, config, "--out", tmp_path / "out", "--set", f"backtest.{key}={date}", code=2).err
    assert f"Move backtest.{key} " in error and "2019-10-18T00:00:00Z to 2019-10-31T00:00:00Z" in error


def test_a_backtest_may_outlast_its_data_a_little():
    window = {"start": "2019-10-30", "end": "2019-11-01"}
    result = derscen.Study(site_with({"load_kw": synthetic_data()["demand"]}, backtest=window)).backtest()
    assert any("has gaps in 48 of 72 periods" in warning for warning in result.warnings)


def test_only_a_backtest_warns_of_a_forecast_with_no_time_of_issue():
    raw = windy_site(backtest={"start": "2019-10-26", "end": "2019-10-26 01:00"})
    assert not _foresight_warnings(planner_of(raw))
    del raw["portfolio"]["wind"]["w"]["forecast"]["published_at"]
    assert not any("foresight" in warning for warning in planner_of(raw).records.warnings)
    (warning,) = (each for each in derscen.Study(raw).backtest().warnings if "foresight" in each)
    assert "Set portfolio.wind.w.forecast.published_at" in warning and "forecast.issue_column" in warning
