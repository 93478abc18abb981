"""The config of the smart meter's how-to page, on a synthetic meter."""

import re

import numpy as np
import pandas as pd
import pytest
from studies import ROOT, table

from derscen.errors import InputError
from derscen.series.load import load_power
from derscen.series.source import SeriesSource

(CONFIG,) = re.findall(r"```yaml.*?\n(.*?)```", (ROOT / "docs/how-to/use-a-smart-meter.md").read_text(), re.S)
SIGNED = CONFIG.replace("column: import", "column: net, keep: positive").replace(
    "column: export", "column: net, keep: negative"
)
TWO_DAYS = ("--set", "backtest.end=2024-06-02", "--set", "backtest.methods=[sddp, hindsight]")


@pytest.fixture
def site(tmp_path):
    """Each day exports 4 kWh around noon, and imports 6 kWh in the evening."""
    times = pd.date_range("2024-05-01", "2024-06-05", freq="30min", tz="Europe/London", name="time")
    imports, exports = 0.5 * (times.hour >= 18), 0.5 * np.isin(times.hour, range(11, 15))
    columns = {"import (kWh)": imports, "export (kWh)": exports, "net (kWh)": imports - exports}
    pd.DataFrame(columns, times).to_csv(tmp_path / "meter.csv")

    def write(text):
        (tmp_path / "site.yaml").write_text(text)
        return tmp_path / "site.yaml", "--out", tmp_path / "out"

    return write


@pytest.mark.parametrize("config", [CONFIG, SIGNED], ids=["two columns", "signed"])
def test_the_battery_moves_the_exports_to_the_evening(cli, site, tmp_path, config):
    assert "warning" not in cli("backtest", *site(config), *TWO_DAYS, "--workers", "1").err
    costs = table(tmp_path / "out", "backtest/summary").set_index("method")["cost"]
    assert costs["passive"] == pytest.approx(2 * (6 * 0.30 - 4 * 0.05))
    assert costs["hindsight"] == pytest.approx(2 * (6 - 4 * 0.9) * 0.30)
    assert costs["sddp"] == pytest.approx(costs["hindsight"], abs=0.02)


def test_a_signed_column_is_refused_with_the_key_that_splits_it(cli, site):
    errors = cli("backtest", *site(re.sub(r", keep: \w+", "", SIGNED)), code=2).err
    assert "portfolio.demand.history.keep to positive" in errors
    assert "portfolio.solar.exports.history.keep to the sign of exports" in errors


@pytest.mark.parametrize(("keep", "expected"), [("positive", [1, 0]), ("negative", [3, 2])])
def test_readings_are_split_by_sign_before_they_are_averaged(tmp_path, keep, expected):
    times = pd.date_range("2024-06-01", periods=4, freq="30min", tz="UTC", name="time")
    pd.DataFrame({"net (kW)": [2, -6, -1, -3]}, times).to_csv(tmp_path / "net.csv")
    source = SeriesSource(file=tmp_path / "net.csv", keep=keep)
    assert load_power(source, step_hours=1, key="net").values.tolist() == expected


def test_a_running_total_is_not_split_by_sign(site, tmp_path):
    source = SeriesSource(file=tmp_path / "meter.csv", column="net", keep="positive", cumulative=True)
    with pytest.raises(InputError, match="cannot be split by sign"):
        load_power(source, step_hours=1, key="net")
